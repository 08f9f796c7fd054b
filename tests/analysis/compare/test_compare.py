from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from apenmon import apen, beats, compare, select_r
from apenmon.analysis.compare import measure as measuring
from apenmon.analysis.compare.contrasts import Comparison, cautions, left_out
from apenmon.analysis.compare.measure import Entry, measure, read_entries
from apenmon.analysis.compare.run import common_window
from apenmon.case.config import load_settings
from apenmon.cli.main import apenmon
from apenmon.core.own_output import is_own_output
from apenmon.pipeline.whole_heart import NoEpochError, checked_size
from tests.analysis.compare.recordings import intervals, write_recordings
from tests.analysis.study.cases import signals, table, write_edf
from tests.heart.tools import ECG, TIMES

WHOLE = load_settings(None, {"measures": [], "heart": {"epoch": "all"}})
SERIES = {
    (f"s{one}", name): intervals(10 * one + place, count, mean)
    for one in range(7)
    for place, (name, count, mean) in enumerate((("supine", 240, 950), ("<sitting", 150, 800)))
}


def plain(rr):
    return {
        "beats": len(rr),
        "r": select_r(rr),
        "apen": apen(rr, r="max"),
        "apen_fixed": apen(rr),
        "apen_r010": apen(rr, r=0.1),
        "apen_r025": apen(rr, r=0.25),
        "heart_rate": 60_000 / rr.mean(),
        "sdnn_ms": rr.std(ddof=1),
        "rmssd_ms": np.sqrt(np.mean(np.diff(rr) ** 2)),
    }


def run(folder, series, *flags):
    report = folder / "report.html"
    arguments = [
        "compare",
        str(write_recordings(folder, series)),
        "-o",
        str(report),
        "--measure",
        "none",
        *flags,
    ]
    return CliRunner().invoke(apenmon, arguments, catch_exceptions=False), report


def compared(folder, series):
    entries = read_entries(write_recordings(folder, series))
    return Comparison(WHOLE, entries, [measure(entry, WHOLE) for entry in entries], {})


def by_every_sign(differences):
    """The exact signed-rank test. Before 1.15, SciPy does not choose it by itself for ties."""
    changed = [one for one in differences if one]
    return stats.wilcoxon(changed, method=stats.PermutationMethod()).pvalue


def test_every_figure_equals_a_plain_computation(tmp_path):
    result, report = run(tmp_path, SERIES, "--epoch", "all")
    assert result.exit_code == 0
    expected = {key: plain(rr) for key, rr in SERIES.items()}
    for row, own in zip(table(report, "recordings"), expected.values(), strict=True):
        assert {name: float(row[name]) for name in own} == pytest.approx(own)
    rows = table(report, "differences")
    assert len(rows) == 8
    for row in rows:
        first, second = np.reshape([one[row["indicator"]] for one in expected.values()], (-1, 2)).T
        interval = stats.ttest_rel(second, first).confidence_interval()
        assert [float(row["difference_low"]), float(row["difference_high"])] == pytest.approx(
            interval
        )
        assert float(row["percent"]) == pytest.approx(np.mean(100 * (second - first) / first))
        assert float(row["p"]) == pytest.approx(by_every_sign((second - first).round(12)))
    assert min(float(row["p_holm"]) for row in rows) == pytest.approx(8 * 2 / 2**7)
    page = report.read_text("utf-8")
    assert "on average 240 in supine and 150 in &lt;sitting" in page
    assert "<sitting" not in page


def test_by_default_entropy_is_the_mean_over_equal_windows_and_the_rest_uses_all_beats(tmp_path):
    series = SERIES | {("s1", "supine"): intervals(1, 30)}
    result, report = run(tmp_path, series)
    assert result.exit_code == 0
    rows = {(row["subject"], row["condition"]): row for row in table(report, "recordings")}
    rr = series["s0", "supine"]
    first, last = plain(rr[:150]), plain(rr[-150:])
    own = plain(rr) | {key: (first[key] + last[key]) / 2 for key in ("r", *measuring.APEN_KEYS)}
    assert {name: float(rows["s0", "supine"][name]) for name in own} == pytest.approx(own)
    short = rows.pop(("s1", "supine"))
    assert {row["n"] for row in rows.values()} == {"150"}
    assert (short["apen"], short["beats"]) == ("", "30")
    assert "30 usable beats" in short["reason"]
    assert float(short["sdnn_ms"]) == pytest.approx(series["s1", "supine"].std(ddof=1))
    page = report.read_text("utf-8")
    assert "windows of 150 beats" in page
    assert "whole_epoch" not in page


def test_one_process_shows_no_effect_of_the_recordings_length(tmp_path):
    series = {
        (f"s{one}", name): intervals(10 * one + place, count)
        for one in range(10)
        for place, (name, count) in enumerate((("rest", 300), ("task", 90)))
    }
    for flags, is_effect in (((), False), (("--epoch", "all"), True)):
        rows = table(run(tmp_path, series, *flags)[1], "differences")
        assert any(float(row["p_holm"]) < 0.05 for row in rows) == is_effect


@pytest.mark.parametrize(
    ("rest", "task", "window"),
    [
        ([300, 310, 25], [290, 305, 0], 290),
        ([300, 310, 120], [290, 305, 300], 290),
        ([200, 220, 240], [62, 75, 90, 30], 62),
        ([5000, 6000, 250], [5000, 7000], 250),
        ([200_000], [150_000], 1000),
        ([5], [0], 20),
    ],
)
def test_an_unusually_short_recording_does_not_set_the_window(rest, task, window):
    lengths = {
        Entry(str(number), name, None): length
        for name, group in (("rest", rest), ("task", task))
        for number, length in enumerate(group)
    }
    assert common_window(lengths, 20) == window


def test_every_window_of_a_series_of_rates_is_filled(tmp_path):
    write_recordings(tmp_path, {("s", "a"): intervals(0, 200)})
    settings = load_settings(None, {"measures": [], "heart": {"epoch": "all", "series": "rate"}})
    entry = Entry("s", "a", tmp_path / "s-a.txt")
    count = measuring.measure_or_count(entry, settings)
    for window in (count, count - 1, count - 5, 301, 100):
        found = measure(entry, settings, window=window)
        assert (found.n, found.epochs) == (window, -(-count // window))


def test_all_are_cut_to_the_shortest_and_whoever_is_left_out_is_named(tmp_path):
    series = SERIES | {("s0", "supine"): None, ("s1", "supine"): intervals(1, 12)}
    del series["s2", "<sitting"]
    result, report = run(tmp_path, series, "--same-length")
    assert result.exit_code == 2
    reasons = {row["subject"]: row["reason"] for row in table(report, "left-out")}
    assert list(reasons) == ["s0", "s1", "s2"]
    assert "12 usable beats" in reasons["s1"]
    assert "no row for <sitting" in reasons["s2"]
    row, own = table(report, "recordings")[-2], plain(SERIES["s6", "supine"][:150])
    assert {name: float(row[name]) for name in own} == pytest.approx(own)
    counts = {row["indicator"]: row["subjects_first"] for row in table(report, "differences")}
    assert counts.pop("heart_rate") == "5"
    assert set(counts.values()) == {"4"}
    assert "N differs" not in report.read_text("utf-8")


def test_three_conditions_get_friedman_and_separate_groups_the_unpaired_tests(tmp_path):
    series = {
        (f"s{one}", name): intervals(3 * one + place, 60)
        for one in range(4)
        for place, name in enumerate("abc")
    }
    values = np.reshape([apen(rr, r="max") for rr in series.values()], (4, 3)).T
    within = compared(tmp_path, series)
    assert within.omnibus[0][:4] == (
        "apen",
        "Friedman",
        4,
        pytest.approx(stats.friedmanchisquare(*values).pvalue),
    )
    groups = compared(tmp_path, {(one + name, name): rr for (one, name), rr in series.items()})
    assert groups.omnibus[0][1:4] == (
        "Kruskal-Wallis",
        12,
        pytest.approx(stats.kruskal(*values).pvalue),
    )
    first = groups.contrasts[0]
    assert first.p == pytest.approx(stats.mannwhitneyu(*values[:2]).pvalue)
    welch = stats.ttest_ind(values[1], values[0], equal_var=False)
    assert first.difference[1:] == pytest.approx(welch.confidence_interval())
    assert not left_out(groups)
    assert "fewer than 100 values" in str(cautions(groups)[0])


def test_a_range_takes_its_own_beats_and_rmssd_skips_an_ectopic_one(tmp_path):
    rr = intervals(0, 300)
    rr[150:152] += -300, 300
    write_recordings(tmp_path, {("s", "a"): rr})
    ends = np.cumsum(rr) / 1000
    entry = Entry("s", "a", tmp_path / "s-a.txt", f"{ends[99] + 0.1:.2f}", f"{ends[199] + 0.1:.2f}")
    found, parts = measure(entry, WHOLE).values, (rr[100:150], rr[152:200])
    steps = np.concatenate([np.diff(part) for part in parts])
    assert found == pytest.approx(
        plain(np.concatenate(parts)) | {"rmssd_ms": np.sqrt(np.mean(steps**2))}
    )


def test_an_epoch_that_reaches_over_holes_to_before_the_range_does_not_count(tmp_path):
    holed = np.where(TIMES % 8 > 7.8, np.nan, ECG)
    np.savetxt(path := tmp_path / "a.csv", holed, header="ECG (mV)", comments="")
    keys = {"measures": [], "input": {"rate_hz": 130}, "heart": {"epoch": 60}}
    found = measure(Entry("s", "a", path, "30"), load_settings(None, keys))
    inside = beats(path, rate=130).query("time_s > 30").nn_ms.count()
    assert found.epochs == pytest.approx(inside - 59, abs=12)


def test_a_recording_with_too_many_abnormal_beats_says_which_and_what_to_do(tmp_path):
    rr = intervals(0, 100)
    for start in (20, 40, 60, 80):
        rr[start : start + 2] += -300, 300
    write_recordings(tmp_path, {("s", "a"): rr})
    found = measure(Entry("s", "a", tmp_path / "s-a.txt"), WHOLE)
    normal = np.delete(rr, [start + step for start in (20, 40, 60, 80) for step in (0, 1)])
    assert found.values == pytest.approx({"beats": 92, "heart_rate": 60_000 / normal.mean()})
    reason = found.reason
    assert "4 ectopic, 4 post-ectopic. Choose a cleaner range" in str(reason)


def test_a_column_that_is_declared_an_indicator_is_compared(tmp_path, monkeypatch):
    monkeypatch.setattr(measuring, "INDICATORS", (*measuring.INDICATORS, "apen_fast"))
    path = write_edf(tmp_path / "a.edf", {"EEG": signals(0)["EEG"][:10_000]})
    found = measure(Entry("s", "a", path), WHOLE)
    assert found.labels["apen_fast"] == "ApEn above 8 Hz"
    assert 0.5 < found.values["apen_fast"] < 2


@pytest.mark.parametrize("paired", [True, False])
def test_medians_effect_sizes_and_each_subjects_curve(tmp_path, paired):
    series = {
        (name + "b" * (not paired and how != "supine"), how): rr
        for (name, how), rr in SERIES.items()
    }
    tables = compare(write_recordings(tmp_path, series), epoch="all", measure="none")
    first, second = np.reshape([apen(rr) for rr in series.values()], (-1, 2)).T
    row = tables["differences"].set_index("indicator").loc["apen_fixed"]
    for side, values in (("first", first), ("second", second)):
        found = [row[f"{name}_{side}"] for name in ("q1", "median", "q3")]
        assert found == pytest.approx(np.percentile(values, [25, 50, 75]))
    assert tables["conditions"].query("indicator == 'apen_fixed'")["median"].tolist() == [
        row.median_first,
        row.median_second,
    ]
    share = stats.mannwhitneyu(second, first).statistic / 7**2
    if paired:
        share = stats.wilcoxon(second, first, alternative="greater").statistic / (7 * 8 / 2)
    assert row.effect_size == pytest.approx(2 * share - 1)
    curve = tables["subject-curves"].query("subject == 's3' and condition == 'supine'")
    assert curve.apen.tolist() == [apen(SERIES["s3", "supine"], r=r) for r in curve.r]


def test_each_named_channel_is_compared_and_holm_covers_them_all(tmp_path):
    lines = ["subject,condition,file"]
    for number in range(6):
        noise = np.random.default_rng(number).normal(0, 10, (1500, 2))
        file = tmp_path / f"{number}.csv"
        np.savetxt(file, noise, "%.3f", ",", header="Fp1 (uV),Fp2 (uV)", comments="")
        lines.append(f"s{number // 2},{'ab'[number % 2]},{file.name}")
    (path := tmp_path / "table.csv").write_text("\n".join(lines), "utf-8")
    options = {"rate": 125, "measure": "none", "epoch": 512, "hop": 512}
    both = compare(path, channels=["Fp1", "Fp2"], **options)
    tests = both["differences"]
    for label, rows in tests.groupby("channel"):
        alone = compare(path, channels=label, **options)["differences"]
        np.testing.assert_array_equal(rows[["difference", "p"]], alone[["difference", "p"]])
    assert tests.channel.nunique() == both["recordings"].channel.nunique() == 2
    flags = ["--rate", 125, "--measure", "none", "--epoch", 512, "--hop", 512]
    flags += ["-o", tmp_path / "r.html", "--channel", "Fp1", "--channel", "Fp2"]
    assert CliRunner().invoke(apenmon, [*map(str, ["compare", path, *flags])]).exit_code == 0
    assert all(map(is_own_output, tmp_path.glob("r-*.csv")))
    assert len(table(tmp_path / "r.html", "differences")) == len(tests)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert all(f"{label}: Differences" in page for label in tests.channel)


def test_holms_correction_counts_the_tests_of_the_other_channels(tmp_path):
    alone = compared(tmp_path, SERIES)
    joined = replace(alone, other_channels=[replace(alone)])
    lowest = [min(test.p_holm for test in each.contrasts) for each in (alone, joined)]
    assert lowest[1] == pytest.approx(2 * lowest[0])


def test_one_epoch_may_hold_a_day_of_beats():
    assert checked_size(130_000, "beats", WHOLE.heart) == 130_000
    with pytest.raises(NoEpochError, match="100,000"):
        checked_size(130_000, "samples", WHOLE.eeg)
