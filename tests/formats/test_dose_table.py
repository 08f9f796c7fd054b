import random
import re
from datetime import datetime

import numpy as np
import pytest

from apenmon import drug_concentration
from apenmon.core.messages import InputError
from apenmon.drugs.course import DrugCourse
from apenmon.drugs.patient import Patient
from apenmon.formats.dose_table import read_doses
from tests.drugs.reference import ADULT

STARTED = datetime(2024, 3, 4, 23, 58)
HEAD = "time_s,drug,amount,unit\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", started=STARTED, code=""):
        (tmp_path / "doses.csv").write_text(text, encoding)
        return read_doses(tmp_path / "doses.csv", Patient(weight_kg=70), started, 3600, code=code)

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
        (",propofol,140,mg\n", "line 2: '' is not a time"),
        ("0,remifentanil,0,25,ug/kg/min\n", "line 2 has more cells"),
        ('0,propofol,"1,200",mg/h\n', "1,200 may be 1.2 or 1200"),
        ("15:30.0,propofol,140,mg\n", "line 2: '15:30.0' is not a time"),
        ("n/a,propofol,140,mg\n", "line 2: 'n/a' is not a time"),
        ("-,propofol,140,mg\n", "line 2: '-' is not a time"),
        ("NaN,fentanyl,100,ug\n", "line 2: 'NaN' is not a time"),
        ("0,propofol,10,mg/mL\n", "line 2: 10 mg/ml is not a target of propofol"),
        ("0,remifentanil,50,ug/ml\n", "line 2: 50 µg/ml is not a target of remifentanil"),
        ("0,remifentanil,50,ng/ml\n", "Is it the syringe's strength"),
        ("10,Propofol with lidocaine 2%,14,ml\n", "needs the syringe's concentration"),
        ("0,propofol,140,mg\nPatient 2\n0,propofol,90,mg\n", "line 3: Another patient"),
        ("####,propofol,140,mg\n", "line 2: '####' is not a time"),
        ("#N/A,propofol,140,mg\n", "line 2: '#N/A' is not a time"),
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


def test_a_bolus_of_0_and_a_rate_that_never_runs_are_queried(tmp_path):
    path = tmp_path / "doses.csv"
    rows = ["0,propofol,40,ml/h,10", "0,propofol,50,ml/h,", "60,propofol,0,mg,"]
    path.write_text("\n".join(["time_s,drug,amount,unit,mg_per_ml", *rows]))
    doses, (_, never_runs, no_stop) = read_doses(path, Patient(), None, 100)
    assert str(doses[1]) == "propofol 50 ml/h of 10 mg/ml"
    assert "line 2: The rate of propofol 40 ml/h" in str(never_runs)
    assert "line 4: A bolus of propofol 0 mg does not stop" in str(no_stop)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t,drug,amount,unit|60,Propofol TCI,3,mcg/mL", ["propofol target 3 µg/ml"]),
        ("t;drug;target|60;ppf;2,5|70;remi;4", ["propofol target 2.5 µg/ml", "remi.* 4 ng/ml"]),
        ("t,drug,mg,target|60,propofol,,3|70,propofol,20,", [".* 3 µg/ml", "propofol 20 mg"]),
        ("t,drug,Cp target (ug/ml)|60,propofol,3", [r".* 3 µg/ml \(plasma\)"]),
        ("t,drug,CeT,CpT|60,ppf,3,|70,remi,,4", [r".*\(effect site\)", r".*\(plasma\)"]),
        ("t,drug,dose,unit,mode|60,ppf,3,ug/ml,Plasma", [r".*\(plasma\)"]),
        ("t,drug,dose,unit,note|60,ppf,3,ug/ml,plasma target", [r".*\(plasma\)"]),
        ("t,drug,dose,unit,note|60,ppf,3,ug/ml,no effect yet", [".* 3 µg/ml"]),
        ("t,drug,target,end|60,propofol,3,600", [".* 3 µg/ml", "propofol stopped"]),
        ("t,drug,target|60,propofol,3|70,propofol,off", [".* 3 µg/ml", "propofol stopped"]),
        (
            "t,drug,target,bolus_mg|0,ppf,4,0|60,ppf,4,30|90,ppf,3,20|99,ppf,0,0",
            [".* 4 µg/ml", ".* 30 mg", ".* 4 µg/ml", ".* 20 mg", ".* 3 µg/ml", ".* stopped"],
        ),
        ("t,drug,bolus,unit,target|0,ppf,,,4|9,ppf,30,mg,4", [".* 4 µg/ml", ".* 30 mg", ".* 4 .*"]),
        ("t,drug,mg,mg/h,target|0,ppf,90,,0|9,ppf,,400,0", [".* 90 mg", ".* 400 mg/h"]),
        ("t,drug,dose,target|0,ppf,9 ml/h of 2%,4|9,ppf,0 ml/h,3", [".* 9 ml/h .*", ".* stopped"]),
        ("t,drug,target,unit|60,sufentanil,0.3,ng/ml", ["sufentanil 0.3 ng/ml"]),
        ("t,drug,ml/h,conc,Cp|60,remi,12,50 ug/ml,4", ["remifentanil 12 ml/h of 50 µg/ml"]),
    ],
)
def test_targets_are_read_with_the_site_that_they_name(read, text, expected):
    found = [str(dose) for dose in read(table(text))[0]]
    assert all(re.fullmatch(*pair) for pair in zip(expected, found, strict=True)), found


def test_a_target_for_another_model_is_refused_and_an_unusual_one_queried(tmp_path):
    path = tmp_path / "doses.csv"
    path.write_text("t,drug,target,model\n0,propofol 2%,10,Marsh")
    with pytest.raises(InputError, match="for Marsh, but the case's model is Eleveld"):
        read_doses(path, Patient(), None, 100, propofol_model="eleveld")
    (dose,), (_, query) = read_doses(path, Patient(), None, 100, propofol_model="marsh-fast")
    assert dose.syringe_mg_ml == 20
    assert query.is_warning
    assert "or the syringe's strength" in str(query)


def table(text):
    return text.replace("|", "\n")


BOLUS, RATE, STOP = (60, 150, False), (60, 7, True), (600, 0, True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time_s,drug,bolus_mg,rate,unit|60,propofol,150,6,mg/kg/h", [BOLUS, RATE]),
        (
            "t,drug,Bolus (mg),Rate (mL/h),Conc (%)|60,propofol,150,42,1|600,ppf,0,0,",
            [BOLUS, RATE, STOP],
        ),
        ("t,drug,bolus,rate,unit|60,propofol,150,-,mg|60,propofol,,7,mg/min", [BOLUS, RATE]),
        ("t,drug,rate,rate unit,bolus,bolus unit|60,propofol,7,mg/min,150,mg", [BOLUS, RATE]),
        ("t,drug,dose,unit,rate_ml_h|60,propofol 1%,100,mcg/kg/min,42", [RATE]),
        ("start_min,end,drug,rate,unit|1,10,propofol,7,mg/min", [RATE, STOP]),
        ("start,stop,drug,mg/min|23:59,00:08,propofol,7|00:08,,propofol,5", [RATE, (600, 5, True)]),
        ("t,drug,mg/min,Duration (min)|60,propofol,7,9", [RATE, STOP]),
        ("t,drug,mg/min,Action|60,propofol,7,New bag|600,propofol,,Stopped", [RATE, STOP]),
        ("t,drug,mg/min,pump|60,ppf,7,A|600,ppf,5,B|600,ppf,0,A", [RATE, STOP, (600, 5, True)]),
        ("t,drug,mg,Status|60,propofol,150,Given|70,propofol,99,CANCELLED", [BOLUS]),
        ("t,drug,mg,Deleted|60,propofol,150,FALSE|70,propofol,99,TRUE", [BOLUS]),
        ("t,drug,mg,given|60,propofol,150,yes|70,propofol,99,no", [BOLUS]),
        ("t,drug,mg,comment|60,propofol,150,slowly|70,propofol,99,Not given.", [BOLUS]),
        ("t,drug,mg|60,propofol,150|70,propofol,99,entered in error", [BOLUS]),
        (",Name,t,Drug,mg,Route,Total (mg),Given by|0,Ann,60,propofol,150,IV,150,Bo", [BOLUS]),
        ("case,t,drug,mg,given|p1,60,propofol,150,y|Total,60,,150,", [BOLUS]),
        ("t,drug,mg|60,propofol,150|70,propofol (cancelled),99", [BOLUS]),
        ("time_sec,drug_name,dose_amount,dose_units|60,propofol,150,mg", [BOLUS]),
        ("id,t,drug,dose,unit|1,60,propofol,150,mg|2,60,propofol,7,mg/min", [BOLUS, RATE]),
        ("code,t,drug,mg|N01AX10,60,propofol,150|M03AC09,70,rocuronium,40", [BOLUS]),
        (
            "t,drug,mg,event,type,route|60,ppf,150,start of induction,hypnotic,peripheral IV",
            [BOLUS],
        ),
        ("t,drug,mg,volume_ml,Surgeon,source,drug_class|60,Propofol Baxter,150,15,A,b,c", [BOLUS]),
        ("t,drug,ml|60,Propofol Sandoz 1% loading dose,15", [BOLUS]),
        (
            "t,drug,ml,note|60,Propofol 1%,15,SpO2 92%|70,Propofol,5,2% syringe",
            [BOLUS, (70, 100, False)],
        ),
        ("clock,time_s,drug,mg|23:59,60,propofol,150", [BOLUS]),
        ("t,drug,Target (ug/ml),Ce,mg/min|60,propofol,4,0.1,7", [RATE]),
        ("t,drug,mg|50,lidocaine (before propofol),40|60,propofol,150", [BOLUS]),
        # A syringe holds in order of time, and the pump's is not the one in the hand.
        (
            "t,drug,amount,unit,syringe|600,ppf,15,ml/h,|70,ppf,1,ml,1%|60,ppf,21,ml/h,2%",
            [RATE, (70, 10, False), (600, 5, True)],
        ),
    ],
)
def test_what_a_chart_or_a_pump_s_export_holds_is_used(read, text, expected):
    doses = [dose for dose in read(table(text))[0] if dose.is_modelled]
    found = [(dose.time_s, round(dose.in_model_units(70), 6), dose.is_rate) for dose in doses]
    assert found == expected


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("t,drug,mg,top-up|60,propofol,150,30", "'top-up' is not understood"),
        ("t,drug,mg,|60,propofol,150,30", "4, with no heading"),
        ("t,drug,Dose left|60,propofol,150", "'Dose left' is not understood"),
        ("time since induction,drug,mg|60,propofol,150", "'time since induction' is not"),
        ("no,t,drug,mg|1,60,propofol,150|1,70,ppf,9|2,60,ppf,90", "'no' is not understood"),
        ("t,drug,bolus,unit,rate,unit|60,propofol,150,mg,7,mg/min", "both give the unit"),
        ("t,drug,amount_mg,rate_mg_h|60,propofol,500,420", "may be a bolus or what the infusion"),
        ("t,drug,bolus,rate,unit|60,propofol,150,6,mg/kg/h", "unit '' is not known"),
        ("t,drug,dose_mg,unit|60,propofol,15,mg/kg", "both mg and mg/kg"),
        ("t,drug,rate,unit|60,propofol,6,mg/kg", "line 2: "),
        ("t,drug,mg/h,ml/h|60,propofol 2%,420,42", "disagree"),
        ("t,drug,ml,syringe|10,Propofol 2%,7,10 mg/ml", "2% and 10 mg/ml disagree"),
        ("t,drug,mg,end|60,propofol,500,3000", "Give it as a rate"),
        ("t,drug,mg,type|60,propofol,500,infusion", "Give it as a rate"),
        ("t,drug,mg/h,duration|60,propofol,500,30", "needs a number and a unit"),
        ("t,drug,mg/h,end|60,propofol,500,30", "ends before it starts"),
        ("t,drug,mg/h,end|60,ppf,500,900|90,ppf,100,600", "line 2 is still running"),
        ("t,drug,mg/h,pump|60,ppf,500,A|90,ppf,100,B", "line 2 is still running"),
        ("t,drug,mg/h,status|60,propofol,500,stopped", "that it stopped"),
        ("t,drug,mg/h,status|60,propofol,500,|90,,,stopped", "line 3: The drug has no name"),
        ("t,drug,mg,status|60,propofol,150,pending", "'pending' under 'status'"),
        ("t,drug,mg,route|60,propofol,150,IM", "Only IV"),
        ("t,drug,mg,given|60,propofol,150,x|70,propofol,20,", "line 3: '' leaves it unclear"),
        ("t,drug,mg,note|60,propofol,150,second dose not given", "leaves it unclear"),
        ("t,drug,mg/kg,weight|60,propofol,2,85", "per kg of 85"),
        ("t,drug,Target (ug/ml)|60,remifentanil,3", "not a target of remifentanil"),
        ("t,drug,target,unit|60,propofol,3,mg", "mg is not a unit of a target"),
        ("t,drug,bolus,unit|60,propofol,3,ug/ml", "µg/ml is not a unit of a bolus"),
        ("t,drug,bolus_mg,target|60,propofol,150,4", "Beside a target"),
        ("t,drug,bolus_mg,target|0,ppf,,3|60,ppf,30,4", "line 3: Beside a target"),
        ("t,drug,bolus_mg,target|0,ppf,,3|60,ppf,30,0", "line 3: Beside a target"),
        ("t,drug,bolus_mg,target,end|0,ppf,,3,30|60,ppf,30,3,", "line 3: Beside a target"),
        ("t,drug,bolus_mg,mg/h,target|0,ppf,,400,|60,ppf,20,,3", "line 3: Beside a target"),
        ("t,drug,mg/h,target|0,ppf,400,|60,ppf,0,3", "both propofol stopped and .* target"),
        ("t,drug,amount_mg,target|0,ppf,,3|60,ppf,90,3", "may be a bolus or what the infusion"),
        ("t,drug,Cp target,Ce target|60,propofol,6,4", "It gives both"),
        ("t,drug,Cp target,mode|60,propofol,4,effect", "both plasma and the effect site"),
        *(
            (
                f"t,drug,{heading}|60,propofol,3",
                "no column for the amount|not understood|not a table",
            )
            for heading in ("Cp (ug/ml)", "conc_ug_ml", "measured (ug/ml)", "ug/ml", "target BIS")
        ),
        *(
            (f"t,drug,value,unit,{heading}|60,propofol,3,ug/ml,{cell}", "no measured conc")
            for heading, cell in (("type", "measured"), ("note", "blood sample"), ("kind", "level"))
        ),
        ("t,drug,value,unit|60,propofol (measured),3,ug/ml", "no measured conc"),
        ("t,drug,ug,status|60,fentanyl,100,held", "'held' leaves it unclear"),
        *(
            (f"{name},t,drug,mg|1,10,ppf,40|2,10,ppf,50", "2 patients")
            for name in ("bed", "initials", "weight_kg", "id")
        ),
        *(
            (f"t,drug,mg,note|60,propofol,50,{note}", "leaves it unclear")
            for note in (
                "entered twice by mistake",
                "drawn up but not used",
                "held",
                "retracted",
                "wasted remainder",
            )
        ),
        *(
            (f"t,drug,mg|60,ppf,100|61,{name},50", "names no drug")
            for name in ("〃", "top-up", "same")
        ),
        ("t,drug,mg/h,volume|60,propofol,500,15", "may be a bolus or a total"),
        ("t,drug,mg,note|60,propofol,100,Wasted", "leaves it unclear"),
        ("t,drug,mg,age|10,ppf,40,30|10,ppf,50,60", "2 patients or cases in the column 'age'"),
        ("date,t,drug,mg|1.3.24,10,ppf,40|5.3.24,10,ppf,50", "2 patients or cases"),
        ("time_s,clock,drug,mg|60,00:20,propofol,150", "give different times"),
        ("patient,t,drug,mg|p1,10,propofol,140|p2,12,propofol,120", "2 patients"),
        ("ID,t,drug,mg|#1,10,propofol,140|#2,12,propofol,120", "2 patients"),
    ],
)
def test_what_could_change_the_doses_and_is_not_understood_is_refused_by_name(read, text, reason):
    with pytest.raises(InputError, match=reason):
        read(table(text))


def test_the_case_s_code_picks_its_rows(read):
    text = table("Subject ID,t,drug,mg|p1,10,propofol,140|P2,12,propofol,120")
    assert [dose.amount for dose in read(text, code="p2")[0]] == [120]
    with pytest.raises(InputError, match="2 patients"):
        read(text, code="p3")
    with pytest.raises(InputError, match="line 4 names none"):
        read(text + "\n,90,propofol,30", code="p2")
    with pytest.raises(InputError, match="a patient other than p2"):
        read(table("case,t,drug,mg|p1,10,propofol,140"), code="p2")


@pytest.mark.parametrize(
    "rows", ["60,N2O,50,600,", "60,N2O,50,,|600,N2O,off,,", "60,N2O,50,,|600,N2O,,,stop"]
)
def test_n2o_ends_as_an_infusion_does(read, rows):
    doses, _ = read(table("t,drug,value,end,action,unit|" + rows.replace("|", ",%|") + ",%"))
    assert [(dose.time_s, dose.amount, dose.unit) for dose in doses] == [
        (60, 50, "%"),
        (600, 0, "%"),
    ]


def test_another_drug_in_the_wrong_unit_is_queried(read):
    _, lines = read(HEAD + "0,fentanyl,100,mg\n")
    assert "line 2: Fentanyl 100 mg is more than is usual" in str(lines[-1])


# Each column's headings, of which the first is sure to be understood, and its cells.
NEEDED = [
    (
        ["time_s", "Time (s)", "Start", "onset", "when", "time left"],
        ["10", "60", "300", "400", "900"],
    ),
    (["drug", "Medication", "Name", "Agent", "product"], ["Propofol"] * 5),
    (
        ["bolus_mg", "Bolus (mg)", "manual bolus, mg", "dose_mg", "extra", "bolus"],
        ["150", "", "30", "99", ""],
    ),
    (["rate", "Infusion rate", "Flow", "dose", "speed", "rate 2"], ["42", "30", "", "", "0"]),
    (["unit", "Units", "rate_unit", "UOM", "measure"], ["ml/h", "ml/h", "", "", "ml/h"]),
    (["syringe", "Concentration", "strength", "mix"], ["1%", "20 mg/ml", "", "", ""]),
    (["status", "Action", "State", "note", "flag", ""], ["given", "", "given", "cancelled", ""]),
]
ADDED = [
    (["note", "Comments", "remark", "xyz"], ["slow", "", "moved", "", "end of case"]),
    (["patient", "Case ID", "subject", "who"], ["p1"] * 5),
    (
        ["Total (mg)", "cumulative dose", "dose so far", "sum", "dose_mg"],
        ["150", "156", "226", "243", "326"],
    ),
    (["Given by", "user", "staff"], ["AB"] * 5),
    (["row", "#", "No.", "seq"], ["1", "2", "3", "4", "5"]),
    (["route", "Site", "way"], ["IV"] * 5),
    (
        ["clock", "Time of day", "time entered", "time 2"],
        ["23:58:10", "23:59:00", "00:03:00", "00:04:40", "00:13:00"],
    ),
    (["weight", "Weight (kg)", "kg", "value"], ["70"] * 5),
    (["Ce", "Ce (ug/ml)", "target", "conc", "level"], ["0", "2.1", "3.0", "3.2", "2.8"]),
    (["lot", "", "batch no", "rate code"], ["4471"] * 5),
]


def test_a_table_whose_columns_are_added_renamed_and_reordered_is_right_or_refused(read):
    times, mg_min = [10, 20, 60, 300, 310, 900, 1200], [907, 7, 10, 190, 10, 0, 0]
    expected = drug_concentration(times, mg_min, "eleveld", **ADULT).ce
    chance, read_rightly = random.Random(23), 0
    for _ in range(400):
        columns = NEEDED + chance.sample(ADDED, chance.randrange(5))
        chance.shuffle(columns)
        renamed = chance.sample(range(len(columns)), chance.randrange(4))
        header = [
            chance.choice(names) if place in renamed else names[0]
            for place, (names, _) in enumerate(columns)
        ]
        rows = [header, *zip(*(cells for _, cells in columns), strict=True)]
        text = "\n".join(";".join(row) for row in rows)
        try:
            doses, _ = read(text)
        except InputError:
            assert renamed, text
            continue
        course = DrugCourse(entered=doses, patient=Patient(**ADULT))
        assert course.concentrations("propofol", np.array(times)).ce == pytest.approx(expected), (
            text
        )
        read_rightly += 1
    assert 200 < read_rightly < 400
