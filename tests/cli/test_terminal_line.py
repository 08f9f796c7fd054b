import pytest

from apenmon.cli.terminal import TerminalSink
from apenmon.pipeline.reading import Reading

SHOWN = {"trend": 1.07, "apen": 1.1}


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        (
            "eeg",
            {"depth_index": 45.2, "signal_quality": 100},
            "index 45  trend 1.07  ApEn 1.100  ok",
        ),
        (
            "eeg",
            {"signal_quality": 10, "index_reason": "too few clean epochs"},
            "index ----  trend 1.07  ApEn 1.100  ok  (too few clean epochs)",
        ),
        ("eeg", {"index_reason": "unit not known"}, "trend 1.07  ApEn 1.100  ok"),
        ("rr", {}, "trend 1.07  ApEn 1.100  ok"),
    ],
)
def test_a_line_leads_with_the_index_where_there_can_be_one(kind, values, expected):
    lines = []
    sink = TerminalSink(lines.append, readings=True, simulated=lambda: False)
    sink.write([Reading(61.0, "A", kind, "ok", **SHOWN, **values)])
    assert lines == [f"0:01:01  A  {expected}"]
