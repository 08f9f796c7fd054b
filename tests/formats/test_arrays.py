import io
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from apenmon.core.messages import InputError
from apenmon.core.streams import Hints
from apenmon.formats import matlab
from apenmon.formats.open_recording import open_recording
from tests.formats.binary_files import matlab_73
from tests.formats.edf.files import read_all
from tests.formats.text.tables import RR_MS, WAVE
from tests.support import invoke, rows

EEG = WAVE[:, 0]


@pytest.fixture
def opened(tmp_path):
    def opened(hints=Hints(), **arrays):  # noqa: B008
        np.savez(tmp_path / "case.npz", **arrays)
        return open_recording(tmp_path / "case.npz", hints)

    return opened


def described(recording):
    stream = recording.tracks[0].stream
    return stream.rate, [(channel.label, channel.unit) for channel in stream.channels]


@pytest.mark.parametrize("array", [WAVE, WAVE.T, WAVE.astype(">f4"), np.asfortranarray(WAVE[None])])
def test_a_bare_array_needs_only_its_rate(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=r"states no sampling rate .* Give --rate"):
        open_recording(tmp_path / "a.npy")
    recording = open_recording(tmp_path / "a.npy", Hints(rate=125))
    assert recording.duration_s == 12 and len(recording.notes) == 1
    assert_allclose(read_all(recording.tracks[0])[1], WAVE, rtol=1e-6)


@pytest.mark.parametrize(
    "name", ["fs", "Fs", "srate", "sfreq", "SamplingRate", "fs_eeg", "rate_hz"]
)
def test_nothing_is_asked_that_the_file_says(opened, name):
    found = opened(eeg=WAVE.T, ch_names=["Fp1", "E2"], unit="uV", **{name: 125})
    assert described(found) == (125, [("Fp1", "µV"), ("E2", "µV")])
    assert found.tracks[0].stream.channels[1].role == "eeg"


def test_a_vector_of_times_gives_the_rate_and_the_gaps(opened):
    times = np.arange(1500) / 125 + 5 * (np.arange(1500) >= 700)
    found = opened(t=times, eeg_uV=EEG)
    assert described(found) == (125, [("eeg_uV", "µV")])
    assert_allclose(read_all(found.tracks[0])[0], times, atol=1e-9)


def test_the_kind_or_the_channel_chooses_the_variable_and_the_rest_is_named(opened):
    arrays = {"ecg": WAVE.ravel(), "ecg_fs": 250, "eeg": EEG, "eeg_fs": 125, "eeg_awake": EEG[:900]}
    arrays |= {"rr": RR_MS, "bis": np.full(24, 43)}
    assert described(opened(**arrays)) == (125, [("eeg", None)])
    assert str(opened(**arrays).notes[0]).endswith("eeg. Not read: ecg, eeg_awake, rr, bis.")
    assert described(opened(Hints("ecg"), **arrays)) == (250, [("ecg", None)])
    assert opened(Hints(channels=("eeg_awake",)), **arrays).duration_s == 7.2
    assert_allclose(read_all(opened(Hints("rr"), **arrays).tracks[0])[1][:, 0], RR_MS)


@pytest.mark.parametrize("more", [{"ecg": WAVE.ravel()}, {"srate": 250}])
def test_a_rate_that_may_be_another_signals_is_asked_for(opened, more):
    with pytest.raises(InputError, match=r"no sampling rate\. Give it with --rate"):
        opened(eeg=EEG, fs=125, **more)


@pytest.mark.parametrize(
    "array", [np.ones((2, 3, 400)), EEG * 1j, np.array(["a", "b"]), np.empty(0)]
)
def test_what_is_no_signal_is_refused(opened, array):
    with pytest.raises(InputError, match="no vector or matrix of real numbers"):
        opened(eeg=array, fs=125)


def test_nothing_is_unpickled(tmp_path, opened):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    np.save(tmp_path / "a.npy", np.array([Trap()]))
    with pytest.raises(InputError, match="Python objects"):
        open_recording(tmp_path / "a.npy")
    assert "Not read: info" in str(opened(eeg=EEG, fs=125, info=np.array([Trap()])).notes[0])
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlabs_structs_and_cells_are_searched(tmp_path, version):
    labels = ["Fp1", "Fp2"] if version == 7.3 else np.array(["Fp1", "Fp2"], object)
    variables = {"data": {"trial": WAVE.T, "fsample": 125, "label": labels, "unit": "µV"}}
    variables["bis"] = np.full(24, 43)
    if version == 7.3:
        pytest.importorskip("h5py")
    (matlab_73 if version == 7.3 else savemat)(tmp_path / "a.mat", variables)
    found = open_recording(tmp_path / "a.mat")
    assert described(found) == (125, [("Fp1", "µV"), ("Fp2", "µV")])
    assert_allclose(read_all(found.tracks[0])[1], WAVE)
    assert "Not read: bis." in str(found.notes[0])


def test_eeglabs_struct_gives_its_labels_and_unit(tmp_path):
    places = np.array([("Fp1", 1.0), ("Fp2", 2.0)], [("labels", "O"), ("X", "O")])
    fields = {"srate": 125, "times": np.arange(1500) * 8, "data": WAVE.T, "icaact": WAVE.T}
    savemat(tmp_path / "a.mat", {"EEG": fields | {"chanlocs": places}}, do_compression=True)
    table = rows(invoke("analyze", tmp_path / "a.mat").stdout)
    assert {row["channel"] for row in table} == {"Fp1", "Fp2"} and table[0]["emg_uv"]


def test_biopacs_interval_is_read_and_labcharts_joined_channels_are_refused(opened):
    found = opened(data=WAVE, isi=5, isi_units="ms", labels=["RSP", "ECG"], units=["Volts", "mV"])
    assert described(found) == (200, [("RSP", "V"), ("ECG", "mV")])
    with pytest.raises(InputError, match="LabChart"):
        opened(data=WAVE.ravel(), datastart=[1, 1501], samplerate=200)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "5.mat", "73.mat"])
def test_a_claim_of_a_huge_size_is_refused(tmp_path, name):
    path, header = tmp_path / name, io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
    np.lib.format.write_array_header_1_0(header, claim)
    if name == "a.npy":
        path.write_bytes(header.getvalue() + bytes(800))
    elif name == "a.npz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("eeg.npy", header.getvalue() + bytes(800))
    elif name == "5.mat":
        savemat(path, {"eeg": {"data": EEG}})
        one_by_one, huge = struct.pack("<4i", 5, 8, 1, 1), struct.pack("<4i", 5, 8, 2**30, 2**20)
        path.write_bytes(path.read_bytes().replace(one_by_one, huge))
    else:
        with pytest.importorskip("h5py").File(matlab_73(path, {"fs": 125}), "r+") as file:
            file.create_dataset("eeg", (2**26,), "f8", chunks=True)
    with pytest.raises(InputError, match="cannot be read as a"):
        open_recording(path, Hints(rate=125))


@pytest.mark.parametrize(
    ("program", "cause"),
    [("import os; os._exit(139)", "it is damaged"), ("while True: pass", "not read within")],
)
def test_a_library_that_dies_or_hangs_takes_only_its_own_process(
    tmp_path, monkeypatch, program, cause
):
    savemat(tmp_path / "a.mat", {"eeg": EEG})
    (tmp_path / "library.py").write_text(program)
    monkeypatch.setattr(matlab, "__file__", str(tmp_path / "library.py"))
    monkeypatch.setattr(matlab, "_SHORTEST_WAIT_S", 0.2 if "while" in program else 90)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / "a.mat")
