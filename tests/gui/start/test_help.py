import shutil
import threading
import tomllib

import platformdirs
import pytest
from PyQt6.QtCore import Qt, QUrl
from PyQt6.QtGui import QTextDocument
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from apenmon.cli.doctor import CHECKS
from apenmon.gui.start import help_menu
from tests.support import ROOT


def test_the_check_of_the_computer_can_be_copied(user):
    user.window.start_page.help.check.trigger()
    dialog = user.dialog()
    # Seven processes start, and one may have to compile the engine.
    user.qtbot.waitUntil(dialog.confirm.isEnabled, timeout=200_000)
    user.click("Copy", dialog)
    text = QApplication.clipboard().text()
    assert [part.split("\n")[0] for part in text.split("\n\n")[:-1]] == list(CHECKS)
    assert "Sliding ApEn: equal to the definition" in text
    assert "liblsl 1." in text
    assert "on offscreen" in text
    assert dialog.isVisible()


def test_a_shortcut_is_made_or_the_reason_is_given(user, tmp_path, monkeypatch):
    desktop = tmp_path / "Desktop"
    monkeypatch.setattr(platformdirs, "user_desktop_path", lambda: desktop)
    user.window.start_page.help.on_desktop.trigger()
    assert "no desktop folder" in user.dialog().intro.text()
    user.click("Close", user.dialog())
    desktop.mkdir()
    user.window.start_page.help.on_desktop.trigger()
    (made,) = desktop.iterdir()
    assert str(made) in user.dialog().intro.text()


def test_the_window_has_the_icon(user):
    picture = user.window.windowIcon().pixmap(64).toImage()
    assert picture.pixelColor(32, 10).name() == "#151b23"


@pytest.mark.parametrize(
    ("program", "outcome"),
    [
        ("import sys; assert sys.argv[1:] == ['plugins', 'wfdb']", "It is installed."),
        ("import sys; sys.exit('Much from pip.\\nThe disk is full.')", "The disk is full."),
    ],
)
def test_a_plugin_is_added_through_run_py(user, tmp_path, monkeypatch, program, outcome):
    (script := tmp_path / "run.py").write_text(program)
    monkeypatch.setattr(help_menu, "run_script", lambda: script)
    user.start_page.help.plugin.trigger()
    user.answer({"Plugin": "wfdb: PhysioNet records"})
    user.until(user.dialog().cancel.isEnabled)
    assert user.dialog().intro.text().startswith(outcome)


def test_the_manual_shows_its_pictures_and_follows_its_links(user):
    user.press("F1")
    pages = user.dialog().pages
    assert pages.toPlainText().startswith("Your first case")
    picture = pages.loadResource(2, QUrl("../images/start.png"))
    assert 500 < picture.width() < pages.viewport().width()
    pages.anchorClicked.emit(QUrl("../devices.md#clocks"))
    user.settle()
    assert pages.toPlainText().startswith("Live streams")
    heading = pages.document().find("Clocks", 0, QTextDocument.FindFlag.FindCaseSensitively)
    assert pages.viewport().rect().contains(pages.cursorRect(heading))
    user.click("Back", user.dialog())
    assert pages.toPlainText().startswith("Your first case")


def test_the_monitor_opens_the_manual_at_the_display(user):
    user.window.manual.trigger()
    assert user.dialog().pages.toPlainText().startswith("Reading the display")
    assert not user.dialog().isModal()


def test_the_manual_is_found_where_a_wheel_puts_it(user, tmp_path, monkeypatch):
    build = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]
    shutil.copytree(ROOT / "docs", tmp_path / build["targets"]["wheel"]["force-include"]["docs"])
    monkeypatch.setattr(help_menu, "_PACKAGE", tmp_path / "apenmon")
    help_menu.manual_command(user.window, "first-case").trigger()
    pages = user.dialog().pages
    assert pages.source().toLocalFile().startswith(tmp_path.as_posix())
    pages.anchorClicked.emit(QUrl("../../plugins/wfdb/README.md"))
    assert pages.toPlainText().startswith("Your first case")


def test_escape_does_not_hide_a_job_before_its_outcome(user):
    finish = threading.Event()
    dialog = help_menu.JobDialog(user.window, "Job", "Working…", lambda: str(finish.wait(40)))
    dialog.open()
    QTest.keyClick(dialog, Qt.Key.Key_Escape)
    assert dialog.isVisible()
    finish.set()
    user.until(dialog.cancel.isEnabled)
    QTest.keyClick(dialog, Qt.Key.Key_Escape)
    assert user.dialog() is None
