import numpy as np

from apenmon.case.case import open_case, plan_case
from apenmon.case.config import load_settings
from apenmon.core.streams import Channel, Recording, Stream, Track
from apenmon.gui.formatting import DASHES
from tests.eeg.tools import blinks, made_up_eeg, noise, real_eeg
from tests.gui.cases import analysed, simulated_case


def case_of(samples, unit="uV", **tables):
    stream = Stream("amp", 125, (Channel("Fp1", unit, "eeg"),), "EEG", True)
    track = Track.from_arrays(stream, np.arange(len(samples)) / 125, samples[:, None])
    settings = load_settings(None, {"measures": []} | tables)
    return plan_case(Recording("made-up", (track,), len(samples) / 125), settings)


def test_eeg_leads_with_the_index_beside_apen_muscle_and_signal_quality(user):
    case = case_of(made_up_eeg(60))
    user.replay(case, at_s=40)
    last, gauges = analysed(case, 40)[-1], user.page.numbers.gauges
    assert (user.big.name, user.big.value) == ("Depth index · Fp1", f"{last.depth_index:.0f}")
    assert list(user.tiles().items())[:2] == [
        ("ApEn trend", f"{last.trend:.2f}"),
        ("r (max)", f"{last.r:.2f} × SD"),
    ]
    assert (gauges.muscle.text, gauges.quality.text) == (f"{last.emg_uv:.1f} µV", "100 %")
    assert user.trends.index.index.yData[-1] == last.depth_index
    (band,) = user.trends.index.band.boxes
    assert (band.top(), band.bottom()) == (40, 60)
    assert user.trends.entropy.isVisible()


def test_a_lead_that_goes_flat_blanks_the_index_and_its_bars_with_the_reason(user):
    samples = made_up_eeg(60)
    samples[125 * 30 :] = 0
    user.replay(case_of(samples), at_s=50)
    gauges = user.page.numbers.gauges
    assert (user.big.name, user.big.value) == ("Depth index · Fp1", DASHES)
    assert "flat" in user.big.note
    assert gauges.scale.text == gauges.muscle.text == DASHES
    assert gauges.quality.share < 0.7


def test_where_the_index_cannot_apply_the_trend_leads_and_the_reason_is_given(user):
    user.replay(case_of(made_up_eeg(40), unit=None), at_s=20)
    assert user.big.name == "ApEn trend · Fp1"
    assert float(user.big.value) > 0
    assert user.page.numbers.gauges.no_index.isVisible()
    assert "unit" in user.page.numbers.gauges.no_index.text()
    assert not user.trends.index.isVisible()


def test_the_heart_leads_with_the_trend_and_has_no_bars(user):
    user.replay(simulated_case("rr"), at_s=70)
    assert user.big.name.startswith("ApEn trend")
    assert not user.page.numbers.gauges.isVisible()
    assert not user.trends.index.isVisible()


def test_limits_judge_the_index_and_those_on_the_trend_still_hold(user):
    user.replay(case_of(made_up_eeg(300), alerts={"upper": 0.5, "index_upper": 5}), at_s=40)
    user.press("Space")
    user.until(lambda: user.big.alerting)
    assert user.big.note == "▲ above 5"
    assert user.trends.index.limits.yData[0] == 5
    user.press("L")
    user.answer({"Index, lower": "60", "Index, upper": "40"})
    assert "must be below" in user.dialog().error.text()
    user.answer({"Index, lower": "", "Index, upper": ""})
    assert user.big.note == "ApEn ▲ above 0.50"


def test_the_trend_stays_beside_the_index_through_a_blink(user):
    samples = made_up_eeg(60, size=7) + noise(7500, 4)
    samples[125 * 36 :] += blinks(24)
    case = case_of(samples)
    user.replay(case, at_s=40)
    last = analysed(case, 40)[-1]
    assert last.quality == "artefact"
    assert user.tiles()["ApEn trend"] == f"{last.trend:.2f}"
    assert user.tiles()["Latest epoch"] == DASHES
    user.click("Lab layout")
    assert (user.big.name, user.big.value) == ("ApEn trend · Fp1", f"{last.trend:.2f}")


def test_an_alert_says_when_muscle_lifts_the_index(user, data):
    samples = real_eeg(data, 17, 3000, 300)
    samples[125 * 60 :] += np.diff(noise(125 * 240 + 1, 6))
    user.replay(case_of(samples, alerts={"index_upper": 60}), at_s=100)
    user.press("Space")
    user.until(lambda: user.big.alerting)
    assert user.big.note == "▲ above 60, muscle"


def test_real_blinks_are_marked_on_the_trace_of_a_patient_who_reads_as_awake(user, data):
    settings = load_settings(None, {"measures": []})
    user.replay(open_case(data / "theatre" / "theatre02.edf", settings), at_s=100)
    assert int(user.big.value) > 60
    trace = user.page.trace
    largest_s = trace.eeg.xData[np.nanargmax(np.abs(trace.eeg.yData[:-250]))]
    assert any(box.left() - 0.2 <= largest_s <= box.right() + 0.2 for box in trace.blinks.boxes)
