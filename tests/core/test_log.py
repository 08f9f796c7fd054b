import pytest

from apenmon import __version__
from apenmon.core.log import log_exception, log_path, report_unexpected


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("APENMON_HOME", str(tmp_path))


def test_the_log_names_the_version_and_takes_any_text():
    message = report_unexpected(KeyError("100%s {of} Łódź"))
    log_exception(ValueError("half a character: \udce9"))
    text = message.values["log"].read_text("utf-8")
    assert text.count(f", apenmon {__version__}") == 2
    assert "100%s {of} Łódź" in text
    assert "100%s {of} Łódź" in str(message)
    assert "half a character: \\udce9" in text


def test_a_full_log_is_set_aside_and_only_one_old_log_is_kept():
    for letter in "abc":
        log_exception(ValueError(letter * 1_500_000))
    last_letters = {path.name: path.read_text().strip()[-1] for path in log_path().parent.iterdir()}
    assert last_letters == {"apenmon.log": "c", "apenmon.log.1": "b"}


def test_an_error_that_cannot_be_logged_is_printed(capsys):
    log_path().parent.write_text("a file in the folder's place")
    log_exception(ValueError("the first fault"))
    assert "the first fault" in capsys.readouterr().err
