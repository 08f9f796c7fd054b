import platformdirs
from PyQt6.QtWidgets import QApplication

from apenmon.cli.checkup.parts import PARTS


def test_the_check_of_the_computer_can_be_copied(user):
    user.window.start_page.help.check.trigger()
    dialog = user.dialog()
    user.until(dialog.confirm.isEnabled)
    user.click("Copy", dialog)
    text = QApplication.clipboard().text()
    assert [part.split("\n")[0] for part in text.split("\n\n")[:-1]] == list(PARTS)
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
