import subprocess
import sys

from PyQt6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PyQt6.QtGui import QDragEnterEvent, QDropEvent, QImage
from PyQt6.QtWidgets import QApplication

from tests.formats.bis_exports import write_export
from tests.formats.edf.files import write_part
from tests.gui.cases import short_settings
from tests.gui.user import LEFT
from tests.support import write_edf


def drop(window, path):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path))])
    rest = (Qt.DropAction.CopyAction, data, LEFT, Qt.KeyboardModifier.NoModifier)
    QApplication.sendEvent(window, QDragEnterEvent(QPoint(9, 9), *rest))
    QApplication.sendEvent(window, QDropEvent(QPointF(9, 9), *rest))


def test_files_open_by_dialog_drop_key_and_recent_list(reviewer, user, new_user, tmp_path):
    paths = [write_edf(tmp_path / f"case{number}.edf", 12) for number in (1, 2, 10)]
    user.click("Open…")
    user.name_file(paths[1])
    reviewer.wait()
    assert user.page.isVisible() and user.status.title == "case2.edf"
    reviewer.press("Ctrl+PgDown")
    reviewer.press("Ctrl+PgDown")
    assert user.status.title == "case10.edf"
    assert "last" in user.page.status_bar.message.text()
    drop(user.window, paths[0])
    reviewer.wait()
    assert user.status.title == "case1.edf"

    user.click("Replay")
    user.until(lambda: user.window.monitor.frame.status.state == "running")
    user.click("Review")
    reviewer.wait()
    assert user.page.isVisible() and len(user.page.frame.channel_results.readings) > 3

    again = new_user()
    again.start_page.recent.fill()
    listed = [one for one in again.start_page.recent.menu.actions() if one.text()]
    assert [one.text().split()[0] for one in listed] == ["case1.edf", "case10.edf", "case2.edf"]
    listed[2].trigger()
    assert again.window.session.path == paths[1]


def test_the_next_file_keeps_the_analysis_but_not_the_patient(reviewer, user, tmp_path):
    first, _ = (write_edf(tmp_path / name, 12) for name in ("a.edf", "b.edf"))
    reviewer.open(first, short_settings(patient={"age": 80}, input={"unit": "mV"}))
    reviewer.press("Ctrl+PgDown")
    settings = user.status.settings
    assert (user.status.title, settings.eeg.epoch) == ("b.edf", 256)
    assert (settings.patient.age, settings.input.unit) == (None, None)


def test_a_file_that_needs_answers_leads_to_the_form(reviewer, user, tmp_path):
    bare, page = tmp_path / "bare.txt", user.start_page
    bare.write_text("\n".join(str(number * 7919 % 101 - 50) for number in range(3000)))
    drop(user.window, bare)
    user.until(lambda: page.isVisible() and "“Rate (Hz)”" in page.banner.label.text())
    user.until(page.setup.isEnabled)
    user.choose(page.setup.kind, "EEG")
    user.type(page.setup.rate, "250")
    user.until(page.review.isEnabled)
    user.click("Review")
    reviewer.wait()
    assert round(user.status.duration_s) == 12


def test_the_command_draws_the_finished_view_and_exits(tmp_path):
    path, picture = write_edf(tmp_path / "case.edf"), tmp_path / "view.png"
    command = [sys.executable, "-m", "apenmon", "review", str(path), "--headless"]
    subprocess.run([*command, "--screenshot", str(picture)], check=True, timeout=300)
    image = QImage(str(picture))
    # The spectrogram has reached the right end of its chart.
    assert image.pixelColor(image.width() * 2 // 3, image.height() * 5 // 6).saturation() > 100
    refused = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert refused.returncode == 2 and "--screenshot" in refused.stderr


def test_a_depth_monitors_case_opens_by_its_folder_or_a_file(reviewer, user, tmp_path):
    raw = write_export(tmp_path / "bis")
    (folder := tmp_path / "sedline").mkdir()
    write_part(folder, 0)
    later = write_part(folder, 10, rate=89)
    for path, column in ((raw.with_suffix(".h_a"), "bis"), (folder, "apen"), (later, "apen")):
        drop(user.window, path)
        reviewer.wait()
        readings = user.page.frame.channel_results.readings
        assert user.status.duration_s == 20 and readings[column][-1] > 0
