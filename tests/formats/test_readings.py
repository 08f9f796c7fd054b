import json

from apenmon.formats.readings import NumericReadings
from apenmon.pipeline.reading import Reading
from tests.support import settings


def test_published_readings_name_their_agent_and_no_folder(tmp_path):
    (doses := tmp_path / "doses.csv").touch()
    given = settings(drugs={"doses": str(doses)}, gas={"source": "Primus/EXP_DES"})
    layout = NumericReadings(["Fp1"], ["extra"], given, simulated=False)
    told = json.loads(layout.metadata()["settings"])
    assert (told["drugs"]["doses"], told["gas"]["source"]) == ("doses.csv", "Primus/EXP_DES")
    (row,) = layout.rows([Reading(1.0, "Fp1", "eeg", "ok", agent="sevoflurane")])
    assert layout.stream.channels[-1].label == "agent" and len(row) == len(layout.stream.channels)
    assert json.loads(layout.metadata()["agent_codes"])[int(row[-1])] == "sevoflurane"
