"""Every file here is simulated, and written with the vitaldb library."""

import csv
import socket
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.case.gas import find_gas
from apenmon.cli.recording import info_command as info_command
from apenmon.drugs.settings import GasSettings
from apenmon.plugin import Hints, InputError, Marker

reader = pytest.importorskip("apenmon_vitaldb._reader")
vitaldb = pytest.importorskip("vitaldb")

START = 1_600_000_000.0
NOISE = np.random.default_rng(1).normal(0, 20, 128 * 600).astype(np.float32)


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    for name in ("socket", "getaddrinfo"):
        monkeypatch.setattr(socket, name, lambda *_, **__: pytest.fail("it went to the network"))


def wave(stamps, values=NOISE, rate=128, **fields):
    """A record of one second at each stamp."""
    records = [
        {"dt": START + stamp, "val": values[index * rate : (index + 1) * rate]}
        for index, stamp in enumerate(stamps)
    ]
    return {"recs": records, "srate": rate, "unit": "uV", **fields}


def steady(value, stamps=range(0, 60, 5), **fields):
    return {"recs": [{"dt": START + stamp, "val": value} for stamp in stamps], **fields}


@pytest.fixture
def opened(tmp_path):
    def opened(tracks, packed=False, start=START, agent=None):
        vital = vitaldb.VitalFile()
        vital.dtstart, vital.dgmt = start, -540
        for name, fields in tracks.items():
            vars(vital.add_track(name, fields["recs"], fields.get("srate", 0))).update(fields)
        vital.to_vital(str(tmp_path / "case.vital"), compresslevel=1, packed=packed)
        return reader.VitalReader().open(tmp_path / "case.vital", Hints(agent=agent))

    return opened


def channels(recording, role):
    streams = (track.stream for track in recording.tracks)
    return [(c.label, c.unit) for stream in streams for c in stream.channels if c.role == role]


def read_all(track, columns=(0,)):
    chunks = list(track.read(columns))
    return np.concatenate([c.times for c in chunks]), np.concatenate([c.samples for c in chunks])


def breaks(track):
    times = read_all(track)[0]
    assert (np.diff(times) > 0).all()
    return times[1:][np.diff(times) > 1.5 / track.stream.rate].tolist()


@pytest.mark.parametrize(
    ("ecg", "gas"), [("SNUADC/", "Primus/"), ("SNUADCM/", "MedibusX/"), ("", "")]
)
def test_tracks_are_found_by_name_behind_any_prefix(opened, ecg, gas):
    recording = opened(
        {
            "BIS/EEG1_WAV": wave(range(9)),
            "BIS/EEG2_WAV": wave(range(9)),
            "BIS/BIS": steady(45),
            f"{ecg}ECG_II": wave(range(9), rate=500, unit="mV"),
            "SNUADC/ART": wave(range(9), rate=500, unit="mmHg"),
            "Intellivue/ECG_HR": steady(60),
            f"{gas}INSP_DES": steady(7.0),
            f"{gas}EXP_DES": steady(6.0),
            f"{gas}MAC": steady(1.0),
            "EVENT": steady("Intubation", [4.5]),
        }
    )
    assert channels(recording, "eeg") == [("BIS/EEG1_WAV", "uV"), ("BIS/EEG2_WAV", "uV")]
    assert channels(recording, "ecg") == [(f"{ecg}ECG_II", "mV")]
    assert channels(recording, "gas") == [(f"{gas}EXP_DES (desflurane)", "kPa")]
    assert ("BIS/BIS", None) in channels(recording, "other")
    assert recording.markers == (Marker(4.5, "Intubation"),)
    assert recording.started == datetime(2020, 9, 13, 21, 26, 40)
    assert recording.notes == ()


@pytest.mark.parametrize("packed", [False, True])
def test_tracks_keep_their_start_times_and_their_holes(opened, packed):
    tracks = {
        "BIS/EEG1_WAV": wave([10, 11, 700, 701]),
        "BIS/EEG2_WAV": wave([11, 12]),
        "Primus/EXP_DES": steady(6.0, [3, 8, 400]),
    }
    recording = opened(tracks, packed)
    eeg, gas = recording.tracks
    times, samples = read_all(eeg)
    assert times[::128].tolist() == [10, 11, 700, 701]
    np.testing.assert_array_equal(samples[:, 0], NOISE[:512])
    times, samples = read_all(eeg, [1, 0])
    assert times[::128].tolist() == [10, 11, 12, 700, 701]
    np.testing.assert_array_equal(samples[127:129], [[np.nan, NOISE[127]], NOISE[[0, 128]]])
    assert read_all(gas)[0].tolist() == [3, 8, 400]
    assert recording.duration_s == 702


def test_jitter_in_the_stamps_is_no_hole_but_a_lost_record_is(opened):
    stamps = np.delete(np.arange(600.0), 300) + np.random.default_rng(2).uniform(0, 0.04, 599)
    [track] = opened({"BIS/EEG1_WAV": wave(stamps)}).tracks
    np.testing.assert_array_equal(read_all(track)[1][:, 0], NOISE[: 599 * 128])
    assert breaks(track) == [pytest.approx(301, abs=0.05)]


@pytest.mark.parametrize("pace", [0.996, 1.004])
def test_a_drifting_device_stays_within_a_second_of_the_other_tracks(opened, pace):
    [track] = opened({"BIS/EEG1_WAV": wave(pace * np.arange(600))}).tracks
    assert read_all(track)[0][-1] == pytest.approx(600 * pace, abs=1)
    assert len(breaks(track)) == 2


def test_a_repeated_record_is_dropped_and_an_overlap_becomes_a_gap(opened):
    fields = wave([0, 1, 2, 2.25, 3.25])
    fields["recs"].insert(1, fields["recs"][0])
    [track] = opened({"BIS/EEG1_WAV": fields}).tracks
    np.testing.assert_array_equal(read_all(track)[1][:384, 0], NOISE[:384])
    assert breaks(track) == [3 + 1 / 128]


@pytest.mark.parametrize(("dtype", "fmt"), [("int16", 5), ("uint16", 6)])
def test_integers_get_their_gain_and_the_filler_of_a_hole_is_no_sample(opened, dtype, fmt):
    fields = wave([0, 5], np.arange(256, dtype=dtype), fmt=fmt, gain=0.05, offset=-3.0)
    [track] = opened({"BIS/EEG1_WAV": fields}, packed=True).tracks
    assert read_all(track)[1][:, 0] == pytest.approx(np.arange(256) * 0.05 - 3)
    assert breaks(track) == [5]


def test_a_record_of_over_a_megabyte_is_read(opened):
    whole = {"recs": [{"dt": START, "val": np.tile(NOISE, 4)}], "srate": 128}
    recording = opened({"BIS/EEG1_WAV": whole, "Primus/EXP_DES": steady(6.0)})
    np.testing.assert_array_equal(read_all(recording.tracks[0])[1][:, 0], np.tile(NOISE, 4))
    assert len(channels(recording, "gas")) == 1


@pytest.mark.parametrize(
    ("tracks", "gas", "note"),
    [
        ({"A/EXP_DES": steady(0.0), "A/EXP_SEVO": steady(2.0)}, "A/EXP_SEVO (sevoflurane) kPa", ""),
        (
            {"A/EXP_DES": steady(3.0), "A/EXP_SEVO": steady(2.0)},
            "A/EXP_DES (desflurane) kPa, A/EXP_SEVO (sevoflurane) kPa",
            "",
        ),
        (
            {"A/EXP_DES": steady(6.0), "A/EXP_SEVO": steady(4.0, [1])},
            "A/EXP_DES (desflurane) kPa, A/EXP_SEVO (sevoflurane) kPa",
            "",
        ),
        ({"A/ISO_ET": steady(1.0, unit="%")}, "A/ISO_ET (isoflurane) vol%", ""),
        (
            {"B/GAS2_EXPIRED": steady(6.0), "B/GAS2_AGENT": steady("DESF")},
            "B/GAS2_EXPIRED (desflurane) vol%",
            "",
        ),
        (
            {
                "B/GAS2_EXPIRED": steady(6.2),
                "B/GAS2_AGENT": steady("Des"),
                "A/EXP_DES": steady(6.0),
            },
            "A/EXP_DES (desflurane) kPa",
            "",
        ),
        ({"B/GAS2_EXPIRED": steady(6.0)}, "B/GAS2_EXPIRED vol%", ""),
        ({"I/SEVO_ET_PERC": steady(2.0)}, "I/SEVO_ET_PERC (sevoflurane) vol%", ""),
        *(
            (
                {f"G/{gas}": steady(2.0), f"G/{name}": steady("SEV")},
                f"G/{gas} (sevoflurane) vol%",
                "",
            )
            for gas, name in (
                ("AGENT_ET", "AGENT_NAME"),
                ("ET_AGENT1", "AGENT1_NAME"),
                ("EXP_AGENT1", "GAS1_AGENT"),
            )
        ),
        ({"A/EXP_DES": steady(0.0), "A/EXP_SEVO": steady(0.0)}, "", "No volatile agent"),
    ],
)
def test_the_gas_is_the_agent_that_was_really_given(opened, tracks, gas, note):
    recording = opened(tracks)
    assert ", ".join(" ".join(pair) for pair in channels(recording, "gas")) == gas
    assert [str(text).startswith(note) for text in recording.notes] == ([True] if note else [])


def gas_values(recording):
    (track,) = (one for one in recording.tracks if one.stream.channels[0].role == "gas")
    return read_all(track)[1][:, 0]


def test_a_track_whose_agent_changes_is_kept_apart_by_name(opened):
    names = {"recs": steady("SEV", [0])["recs"] + steady("DES", [10])["recs"]}
    tracks = {"B/AGENT_ET": steady(2.0, [0, 5, 10, 15]), "B/AGENT_NAME": names}
    gas, _ = find_gas(opened(tracks), GasSettings())
    assert [part.agent for part in gas.plan.parts] == ["sevoflurane", "desflurane"]
    found = next(gas.chunks()).samples.T
    np.testing.assert_array_equal(found, [[2, 2, np.nan, np.nan], [np.nan, np.nan, 2, 2]])


def test_integers_of_32_bits_and_numbers_get_their_gain(opened):
    eeg = wave([0], np.full(128, 400, "int32"), fmt=7, gain=0.05, offset=-10.0)
    recording = opened({"D/EEG1_WAV": eeg, "D/EXP_SEVO": steady(200, [0], fmt=5, gain=0.01)})
    assert read_all(recording.tracks[0])[1][:, 0] == pytest.approx([10] * 128)
    assert gas_values(recording) == [2]


def info(tmp_path, *flags):
    result = CliRunner().invoke(info_command, [str(tmp_path / "case.vital"), *flags])
    return f"{result.output} {result.exception}"


def test_the_simulator_is_never_taken_for_the_patient(opened, tmp_path):
    demo = {"Demo/EEG": wave(range(9)), "Demo/EXP_DES": steady(6.0)}
    recording = opened(demo | {"S/ECG_II": wave(range(9)), "M/EXP_SEVO": steady(1.4)})
    assert channels(recording, "eeg") == []
    assert channels(recording, "gas") == [("M/EXP_SEVO (sevoflurane)", "kPa")]
    assert "SIMULATED" not in info(tmp_path)
    assert "SIMULATED" in info(tmp_path, "--kind", "eeg", "--channel", "Demo/EEG")
    opened(demo)
    assert "SIMULATED" in info(tmp_path)


def test_a_file_of_numbers_says_that_it_has_no_waveform(opened, tmp_path):
    opened({"I/HR": steady(75), "I/PLETH_SPO2": steady(98)})
    assert "It has no waveform" in info(tmp_path)


def test_a_stray_stamp_and_a_senseless_start_do_not_stretch_the_case(opened):
    recording = opened(
        {"BIS/EEG1_WAV": wave([5, 6, 7]), "BIS/BIS": steady(45, [-1e9, 6])}, start=9e9
    )
    assert recording.duration_s == 3
    assert "impossible time" in str(recording.notes[0])


def test_an_anonymised_file_has_no_start_time(opened):
    year_2100 = 4_102_444_800.0
    assert opened({"BIS/BIS": steady(45, [year_2100 - START])}, start=year_2100).started is None


def test_a_file_cut_anywhere_opens_with_a_note_or_is_refused(opened, tmp_path, capsys):
    opened({"BIS/EEG1_WAV": wave(range(60))})
    whole, path = (tmp_path / "case.vital").read_bytes(), tmp_path / "cut.vital"
    for size in range(2000, len(whole), 997):
        path.write_bytes(whole[:size])
        recording = reader.VitalReader().open(path, Hints())
        samples = read_all(recording.tracks[0])[1][:, 0]
        np.testing.assert_array_equal(samples, NOISE[: len(samples)])
        assert "cut short" in str(recording.notes[0])
    for content in (whole[:1], whole[:30], whole[:200], b"time,eeg", whole[:-8] + bytes(8)):
        path.write_bytes(content)
        with pytest.raises(InputError):
            reader.VitalReader().open(path, Hints())
    assert capsys.readouterr().out == ""


def test_an_address_is_taken_for_a_local_name_and_never_fetched():
    with pytest.raises(OSError, match=r"1\.vital"):
        reader.VitalReader().open(Path("https://case.invalid/1.vital"), Hints())


def test_the_command_shows_the_eeg_beside_the_gas_in_vol_percent(opened, tmp_path):
    opened({"BIS/EEG1_WAV": wave(range(20, 40)), "Primus/EXP_SEVO": steady(2.0265)}, packed=True)
    info_command = [sys.executable, "-m", "apenmon", "analyze", tmp_path / "case.vital"]
    result = subprocess.run(info_command, capture_output=True, text=True, check=True)
    rows = [row for row in csv.DictReader(result.stdout.splitlines()) if row["apen"]]
    assert "sevoflurane in kPa" in result.stderr
    assert float(rows[0]["time_s"]) == pytest.approx(28.2, abs=0.5)
    assert [float(row["et"]) for row in rows] == pytest.approx([2.0] * 12)


def test_a_numbered_pump_is_named_by_its_drug_and_syringe(opened):
    drugs = [{"dt": START, "val": "PROPOFOL"}, {"dt": START + 50, "val": "ROCURONIUM"}]
    pump = {"DRUG": {"recs": drugs, "type": 5}, "CONC": steady(20.0), "CE": steady(2.9)}
    pump |= {"RATE": steady(30.0, unit="mL/h")}
    tracks = {f"Orchestra/PUMP1_{name}": fields for name, fields in pump.items()}
    recording = opened(tracks | {"BIS/EEG1_WAV": wave(range(60))})
    assert ("Orchestra/PUMP1_PPF20_RATE", "mL/h") in channels(recording, "other")
    levels = plan_case(recording, load_settings(None)).results().snapshots()[0].readings
    assert levels.around(40, 41)["propofol_ce"] == pytest.approx(2.9)
    (track,) = (one for one in recording.tracks if one.stream.name.endswith("PPF_CE"))
    assert read_all(track)[0].max() == 45
