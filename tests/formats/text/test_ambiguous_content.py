import edfio
import numpy as np
import pytest
from scipy.signal import lfilter, resample_poly

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.core.messages import InputError
from apenmon.formats.text.beats import looks_like_rr
from apenmon.heart.beats import Beat
from tests.formats.text.tables import RR_MS, WAVE, read, table

RANDOM = np.random.default_rng(2)
COUNTS = np.round(512 + lfilter([1], [1, -0.8], RANDOM.normal(0, 6, 6000)))
TIMES = np.arange(1500) / 250
TWICE = np.repeat(TIMES[:750], 2)
ENDS = np.cumsum(RR_MS) / 1000


@pytest.mark.parametrize("level", [512, 840])
@pytest.mark.parametrize("gain", [1, 5])
def test_raw_counts_are_not_guessed_to_be_intervals(tmp_path, level, gain):
    with pytest.raises(InputError, match=r"--rate with --kind.*--kind rr"):
        read(tmp_path, table("", (COUNTS - 512) * gain + level))


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_real_intervals_are_told_from_real_waveforms(data):
    wfdb = pytest.importorskip("wfdb")
    lists = []
    for header in sorted((data / "mitdb").glob("*.hea")):
        name = str(header.with_suffix(""))
        notes = wfdb.rdann(name, "atr")
        beats = notes.sample[np.isin(notes.symbol, list("NLRBAaJSVrFejnE/fQ"))]
        lists.append(np.round(np.diff(beats) / 0.36))
        for lead in wfdb.rdrecord(name, physical=False, sampto=21_600).d_signal.T:
            for rate in (360, 250, 120):
                counts = np.round(resample_poly(lead * 1.0, rate, 360, padtype="mean"))
                assert not looks_like_rr(counts), (name, rate)
    assert all(map(looks_like_rr, [*lists, np.concatenate(lists * 2)]))
    for path in sorted((data / "anaesthesia").glob("*.edf")):
        eeg = edfio.read_edf(path).signals[0].data[:100_000]
        assert not looks_like_rr(np.round(eeg + 512)), path


@pytest.mark.parametrize("name", ["c10.csv", "p3.txt", "values.txt"])
def test_one_column_is_what_the_command_needs_whatever_the_file_is_called(tmp_path, name):
    (tmp_path / name).write_text(table("", COUNTS), "utf-8")
    settings = load_settings(None, {"input": {"rate_hz": 250}})
    assert open_case(tmp_path / name, settings, "ecg").signals[0].kind == "ecg"


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        (table("time,channel,EEG", TWICE, ["Fp1", "Fp2"] * 750, WAVE[:, 0]), {}),
        (table("time,ch,EEG", TIMES, [1, 2] * 750, WAVE[:, 0]), {}),
        (table("t,site,EEG", [*TIMES[:750]] * 2, np.repeat(["a", "b"], 750), WAVE[:, 0]), {}),
        (table("", ["Fp1", "Fp2"] * 750, WAVE[:, 0]), {"rate": 250}),
        (table("subject,RR", np.repeat([1, 2], 60), RR_MS), {}),
        (table("patient,time_s,EtDES", [1, 2] * 750, TWICE, WAVE[:, 0]), {"role": "gas"}),
        (table("time_s,bed,EtDES", TWICE, [7, 9] * 750, WAVE[:, 0]), {"role": "gas"}),
        (table("time_s,what,value", TWICE, ["EtDES", "FiDES"] * 750, WAVE[:, 0]), {"role": "gas"}),
    ],
    ids=range(8),
)
def test_a_long_table_is_refused(tmp_path, text, hints):
    with pytest.raises(InputError, match="2 series"):
        read(tmp_path, text, **hints)


@pytest.mark.parametrize(
    "text",
    [
        table("time,channel,EEG", TIMES, ["Fp1"] * 1500, WAVE[:, 0]),
        table("time,phase,EEG", TIMES, np.repeat(["awake", "deep"], 750), WAVE[:, 0]),
        table("time,signal,EEG", TIMES, COUNTS[:1500], WAVE[:, 0]),
        table("RR,label", RR_MS, ["N", "V"] * 60),
    ],
    ids=range(4),
)
def test_one_series_with_a_column_beside_it_is_read_whole(tmp_path, text):
    assert len(read(tmp_path, text).times) == text.count("\n") - 1


def restarts(folder, times, intervals):
    (folder / "rr.csv").write_text(table("time_s,RR", np.round(times, 3), intervals), "utf-8")
    outputs = open_case(folder / "rr.csv", load_settings(None)).outputs()
    return [one.time_s for one in outputs if isinstance(one, Beat) and one.label == "first"]


@pytest.mark.parametrize("lost", [[1], [50], [50, 51], [30, 90]], ids=str)
def test_every_dropout_that_the_reader_finds_is_a_gap(tmp_path, lost):
    found = restarts(tmp_path, np.delete(ENDS, lost), np.delete(RR_MS, lost))
    assert found == pytest.approx([ENDS[at] for at in lost if at + 1 not in lost])


@pytest.mark.parametrize(
    "times",
    [ENDS + RANDOM.uniform(0, 0.6, 120), np.ceil(ENDS), np.repeat(ENDS[4::5], 5)],
    ids=["jitter", "each second", "clumps"],
)
def test_rough_stamps_make_no_gap(tmp_path, times):
    assert restarts(tmp_path, times, RR_MS) == []


def test_an_interval_that_was_blanked_is_no_gap(tmp_path):
    blanked = np.where(np.isin(np.arange(120), [2, 50]), np.nan, RR_MS)
    assert restarts(tmp_path, ENDS, blanked) == []
