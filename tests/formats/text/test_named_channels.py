"""What an export says of its columns, above them or beside them, is believed."""

import numpy as np
import pytest

from tests.formats.text.tables import RR_MS, UNIX_START, WAVE, read, table
from tests.support import invoke, rows


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize("is_timed", [True, False])
@pytest.mark.parametrize(
    ("other", "name", "unit", "expected"),
    [
        ("Pulse", "ECG (.5 - 35 Hz)", "mV", ("ecg", "mV")),
        ("Respiration", "EEG100C", "microvolts", ("eeg", "µV")),
    ],
)
def test_biopac_names_its_channels(tmp_path, separator, is_timed, other, name, unit, expected):
    above = f"x.acq\n5 msec/sample\n2 channels\n{other}\nVolts\n{name}\n{unit}\n"
    header = "min,CH1,CH2,\n,1500,1500," if is_timed else "CH1,CH2,\n1500,1500,"
    minutes = [f"{row / 12_000:g}" for row in range(len(WAVE))]
    columns = [*[minutes] * is_timed, WAVE[:, 1], WAVE[:, 0], [""] * len(WAVE)]
    found = read(tmp_path, above + table(header, *columns).replace(",", separator))
    channel = found.stream.channels[1]
    assert (found.labels, found.stream.rate) == ([name], 200)
    assert (channel.role, channel.unit) == expected
    np.testing.assert_array_equal(found.samples[:, 0], WAVE[:, 0])


@pytest.mark.parametrize(
    ("codes", "agents"), [("1444", ["ISO"]), ("6666", ["SEV"]), ("4466", ["ISO", "SEV"])]
)
def test_a_datex_trend_gives_its_agent_by_a_code(tmp_path, codes, agents):
    rows = [f"09:00:0{at},,4.80,{code}.00,1.60,1.40\n" for at, code in enumerate(codes)]
    header = "Time,,CO2_Exp,AA  LB,AA_Insp,AA_Exp\n,,%     ,      ,%     ,%     \n"
    found = read(tmp_path, header + "".join(rows), role="gas")
    assert found.labels == [f"AA_Exp ({agent})" for agent in agents]
    # Code 1 says that there is no agent, so its 1.4 is not of the next one.
    expected = [np.nan if code == "1" else 1.4 for code in codes]
    np.testing.assert_array_equal(np.fmax.reduce(found.samples, axis=1), expected)


def test_a_holters_artefact_is_no_beat(tmp_path):
    beats_s = 98 + np.cumsum(RR_MS) / 1000
    marks = {f"{time_s:.3f}": "N" for time_s in beats_s}
    marks |= {f"{time_s:.3f}": "X" for time_s in [*range(4, 96, 8), beats_s[50] + 0.3]}
    lines = (f"{time_s}    {marks[time_s]}\n" for time_s in sorted(marks, key=float))
    found = read(tmp_path, "00000000\n" + "".join(lines), name="holter-beats.txt")
    np.testing.assert_allclose(found.samples[:, 0], RR_MS[1:])


@pytest.mark.parametrize("are_times", [True, False])
def test_a_beat_of_class_v_is_not_normal_though_it_is_on_time(tmp_path, are_times):
    intervals = 900 + RR_MS % 20
    classes = ["V" if beat in (0, 40) else "N" for beat in range(len(intervals))]
    values = intervals.cumsum() / 1000 if are_times else intervals
    (tmp_path / "rr.txt").write_text(table("", values, classes, separator="\t"))
    labels = [row["label"] for row in rows(invoke("beats", tmp_path / "rr.txt").stdout)]
    expected = ["ectopic", "post-ectopic"] + ["normal"] * 38
    assert labels == (expected * 2 + ["normal"] * 40)[are_times:]


def test_a_column_of_yes_and_no_holds_no_classes(tmp_path):
    found = read(tmp_path, table("RR,valid", RR_MS, ["Y"] * 119 + ["N"]))
    assert not found.stream.channels[0].ectopic_s


@pytest.mark.parametrize(
    ("top", "count"),
    [
        ("# Sample_Frequency_(Hz) =,300,\n# Sensor_Data_Units =,uV,\nTime,Fp1", 0),
        ("title:x, sampling rate:eeg_128\nTimestamp,EEG.Counter,EEG.Interpolated,EEG.AF3", 2),
    ],
)
def test_dsi_and_emotiv_are_in_microvolts(tmp_path, top, count):
    numbers = np.arange(len(WAVE))
    others = [numbers % 128, 0 * numbers][:count]
    found = read(tmp_path, table(top, numbers / (128 if count else 300), *others, WAVE[:, 0]))
    assert found.stream.channels[-1].unit == "µV"


def test_brainflow_is_known_by_its_width_though_its_counter_stumbles(tmp_path):
    steps = np.random.default_rng(0).choice([2, 0, 9, -4], len(WAVE), p=[0.7, 0.05, 0.15, 0.1])
    cells = np.zeros((32, len(WAVE)))
    cells[0], cells[30] = steps.cumsum() % 256, UNIX_START + np.arange(len(WAVE)) / 125
    cells[1:17] = WAVE[:, 0]
    found = read(tmp_path, table("", *np.char.mod("%.6f", cells), separator="\t"))
    assert (found.stream.rate, len(found.labels)) == (125, 16)
    assert found.stream.channels[1].unit == "µV"
    np.testing.assert_array_equal(found.samples[:, 0], WAVE[:, 0])


@pytest.mark.parametrize("note", ['"' + "09:00 A note, with a comma\n" * 30 + '"', '"stray'])
def test_a_cell_may_have_many_lines_and_a_stray_quote_swallows_no_row(tmp_path, note):
    notes = [note, *[""] * 10, 'end"', *[""] * 108]
    found = read(
        tmp_path, table("time_s,Exp Agent,Events", range(120), [1.4] * 120, notes), role="gas"
    )
    assert found.samples[:, 0].tolist() == [1.4] * 120


@pytest.mark.parametrize(("scale", "unit"), [(1, "µV"), (1e-6, "V")])
def test_an_ant_neuro_board_in_brainflows_file_is_in_volts(tmp_path, scale, unit):
    numbers = np.arange(len(WAVE))
    cells = [numbers, *np.tile(WAVE.T * scale, (4, 1)), 0 * numbers, UNIX_START + numbers / 500]
    found = read(tmp_path, table("", *np.char.mod("%.6f", cells), separator="\t"))
    assert [one.unit for one in found.stream.channels if one.role == "eeg"] == [unit] * 8
