import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from apenmon.formats.open_recording import open_recording
from apenmon.plugin import Hints, InputError

reader = pytest.importorskip("apenmon_wfdb._reader")
wfdb = pytest.importorskip("wfdb")

# wfdb writes files with calls that pandas has deprecated.
pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")

DIGITAL = np.random.default_rng(1).integers(-100, 100, (1001, 3))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_VALUES", 1000)


def opened(path):
    return reader.WfdbReader().open(path, Hints())


def read_all(track, columns):
    chunks = list(track.read(columns))
    return np.concatenate([c.times for c in chunks]), np.concatenate([c.samples for c in chunks])


def write(folder, name="rec", fmt="16", names=("II", "ABP", "EEG Cz"), units=None, **options):
    count = len(names)
    wfdb.wrsamp(
        name,
        fs=250,
        units=units or ["mV", "mmHg", "uV"][:count],
        sig_name=list(names),
        d_signal=DIGITAL[:, :count],
        fmt=[fmt] * count,
        adc_gain=[100.0] * count,
        baseline=[0] * count,
        write_dir=str(folder),
        **options,
    )
    return folder / f"{name}.hea"


def by_hand(folder, header, samples):
    (folder / "rec.dat").write_bytes(samples.tobytes())
    (folder / "rec.hea").write_text(header, encoding="utf-8")
    return opened(folder / "rec.hea")


@pytest.mark.parametrize("fmt", ["16", "212", "80", "24", "516"])
def test_blocks_give_the_samples_that_were_written(tmp_path, fmt):
    [track] = opened(write(tmp_path, fmt=fmt)).tracks
    times, samples = read_all(track, [2, 0, 2])
    assert len(list(track.read([0]))) == 4
    np.testing.assert_array_equal(samples, DIGITAL[:, [2, 0, 2]] / 100)
    np.testing.assert_array_equal(times, np.arange(1001) / 250)


@pytest.mark.parametrize("name", ["rec.hea", "rec.dat", "rec"])
def test_a_record_opens_by_any_of_its_names(tmp_path, monkeypatch, name):
    write(tmp_path, base_datetime=datetime(2020, 1, 2, 3, 4, 5))
    monkeypatch.chdir(tmp_path)
    recording = opened(Path(name))
    described = [(c.label, c.unit, c.role) for c in recording.tracks[0].stream.channels]
    assert described == [("II", "mV", "ecg"), ("ABP", "mmHg", "other"), ("EEG Cz", "uV", "eeg")]
    assert (recording.duration_s, recording.started) == (4.004, datetime(2020, 1, 2, 3, 4, 5))


def test_a_public_record_reads_as_in_wfdb(data, monkeypatch):
    monkeypatch.undo()
    [track] = opened(data / "mitdb" / "207").tracks
    expected = wfdb.rdrecord(str(data / "mitdb" / "207")).p_signal
    np.testing.assert_array_equal(read_all(track, [0, 1])[1], expected)
    assert [(c.role, c.limits) for c in track.stream.channels] == [("ecg", (-5.12, 5.115))] * 2


def test_the_command_analyses_a_record_by_its_bare_name(data):
    command = [sys.executable, "-m", "apenmon", "analyze", data / "mitdb" / "122", "--duration=240"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "ECG at 360 Hz" in result.stderr
    assert ",MLII,ok," in result.stdout


def test_signals_at_several_rates_are_not_averaged(tmp_path):
    header = "rec 2 100 3\nrec.dat 16x2 1/mV 16 0 0 0 0 ECG\nrec.dat 16 1/mV 16 0 0 0 0 Resp\n"
    fast, slow = by_hand(tmp_path, header, np.arange(9, dtype="<i2")).tracks
    assert (fast.stream.rate, slow.stream.rate) == (200, 100)
    assert read_all(fast, [0])[1].ravel().tolist() == [0, 1, 3, 4, 6, 7]
    assert read_all(slow, [0])[0].tolist() == [0, 0.01, 0.02]


def test_differences_are_summed_from_the_start_of_the_record(tmp_path):
    [track] = by_hand(tmp_path, "rec 1 100 2500\nrec.dat 8 1 12 0 0\n", np.ones(2500, "i1")).tracks
    assert read_all(track, [0])[1].ravel().tolist() == list(range(1, 2501))


def test_a_sparse_header_takes_its_length_from_the_file_and_invalid_is_nan(tmp_path):
    recording = by_hand(tmp_path, "rec 1 100\nrec.dat 16\n", np.array([200, -32768], "<i2"))
    assert recording.tracks[0].stream.channels[0].label == "Signal 1"
    np.testing.assert_array_equal(read_all(recording.tracks[0], [0])[1].ravel(), [1, np.nan])


def test_microvolts_are_not_taken_for_volts(tmp_path):
    header = "\ufeff# é\nrec 2 100 1\n\nrec.dat 16 1/µV\n# a\nrec.dat 16 1/V\n"
    [track] = by_hand(tmp_path, header, np.zeros(2, "<i2")).tracks
    assert [channel.unit for channel in track.stream.channels] == ["uV", "V"]


def test_segments_keep_their_gaps_their_signals_and_one_unit(tmp_path):
    write(tmp_path, "one", names=["II", "V"], units=["mV", "mV"])
    write(tmp_path, "two", names=["V"], units=["uV"])
    header = "all/4 2 250 2502\nlayout 0\none 1001\n~ 500\ntwo 1001\n"
    (tmp_path / "all.hea").write_text(header, encoding="ascii")
    [track] = opened(tmp_path / "all.hea").tracks
    times, samples = read_all(track, [0, 1])
    assert times[1000:1002].tolist() == [4.0, 1501 / 250]
    assert np.isnan(samples[1001:, 0]).all()
    assert samples[:, 1] == pytest.approx([*DIGITAL[:, 1] / 100, *DIGITAL[:, 0] / 100_000])
    assert len(read_all(track, [0])[0]) == 1001


@pytest.mark.parametrize(("fmt", "size"), [("16", 3005), ("212", 2252)])
def test_a_signal_file_that_is_cut_short_opens_with_a_note(tmp_path, fmt, size):
    path = write(tmp_path, fmt=fmt)
    path.with_suffix(".dat").write_bytes(path.with_suffix(".dat").read_bytes()[:size])
    recording = opened(path)
    np.testing.assert_array_equal(read_all(recording.tracks[0], [2])[1], DIGITAL[:500, 2:] / 100)
    assert list(map(str, recording.notes)) == ["The record is cut short: 2.0 s are missing."]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Dear colleague,", "not a WFDB header"),
        ("# nothing", "not a WFDB header"),
        ("rec 0 100 5", "lists no signals"),
        ("rec 2 100 5\nrec.dat 16", "announces 2 signals"),
        ("rec 1 0 5\nrec.dat 16", "rate of 0"),
        ("rec 1 100 5\nother.dat 16", "other.dat is missing"),
        ("rec 1 100 5\nrec.dat 16+999", "has no samples"),
        ("rec/1 1 100 5\npart 5", "part.hea is missing"),
    ],
)
def test_a_broken_record_is_refused_with_the_cause(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        by_hand(tmp_path, header, np.zeros(5, "<i2"))


def annotate(folder, annotator="atr", symbols="+NNV~LN", **options):
    samples = np.array([0, 100, 300, 450, 500, 700, 2900])
    wfdb.wrann("rec", annotator, samples, list(symbols), write_dir=str(folder), **options)
    return folder / f"rec.{annotator}"


@pytest.mark.parametrize("header", ["rec 0 250 0\n", "rec 1 250 5000\nrec.dat 16 200 12\n"])
@pytest.mark.parametrize(("own_rate", "step_ms"), [(None, 4), (500, 2)])
def test_annotations_without_a_signal_give_intervals_and_classes(
    tmp_path, header, own_rate, step_ms
):
    (tmp_path / "rec.hea").write_text(header)
    annotate(tmp_path, "ecg", fs=own_rate)
    [track] = opened(tmp_path / "rec.hea").tracks
    times, intervals = read_all(track, [0])
    assert intervals[:, 0].tolist() == [step_ms * steps for steps in (200, 150, 250, 2200)]
    assert track.stream.channels[0].ectopic_s == (times[1],) == (450 * step_ms / 1000,)


def test_beside_a_signal_annotations_are_named_and_used_when_asked_for(tmp_path):
    header = write(tmp_path)
    annotate(tmp_path), annotate(tmp_path, "qrs", "NNNNNNN")
    assert "rec.atr and rec.qrs are not used" in str(open_recording(header).notes[0])
    by_kind, by_name = open_recording(header, Hints("rr")), open_recording(tmp_path / "rec.qrs")
    assert [len(read_all(one.tracks[0], [0])[0]) for one in (by_kind, by_name)] == [4, 6]
    assert str(by_name.notes[1]) == "Not used: the signal, rec.atr."


def test_a_note_that_would_hang_wfdb_is_passed_over(tmp_path):
    (tmp_path / "rec.hea").write_text("rec 0 250 0\n")
    path = annotate(tmp_path, fs=500)
    path.write_bytes(path.read_bytes().replace(b"## time", b"## tame"))
    assert len(read_all(opened(path).tracks[0], [0])[0]) == 4


def test_damaged_annotations_give_intervals_or_a_refusal(tmp_path):
    (tmp_path / "rec.hea").write_text("rec 0 250 0\n")
    path = annotate(tmp_path, fs=500)
    whole, outcomes = path.read_bytes(), set()
    for seed in range(300):
        chance, content = np.random.default_rng(seed), bytearray(whole)
        content[chance.integers(len(whole))] = chance.integers(256)
        path.write_bytes(content[: chance.integers(len(whole))] if seed % 3 == 0 else content)
        try:
            outcomes.add(bool(np.all(read_all(opened(path).tracks[0], [0])[1] > 0)))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
    # A skip of 2**31 samples claims 99 days.
    path.write_bytes(b"\1\4" + b"\0\xec\xff\x7f\xff\xff" + b"\1\4\0\0")
    with pytest.raises(InputError, match="months apart"):
        opened(path)
