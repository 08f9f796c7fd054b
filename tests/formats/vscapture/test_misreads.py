"""Files of VSCapture that hold something other than they seem to."""

import numpy as np
import pytest

from apenmon.core.messages import InputError
from apenmon.core.streams import Hints
from apenmon.formats.open_recording import open_recording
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
    with pytest.raises(InputError, match=r"160 .* no rate of"):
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
