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
        ("これは手術中に記録したデータです。\n時刻,呼気終末の濃度,コメント\n", "cp932"),
        ("时间,呼气末浓度,手术开始的备注\n", "gbk"),
    ],
)
def test_other_scripts_are_read_from_their_code_pages(tmp_path, text, encoding):
    assert decoded(tmp_path, text.encode(encoding)) == text


def test_this_computer_s_code_page_is_tried_first(tmp_path, monkeypatch):
    monkeypatch.setattr(locale, "getencoding", lambda: "cp1250")
    assert decoded(tmp_path, "Čas,stężenie\n".encode("cp1250")) == "Čas,stężenie\n"


def test_a_stray_byte_does_not_spoil_utf_8(tmp_path):
    assert decoded(tmp_path, TEXT.encode() + b"caf\xe9\n") == TEXT + "café\n"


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
