from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apenmon.core.messages import InputError
from apenmon.core.streams import Hints
from apenmon.formats.edf.reader import EdfReader
from tests.formats.edf.files import RAMP, read_all, stamps, write_edf


@pytest.fixture
def opened(tmp_path):
    def opened(*signals, change=bytes, **general):
        path = write_edf(tmp_path / "a.edf", signals or [{}], **general)
        path.write_bytes(change(path.read_bytes()))
        return EdfReader().open(path, Hints())

    return opened


def channels(recording):
    return recording.tracks[0].stream.channels


def values(recording):
    return read_all(recording.tracks[0])[1][:, 0]


@pytest.mark.parametrize(
    ("signal", "general"),
    [
        ({"low": "-3276,8", "high": "3276,7"}, {"duration": "1,0"}),
        ({"lowest": "-32768.0", "highest": "32767,00", "samples": "100.0"}, {"records": "4.0"}),
        ({"high": " +3276.7", "samples": "     100"}, {"count": "0001", "duration": "1e0"}),
        ({"samples": b"100\0\0\0\0\0", "low": b"-3276.8\0"}, {"version": b"0\0\0\0\0\0\0\0"}),
        ({"filters": "°±"}, {"patient": "Müller", "recording": "Hôpital"}),
        ({}, {"records": -1}),
        ({}, {"records": 0}),
        ({}, {"header_bytes": 256}),
    ],
)
def test_a_slightly_wrong_header_reads_like_the_clean_one(opened, signal, general):
    recording = opened(signal, **general)
    assert channels(recording) == channels(opened())
    assert values(recording) == pytest.approx(RAMP.ravel() / 10)
    assert (recording.duration_s, recording.notes) == (4, ())


def test_a_padded_header_is_skipped_when_the_size_of_the_file_confirms_it(opened):
    recording = opened(header_bytes=1024, change=lambda raw: raw[:512] + b" " * 512 + raw[512:])
    assert values(recording) == pytest.approx(RAMP.ravel() / 10)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "cp437"])
def test_microvolts_are_read_in_any_encoding(opened, encoding):
    assert channels(opened({"unit": "µV".encode(encoding)}))[0].unit == "µV"


@pytest.mark.parametrize(
    ("general", "started"),
    [
        ({}, datetime(2021, 3, 2, 10, 20, 30)),
        ({"date": "yy.yy.yy"}, datetime(2021, 3, 2, 10, 20, 30)),
        ({"date": "09.09.09"}, datetime(2021, 3, 2, 10, 20, 30)),
        ({"recording": "", "date": "2/3/99", "time": "1:2:3"}, datetime(1999, 3, 2, 1, 2, 3)),
        ({"recording": "Startdate 02-MÄR-2021"}, datetime(2021, 3, 2, 10, 20, 30)),
        ({"recording": "Startdate X X X X"}, None),
        ({"recording": "", "date": "01.01.85"}, None),
        ({"recording": "", "date": "00.00.00"}, None),
        ({"time": "25.61.61"}, None),
    ],
)
def test_an_odd_date_is_read_or_left_unknown(opened, general, started):
    assert opened(**general).started == started


def test_labels_are_tidied_and_made_unique(opened):
    written = ["Fp1.", " C3..", "EEG  F1", "eeg f1", "EEG F1 (2)", "", b"O1\0\0"]
    recording = opened(*({"label": label} for label in written))
    labels = [channel.label for channel in channels(recording)]
    assert labels == ["Fp1", "C3", "EEG F1", "eeg f1 (3)", "EEG F1 (2)", "Signal 6", "O1"]


@pytest.mark.parametrize(
    ("signal", "role"),
    [
        ({"label": "EEG Fpz-Cz"}, "eeg"),
        ({"label": "eeg2"}, "eeg"),
        ({"label": "EKG"}, "ecg"),
        ({"label": "EEG EKG1-REF"}, "ecg"),
        ({"label": "EEG ROC-REF"}, "other"),
        ({"label": "EOG left", "transducer": "EEG cup"}, "other"),
        ({"label": "Status"}, "other"),
        ({"label": "ECG HR", "unit": "bpm"}, "other"),
        ({"label": "1", "transducer": "EEG electrode"}, "eeg"),
        ({"label": "1", "transducer": "Ag-AgCl (EKG)"}, "ecg"),
        ({"label": "1", "transducer": "EEG or ECG"}, None),
        ({"label": "Fp1", "transducer": "AgAgCl"}, None),
        ({"label": "EtDES", "unit": "%"}, None),
    ],
)
def test_a_role_is_given_only_where_the_header_says_so(opened, signal, role):
    assert channels(opened(signal))[0].role == role


def test_an_inverted_range_flips_the_signal_but_not_the_limits(opened):
    recording = opened({"low": "3276.8", "high": "-3276.7"})
    assert channels(recording)[0].limits == (-3276.7, 3276.8)
    assert values(recording) == pytest.approx(-RAMP.ravel() / 10)


def test_the_limits_are_those_that_the_samples_can_reach(opened):
    wide = {"low": "-10000", "high": "10000", "lowest": "-100000", "highest": "100000"}
    assert channels(opened(wide))[0].limits == pytest.approx((-3276.8, 3276.7))


def test_an_unsigned_range_is_read_without_wrapping(opened):
    digital = np.array([[0, 32767, 32768, 65535]])
    recording = opened({"digital": digital, "low": 0, "high": 65535, "lowest": 0, "highest": 65535})
    assert values(recording).tolist() == digital[0].tolist()
    assert "unsigned" in str(recording.notes[0])


@pytest.mark.parametrize(
    "signal", [{"low": 5, "high": 5}, {"lowest": 0, "highest": 0}, {"high": ""}, {"low": "nan"}]
)
def test_a_signal_without_a_range_has_counts_and_no_unit(opened, signal):
    recording = opened(signal)
    assert (channels(recording)[0].unit, channels(recording)[0].limits) == (None, None)
    assert values(recording).tolist() == RAMP.ravel().tolist()
    assert "raw counts" in str(recording.notes[0])


@pytest.mark.parametrize(
    ("records", "change", "duration_s", "note"),
    [
        (4, lambda raw: raw[:-201], 2, "holds 2 s of 4 s, so 2 s are missing"),
        (3600, bytes, 4, "3596 s are missing"),
        (-1, lambda raw: raw[:-1], 3, "up to 1 s after 3 s are missing"),
        (2, bytes, 4, "announces 2 s, but the file holds 4 s"),
        (4, lambda raw: raw + b"x" * 333, 4, "333 bytes after the 4 s"),
    ],
)
def test_a_file_of_the_wrong_size_opens_with_a_note(opened, records, change, duration_s, note):
    recording = opened(records=records, change=change)
    assert recording.duration_s == duration_s
    assert values(recording) == pytest.approx(RAMP[:duration_s].ravel() / 10)
    assert note in str(recording.notes[0])


@pytest.mark.parametrize(
    ("signal", "general", "message"),
    [
        ({}, {"count": 9999}, "from 1 to 2048"),
        ({}, {"count": 0}, "from 1 to 2048"),
        ({}, {"count": 200}, "cut short"),
        ({}, {"records": 99999999}, "1157 days of signal, and the limit is 60"),
        ({}, {"records": -7}, "number of records"),
        ({}, {"records": "many"}, "'many' for the number of records"),
        ({}, {"duration": "0"}, "records of 0 s"),
        ({}, {"duration": "-1"}, "records of -1 s"),
        ({}, {"duration": "1e300"}, "at most 60 days"),
        ({}, {"duration": "inf"}, "duration of a record"),
        ({}, {"duration": "1e-320"}, "limit is 100000 Hz"),
        ({}, {"duration": "0.0001"}, "limit is 100000 Hz"),
        ({}, {"header_bytes": 99999999, "records": 3}, "claims 99999999 bytes"),
        ({"samples": 99999999}, {}, "number of samples"),
        ({"samples": -100}, {}, "number of samples"),
        ({"samples": 0}, {}, "records of 0 bytes"),
        ({"samples": 1000}, {}, "before its first whole data record"),
        ({"label": "EDF Annotations"}, {"duration": 0}, "annotations but no signal"),
        ({}, {"version": "time,eeg"}, "not an EDF or BDF file"),
        ({}, {"version": "SR_RESEA", "patient": "RCH"}, "EyeLink"),
    ],
)
def test_an_absurd_header_is_refused_with_the_value_and_the_limit(opened, signal, general, message):
    with pytest.raises(InputError, match=message):
        opened(signal, **general)


@settings(max_examples=300)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 1500)
            | st.sampled_from([98, 168, 184, 236, 244, 252, 464, 496, 688, 968]),
            st.binary(min_size=1, max_size=4)
            | st.text("0123456789+-.,e \x14", min_size=1, max_size=8).map(str.encode),
        ),
        max_size=3,
    ),
    size=st.just(3000) | st.integers(0, 2048),
)
def test_any_damage_gives_finite_samples_in_order_or_a_message(tmp_path_factory, edits, size):
    path = tmp_path_factory.getbasetemp() / "damaged.edf"
    raw = bytearray(write_edf(path, annotations=stamps(0, 1, 5, 6), reserved="EDF+D").read_bytes())
    for position, replacement in edits:
        raw[position : position + len(replacement)] = replacement
    path.write_bytes(raw[:size])
    try:
        recording = EdfReader().open(path, Hints())
    except InputError:
        return
    for track in recording.tracks:
        times, samples = read_all(track)
        assert np.isfinite(samples).all()
        assert (np.diff(times) > 0).all()
        assert 0 <= times[0] <= times[-1] < recording.duration_s
