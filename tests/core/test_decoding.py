import locale

import pytest

from apenmon.core import decoding as decoding_module
from apenmon.core.decoding import read_text
from apenmon.core.messages import InputError

TEXT = 'channel = "Fp1 µV"\n# Größe\nage = 40\n'


@pytest.fixture(autouse=True)
def no_code_page(monkeypatch):
    monkeypatch.setattr(locale, "getencoding", lambda: "utf-8")


def decoded(folder, content):
    (folder / "file").write_bytes(content)
    return read_text(folder / "file")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"],
)
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    assert decoded(tmp_path, TEXT.replace("\n", ending).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Время,Концентрация на выдохе,Комментарий\n", "cp1251"),
        ("Čas,stężenie\n", "cp1250"),
        ("time,event\n1,Zażółć gęślą jaźń\n", "cp1250"),
        ("subject,file\nŁukasz,żółć.txt\nMałgorzata,wysiłek.txt\n", "cp1250"),
        ("subject,condition,file\n01,éveillé,José.txt\n02,après,Søren.txt\n", "cp1252"),
        ("time,event\n1,έναρξη επέμβασης\n", "cp1253"),
        ("time,event\n1,ameliyat başlangıcı\n", "cp1254"),
        ("time,event\n1,麻醉诱导\n2,手术开始\n", "gbk"),
        ("time,event\n1,麻醉誘導\n2,手術開始\n", "big5"),
        ("time,event\n1,마취 유도\n2,수술 시작\n", "cp949"),
        ("Fp1 [μV],event\n1,麻酔導入\n", "cp932"),
    ],
)
def test_other_scripts_are_read_from_their_code_pages(tmp_path, text, encoding):
    assert decoded(tmp_path, text.encode(encoding)) == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("これは手術中に記録したデータです。\n時刻,呼気終末の濃度,コメント\n", "cp932"),
        ("时间,呼气末浓度,手术开始的备注\n", "cp936"),
        ("시간,농도,수술 시작\n", "cp949"),
        ("時間,呼氣末濃度\n", "cp950"),
        ("เวลา\n", "cp874"),
        ("laikas,pjūvis\n", "cp1257"),
        ("Größe,µV\n", "cp1252"),
    ],
)
def test_a_windows_computer_reads_its_own_code_page(tmp_path, monkeypatch, text, encoding):
    monkeypatch.setattr(locale, "getencoding", lambda: encoding)
    assert decoded(tmp_path, text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
@pytest.mark.parametrize("rows_before", [0, 40_000])
@pytest.mark.parametrize("unit", ["µV", "Fp1 [µV]", "µg/kg/min", "°C", "°C;µV"])
def test_a_lone_sign_of_a_unit_is_kept(tmp_path, unit, rows_before, encoding):
    text = "1,2\n" * rows_before + f"time,{unit}\n0,1\n"
    assert decoded(tmp_path, text.encode(encoding)) == text


def test_a_stray_byte_far_down_does_not_spoil_utf_8(tmp_path):
    text = TEXT + "1,2\n" * 40_000
    assert decoded(tmp_path, text.encode() + b"caf\xe9\n") == text + "caf\ufffd\n"


def test_a_character_at_the_end_of_the_sample_is_whole(tmp_path):
    text = "a" * (decoding_module._SAMPLE_BYTES - 1) + "łódź"
    assert decoded(tmp_path, text.encode()) == text


@pytest.mark.parametrize("word", ["più", "città", "º", "å", "attività è sveglio"])
def test_a_few_western_letters_are_no_other_script_on_windows(tmp_path, monkeypatch, word):
    monkeypatch.setattr(locale, "getencoding", lambda: "cp1252")
    text = f"time_s,Fp1,event\n0,1,{word}\n"
    assert decoded(tmp_path, text.encode("cp1252")) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-32"])
def test_zeros_after_a_power_cut_do_not_make_a_file_binary(tmp_path, encoding):
    assert decoded(tmp_path, TEXT.encode(encoding) + bytes(4096)).rstrip("\0") == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [(bytes(range(256)) * 4, "binary"), (b"PK\x03\x04", "spreadsheet")],
    ids=[1, 2],
)
def test_what_is_not_text_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        decoded(tmp_path, content)


def test_a_missing_or_vast_file_is_the_user_s_mistake(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="Cannot read"):
        read_text(tmp_path / "absent")
    monkeypatch.setattr(decoding_module, "LARGEST_SMALL_FILE", 10)
    with pytest.raises(InputError, match="larger"):
        decoded(tmp_path, TEXT.encode())
