"""An empty row of a sampled table is time that passed, and a blank line is not."""

import numpy as np
import pytest

from apenmon.formats.text import cells
from tests.formats.text.tables import WAVE, read, table

EEG = np.tile(WAVE[:, 0], 4)
ROWS = np.arange(len(EEG))
HOLES = {"middle": (ROWS >= 1000) & (ROWS < 4000), "start": ROWS < 3000, "one": ROWS == 700}


def assert_placed(found, is_missing):
    is_known = np.isfinite(found.samples[:, 0])
    assert found.stream.rate == 128
    assert found.recording.duration_s == pytest.approx(len(EEG) / 128)
    np.testing.assert_allclose(found.times[is_known], ROWS[~is_missing] / 128, atol=1e-6)
    np.testing.assert_array_equal(found.samples[is_known, 0], EEG[~is_missing])


@pytest.mark.parametrize("hole", HOLES)
@pytest.mark.parametrize("layout", ["track", "two columns", "one column"])
def test_a_missing_sample_keeps_its_time(tmp_path, layout, hole):
    values = np.where(HOLES[hole], '""' if layout == "one column" else "", EEG.astype(str))
    times = [row / 128 if row in (0, 1, ROWS[-1]) else "" for row in ROWS]
    indices = np.where(HOLES[hole] | (ROWS % 128 > 0), "", "43.0")
    text, hints = {
        "track": (table("Time,BIS/EEG1_WAV", times, values), {}),
        "two columns": (table("BIS/EEG1_WAV,BIS/BIS", values, indices), {"rate": 128}),
        "one column": (table("BIS/EEG1_WAV", values), {"rate": 128}),
    }[layout]
    assert_placed(found := read(tmp_path, text, **hints), HOLES[hole])
    assert found.stream.channels[0].unit == "µV"


def test_a_hole_may_span_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "BLOCK_CHARACTERS", 2000)
    values = np.where(HOLES["middle"], "", EEG.astype(str))
    assert_placed(read(tmp_path, table("Fp1,Fp2", values, values), rate=128), HOLES["middle"])


@pytest.mark.parametrize(
    "spaced",
    [
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace("\n", "\n,\n"),
        lambda text: text.replace("\n", "\n\n\n\n", 50),
        lambda text: text.replace("\n", "\n,\n", 1),
        lambda text: ",\n" * 5 + text + ",\n" * 500,
    ],
)
def test_spacing_and_padding_are_no_gap(tmp_path, spaced):
    assert_placed(read(tmp_path, spaced(table("Fp1,Fp2", EEG, EEG)), rate=128), ROWS < 0)


def test_rows_with_their_own_times_need_no_counting(tmp_path):
    text = table("time_s,Fp1", ROWS / 128, EEG).replace("\n", "\n,\n,\n,\n", 50)
    assert_placed(read(tmp_path, text), ROWS < 0)
