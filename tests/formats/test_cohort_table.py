import pytest

from apenmon.analysis.compare.measure import Entry, read_entries
from apenmon.core.messages import InputError

PLAIN = "subject,condition,file,start_s\n01,rest,sub/a.txt,10.5\n01,Müde,b.txt,\n"


def entries(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sub").mkdir(exist_ok=True)
    (tmp_path / "sub" / "a.txt").touch()
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return read_entries(tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace("10.5", "１０．５ s"), "utf-8"),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\n" + PLAIN.replace(",", ";"), "cp1252"),
        ("Posture study, 2024\n\n" + PLAIN + ",,,\n# checked\n", "utf-8"),
        (PLAIN.replace("subject,", " Subject ID , ").replace("start_s", "Start (s)"), "utf-8"),
        (PLAIN.replace("sub/a", "SUB\\A").replace("b.txt,", '"b.txt",'), "utf-8"),
        (PLAIN.replace("01", '"=""01"""').replace("\n", ",seen\r"), "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert entries(tmp_path, text, encoding) == [
        Entry("01", "rest", tmp_path / "sub" / "a.txt", "10.5"),
        Entry("01", "Müde", tmp_path / "b.txt"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "01,REST ,c.txt,\n", "row 4: 01 has the condition rest already, in row 2"),
        (PLAIN + "02,rest,c.txt,n/a\n", "row 4: start_s is 'n/a', which is not a time"),
        (PLAIN + "02,rest,c.txt,NA\n", "row 4: start_s is 'NA', which is not a time"),
        (PLAIN + ",rest,c.txt,\n", "row 4 names no subject"),
        (PLAIN.replace("10.5", '"1,200"'), "row 2: 1,200 may be 1.2 or 1200"),
        (PLAIN.replace("start_s", "start_min"), "may name start_s"),
        (PLAIN.replace(",", ";").replace("10.5", "1.200"), "between thousands"),
        ("subject,condition,file\n1,rest,a\n2,Rest,b\n", "has only rest"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        entries(tmp_path, text)
