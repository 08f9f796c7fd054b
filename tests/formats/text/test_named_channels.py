"""What an export says of its columns, above them or beside them, is believed."""

import numpy as np
import pytest

from tests.formats.text.tables import RR_MS, WAVE, read, table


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
