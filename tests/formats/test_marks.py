"""What users mark as bad, in EDF and in BIDS."""

import edfio
import numpy as np
import pandas as pd
import pytest

import apenmon
from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.case.schedule import recorded_at
from apenmon.core.messages import InputError
from apenmon.core.progress import Progress
from apenmon.core.streams import BadSpan, Marker
from apenmon.formats.open_recording import main_file, open_recording

RATE = 125
CHANNELS = "name\ttype\tunits\tstatus\nFp1\tEEG\tuV\tbad\nFp2\tEEG\tuV\tgood\n"


def write(path, annotations=(), labels=("Fp1", "Fp2"), unit="uV"):
    noise = np.random.default_rng(0).normal(0, 12, (len(labels), 60 * RATE))
    is_bdf = path.suffix == ".bdf"
    signal, file = (edfio.BdfSignal, edfio.Bdf) if is_bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(values, RATE, label=label, physical_dimension=unit, physical_range=(-500, 500))
        for label, values in zip(labels, noise, strict=True)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    file(signals, annotations=[edfio.EdfAnnotation(*one) for one in annotations]).write(path)
    return path


def bids(root, subject="01", channels=CHANNELS, events="30\t0\tincision\tn/a\n", **options):
    stem = root / f"sub-{subject}" / "eeg" / f"sub-{subject}_task-op"
    path = write(stem.with_name(f"{stem.name}_eeg.edf"), **options)
    (root / "dataset_description.json").write_text("{}", "utf-8")
    stem.with_name(f"{stem.name}_channels.tsv").write_text(channels, "utf-8")
    if events:
        header = "onset\tduration\ttrial_type\tchannel\n"
        stem.with_name(f"{stem.name}_events.tsv").write_text(header + events, "utf-8-sig")
    return path


def spanning(table, start_s, end_s):
    """The channels that have an ApEn from an epoch that reaches into the span."""
    inside = table.time_s.between(start_s + 0.01, end_s + 8.18) & table.apen.notna()
    return set(table.channel[inside])


@pytest.mark.parametrize(
    "text",
    ["BAD_", "bad", "badblink", "Bad Interval/Userdefined", "Comment/BAD_x", "EMG Artefact",
     "artifact_eye", "Artefakt", "Rejected"],
)  # fmt: skip
def test_the_spellings_of_bad(text):
    assert BadSpan.of_annotation(1, 3, text) == BadSpan(1, 3, text)


@pytest.mark.parametrize(
    "text", ["incision", "not bad", "Badminton", "no artifact", "artefact-free", "white noise"]
)
def test_other_annotations_mark_nothing(text):
    assert BadSpan.of_annotation(1, 3, text) is None


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_a_bad_span_is_left_out_with_its_reason_unless_overruled(tmp_path, name):
    path = write(tmp_path / name, [(20, 10.5, "BAD_cautery"), (40, 10, "talking")])
    table = apenmon.analyze(path)
    assert not spanning(table, 20, 30.5)
    assert spanning(table, 40, 50) == {"Fp1", "Fp2"}
    assert "Left out: 20 s to 30.5 s (BAD_cautery)." in table.attrs["notes"]
    assert spanning(apenmon.analyze(path, keep_bad=True), 20, 30.5) == {"Fp1", "Fp2"}


def test_no_epoch_spans_a_bad_moment_between_two_samples(tmp_path):
    table = apenmon.analyze(write(tmp_path / "a.edf", [(20.002, None, "BAD boundary")]))
    assert not spanning(table, 20.01, 20)


def test_a_span_for_one_channel_leaves_the_others_as_they_were(tmp_path):
    labels = ("Fp1", "Fp2", "Cz")
    path = write(tmp_path / "a.edf", [(20, 10, "BAD_pop@@Fp2")], labels)
    table, clean = apenmon.analyze(path), apenmon.analyze(write(tmp_path / "b.edf", (), labels))
    others = (one[one.channel != "Fp2"].reset_index(drop=True) for one in (table, clean))
    pd.testing.assert_frame_equal(*others)
    assert spanning(table, 20, 30) == {"Fp1", "Cz"}
    pairs = apenmon.analyze(path, channels=["Fp1-Fp2", "Fp1-Cz"])
    assert spanning(pairs, 20, 30) == {"Fp1-Cz"}


def test_a_whole_epoch_is_each_channels_own_longest_part(tmp_path):
    marks = [(40, 10, "BAD_pop@@Fp2"), (0, 60, "BAD_off@@Cz")]
    table = apenmon.analyze(write(tmp_path / "a.edf", marks, ("Fp1", "Fp2", "Cz")), epoch="all")
    ends = dict(zip(table.channel, table.time_s, strict=True))
    assert ends == pytest.approx({"Fp1": 60, "Fp2": 40}, abs=0.1)
    assert any(note.startswith("Cz: ") for note in table.attrs["notes"])


def test_the_table_is_in_order_of_time_though_channels_lose_different_spans(tmp_path):
    path = write(tmp_path / "a.edf", [(20, 10.3, "BAD_pop@@Fp1")])
    times = [
        reading.time_s
        for reading in open_case(path, load_settings(None, {})).each_reading(Progress())
    ]
    assert times == sorted(times)


def test_spans_are_fitted_to_the_recording_and_its_labels(tmp_path):
    marks = [(-5, 8, "BAD_a"), (9, 1, "BAD_b@@fp1"), (9, 1, "BAD_b@@Fp2"), (12, 1, "BAD_c@@Oz")]
    path = write(tmp_path / "a.edf", [*marks, (70, 1, "BAD_d")], ("EEG Fp1", "Fp2"))
    first, second, third = open_recording(path).bad_spans
    assert (first, third) == (BadSpan(0, 3, "BAD_a"), BadSpan(12, 13, "BAD_c"))
    assert set(second.channels) == {"EEG Fp1", "Fp2"}


def test_a_gas_loses_only_the_spans_that_name_it(tmp_path):
    path = write(tmp_path / "a.edf", [(20, 10, "BAD_calibration@@EtSEV")])
    edf = edfio.read_edf(path, lazy_load_data=False)
    values = np.where((np.arange(60) >= 20) & (np.arange(60) < 30), 5.0, 2.0)
    edf.append_signals(edfio.EdfSignal(values, 1, label="EtSEV", physical_dimension="%"))
    edf.write(path)
    table = apenmon.analyze(path)
    assert table.et.max() == pytest.approx(2, abs=0.01)
    assert spanning(table, 20, 30) == {"Fp1", "Fp2"}
    assert apenmon.analyze(path, keep_bad=True).et.max() == pytest.approx(5, abs=0.01)


def test_an_overruled_rate_moves_the_span_with_its_samples(tmp_path):
    table = apenmon.analyze(write(tmp_path / "a.edf", [(24, 12, "BAD_")]), rate=150)
    assert not spanning(table, 20, 30)
    assert spanning(table, 30.1, 31)


def test_bids_opens_by_any_of_its_folders_or_files(tmp_path):
    path = bids(tmp_path)
    for place in (tmp_path, *tmp_path.rglob("*")):
        assert main_file(place) == path
        assert open_recording(place).markers == (Marker(30, "incision"),)
    assert set(apenmon.analyze(tmp_path).channel) == {"Fp2"}
    assert set(apenmon.analyze(tmp_path, channels="Fp1").channel) == {"Fp1"}


def test_several_recordings_are_named(tmp_path):
    bids(tmp_path), bids(tmp_path, "02"), bids(tmp_path / "derivatives")
    with pytest.raises(InputError, match=r"2 recordings.*sub-02/eeg/sub-02_task-op_eeg\.edf"):
        open_recording(tmp_path)
    assert main_file(next(tmp_path.glob("sub-02/*/*events.tsv"))).name == "sub-02_task-op_eeg.edf"


def test_types_and_missing_units_come_from_the_table(tmp_path):
    channels = "name\ttype\tunits\nA\tEEG\tmV\nFp1\tVEOG\tuV\nFp2\tMISC\tn/a\nB\tECG\tmV\n"
    bids(tmp_path, channels=channels, labels=("A", "Fp1", "Fp2", "B"), unit="")
    found = [(one.role, one.unit) for one in open_recording(tmp_path).tracks[0].stream.channels]
    assert found == [("eeg", "mV"), ("other", "uV"), ("other", None), ("ecg", "mV")]


def test_inherited_events_mark_spans_and_repeat_none_of_the_files_own(tmp_path):
    bids(tmp_path, events="", annotations=[(30, None, "incision")])
    rows = "10\t5\tBAD_x\tFp1+Fp2\n30.001\tn/a\tincision\tn/a\nn/a\t0\tlost\tn/a\n"
    header = "onset\tduration\ttrial_type\tchannel\n"
    (tmp_path / "task-op_events.tsv").write_text(header + rows, "utf-8")
    (tmp_path / "task-op_events.json").write_text('{"channel": {"Delimiter": "+"}}', "utf-8")
    (tmp_path / "task-rest_events.tsv").write_text(header + "1\t1\tBAD_y\tn/a\n", "utf-8")
    recording = open_recording(tmp_path)
    assert recording.bad_spans == (BadSpan(10, 15, "BAD_x", ("Fp1", "Fp2")),)
    assert recording.markers == (Marker(10, "BAD_x"), Marker(30, "incision"))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"channels": CHANNELS.replace("Fp1", "F7")}, "marks 'F7' as bad"),
        ({"channels": CHANNELS.replace("\t", ",")}, "by tabs"),
        ({"events": "soon\t1\tBAD_x\tn/a\n"}, "row 2: the onset is 'soon'"),
        ({"events": "n/a\t1\tBAD_x\tn/a\n"}, "row 2: BAD_x has no onset"),
    ],
)
def test_a_table_whose_marks_cannot_be_applied_is_refused(tmp_path, tables, words):
    with pytest.raises(InputError, match=words):
        open_recording(bids(tmp_path, **tables))


@pytest.mark.parametrize(
    ("column", "text", "count"),
    [
        ("description", "BAD_x", 1),
        ("type", "artifact", 1),
        ("mine", "BAD_x", 1),
        ("mood", "bad", 0),
    ],
)
def test_a_bad_span_is_found_in_any_column_of_the_events(tmp_path, column, text, count):
    bids(tmp_path, events="")
    events = f"onset\tduration\tvalue\t{column}\n10\t5\t1\t{text}\n"
    (tmp_path / "task-op_events.tsv").write_text(events, "utf-8")
    assert open_recording(tmp_path).bad_spans == (BadSpan(10, 15, text),) * count


def test_a_bis_of_0_is_no_value_at_an_sqi_of_0(tmp_path):
    numbers = {0: "45,95", 125: "0,0", 250: "0,95", 375: "40,0"}
    rows = (f"{row / RATE},{row % 7},{numbers.get(row, ',')}\n" for row in range(500))
    (path := tmp_path / "case.csv").write_text("time_s,EEG,BIS/BIS,BIS/SQI\n" + "".join(rows))
    bis = recorded_at(open_recording(path).tracks, np.arange(4.0))["bis"]
    np.testing.assert_array_equal(bis, [45, np.nan, 0, np.nan])


def test_a_stray_quote_in_an_event_hides_no_later_span(tmp_path):
    events = '5\t0\t"eyes closed\tn/a\n10\t5\tBAD_x\tn/a\n'
    assert open_recording(bids(tmp_path, events=events)).bad_spans == (BadSpan(10, 15, "BAD_x"),)
