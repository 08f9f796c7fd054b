import csv
import gc
import math
import weakref
from xml.etree import ElementTree

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QPointF, Qt
from PyQt6.QtGui import QImage, QWheelEvent
from PyQt6.QtWidgets import QApplication

from apenmon import apen
from apenmon.analysis.batch import analyze_files
from apenmon.core.progress import Progress
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import override_settings
from apenmon.record.entries import LeftOut, NamedRange
from apenmon.session.review import ReviewSession
from tests.gui.cases import (
    CLIPPED_S,
    GAP_S,
    SUPPRESSED_S,
    eeg_case,
    short_settings,
    simulated_case,
    write_ecg,
)
from tests.support import write_edf


def analyzed(path, settings):
    table = path.with_name("analyzed.csv")
    analyze_files([path], settings, table, Progress(), jobs=1, until_s=math.inf)
    return table.read_text(encoding="utf-8")


def test_opening_a_case_frees_the_one_before(user, tmp_path):
    path = write_edf(tmp_path / "case.edf")
    user.window.start_page.review_file(path)
    earlier = weakref.ref(user.window.session)
    user.until(lambda: user.window.session.status().state == "ended")
    gc.collect()  # It is now too old for any but a full collection.
    user.window.start_page.review_file(path)
    assert earlier() is None


def test_the_numbers_are_those_of_analyze_after_each_edit_and_change(reviewer, user, tmp_path):
    gas = np.linspace(0, 6, 150)
    path = write_edf(tmp_path / "case.edf", 150, labels=("Fp1", "Fp2", "Fpz"), gas=gas)
    settings, tables = short_settings(), []

    def check():
        reviewer.wait()
        exported = reviewer.export("Ctrl+S", tmp_path / f"{len(tables)}.csv").read_text("utf-8")
        assert exported == analyzed(path, settings)
        assert exported not in tables
        tables.append(exported)

    reviewer.open(path, settings)
    check()
    reviewer.drag(40, 70)
    user.press("L")
    user.answer({"Reason": "cautery"})
    check()
    reviewer.click_at(20)
    user.press("P")
    user.answer({"Age (years)": "50", "Weight (kg)": "70", "Height (cm)": "170", "Sex": "F"})
    user.press("B")
    user.answer({next(iter(user.dialog().fields)): "140"})
    check()
    user.press("A")
    user.answer({"m": "3", "Rule, or r (× SD)": "0.25", "Epoch (samples)": "300"})
    settings = override_settings(settings, {"eeg": {"m": 3, "r": 0.25, "epoch": 300}})
    check()
    user.press("H")
    channels = user.dialog().fields["Channels"]
    user.click_item(channels, channels.item(0))
    user.answer({"Bipolar pairs": "Fp1-Fpz"})
    settings = override_settings(settings, {"input": {"channels": ["Fp2", "Fpz", "Fp1-Fpz"]}})
    check()

    user.press("H")
    user.answer({"Bipolar pairs": "Fp1-Oz"})
    assert "Fp1-Oz" in user.dialog().error.text()
    user.dialog().reject()
    user.window.session.change_channels(["Oz"], ["eeg"])
    reviewer.wait()
    assert "Nothing was changed" in user.page.messages.warnings.label.text()
    assert [one.label for one in user.status.channels] == ["Fp2", "Fpz", "Fp1-Fpz"]


def test_a_click_shows_the_epoch_behind_a_moment_and_keys_step(reviewer, user):
    case, panel = eeg_case(labels=("Fp1",)), user.page.epoch
    reviewer.open(case)
    moment = reviewer.click_at(300)
    readings = [one for one in case.outputs() if isinstance(one, Reading)]
    expected = next(one for one in readings if one.time_s >= moment.time_s)
    assert moment.time_s == pytest.approx(300, abs=1)
    assert apen(moment.reading.epoch, 2, expected.r) == pytest.approx(expected.apen)
    assert moment.curve.apen.max() == pytest.approx(expected.apen)
    assert panel.filtered.eeg.yData == pytest.approx(expected.epoch, abs=1e-4)
    (chunk,) = case.recording.tracks[0].read([0])
    recorded = np.interp(panel.raw.eeg.xData, chunk.times, chunk.samples[:, 0])
    assert len(recorded) > 250 and panel.raw.eeg.yData == pytest.approx(recorded, abs=1e-3)
    for one in readings:
        kept = user.window.session.spool.with_details(
            Reading(one.time_s, "Fp1", "eeg", one.quality)
        )
        assert np.array_equal(kept.epoch, one.epoch) and kept.reason == one.reason

    reviewer.press("Left")
    assert panel.moment.reading.time_s == pytest.approx(expected.time_s - 2)
    reviewer.press("Shift+Left")
    assert panel.moment.time_s == 150
    reviewer.click_at(np.mean(SUPPRESSED_S))
    assert panel.filtered.suppression.boxes
    reviewer.click_at(np.mean(GAP_S))
    assert panel.remarks.text() == "No signal was recorded here."
    assert panel.profile.result is None
    reviewer.click_at(30)
    reviewer.press("Ctrl+Right")
    assert CLIPPED_S[0] <= panel.moment.time_s <= CLIPPED_S[0] + 2
    assert panel.remarks.text().startswith("Clipping")


def test_the_wheel_zooms_from_the_whole_case_to_a_second(reviewer, user):
    reviewer.open(eeg_case(labels=("Fp1",)))
    assert user.time_axis() == (0, 720)
    at = QPointF(user.point_at(400))
    buttons = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
    turn = QWheelEvent(
        at, at, QPoint(), QPoint(0, 2400), *buttons, Qt.ScrollPhase.ScrollUpdate, False
    )
    QApplication.sendEvent(user.trends, turn)
    reviewer.wait()
    start_s, end_s = user.time_axis()
    assert end_s - start_s == pytest.approx(1) and start_s == pytest.approx(400, abs=2)
    reviewer.press("0")
    assert user.time_axis() == (0, 720)


def test_a_range_is_summarised_named_stored_and_exported(reviewer, user, tmp_path):
    path, settings = write_edf(tmp_path / "case.edf", 120, labels=("Fp1",)), short_settings()
    reviewer.open(path, settings)
    reviewer.drag(90, 30)
    summary = user.page.range.summary
    assert (summary.start_s, summary.end_s) == pytest.approx((30, 90), abs=0.3)
    rows = csv.DictReader(analyzed(path, settings).splitlines())
    inside = [
        float(row["apen"])
        for row in rows
        if summary.start_s < float(row["time_s"]) <= summary.end_s
    ]
    assert summary.indicators["apen"] == pytest.approx((30, *np.percentile(inside, (50, 25, 75))))
    assert "Length 0:01:00. Usable in Fp1: 100 %." in user.page.range.note.text()
    user.press("K")
    user.answer({"Name": "=awake"})
    reviewer.wait()
    reviewer.open(path, settings)
    assert [one.name for one in user.page.frame.results.record.of(NamedRange)] == ["=awake"]
    with reviewer.export("Ctrl+U", tmp_path / "ranges.csv").open() as file:
        rows = {(row["range"], row["indicator"]): row for row in csv.DictReader(file)}
    assert float(rows["'=awake", "apen"]["median"]) == pytest.approx(np.median(inside))
    assert rows["whole case", "apen"]["length_s"] == "120"
    assert "=awake" in reviewer.export("Ctrl+E", tmp_path / "events.csv").read_text()

    user.window.session.record_editor.add(LeftOut(time_s=45, end_s=60, reason="moved"))
    reviewer.drag(30, 90)
    assert user.page.range.summary.usable_share == pytest.approx(0.73, abs=0.03)
    moment = reviewer.click_at(50)
    assert moment.remarks == ["left out: moved"] and len(moment.raw.waveform) > 250


def test_a_beat_is_removed_and_added_by_a_double_click(reviewer, user, tmp_path):
    path, settings = tmp_path / "ecg.edf", short_settings()
    beats = write_ecg(path)
    reviewer.open(path, settings)
    before = analyzed(path, settings)

    def found():
        return user.page.frame.channel_results.beats.times

    count = len(found())
    reviewer.click_at(beats[70])
    reviewer.double_click_ecg(beats[70] + 0.03)
    assert len(found()) == count - 1 and np.abs(found() - beats[70]).min() > 0.5
    assert reviewer.export("Ctrl+S", tmp_path / "a.csv").read_text() == analyzed(path, settings)
    assert analyzed(path, settings) != before
    reviewer.double_click_ecg(beats[70] - 0.03)
    assert analyzed(path, settings) == before
    reviewer.double_click_ecg(beats[70] + 0.4)
    assert len(found()) == count + 1
    reviewer.press("Ctrl+Z")
    assert len(found()) == count


def test_a_computation_is_cancelled_and_goes_on(reviewer, user):
    case = eeg_case()
    session = ReviewSession(case, case.settings)

    class CancelAtOnce:
        is_done = False

        def write(self, outputs):
            if not self.is_done and any(isinstance(one, Reading) for one in outputs):
                self.is_done = True
                session.pause(True)

        def close(self):
            pass

    session.add_sink(CancelAtOnce())
    user.window.monitor_session(session)
    user.until(lambda: user.status.state == "paused")
    user.settle()
    assert 0 < user.trends.entropy.epochs.xData.max() < 100 and user.time_axis() == (0, 720)
    assert not user.page.csv.isEnabled(), "a part must not pass for the whole"
    user.click("Go on")
    reviewer.wait()
    assert user.trends.entropy.epochs.xData.max() > 715 and user.page.csv.isEnabled()


def test_charts_are_saved_on_white_and_so_is_a_report(reviewer, user, tmp_path):
    reviewer.open(eeg_case(labels=("Fp1",)))
    assert user.window.theme.name == "dark"

    def save(chart, kind):
        user.press("Ctrl+P")
        user.answer({"Chart": chart, "Format": kind})
        return reviewer.save_as(tmp_path / f"chart.{kind.lower()}")

    picture = QImage(str(save("Spectrogram", "PNG")))
    assert picture.width() == 2700 and picture.pixelColor(2, 2).name() == "#ffffff"
    assert picture.pixelColor(picture.rect().center()).saturation() > 50
    texts = [one.text for one in ElementTree.parse(save("All the time charts", "SVG")).iter()]
    assert {"Spectrogram (Hz), with SEF95 in white", "Desflurane (vol%)"} <= set(texts)
    assert any(text.endswith(" · <b>Incision</b>") for text in filter(None, texts))
    assert save("ApEn against r, m = 2", "PDF").read_bytes().startswith(b"%PDF")
    assert "Fp1" in reviewer.export("Ctrl+R", tmp_path / "report.html").read_text("utf-8")


def test_a_recording_with_no_usable_epoch_says_why_and_shows_its_signal(reviewer, user, tmp_path):
    reviewer.open(write_edf(tmp_path / "short.edf", seconds=1), short_settings())
    assert "one epoch needs" in user.page.messages.problems.label.text()
    assert len(user.page.epoch.raw.eeg.yData) == 125
    reviewer.open(write_edf(tmp_path / "loud.edf"), short_settings(eeg={"artefact_uv": 1}))
    assert "There is no trend anywhere" in user.page.messages.problems.label.text()


def test_a_range_gives_its_change_from_the_baseline_that_one_key_marks(reviewer, user):
    reviewer.open(simulated_case("eeg", eeg={}))
    panel = reviewer.page.range
    reviewer.press("W")
    assert "Drag over the charts" in user.dialog().intro.text()
    user.click("Close", user.dialog())
    reviewer.drag(10, 55)
    assert panel.table.isColumnHidden(4)
    awake = panel.summary.indicators["depth_index"].median
    reviewer.press("W")
    reviewer.drag(800, 900)
    change = panel.summary.indicators["depth_index"].median - awake
    rows = map(panel.table.topLevelItem, range(panel.table.topLevelItemCount()))
    assert {row.text(0): row.text(4) for row in rows}["Depth index"] == f"{change:+.0f}"
    assert change < -20 and not panel.table.isColumnHidden(4)
