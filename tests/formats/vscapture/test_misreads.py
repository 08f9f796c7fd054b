"""Files of VSCapture that hold something other than they seem to."""

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest

from apenmon.core.messages import InputError, SourceLostError
from apenmon.core.streams import Hints
from apenmon.core.system import steady_time
from apenmon.formats.open_recording import open_recording
from apenmon.formats.vscapture.follow import NumbersSource
from tests.formats.text.tables import stamps, table

PHILIPS = "NOM_EEG_ELEC_POTL_CRTXWaveExport.csv"
DATED = "%d-%m-%Y %H:%M:%S.%f"
LEADS = np.random.default_rng(0).normal(0, 20, (4, 32 * 40)).round(2)


def write_philips(folder, leads, packet_s=0.256):
    packets = np.repeat(np.arange(40), 32 * leads)
    times = stamps(packets * packet_s, DATED)
    values = LEADS[:leads].reshape(leads, 40, 32).transpose(1, 0, 2).ravel()
    ticks = 800_000 + packets * round(8000 * packet_s)
    (folder / PHILIPS).write_text(table("", times, ticks, times, values, [""] * len(values)))


def values_of(track):
    return np.concatenate([chunk.samples[:, 0] for chunk in track.read([0])])


@pytest.mark.parametrize("leads", [1, 2, 4])
def test_philips_leads_in_one_file_are_told_apart(tmp_path, leads):
    write_philips(tmp_path, leads)
    folder, file = open_recording(tmp_path), open_recording(tmp_path / PHILIPS)
    for recording, expected in ((folder, LEADS[:leads]), (file, LEADS[:1])):
        assert {track.stream.rate for track in recording.tracks} == {125}
        assert recording.duration_s == pytest.approx(40 * 0.256)
        np.testing.assert_array_equal(list(map(values_of, recording.tracks)), expected)
    assert ("several leads" in str(file.notes)) == (leads > 1)


@pytest.mark.parametrize("name", ["", PHILIPS])
def test_a_rate_that_the_device_lacks_is_refused(tmp_path, name):
    write_philips(tmp_path, 1, packet_s=0.2)
    with pytest.raises(InputError, match=r"160 .* (no Philips wave has|not a rate of)"):
        open_recording(tmp_path / name)


SEVOFLURANE = "Endtidal_sevoflurane_concentration"
MEASURED, SETTINGS = (
    f"DrgVentMedibusX{part}DataExport.csv" for part in ("MeasuredCP1", "DeviceSettings")
)


def write_draeger(path, numbers):
    columns = [[value] * 3 for value in numbers.values()]
    path.write_text(table(",".join(["Time", *numbers]), stamps([0, 4, 8], DATED), *columns))


def gases(recording):
    return [
        (next(track.read([column])).samples[0, 0], channel.unit == "kPa")
        for track in recording.tracks
        for column, channel in enumerate(track.stream.channels)
        if channel.role == "gas"
    ]


def test_draegers_gas_is_the_one_measured_in_percent(tmp_path):
    write_philips(tmp_path, 1)
    write_draeger(tmp_path / SETTINGS, {SEVOFLURANE: 2.5})
    assert gases(open_recording(tmp_path)) == []
    with pytest.raises(InputError, match="not what was measured"):
        open_recording(tmp_path / SETTINGS, Hints("gas"))
    write_draeger(tmp_path / MEASURED, {SEVOFLURANE: 0.8})
    assert gases(open_recording(tmp_path)) == [(0.8, True)]
    write_draeger(tmp_path / MEASURED, {SEVOFLURANE: 0.8, f"{SEVOFLURANE}_percent": 1.0})
    assert gases(open_recording(tmp_path)) == [(1.0, False)]
    assert gases(open_recording(tmp_path / MEASURED, Hints("gas"))) == [(1.0, False)]


@pytest.mark.parametrize(
    "form", ["15.00.{:02}", "03:00:{:02} p.\xa0m.", "오후 3:00:{:02}", "15 h 00 min {:02} s"]
)
def test_ge_waves_are_read_in_the_computers_language(tmp_path, form):
    rows = (f"{form.format(at // 100)},{at % 97},\n" for at in range(600))
    (path := tmp_path / "DRI_WF_EEG1WaveExport.csv").write_text("".join(rows), "utf-8-sig")
    for recording in map(open_recording, (tmp_path, path)):
        assert (recording.started.hour, round(recording.duration_s)) == (15, 6)
        np.testing.assert_allclose(values_of(recording.tracks[0]), np.arange(600) % 97 / 10)


def test_a_wave_of_unknown_rate_and_unit_is_named_as_left_out(tmp_path):
    (tmp_path / "DRI_WF_EEG_BISWaveExport.csv").write_text("09:00:00,1,\n" * 300)
    with pytest.raises(InputError, match=r"Left out.*EEG_BIS"):
        open_recording(tmp_path)
    write_philips(tmp_path, 1)
    assert any(
        "Left out" in (text := str(note)) and "EEG_BIS" in text
        for note in open_recording(tmp_path).notes
    )


PHILIPS_HEADER = (
    "Time,RelativeTime,SystemLocalTime,NOM_PULS_OXIM_PERF_REL,NOM_CONC_AWAY_SEVOFL_ET,NOM_TEMP"
)


def test_decimal_commas_from_philips_are_explained(tmp_path):
    write_philips(tmp_path, 1)
    times = stamps([0, 4, 8], DATED)
    numbers = table(PHILIPS_HEADER, times, [0] * 3, times, ["7,1,2,36,4"] * 3)
    (tmp_path / "MPDataExport.csv").write_text(numbers)
    recording = open_recording(tmp_path)
    assert gases(recording) == []
    assert any("decimal symbol to a point" in str(note) for note in recording.notes)


@pytest.mark.parametrize("with_waves", [False, True])
def test_philips_numbers_that_are_written_a_poll_late_keep_their_own_time(tmp_path, with_waves):
    (path := tmp_path / "MPDataExport.csv").write_text(PHILIPS_HEADER + "\n")
    # On the waves' clock it is 09:00:40 now. Without waves, only the computer's clock can tell.
    wave_offset = (lambda: began - 9 * 3600 - 40) if with_waves else None
    began, came = steady_time(), datetime.now() - timedelta(days=with_waves, seconds=40)
    source = NumbersSource(wave_offset=wave_offset)
    with suppress(SourceLostError):
        source.connect(str(path))
    with path.open("a") as file:
        file.write(f"05-03-2024 09:00:00.000,0,{came:%d-%m-%Y %H:%M:%S.%f},7.1,2.0,36.4\n")
    assert source.connect(str(path)).pull(0).times == pytest.approx([began - 40], abs=0.5)
