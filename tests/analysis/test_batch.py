import edfio

from apenmon.case.case import open_case
from tests.eeg.tools import heartbeat, noise
from tests.support import run, settings


def test_a_missing_file_is_named_once(tmp_path):
    result = run("analyze", tmp_path / "one.csv", tmp_path / "two.csv", "-o", tmp_path / "out.csv")
    assert result.stderr.count("Left out: ") == 2
    assert result.stderr.count("one.csv") == result.stderr.count("two.csv") == 1


def test_a_duration_early_in_a_step_is_read_from_every_signal(tmp_path):
    signals = [
        edfio.EdfSignal(noise(125 * 250, 15), 125, label="EEG", physical_dimension="uV"),
        edfio.EdfSignal(heartbeat(250, 900, rate=250), 250, label="ECG", physical_dimension="uV"),
    ]
    edfio.Edf(signals).write(path := tmp_path / "both.edf")
    case = open_case(path, settings(input={"channels": ["EEG", "ECG"]}))
    pipeline = case.pipeline(until_s=20)
    outputs = [output for step in case.run(pipeline) for output in step]
    for label in ("EEG", "ECG"):
        own = [one for one in outputs if getattr(one, "channel", "") == label]
        assert max(one.time_s for one in own) > 18
