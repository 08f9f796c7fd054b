from datetime import datetime

import numpy as np
import pytest

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.core.messages import InputError
from apenmon.core.streams import Marker
from apenmon.formats.edf import reader as annotations_module
from apenmon.formats.open_recording import open_recording
from apenmon.pipeline.events import Reading
from tests.formats.edf.files import read_all, stamps, write_edf


@pytest.fixture
def opened(tmp_path):
    def opened(annotations, reserved="EDF+D", **general):
        digital = np.arange(100 * len(annotations)).reshape(-1, 100)
        path = tmp_path / "a.edf"
        write_edf(path, [{"digital": digital}], annotations, reserved=reserved, **general)
        return open_recording(path)

    return opened


def starts(recording):
    return read_all(recording.tracks[0])[0][::100].tolist()


@pytest.mark.parametrize(("reserved", "width"), [("EDF+D", 2), ("BDF+D", 3), ("EDF+C", 2)])
def test_real_gaps_are_in_the_times(opened, reserved, width):
    recording = opened(stamps(0, 1, 10.5, 11.5, 12.52, 13.52), reserved, width=width)
    assert starts(recording) == pytest.approx([0, 1, 10.5, 11.5, 12.52, 13.52])
    assert recording.duration_s == 14.52
    assert list(map(str, recording.notes)) == ["The recording has 2 gaps, of 8.52 s in all."]


@pytest.mark.parametrize(
    "onsets", [(0, 1, 2, 3), (0, 1.001, 2, 3.0004), (0, 1.03, 1.98, 3.02), (0, 0.999, 1.998, 2.997)]
)
def test_rounded_or_jittered_stamps_are_not_gaps(opened, onsets):
    recording = opened(stamps(*onsets))
    assert starts(recording) == [0, 1, 2, 3]
    assert recording.notes == ()


def test_a_real_gap_is_found_among_jittered_stamps(opened):
    assert starts(opened(stamps(0, 1.03, 1.98, 3.4, 4.42))) == [0, 1, 2, 3.4, 4.4]


@pytest.mark.parametrize("onsets", [(0, 0, 0, 0), (0, 2, 4, 6)])
def test_a_continuous_file_with_senseless_stamps_is_read_as_continuous(opened, onsets):
    recording = opened(stamps(*onsets), "EDF+C")
    assert starts(recording) == [0, 1, 2, 3]
    assert "make no sense" in str(recording.notes[0])


def test_a_discontinuous_file_that_runs_backward_is_refused(opened):
    with pytest.raises(InputError, match=r"Record 3 .* starts at 0\.5 s"):
        opened(stamps(0, 1, 0.5))


def test_a_gap_of_years_is_refused(opened):
    with pytest.raises(InputError, match="the limit is 60"):
        opened(stamps(0, 99_999_999))


def test_a_record_without_a_stamp_is_kept_only_in_a_continuous_file(opened):
    annotations = [b"", *stamps(1), b"rubbish", *stamps(3), b""]
    assert starts(opened(annotations, "EDF+C")) == [0, 1, 2, 3, 4]
    recording = opened(annotations)
    assert starts(recording) == [0, 2]
    assert read_all(recording.tracks[0])[1][::100, 0] == pytest.approx([10, 30])
    assert "left out: 3" in str(recording.notes[0])


def test_markers_and_the_start_count_from_the_first_sample(opened):
    first = b"+0.25\x14\x14Start\x14\0+9.5\x151.5\x14Two\nlines\x14Caf\xe9\x14\0"
    recording = opened([first, b"+9.25\x14\x14\0+1\x14Caf\xc3\xa9\x14\0-5\x14Before\x14\0"])
    assert starts(recording) == [0, 9]
    assert recording.started == datetime(2021, 3, 2, 10, 20, 30, 250_000)
    assert recording.markers == (
        Marker(0, "Start"),
        Marker(0.75, "Café"),
        Marker(9.25, "Two lines"),
        Marker(9.25, "Café"),
    )
    assert "outside the recording are left out: 1" in str(recording.notes[1])


def test_the_number_of_markers_is_bounded(opened, monkeypatch):
    monkeypatch.setattr(annotations_module, "MOST_MARKERS", 2)
    recording = opened([b"+0\x14\x14a\x14b\x14c\x14\0"])
    assert [marker.text for marker in recording.markers] == ["a", "b"]
    assert "left out: 1" in str(recording.notes[0])


def test_no_epoch_spans_a_gap(tmp_path):
    noise = np.random.default_rng(1).normal(0, 200, (24, 125))
    onsets = [*range(12), *range(100, 112)]
    path = write_edf(tmp_path / "a.edf", [{"digital": noise}], stamps(*onsets), reserved="EDF+D")
    outputs = open_case(path, load_settings(None, {"measures": ()})).outputs()
    times = np.array([r.time_s for r in outputs if isinstance(r, Reading) and r.apen > 0])
    assert ((times <= 12) | (times >= 108.19)).all()
    assert (times <= 12).sum() == (times > 100).sum() == 4
