import numpy as np
import pytest

from apenmon.case.gas import plan_gas
from apenmon.case.signals import describe_signal, plan_signals
from apenmon.core.messages import InputError
from apenmon.core.streams import Channel, Stream
from apenmon.drugs.settings import GasSettings
from apenmon.formats.labels import role_of
from apenmon.pipeline.settings import InputSettings


def stream(*labels, rate=250.0, type="", name="amp", unit=None):
    return Stream(name, rate, tuple(Channel(label, unit) for label in labels), type)


def leads(streams, **wanted):
    plans = plan_signals(dict(enumerate(streams)), InputSettings(**wanted))
    return [(plan.kind, lead.label) for plan in plans for lead in plan.leads]


@pytest.mark.parametrize(
    ("role", "labels"),
    [
        ("eeg", ["Fp1", "EEG Fpz-Cz", "Fc5.", "TP10", "BIS/EEG1_WAV", "EEG 1", "C3-A2", "FP2"]),
        ("ecg", ["ECG", "ekg1", "MLII", "SNUADC/ECG_II", "EEG EKG1-REF"]),
        ("rr", ["RR", "RR-interval [ms]", "IBI", "R-R"]),
        ("gas", ["EtDES", "ETDES", "Primus/EXP_SEVO", "AA_ET", "et_desflurane", "Et iso", "MAC"]),
        ("other", ["Counter", "Sample Index", "TRIGGER", "STI 014", "Timestamp", "Marker0"]),
        ("other", ["Right AUX", "EOG", "AccZ", "BIS", "EtCO2", "FiDES", "AA_FI", "Status"]),
        ("other", ["Primus/INSP_DES", "HR", "SpO2", "EEG Counter", "Resp rate"]),
        (None, ["Ch1", "signal", "A2"]),
    ],
)
def test_labels_tell_what_a_channel_holds(role, labels):
    found = {label: role_of(Channel(label), stream(label)) for label in labels}
    assert found == dict.fromkeys(labels, role)


def test_counters_and_triggers_in_an_eeg_stream_are_left_out():
    amp = stream("Counter", "Ch1", "Ch2", "Triggers", "Timestamp", type="EEG")
    assert leads([amp]) == [("eeg", "Ch1"), ("eeg", "Ch2")]


def test_a_spectrum_that_claims_to_be_eeg_is_not_taken():
    with pytest.raises(InputError, match="--kind"):
        leads([stream("Ch1", type="EEG", name="obci_fft")])


@pytest.mark.parametrize("typed", ["Fp1", "fp1", "EEG Fp1-Ref", " FP1 "])
def test_a_label_is_found_without_its_trimmings(typed):
    amp = stream("EEG Fp1-Ref", "EEG Fp10-Ref")
    assert leads([amp], channels=[typed]) == [("eeg", "EEG Fp1-Ref")]


@pytest.mark.parametrize("typed", ["Fp1-Fpz", "Fp1 − Fpz", "EEG Fp1-Ref-EEG Fpz-Ref"])
def test_a_bipolar_pair_is_the_difference_in_one_unit(typed):
    channels = (Channel("EEG Fpz-Ref", "mV"), Channel("EEG Fp1-Ref", "uV"))
    (plan,) = plan_signals({"0": Stream("amp", 250, channels)}, InputSettings(channels=[typed]))
    samples = np.array([[0.002, 5.0]])[:, plan.columns]
    assert plan.derive_leads(samples).tolist() == [[3.0]]


def test_a_recorded_derivation_beats_building_one():
    assert leads([stream("Fpz", "Cz", "EEG Fpz-Cz")], channels=["Fpz-Cz"]) == [
        ("eeg", "EEG Fpz-Cz")
    ]


def test_an_unknown_channel_lists_the_real_ones():
    with pytest.raises(InputError, match=r"no channel 'Oz'.*Fp1, Fp2"):
        leads([stream("Fp1", "Fp2")], channels=["Oz"])


def test_an_ambiguous_label_lists_what_it_fits():
    with pytest.raises(InputError, match="Fp1-F7, Fp1-F3"):
        leads([stream("Fp1-F7", "Fp1-F3")], channels=["Fp1"])


def test_labels_that_repeat_are_told_apart():
    streams = [stream("Cz", "Cz", name="a"), stream("Cz", name="b")]
    assert [label for _, label in leads(streams)] == ["a/Cz", "a/Cz (2)", "b/Cz"]


def test_eeg_comes_first_unless_the_heart_is_asked_for():
    streams = [stream("ECG I", "ECG II"), stream("Fp1")]
    assert leads(streams) == [("eeg", "Fp1")]
    assert leads(streams, prefer="heart") == [("ecg", "ECG I")]
    assert leads(streams, kind=["eeg", "ecg"]) == [("eeg", "Fp1"), ("ecg", "ECG I")]


def test_a_config_for_the_heart_is_not_ignored_for_an_eeg_channel():
    with pytest.raises(InputError, match="config is for ECG or RR"):
        leads([stream("ECG", "Fp1")], prefer="heart", channels=["Fp1"])


def test_a_kind_that_contradicts_the_label_is_obeyed_and_pointed_out():
    (plan,) = plan_signals({"0": stream("ECG")}, InputSettings(kind="eeg", channels=["ECG"]))
    assert "Check ECG" in str(describe_signal(plan))


def test_a_signal_of_unknown_kind_is_not_guessed():
    with pytest.raises(InputError, match="--kind"):
        leads([stream("Ch1")])
    assert leads([stream("Ch1")], kind="ecg") == [("ecg", "Ch1")]


def test_a_lone_marker_channel_is_taken_when_it_is_said_to_be_rr():
    assert leads([stream("Ch1", rate=0, type="Markers")], kind="rr") == [("rr", "Ch1")]


def test_an_irregular_stream_needs_a_rate_to_be_eeg():
    with pytest.raises(InputError, match="--rate"):
        leads([stream("Fp1", rate=0)])
    assert leads([stream("Fp1", rate=0)], rate_hz=128) == [("eeg", "Fp1")]


def test_the_gas_channel_gives_its_agent_and_unit():
    machine = stream("Primus/MAC", "Primus/EXP_SEVO", "Primus/INSP_SEVO", rate=1, unit=None)
    plan, text = plan_gas({"0": machine}, GasSettings(unit="kPa"))
    assert (plan.column, plan.agent, plan.unit) == (1, "sevoflurane", "kPa")
    assert "assumed" not in str(text)


@pytest.mark.parametrize("agent", [None, "sevoflurane"])
def test_two_agents_are_both_followed(agent):
    plan, _ = plan_gas({"0": stream("EtDES", "EtSEV", rate=1)}, GasSettings(agent=agent))
    assert [part.agent for part in plan.parts] == ["desflurane", "sevoflurane"]


def test_an_agent_that_contradicts_the_label_is_refused():
    with pytest.raises(InputError, match="holds desflurane"):
        plan_gas({"0": stream("EtDES", rate=1)}, GasSettings(agent="isoflurane"), required=True)


@pytest.mark.parametrize(
    ("machine", "words"),
    [
        (stream("EtCO2", rate=1, unit="kPa"), "No channel looks like"),
        (stream("Fp1"), "No channel looks like"),
        (stream("Ch1", rate=1, name="Sevoflurane 2"), "holds sevoflurane"),
    ],
)
def test_a_named_gas_stream_that_holds_something_else_is_refused(machine, words):
    with pytest.raises(InputError, match=words):
        plan_gas({"0": machine}, GasSettings(agent="desflurane", unit="vol%"), required=True)


def test_a_config_for_one_kind_serves_when_both_kinds_are_chosen():
    both = [stream("ECG", "Fp1")]
    assert len(leads(both, prefer="eeg", channels=["Fp1", "ECG"])) == 2
    with pytest.raises(InputError, match="The config is for EEG"):
        leads(both, prefer="eeg", channels=["ECG"])
