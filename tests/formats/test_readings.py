import csv
import io
import json

from hypothesis import given
from hypothesis import strategies as st

from apenmon.formats.csv_output import number_cell, text_cell
from apenmon.formats.readings import NumericReadings, write_rows
from apenmon.pipeline.reading import COLUMNS, Reading
from tests.support import settings


def test_published_readings_name_their_agent_and_no_folder(tmp_path):
    (doses := tmp_path / "doses.csv").touch()
    chosen = settings(drugs={"doses": str(doses)}, gas={"source": "Primus/EXP_DES"})
    layout = NumericReadings(["Fp1"], ["extra"], chosen, simulated=False)
    told = json.loads(layout.metadata()["settings"])
    assert (told["drugs"]["doses"], told["gas"]["source"]) == ("doses.csv", "Primus/EXP_DES")
    (row,) = layout.rows([Reading(1.0, "Fp1", "eeg", "ok", agent="sevoflurane")])
    assert layout.stream.channels[-1].label == "agent" and len(row) == len(layout.stream.channels)
    assert json.loads(layout.metadata()["agent_codes"])[int(row[-1])] == "sevoflurane"


@given(
    st.lists(st.floats(), min_size=len(COLUMNS) + 2, max_size=len(COLUMNS) + 2),
    st.text(' ,"\r\n=%é') | st.sampled_from(["nan", "inf"]),
)
def test_a_row_is_what_the_csv_module_makes_of_its_cells(numbers, text):
    time_s, *columns, extra = numbers
    reading = Reading(time_s, text, "eeg", "ok", *columns, agent="xenon", extras={"own": extra})
    write_rows(table := io.StringIO(), [reading], ["own", "absent"], text, drug_model="a, b")
    cells = [number_cell(time_s), text_cell(text), "ok", *map(number_cell, columns)]
    cells += ["", "a, b", "xenon", number_cell(extra), "", text_cell(text)]
    csv.writer(expected := io.StringIO(), lineterminator="\n").writerow(cells)
    assert table.getvalue() == expected.getvalue()
