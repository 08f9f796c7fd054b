from pathlib import Path

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QDesktopServices
from PyQt6.QtWidgets import QApplication, QFileDialog, QTableWidgetSelectionRange

from apenmon.analysis.compare.measure import read_entries
from apenmon.gui.group.analyses import guess_names
from tests.analysis.compare.recordings import intervals, write_recordings
from tests.analysis.study.cases import signals, table, write_edf
from tests.formats.vscapture.writer import write, writes


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "rr").mkdir()
    series = {
        (f"s{one}", name): intervals(one + len(name), 120)
        for one in range(3)
        for name in ("rest", "arithmetic")
    }
    write_recordings(tmp_path / "rr", series).unlink()
    return tmp_path / "rr"


def opened(user, name):
    button = getattr(user.window.start_page, name)
    button.click()
    return button.dialog


def test_a_folder_becomes_a_report_that_opens(user, qtbot, folder, monkeypatch):
    dialog, urls = opened(user, "compare"), []
    dialog.add_folder(folder)
    dialog.options.baseline.setText("Rest")
    dialog.runner.run.click()
    dialog.findChild(QFileDialog).fileSelected.emit(str(folder / "out.html"))
    qtbot.waitUntil(dialog.runner.open_report.isVisible, timeout=200_000)
    row = table(folder / "out.html", "differences")[0]
    assert (row["first"], row["second"], row["subjects_first"]) == ("rest", "arithmetic", "3")
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: not urls.append(url))
    dialog.runner.open_report.click()
    assert Path(urls[0].toLocalFile()) == folder / "out.html"


def test_a_study_runs_to_its_report_and_names_a_file_that_fails(user, qtbot, tmp_path):
    short = {label: values[: len(values) // 10] for label, values in signals(0).items()}
    write_edf(tmp_path / "cases" / "a.edf", {label: short[label] for label in ("EEG", "BIS")})
    (tmp_path / "cases" / "b.edf").write_text("no recording")
    dialog = opened(user, "study")
    dialog.add_folder(tmp_path / "cases")
    dialog.options.reference.setText("BIS")
    dialog.start(tmp_path / "out.html")
    qtbot.waitUntil(dialog.runner.run.isVisible, timeout=200_000)
    assert dialog.runner.open_report.isVisible()
    assert "Left out, as the report explains: b.edf" in dialog.banner.label.text()
    assert {row["against"] for row in table(tmp_path / "out.html", "pk")} == {"BIS"}


def test_a_study_can_be_stopped_and_then_writes_nothing(user, qtbot, folder):
    dialog = opened(user, "study")
    dialog.add_folder(folder)
    dialog.start(folder / "out.html")
    dialog.runner.stop.click()
    qtbot.waitUntil(dialog.runner.run.isVisible, timeout=200_000)
    assert "Stopped" in dialog.banner.label.text()
    assert not list(folder.glob("out*"))


def test_cells_are_pasted_checked_and_saved_for_the_command_line(user, qtbot, folder):
    dialog = opened(user, "compare")
    dialog.add_folder(folder)
    grid = dialog.grid
    grid.setRangeSelected(QTableWidgetSelectionRange(1, 2, 1, 2), True)
    qtbot.keyClick(grid, Qt.Key.Key_Delete)
    dialog.runner.run.click()
    assert "Row 2 names no condition" in dialog.banner.label.text()
    QApplication.clipboard().setText("tilt\t10\r\ntilt\t20\r\n")
    qtbot.keyClick(grid, Qt.Key.Key_V, Qt.KeyboardModifier.ControlModifier)
    grid.save_table(folder / "saved.csv")
    entry = read_entries(folder / "saved.csv")[2]
    assert (entry.subject, entry.condition, entry.start) == ("s1", "tilt", "20")
    before = grid.rows()
    dialog.load_table(folder / "saved.csv")
    assert grid.rows() == before


@pytest.mark.parametrize(
    ("names", "first"),
    [
        ("a_up a_down b_up b_down", ("a", "up")),
        ("up/1 up/2 down/1 down/2", ("1", "up")),
        ("up-01 up-02 down-01 down-02", ("01", "up")),
        ("case-01 case-02 case-03", ("", "")),
    ],
)
def test_names_are_guessed_only_from_a_plain_design(names, first):
    assert guess_names([Path(f"{name}.edf") for name in names.split()])[0] == first


def test_a_folder_of_vscapture_s_is_one_recording(user, qtbot, tmp_path):
    for name, monitor in {"p1": "BIS", "2024/p2": "GE"}.items():
        (tmp_path / "cases" / name).mkdir(parents=True)
        write(tmp_path / "cases" / name, writes(monitor, 20))
    dialog = opened(user, "study")
    dialog.add_folder(tmp_path / "cases" / "p1")
    dialog.add_folder(tmp_path / "cases")
    assert [Path(row["file"]).name for row in dialog.grid.rows()] == ["p1", "p2"]
    dialog.start(tmp_path / "out.html")
    qtbot.waitUntil(dialog.runner.run.isVisible, timeout=200_000)
    assert [row["agent"] for row in table(tmp_path / "out.html", "cases")] == ["sevoflurane"] * 2
