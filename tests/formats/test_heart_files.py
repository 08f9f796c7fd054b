from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from apenmon.core.messages import InputError
from apenmon.formats.open_recording import open_recording
from tests.formats.binary_files import FIT_START, fit, ishne
from tests.formats.edf.files import read_all
from tests.formats.text.tables import RR_MS

COUNTS = np.random.default_rng(0).integers(-400, 400, (40_000, 2))


def opened(folder, name, content):
    (folder / name).write_bytes(content)
    return open_recording(folder / name)


@pytest.mark.parametrize(("claimed", "notes"), [(40_000, 0), (80_000, 0), (500_000, 1), (900, 1)])
def test_ishne_gives_its_leads_in_millivolts_whatever_its_count(tmp_path, claimed, notes):
    (tmp_path / "a.hea").write_text("a 0 200")
    found = opened(tmp_path, "a.ecg", ishne(COUNTS, claimed) + b"\0")
    [track] = found.tracks
    assert [(one.label, one.unit) for one in track.stream.channels] == [
        ("ECG II", "mV"),
        ("ECG 2", "mV"),
    ]
    assert (found.duration_s, found.started) == (200, datetime(2024, 3, 5, 9, 30))
    assert len(found.notes) == notes
    times, samples = read_all(track)
    assert_allclose(times, np.arange(40_000) / 200)
    assert_allclose(samples, COUNTS * [0.005, 0.0025])


def test_what_ishne_does_not_know_stays_unknown(tmp_path):
    found = opened(tmp_path, "a", ishne([[-32768, 7]], day=(-9, -9, -9), nanovolts=(5000, -9)))
    assert found.tracks[0].stream.channels[1].unit is None
    assert found.started == datetime(1900, 1, 1, 9, 30)
    assert_allclose(read_all(found.tracks[0])[1], [[np.nan, 7]])


def test_fit_gives_its_intervals_with_lost_beats_as_a_gap(tmp_path):
    lost = range(50, 70)
    found = opened(tmp_path, "a.fit", fit(RR_MS, lost))
    times, samples = read_all(found.tracks[0])
    assert_allclose(samples[:, 0], np.delete(RR_MS, lost))
    assert_allclose(times, np.delete(RR_MS.cumsum(), lost) / 1000, atol=1)
    assert found.started.timestamp() == pytest.approx(FIT_START + 631_065_600, abs=1.5)


def test_a_cut_fit_file_is_read_as_far_as_it_goes(tmp_path):
    found = opened(tmp_path, "a.fit", fit(RR_MS)[:1000])
    samples = read_all(found.tracks[0])[1][:, 0]
    assert len(samples) > 50 and "cut short" in str(found.notes[0])
    assert_allclose(samples, RR_MS[: len(samples)])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ishne(COUNTS[:99], 2**31 - 1), "claims 2147483647 samples"),
        (ishne(COUNTS[:99])[:300], "is damaged"),
        (fit([]), "no RR intervals"),
        (fit(RR_MS)[:-9] + b"\1" + fit(RR_MS)[-8:], "CRC"),
        (fit(RR_MS)[:4] + b"\xff\xff\xff\x7f" + fit(RR_MS)[8:], "claims"),
        (
            b'<?xml version="1.0"?>\n<AnnotatedECG>\n' + b"1 2 3\n" * 99,
            "aECG, which apenmon does not",
        ),
    ],
    ids=range(6),
)
def test_a_file_that_cannot_be_read_is_told_why(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, "a.bin", content)
