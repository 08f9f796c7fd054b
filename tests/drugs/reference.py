"""The published concentrations that the drug models must meet."""

import csv

ADULT = {"age": 35, "weight_kg": 70, "height_cm": 170, "sex": "M"}
# Each second, and the rate from then on, per kg and minute.
SCHEMES = {
    ("propofol", "bolus"): {0: 12, 10: 0},
    ("propofol", "infusion"): {0: 1, 60: 10 / 60, 660: 8 / 60, 1260: 6 / 60, 3600: 0},
    ("remifentanil", "bolus"): {0: 6, 10: 0},
    ("remifentanil", "infusion"): {0: 0.5, 120: 0.25, 1200: 0.1, 3600: 0},
}


def reference_rows(data):
    with (data / "reference" / "drug-concentrations.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 288
    for row in rows:
        patient = {key: float(row[key]) for key in ("age", "weight_kg", "height_cm")}
        yield row, patient | {"sex": row["sex"]}
