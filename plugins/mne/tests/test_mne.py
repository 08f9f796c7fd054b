import shutil
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.io import savemat

from apenmon.case.channels import list_source_channels, streams_of
from apenmon.formats.open_recording import open_recording
from apenmon.plugin import BadSpan, Hints, InputError, Marker

reader = pytest.importorskip("apenmon_mne._reader")
mne = pytest.importorskip("mne")

COUNTS = np.random.default_rng(1).integers(-100, 100, (400, 3))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_VALUES", 200)


def opened(path):
    return reader.MneReader().open(path, Hints())


def read_all(recording, columns=(0, 1, 2)):
    chunks = list(recording.tracks[0].read(columns))
    return np.concatenate([c.times for c in chunks]), np.concatenate([c.samples for c in chunks])


def described(recording):
    return [(c.label, c.unit, c.role) for c in recording.tracks[0].stream.channels]


def brainvision(folder, units=("µV",) * 3, markers=(), encoding="utf-8"):
    channels = "".join(f"Ch{n}=C{n},,0.5,{unit}\n" for n, unit in enumerate(units, start=1))
    codepage = "UTF-8" if encoding == "utf-8" else "ANSI"
    (folder / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage={codepage}\n"
        "DataFile=a.eeg\nMarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        "NumberOfChannels=3\nSamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        f"[Channel Infos]\n{channels}",
        encoding=encoding,
    )
    lines = ["New Segment,,1,1,0,20200102030400000000", *markers]
    (folder / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        + "".join(f"Mk{number}={line}\n" for number, line in enumerate(lines, start=1)),
        encoding="ascii",
    )
    (folder / "a.eeg").write_bytes(COUNTS.astype("<i2").tobytes())
    return folder / "a.vhdr"


def eeglab(folder, events=(), separate=False, trials=1):
    (folder / "a.fdt").write_bytes(COUNTS.astype("<f4").tobytes())
    places = [("Cz", "EEG"), ("Heart", "ECG"), ("Eye", "EOG")]
    fields = {
        "data": "a.fdt" if separate else COUNTS.T.astype(np.float32),
        "nbchan": 3.0,
        "pnts": 400.0,
        "trials": trials,
        "srate": 100.0,
        "chanlocs": np.array(places, [("labels", "O"), ("type", "O")]),
        "event": np.array(list(events), [("type", "O"), ("latency", "O"), ("duration", "O")]),
    }
    savemat(folder / "a.set", fields, appendmat=False)
    return folder / "a.set"


def raw_array(types=("eeg", "ecg", "stim"), first_samp=0):
    info = mne.create_info(["Cz", "Heart", "Third"], 100.0, list(types))
    return mne.io.RawArray(COUNTS.T * 1e-6, info, first_samp=first_samp, verbose="error")


def fif(path, raw, **options):
    raw.save(path, verbose="error", **options)
    return opened(path)


def test_the_public_triplet_keeps_each_unit_as_written(data, monkeypatch, capsys):
    monkeypatch.undo()
    recording = opened(data / "brainvision" / "test.vhdr")
    stored = np.fromfile(data / "brainvision" / "test.eeg", "<i2").reshape(-1, 32)
    np.testing.assert_allclose(read_all(recording, range(32))[1], stored * 0.5, rtol=1e-12)
    expected = [("µV", None)] * 26 + [(u, "other") for u in ("BS", "µS", "ARU", "uS", "S", "C")]
    assert [(unit, role) for _, unit, role in described(recording)] == expected
    assert recording.tracks[0].stream.channels[0].limits == pytest.approx((-16383.5, 16383.5))
    assert recording.markers[0] == Marker(pytest.approx(0.486), "Stimulus/S253")
    assert recording.started == datetime(2013, 11, 13, 16, 14, 3, 794232)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("units", "encoding"), [(("mV", "nV", "\u03bcV"), "utf-8"), (("µV", "V", "uV"), "cp1252")]
)
def test_mixed_voltages_keep_their_values_and_may_all_be_eeg(tmp_path, units, encoding):
    recording = opened(brainvision(tmp_path, units, encoding=encoding))
    assert [(unit, role) for _, unit, role in described(recording)] == [(u, None) for u in units]
    assert recording.tracks[0].stream.type == "EEG"
    np.testing.assert_allclose(read_all(recording, [2, 0, 1, 0])[1], COUNTS[:, [2, 0, 1, 0]] / 2)


def test_a_new_segment_is_a_gap_as_long_as_its_date_says(tmp_path):
    markers = [
        "New Segment,,101,1,0,20200102030500000000",
        "Comment,a,151,1,0",
        "New Segment,,301,1,0",
    ]
    recording = opened(brainvision(tmp_path, markers=markers))
    times, samples = read_all(recording)
    assert times[[99, 100, 299, 300]] == pytest.approx([0.99, 60, 61.99, 63])
    np.testing.assert_allclose(samples, COUNTS / 2)
    assert recording.markers == (Marker(60.5, "Comment/a"),)
    assert recording.duration_s == 64
    assert "does not give: 1" in str(recording.notes[1])


def test_a_renamed_triplet_opens_with_its_gaps(tmp_path):
    brainvision(tmp_path, markers=["New Segment,,101,1,0,20200102030500000000"])
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("b"))
    recording = opened(tmp_path / "b.vhdr")
    assert read_all(recording)[0][100] == 60
    assert "b.eeg is read" in str(recording.notes[0])


@pytest.mark.parametrize("separate", [False, True])
def test_an_eeglab_boundary_is_a_gap_as_long_as_what_was_cut_out(tmp_path, separate):
    events = [("boundary", 0.5, 70.0), ("boundary", 100.5, 3000.0), ("tone", 201.0, 0.0)]
    recording = opened(eeglab(tmp_path, [*events, ("boundary", 300.5, np.nan)], separate))
    times, samples = read_all(recording)
    assert times[[0, 99, 100, 299, 300]] == pytest.approx([0, 0.99, 31, 32.99, 34])
    np.testing.assert_allclose(samples, COUNTS, rtol=1e-6)
    assert described(recording) == [
        ("Cz", "µV", None),
        ("Heart", "µV", "ecg"),
        ("Eye", "µV", "other"),
    ]
    assert recording.markers == (Marker(32, "tone"),)


def test_an_eeglab_file_of_epochs_is_refused(tmp_path):
    with pytest.raises(InputError, match="cut into epochs"):
        opened(eeglab(tmp_path, trials=4))


@pytest.mark.parametrize("name", ["any name.fif", "a_raw.fif.gz"])
@pytest.mark.parametrize("date", [None, datetime(2020, 1, 2, tzinfo=UTC)])
def test_fif_is_in_microvolts_and_counts_from_its_first_sample(tmp_path, name, date):
    raw = raw_array(first_samp=500).set_meas_date(date)
    recording = fif(tmp_path / name, raw.set_annotations(mne.Annotations([1.5], [0], ["tone"])))
    assert described(recording) == [
        ("Cz", "µV", None),
        ("Heart", "µV", "ecg"),
        ("Third", None, "other"),
    ]
    np.testing.assert_allclose(read_all(recording, [0, 1])[1], COUNTS[:, :2], rtol=1e-6)
    assert recording.markers == (Marker(1.5, "tone"),)
    assert recording.started == (date and datetime(2020, 1, 2, 0, 0, 5))


def test_bad_and_miscellaneous_channels_are_not_offered_as_eeg(tmp_path):
    raw = raw_array(["eeg", "eeg", "misc"])
    raw.info["bads"] = ["Cz"]
    recording = fif(tmp_path / "a.fif", raw)
    roles = [channel.role for channel in list_source_channels(streams_of(recording))]
    assert roles == ["other", "eeg", "other"]
    assert "Cz" in str(open_recording(tmp_path / "a.fif").notes[0])


def test_bad_spans_keep_their_channels_and_follow_the_gaps_before_them(tmp_path):
    marked = raw_array()
    marked.set_annotations(
        mne.Annotations([1, 2], [0.5, 1], ["bad_x", "talk"], ch_names=[["Cz"], []])
    )
    recording = fif(tmp_path / "a.fif", mne.concatenate_raws([raw_array(), marked]))
    assert recording.bad_spans == (BadSpan(6, 6.5, "bad_x", ("Cz",)),)
    assert recording.pauses == ((4, 1),)


def test_brainvisions_bad_intervals_are_for_the_channel_that_they_number(tmp_path):
    markers = ["Bad Interval,Userdefined,101,50,2", "Comment,BAD_move,201,100,0"]
    assert opened(brainvision(tmp_path, markers=markers)).bad_spans == (
        BadSpan(1, 1.5, "Bad Interval/Userdefined", ("C2",)),
        BadSpan(2, 3, "Comment/BAD_move"),
    )


def test_skipped_samples_are_a_gap_and_not_zeros(tmp_path):
    raw = raw_array().set_annotations(mne.Annotations([1], [2], ["BAD_ACQ_SKIP"]))
    recording = fif(tmp_path / "a.fif", raw, buffer_size_sec=1)
    times, samples = read_all(recording, [0])
    assert times[[99, 100, -1]] == pytest.approx([0.99, 3, 3.99])
    np.testing.assert_allclose(samples[:, 0], np.delete(COUNTS[:, 0], range(100, 300)), rtol=1e-6)


def test_concatenated_recordings_have_one_gap_between_them(tmp_path):
    recording = fif(tmp_path / "a.fif", mne.concatenate_raws([raw_array(), raw_array()]))
    assert read_all(recording)[0][[399, 400]] == pytest.approx([3.99, 5])
    assert recording.markers == ()


def test_an_upper_case_suffix_works_or_says_what_to_do(tmp_path):
    fif(tmp_path / "a.fif", raw_array())
    assert opened(shutil.copyfile(tmp_path / "a.fif", tmp_path / "B.FIF")).duration_s == 4
    with pytest.raises(InputError, match=r"Rename the file to B\.vhdr"):
        opened(shutil.copyfile(brainvision(tmp_path), tmp_path / "B.VHDR"))
