import time
from datetime import datetime

import pytest

from apenmon.core.messages import InputError
from apenmon.drugs.patient import Patient
from apenmon.formats.dose_table import read_doses

STARTED = datetime(2024, 3, 4, 23, 58)
HEAD = "time_s,drug,amount,unit\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", started=STARTED):
        (tmp_path / "doses.csv").write_text(text, encoding)
        return read_doses(tmp_path / "doses.csv", Patient(weight_kg=70), started, 3600)

    return read


@pytest.mark.parametrize(
    "text",
    [
        HEAD + "60,propofol,140,mg\n300,remifentanil,0.25,ug/kg/min\n",
        "60,propofol,140,mg\n300,remifentanil,0.25,ug/kg/min\n",
        "time_s drug amount unit\n60  propofol 140 mg\n300 remifentanil .25 ug/kg/min\n",
        "sep=;\nCase 7;;;\n\nZeit;Medikament;Dosis;Einheit\n23:59;PROPOFOL;140;MG\n"
        "00:03;Remi;0,25;µg/kg/min\n;;;\nTotal;;140;\n",
        "Drug\tDose\tTime (min)\tNote\nremifentanil\t0.25 mcg/kg/min\t5\tx\npropofol\t2 mg/kg\t1\n",
        'Date,Time,Drug,Amount,Units\n04/03/2024,11:59 PM,propofol,"140,0",mg\n'
        '05/03/2024,12:03 AM,remifentanil,"0,25",mcg/kg/min\n',
        "time,drug,amount,unit,syringe\n2024-03-04T23:59:00,propofol,14,ml,1%\n"
        "2024-03-05 00:03:00,remifentanil,21,ml/h,50 ug/ml\n",
        "elapsed,drug,dose\n0:01:00,propofol 20 mg/ml,7 ml\n0:05:00,remi,21 ml/h (50 µg/ml)\n",
        HEAD[:-1] + ',note\n60,propofol,140,mg,"slow,\n\n\n\n""very"" slow"\n#9,propofol,1,mg\n'
        "300,remifentanil,0.25,ug/kg/min,\n",
        "# time in s, drug name, dose, unit\ndrug,time_s,amount,unit\npropofol,60,140,mg\n"
        "remi,300,0.25,ug/kg/min\n",
        "# A note\ntime,drug,amount,unit\nmin,,,\n1,propofol,140,mg\n5,remi,17.5,ug/min\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_table_is_read_however_it_was_saved(read, text, encoding):
    doses, lines = read(text, encoding)
    assert [(dose.time_s, dose.drug, dose.is_rate) for dose in doses] == [
        (60, "propofol", False),
        (300, "remifentanil", True),
    ]
    assert [dose.in_model_units(70) for dose in doses] == pytest.approx([140, 17.5])
    assert not any(line.is_warning for line in lines)


def test_a_clock_time_before_the_recording_is_not_taken_for_the_next_day(read):
    doses, _ = read(HEAD + "23:50,propofol,140,mg\n00:10,propofol,stop,\n")
    assert [(dose.time_s, dose.amount) for dose in doses] == [(-480, 140), (720, 0)]


def test_a_syringe_holds_until_another_is_named(read):
    rows = "0,propofol,30,ml/h,20\n9,propofol,15,ml/h,\n20,propofol,30,ml/h,10\n"
    doses, _ = read("time_s,drug,amount,unit,syringe (mg/ml)\n" + rows)
    assert [dose.in_model_units(70) for dose in doses] == pytest.approx([10, 5, 5])


def test_other_drugs_are_kept_and_slips_are_queried_by_line(read):
    rows = (
        "0,propofol,60,mg/kg/h\n60,propofol,60,mg/kg/h\n70,Heparin,5000,IU\n80,atropine,one,amp\n"
    )
    doses, lines = read(HEAD + rows)
    assert [str(dose) for dose in doses[2:]] == ["Heparin 5000 IU", "atropine one amp"]
    (query,) = (line for line in lines if line.is_warning)
    assert str(query).startswith("doses.csv, line 3: Propofol 60 mg/kg/h is more than is usual")


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ("0,propofol,140,mg\n\n60,propofol,6,mg/kg/d\n", "line 4: The unit 'mg/kg/d' is not known"),
        ("0,propofol,140,\n", "line 2: The unit '' is not known"),
        ("0,propofol,,mg\n", "line 2: The amount"),
        (",propofol,140,mg\n", "line 2: '' is no time"),
        ("0,remifentanil,0,25,ug/kg/min\n", "line 2 has more cells"),
        ('0,propofol,"1,200",mg/h\n', "1,200 may be 1.2 or 1200"),
        ("15:30.0,propofol,140,mg\n", "line 2: '15:30.0' is no time"),
        ("####,propofol,140,mg\n", "line 2: '####' is no time"),
        ("#N/A,propofol,140,mg\n", "line 2: '#N/A' is no time"),
        ("12:00,propofol,140,mg\n", "far from the recording"),
        ("2024-03-09 00:01,propofol,140,mg\n", "far from the recording"),
        ("9000,propofol,140,mg\n", "after the recording has ended"),
        ("", "no doses"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line(read, rows, reason):
    with pytest.raises(InputError, match=reason):
        read(HEAD + rows)


def test_clock_times_need_a_start_time(read):
    with pytest.raises(InputError, match="no start time"):
        read(HEAD + "08:15,propofol,140,mg\n", started=None)


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be set")
@pytest.mark.parametrize(("day", "is_warned"), [(28, False), (29, True)])
def test_clock_times_across_a_change_to_summer_time_get_a_warning(tmp_path, day, is_warned):
    path = tmp_path / "doses.csv"
    path.write_text("time,drug,amount,unit\n01:40,propofol,100,mg\n03:10,propofol,50,mg\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        _, lines = read_doses(path, Patient(), datetime(2026, 3, day, 1, 30), 7200)
    time.tzset()
    assert ("the clocks change" in str(lines[0])) == is_warned


def test_a_bolus_of_0_and_a_rate_that_never_runs_are_queried(tmp_path):
    path = tmp_path / "doses.csv"
    rows = ["0,propofol,40,ml/h,10", "0,propofol,50,ml/h,", "60,propofol,0,mg,"]
    path.write_text("\n".join(["time_s,drug,amount,unit,mg_per_ml", *rows]))
    doses, (_, never_runs, no_stop) = read_doses(path, Patient(), None, 100)
    assert str(doses[1]) == "propofol 50 ml/h of 10 mg/ml"
    assert "line 2: The rate of propofol 40 ml/h" in str(never_runs)
    assert "line 4: A bolus of propofol 0 mg does not stop" in str(no_stop)
