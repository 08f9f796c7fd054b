import time
from datetime import datetime

import numpy as np
import pytest

from apenmon.case.gas import find_gas, plan_gas
from apenmon.core.messages import InputError
from apenmon.core.streams import Channel, Recording, Stream, Track
from apenmon.drugs.settings import GasSettings
from apenmon.formats.labels import role_of
from tests.formats.text.tables import WAVE, read, stamps, table

START = datetime(2024, 3, 1, 10)
MINUTES = np.arange(20) * 60
LEVELS = np.round(2 + np.sin(MINUTES), 2)


def recording(*labels, zeros=(), started=START, duration_s=1200):
    channels = tuple(Channel(*label.split("|")) for label in labels or ["Fp1"])
    samples = np.tile([float(one.label not in zeros) for one in channels], (20, 1))
    track = Track.from_arrays(Stream("case", 1, channels), MINUTES * 1.0, samples)
    return Recording("case.edf", (track,), duration_s, started=started)


def from_file(folder, text, case=None):
    (folder / "gas.csv").write_text(text, "utf-8")
    return find_gas(case or recording(), GasSettings(source=str(folder / "gas.csv")))[0]


NOT_GAS = [
    *("inSEV", "INDES", "iSEV", "DES in", "Des insp", "FiMAC", "Sevo set", "DES consumption"),
    *("Propofol concentration", "Fresh gas flow", "Tidal volume", "EtO2", "End-tidal CO2"),
    *("Blood gas", "Agent ID", "MAC address", "ISO week", "EtHAL", "Enflurane", "Et N2O"),
]
GAS = [
    *("EtDES", "ETSEV", "FeISO", "etSev in %", "DES out", "Desflurane", "AA_ET", "End-tidal"),
    *("Primus/EXP_SEVO", "Gas", "Concentration", "Agent", "et_agent", "MAC", "AA_MAC_SUM"),
]


@pytest.mark.parametrize("label", NOT_GAS + GAS)
def test_a_label_means_the_same_in_a_recording_and_in_a_table(tmp_path, label):
    text = table(f"time,Fp1,{label}", np.arange(1500) / 250, *WAVE.T)
    for case in (recording("Fp1", label), read(tmp_path, text).recording):
        assert (find_gas(case, GasSettings())[0] is not None) == (label in GAS)


@pytest.mark.parametrize(
    ("labels", "chosen"),
    [
        (["MAC", "Fresh gas flow"], ("MAC", None, "MAC")),
        (["inSEV", "MAC"], ("MAC", "sevoflurane", "MAC")),
        (["Tidal volume", "EtDES"], ("EtDES", "desflurane", "vol%")),
        (["MAC", "AA_ET", "EtISO"], ("EtISO", "isoflurane", "vol%")),
        (["MAC", "Agent", "AA_ET"], ("AA_ET", None, "vol%")),
        (["Gas|L/min", "MAC"], ("MAC", None, "MAC")),
    ],
)
def test_the_surest_channel_is_chosen(tmp_path, labels, chosen):
    headings = [label.replace("|L/min", " (L/min)") for label in labels]
    text = table(",".join(["time_s", *headings]), MINUTES, *[LEVELS] * len(labels))
    for source in (find_gas(recording(*labels), GasSettings())[0], from_file(tmp_path, text)):
        assert (source.plan.label, source.plan.agent, source.plan.unit) == chosen


def test_the_agent_in_use_is_chosen():
    case = recording("EtDES", "EtSEV", "EtHAL", zeros=["EtDES", "EtHAL"])
    assert find_gas(case, GasSettings())[0].plan.agent == "sevoflurane"


@pytest.mark.parametrize(
    "label",
    ["PEEP", "Pplat", "Compliance", "TOF ratio", "Druck", "Total", "mean", "Level", "Monitor"],
)
def test_a_stranger_is_no_gas_for_being_the_only_column_unless_it_is_named(tmp_path, label):
    with pytest.raises(InputError, match=label):
        from_file(tmp_path, table(f"time_s,{label}", MINUTES, LEVELS))
    streams = {"0": Stream("gas", 1, (Channel(label),), "Gas")}
    with pytest.raises(InputError, match=label):
        plan_gas(streams, GasSettings(agent="sevoflurane"), required=True)
    assert plan_gas(streams, GasSettings(), label=label)[0].label == label


def test_a_missing_unit_is_asked_for_where_it_matters(tmp_path):
    with pytest.raises(InputError, match="fraction of 1"):
        from_file(tmp_path, table("time_s,FetSEV", MINUTES, LEVELS / 100))
    assert find_gas(recording("EtSEV"), GasSettings(ambient_kpa=80))[0] is None
    assert find_gas(recording("EtSEV|%"), GasSettings(ambient_kpa=80))[0].plan.unit == "vol%"


def test_agents_in_tracks_of_their_own_are_read_side_by_side():
    def track(label, times, value):
        stream = Stream(label, 0, (Channel(label),))
        return Track.from_arrays(stream, np.array(times, float), np.full((len(times), 1), value))

    case = Recording("case", (track("EtSEV", [0, 10, 20], 1.0), track("EtDES", [15, 25], 3.0)), 30)
    (chunk,) = find_gas(case, GasSettings())[0].chunks()
    assert chunk.times.tolist() == [0, 10, 15, 20, 25]
    np.testing.assert_array_equal(chunk.samples.T, [[1, 1, 1, 1, np.nan], [np.nan] * 2 + [3] * 3])


def test_halothane_is_refused_even_by_name_or_as_a_mac():
    with pytest.raises(InputError, match="halothane"):
        find_gas(recording("EtHAL"), GasSettings(source="EtHAL"))
    assert find_gas(recording("FiHAL", "MAC"), GasSettings())[0] is None


@pytest.mark.parametrize("labels", [["Ch1"], ["gas monitor reading"], ["Ch1", "FiO2", "Counter"]])
@pytest.mark.parametrize("kind", ["", "Misc", "Anesthesia gas", "Vitals", "GasData"])
def test_a_named_gas_stream_needs_no_label(labels, kind):
    stream = Stream("my gas bridge", 1, tuple(map(Channel, labels)), kind)
    assert plan_gas({"0": stream}, GasSettings(), required=True)[0].column == 0


def test_a_named_gas_stream_of_inspired_values_is_refused():
    stream = Stream("bridge", 1, (Channel("FiDES"),), "Gas")
    with pytest.raises(InputError, match="FiDES"):
        plan_gas({"0": stream}, GasSettings(), required=True)


@pytest.mark.parametrize("label", ["P1", "EEG 1", "II", "Ch1"])
def test_only_a_physical_unit_that_is_no_voltage_rules_out_a_signal(label):
    def is_other(unit):
        return role_of(Channel(label, unit), Stream("amp", 250, (), "EEG")) == "other"

    assert all(map(is_other, ["mmHg", "%", "degC", "°C", "cmH2O", "L/min", "kOhm", "µS"]))
    assert not any(map(is_other, [None, "uV", "µV", "mV", "counts", "a.u.", "adu", "?", "-6"]))


def test_a_column_of_units_is_heeded(tmp_path):
    def with_units(units):
        return from_file(tmp_path, table("time_s,EtSEV,unit", MINUTES, LEVELS, units))

    assert with_units(["MAC"] * 20).plan.unit == "MAC"
    assert with_units(["kPa"] * 20).plan.unit == "kPa"
    with pytest.raises(InputError, match="in kPa and in MAC"):
        with_units(["kPa"] * 10 + ["MAC"] * 10)
    with pytest.raises(InputError, match="mmHg"):
        with_units(["mmHg"] * 20)


@pytest.fixture
def far_zone():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "FAR-9")
        getattr(time, "tzset", str)()
        yield
    getattr(time, "tzset", str)()


@pytest.mark.usefixtures("far_zone")
@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%dT%H:%M:%S+01:00", "%Y-%m-%d %H:%M:%S -0500", "%H:%M:%S", "00:%M:%S"),
        *("01/03/2024 %H:%M:%S", "03/01/2024 %H:%M:%S"),
    ],
)
def test_the_gas_starts_when_the_file_says(tmp_path, form):
    text = table("time,EtDES", stamps(MINUTES + 600, form, START), LEVELS)
    assert next(from_file(tmp_path, text).chunks()).times[0] == 600


@pytest.mark.usefixtures("far_zone")
@pytest.mark.parametrize("form", ["%Y-%m-%dT08:%M:%S.%fZ", "%Y-%m-%dT11:%M:%S.%f+03:00"])
def test_two_files_that_tell_their_zones_are_aligned_by_them(tmp_path, form):
    eeg = read(tmp_path, table("time,Fp1", stamps(np.arange(1500) / 250, form, START), WAVE[:, 0]))
    times = stamps(MINUTES + 2, "%Y-%m-%dT09:%M:%S+01:00", START)
    assert from_file(tmp_path, table("time,EtDES", times, LEVELS), eeg.recording).shift_s == 2


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be set")
def test_summer_time_does_not_move_a_table_that_starts_after_the_change(tmp_path):
    case = recording(started=datetime(2024, 3, 31, 1, 50))
    times = stamps(MINUTES, "%Y-%m-%d %H:%M:%S", datetime(2024, 3, 31, 3, 5))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        try:
            assert from_file(tmp_path, table("time,EtDES", times, LEVELS), case).shift_s == 900
        finally:
            patch.undo()
            time.tzset()


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (stamps(MINUTES, "05/09/2023 %H:%M:%S", START), "2023-05-09 10:00:00 or 2023-09-05"),
        (stamps(MINUTES, "14:%M:%S"), "starts at 14:00:00"),
        (MINUTES + 5000, "from second 5000"),
    ],
    ids=["other day", "other hour", "too late"],
)
def test_gas_that_misses_the_recording_is_refused(tmp_path, times, cause):
    with pytest.raises(InputError, match=cause):
        from_file(tmp_path, table("time,EtDES", times, LEVELS))


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [("missing.xlsx", "does not exist"), ("gas.CSV", "does not exist"), ("EtSEV", "no channel")],
)
def test_a_missing_file_is_told_from_a_missing_channel(wanted, cause):
    with pytest.raises(InputError, match=cause):
        find_gas(recording(), GasSettings(source=wanted))


def test_an_agent_that_contradicts_the_source_never_drops_or_renames_its_gas():
    for labels in (["EtDES"], ["EtAA", "FiDES"]):
        source, (line,) = find_gas(recording(*labels), GasSettings(agent="sevoflurane"))
        assert source.plan.agent == "desflurane" and "applies only to" in str(line)
