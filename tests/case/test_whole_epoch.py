from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from apenmon import apen
from apenmon.analysis.compare.contrasts import Comparison, cautions
from apenmon.analysis.compare.measure import Entry, measure
from apenmon.case.case import open_case, plan_case
from apenmon.case.config import load_settings
from apenmon.cli.main import apenmon
from apenmon.core.messages import InputError
from apenmon.core.streams import Channel, Recording, Stream, Track
from apenmon.heart.beats import Beat
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import override_settings
from apenmon.pipeline.whole_heart import Stretch
from apenmon.record.entries import EventEntry, LeftOut, NamedRange
from benchmarks.beats_material import simulate, sinus_beats
from tests.analysis.compare.recordings import intervals, write_recordings
from tests.analysis.study.cases import recording_of, signals, write_edf
from tests.record.editing import editor_of

AFTER_BLINKS = 250 * 200
WHOLE = load_settings(None, {"measures": [], "eeg": {"epoch": "all"}, "heart": {"epoch": "ALL"}})


def batch_outputs(case):
    return case.outputs(whole=Stretch())


def readings(outputs):
    return [output for output in outputs if isinstance(output, Reading)]


def sliding(path, **eeg):
    return readings(batch_outputs(open_case(path, override_settings(WHOLE, {"eeg": eeg}))))


@pytest.fixture
def eeg(tmp_path):
    return write_edf(tmp_path / "eeg.edf", {"EEG": signals(0)["EEG"][AFTER_BLINKS:][: 250 * 30]})


@pytest.mark.parametrize("every", [100, 12])
def test_beats_are_joined_across_a_few_gaps_but_not_across_many(tmp_path, every):
    rr = intervals(0, 200)
    write_recordings(tmp_path, {("s", "a"): np.insert(rr, range(every, 200, every), 9000)})
    (reading,) = readings(batch_outputs(open_case(tmp_path / "s-a.txt", WHOLE)))
    if every == 100:
        assert (reading.quality, reading.apen) == ("ok", apen(rr, r="max"))
    else:
        assert "16 gaps are too many" in str(reading.reason)
        assert np.isnan(reading.apen)


def test_the_whole_eeg_or_a_range_equals_the_sliding_epoch_of_that_length(eeg):
    case = open_case(eeg, WHOLE)
    (whole,) = readings(batch_outputs(case))
    np.testing.assert_array_equal(whole.epoch, sliding(eeg, epoch=30 * 125)[0].epoch)
    (part,) = readings(case.outputs(whole=Stretch(7, 19)))
    assert part.time_s == 19
    np.testing.assert_array_equal(part.epoch, whole.epoch[7 * 125 : 19 * 125])


def test_padding_at_the_end_of_a_file_does_not_blank_the_whole_eeg(tmp_path):
    padded = np.append(signals(0)["EEG"][AFTER_BLINKS:][: 250 * 20], np.zeros(500))
    path = write_edf(tmp_path / "padded.edf", {"EEG": padded})
    (reading,) = readings(batch_outputs(open_case(path, WHOLE)))
    assert reading.quality == "ok"
    assert 19 <= reading.time_s <= 20


def test_a_range_of_eeg_is_the_mean_of_the_epochs_that_lie_wholly_in_it(eeg):
    inside = [one for one in sliding(eeg, epoch=1024) if 5 + 8.192 <= one.time_s <= 20]
    found = measure(Entry("s", "a", eeg, "5", "20"), load_settings(None, {"measures": []}))
    assert found.epochs == len(inside) == 7
    assert found.values["apen"] == pytest.approx(np.mean([one.apen for one in inside]))


def test_whatever_needs_a_time_course_refuses_a_whole_epoch(eeg):
    for command in (["replay", str(eeg), "--headless"], ["study", str(eeg), "-o", "x.html"]):
        with pytest.raises(InputError, match="for analyze, profile and compare"):
            CliRunner().invoke(apenmon, [*command, "--epoch", "all"], catch_exceptions=False)
    with pytest.raises(InputError, match="needs a time course"):
        next(open_case(eeg, WHOLE).outputs())


def test_a_comparison_takes_named_ranges_and_events_and_leaves_out_what_the_record_does(eeg):
    editor = editor_of(open_case(eeg, WHOLE))
    editor.add(EventEntry(time_s=2, text="tilt"))
    editor.add(NamedRange(time_s=2, end_s=28, name="upright"))
    editor.add(LeftOut(time_s=8, end_s=11, reason="cough"))
    entries = [Entry("s", "a", eeg, range="upright"), Entry("s", "b", eeg, "tilt", "28")]
    named, bounded = found = [measure(entry, WHOLE) for entry in entries]
    assert (named.n, named.values) == (17 * 125, bounded.values)
    assert "8 s to 11 s (cough) was left out" in str(
        cautions(Comparison(WHOLE, entries, found, {}))[0]
    )


def test_beats_in_a_range_that_is_left_out_do_not_count(tmp_path):
    rr, path = intervals(0, 200), tmp_path / "s-a.txt"
    write_recordings(tmp_path, {("s", "a"): rr})
    ends = np.cumsum(rr) / 1000
    cut = LeftOut(time_s=ends[80] + 0.1, end_s=ends[100] - 0.1, reason="cough")
    editor_of(open_case(path, WHOLE)).add(cut)
    found = measure(Entry("s", "a", path), WHOLE).values
    assert found["apen"] == apen(np.delete(rr, range(81, 101)), r="max")


def with_holes(*holes):
    values = signals(0)["EEG"][AFTER_BLINKS:][: 250 * 30].copy()
    for start, length in holes:
        values[start : start + length] = np.nan
    return plan_case(replace(recording_of({"EEG": values}), duration_s=30), WHOLE)


@pytest.mark.parametrize(
    "holes", [[(2500, 540)], [(start, 60) for start in range(100, 3000, 125)]], ids=["long", "many"]
)
def test_the_whole_eeg_is_its_longest_part_without_holes_that_cannot_be_bridged(holes):
    (reading,) = readings(batch_outputs(with_holes(*holes)))
    assert (reading.quality, reading.time_s) == ("ok", 30)
    assert 16 * 125 <= len(reading.epoch) <= 18 * 125


@pytest.mark.parametrize("length", [2, 12, 40, 120])
def test_the_whole_eeg_bridges_short_holes(length):
    (whole,) = readings(batch_outputs(with_holes()))
    (reading,) = readings(batch_outputs(with_holes((3000, length), (5100, length))))
    assert (reading.quality, reading.time_s) == ("ok", 30)
    assert 0 <= 30 * 125 - length - len(reading.epoch) <= 8
    assert reading.apen == pytest.approx(whole.apen, abs=0.03)


def test_a_range_with_a_hole_takes_nothing_from_before_it_and_can_be_cut_to_length():
    case, (whole,) = with_holes((3000, 100)), readings(batch_outputs(with_holes()))
    for most in (None, 1000):
        (part,) = readings(case.outputs(whole=Stretch(7, 19, most)))
        (first,) = np.flatnonzero(whole.epoch == part.epoch[0])
        assert 0 <= first - 7 * 125 <= 4
        assert len(part.epoch) == pytest.approx(most or 12 * 125 - 50, abs=0 if most else 4)


@pytest.mark.parametrize(
    ("every_s", "quality", "code"),
    [(7, "ok", "intervals_lost"), (1.9, "gap", "many_dropouts"), (0.5, "gap", "intervals_lost")],
)
def test_holes_in_an_ecg_cost_only_their_intervals_as_in_a_sliding_epoch(every_s, quality, code):
    ecg = simulate(sinus_beats(90), 250, 90)
    for start in np.arange(10, 88, every_s):
        ecg[round(250 * start) :][:10] = np.nan
    stream = Stream("ECG", 250, (Channel("ECG", "mV"),), exact_times=True)
    track = Track.from_arrays(stream, np.arange(len(ecg)) / 250, ecg[:, None])
    outputs = list(batch_outputs(plan_case(Recording("ecg", (track,), 90), WHOLE)))
    (reading,) = readings(outputs)
    assert (reading.quality, reading.reason.code) == (quality, code)
    if quality == "ok":
        rr = [one.rr_ms for one in outputs if isinstance(one, Beat) and one.label == "normal"]
        assert reading.apen == pytest.approx(apen(rr, r="max"))
        assert reading.heart_rate == pytest.approx(60_000 / np.mean(rr))
