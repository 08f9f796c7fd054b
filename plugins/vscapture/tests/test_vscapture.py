from importlib.metadata import entry_points

import pytest

from apenmon.plugin import LiveSource

pytest.importorskip("apenmon_vscapture")


def test_its_entry_point_follows_the_gas(tmp_path):
    (entry,) = entry_points(group="apenmon.sources", name="vscapture")
    source, path = entry.load()(), tmp_path / "S5DataExport.csv"
    assert isinstance(source, LiveSource)
    path.write_text("Time,AA_ET,Agent_AA\n21-03-2024 09:00:00,1.00,DES\n")
    connection = source.connect(str(path))
    with path.open("a") as file:
        file.write("21-03-2024 09:00:05,2.50,DES\n")
    assert connection.pull(0).samples.tolist() == [[2.5]]
