import edfio
import numpy as np
import pytest
from click.testing import CliRunner

from apenmon import apen, apen_profile
from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.cli.recording import profile_command
from apenmon.core.messages import InputError
from apenmon.entropy.limits import RULES
from apenmon.pipeline.reading import Reading
from tests.support import rows, write_edf

PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def eeg(tmp_path):
    return write_edf(tmp_path / "case.edf", labels=["EEG Cz"])


@pytest.fixture
def intervals(tmp_path):
    values = np.round(800 + 20 * np.random.default_rng(0).normal(size=500))
    np.savetxt(tmp_path / "rr.txt", values, fmt="%d")
    return tmp_path / "rr.txt", values


def profile(*arguments):
    result = CliRunner().invoke(profile_command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return rows(result.stdout), result.stderr


def by_rule(table):
    return {row["rule"]: row for row in table if row["rule"]}


def assert_curve_of(table, values):
    curve = [float(row["apen"]) for row in table if not row["rule"]]
    np.testing.assert_allclose(curve, apen_profile(values).apen, atol=1e-10)


def readings(path, **tables):
    case = open_case(path, load_settings(None, {"measures": [], **tables}))
    return [output for output in case.outputs() if isinstance(output, Reading)]


def test_the_default_is_the_first_good_epoch_with_every_rule(eeg, tmp_path):
    table, messages = profile(eeg)
    reading = readings(eeg)[0]
    assert_curve_of(table, reading.epoch)
    choices = by_rule(table)
    assert list(choices) == [*RULES, "fixed"]
    assert float(choices["max"]["r"]) == reading.r
    assert float(choices["max"]["time_s"]) == reading.time_s
    for rule in RULES:
        shortfall = reading.apen - apen(reading.epoch, r=rule)
        assert float(choices[rule]["shortfall"]) == pytest.approx(shortfall)
        assert rule in messages
    assert (tmp_path / "case-profile.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize(("start", "duration"), [(5, None), (3.2, 20), (7.04, 2), (0, 9)])
def test_a_stretch_of_eeg_is_cut_to_the_sample(eeg, start, duration):
    (whole,) = readings(eeg, eeg={"epoch": 30 * 125})
    first, size = round(start * 125), round(duration * 125) if duration else 1024
    table, _ = profile(eeg, "--start", start, *(["--duration", duration] if duration else []))
    assert_curve_of(table, whole.epoch[first : first + size])
    assert float(table[0]["time_s"]) == pytest.approx((first + size) / 125)


def test_a_stretch_past_the_end_is_shortened_and_says_so(eeg):
    assert "of the stretch could be read" in profile(eeg, "--start", 15, "--duration", 60)[1]


@pytest.mark.parametrize("duration", [None, 100])
def test_a_stretch_of_rr_holds_the_beats_that_end_in_it(intervals, duration):
    path, values = intervals
    ends = values.cumsum() / 1000
    wanted = values[(ends > 50) & (ends <= 150)] if duration else values[ends > 50][:300]
    table, _ = profile(path, "--start", 50, *(["--duration", duration] if duration else []))
    assert_curve_of(table, wanted)


def test_dropouts_before_a_stretch_of_rr_do_not_count_against_it(intervals, tmp_path):
    values = intervals[1]
    rows = np.column_stack([values.cumsum() / 1000, values])
    path, kept = tmp_path / "timed.csv", np.delete(rows, np.s_[5:150:6], axis=0)
    np.savetxt(path, kept, "%.3f", ",", header="time_s,rr_ms", comments="")
    table, _ = profile(path, "--start", rows[159, 0] + 0.1)
    assert_curve_of(table, values[160:460])
    with pytest.raises(InputError, match="dropouts are too many"):
        profile(path, "--start", 1)


def test_a_stretch_of_even_heart_rate_has_its_length(intervals, tmp_path):
    (tmp_path / "even.toml").write_text('format_version = 1\n[heart]\nseries = "rate"\n')
    table, messages = profile(intervals[0], "--config", "even.toml", "--start", 50)
    assert "300 values" in messages
    assert float(table[0]["time_s"]) == pytest.approx(125, abs=0.25)


def test_an_ecg_is_profiled_by_its_intervals(data):
    table, messages = profile(data / "text" / "opensignals-ecg.txt", "--kind", "ecg", "--epoch", 20)
    assert "20 values" in messages
    assert len(table) == 107


def test_a_rule_without_an_r_is_blank_with_the_reason(eeg):
    table, messages = profile(eeg, "-m", 5, "--definition", "bruhn", "--tolerance", 4)
    choices = by_rule(table)
    assert [choices["lu"][column] for column in ("r", "apen", "shortfall")] == ["", "", ""]
    assert "needs m from 2 to 4" in messages
    expected = apen(readings(eeg)[0].epoch, 5, tolerance=4, definition="bruhn")
    assert float(choices["tolerance"]["apen"]) == pytest.approx(expected)


def test_an_automatic_m_is_reported(eeg):
    table, messages = profile(eeg, "-m", "auto")
    assert f"m = {table[0]['m']}, chosen by false nearest neighbours" in messages


def test_the_picture_goes_beside_the_table_and_labels_stay_text(tmp_path):
    path = write_edf(tmp_path / "$a^$.edf", labels=[r"=EEG $\x$"])
    assert profile(path, "--kind", "eeg", "-o", "curve.csv")[0] == []
    assert rows((tmp_path / "curve.csv").read_text("utf-8"))[0]["channel"].startswith("'=")
    assert (tmp_path / "curve.png").read_bytes().startswith(PNG)


def test_clipping_is_named_and_a_flat_stretch_is_refused(tmp_path):
    samples = np.random.default_rng(0).normal(0, 15, 125 * 60)
    samples[125 * 12 : 125 * 14] = np.clip(samples[125 * 12 : 125 * 14] * 50, -100, 100)
    samples[125 * 40 :] = 0
    lead = edfio.EdfSignal(
        samples, 125, label="EEG", physical_dimension="uV", physical_range=(-100, 100)
    )
    edfio.Edf([lead]).write(tmp_path / "bad.edf")
    table, messages = profile("bad.edf", "--start", 2, "--duration", 25)
    assert table[0]["quality"] == "clipped"
    assert "Quality is clipped" in messages
    with pytest.raises(InputError, match=r"flat.*--start"):
        profile("bad.edf", "--start", 45)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--start", 25], "lasts 30 s.*earlier --start"),
        (["--start", "inf"], "lasts 30 s.*earlier --start"),
        (["--duration", 0.05], "6 samples.*from 20 to 100,000"),
        (["--duration", "inf"], "from 20 to 100,000"),
        (["--epoch", 5000], "gives no reading"),
        (["-o", "case.edf"], "is an input"),
        (["--screenshot", "nowhere/a.png"], "does not exist"),
        (["--screenshot", "a.jpg"], "must end in .png"),
    ],
)
def test_a_mistake_gives_one_message(eeg, arguments, message):
    with pytest.raises(InputError, match=message):
        profile(eeg, *arguments)
