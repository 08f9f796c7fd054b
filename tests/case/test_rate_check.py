import numpy as np
import pytest

from apenmon.case.case import open_case, plan_case
from apenmon.core.messages import InputError
from apenmon.core.streams import Channel, Recording, Stream, Track
from apenmon.pipeline.reading import Reading
from tests.device import samples
from tests.support import settings, write_edf


def track(label, claimed, stamped):
    stream = Stream(label, claimed, (Channel(label, "uV"),))
    return Track.from_arrays(stream, np.arange(20_000) / stamped, samples(0, 20_000, stamped, 1))


def test_the_gas_moves_with_a_rate_that_overrules_the_header(tmp_path):
    path = write_edf(tmp_path / "a.edf", 40, ["Fp1"], gas=np.repeat([2.0, 8.0], 20))
    case = open_case(path, settings(input={"rate_hz": 62.5}))
    readings = [one for one in case.outputs() if isinstance(one, Reading)]
    assert readings[-1].time_s == pytest.approx(80, abs=0.6)
    assert next(one.time_s for one in readings if one.et > 5) == pytest.approx(40.3, abs=0.3)
    assert "says 125 Hz" in str(case.notes[-1])


def test_one_rate_is_refused_for_channels_of_two():
    recording = Recording("a", (track("Fp1", 250, 250), track("ECG", 500, 500)), 40)
    with pytest.raises(InputError, match="250 Hz and 500 Hz"):
        plan_case(recording, settings(input={"kind": ["eeg", "ecg"], "rate_hz": 250}))


@pytest.mark.parametrize("claimed", [128, 500])
def test_a_header_that_the_stamps_contradict_needs_the_true_rate(claimed):
    recording = Recording("a", (track("Fp1", claimed, 256),), 78)
    with pytest.raises(InputError, match=r"imply 256 Hz.*--rate"):
        plan_case(recording, settings())
    assert plan_case(recording, settings(input={"rate_hz": 256})).signals[0].rate == 256
