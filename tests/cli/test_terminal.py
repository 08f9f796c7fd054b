from dataclasses import replace

import pytest

from apenmon.cli.terminal import TerminalSink, WarningLines
from apenmon.core.messages import as_message
from apenmon.pipeline.reading import Reading
from apenmon.session.status import ConnectionStatus, Status, no_signal
from tests.support import settings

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
        (
            "eeg",
            {"depth_index": 45.2, "signal_quality": 100, "index_caution": "a child"},
            "index 45  trend 1.07  ApEn 1.100  ok  (caution: a child)",
        ),
        ("rr", {}, "trend 1.07  ApEn 1.100  ok"),
    ],
)
def test_a_line_leads_with_the_index_where_there_can_be_one(kind, values, expected):
    lines = []
    sink = TerminalSink(lines.append, readings=True, simulated=lambda: False)
    sink.write([Reading(61.0, "A", kind, "ok", **SHOWN, **values)])
    assert lines == [f"0:01:01  A  {expected}"]


def test_a_warning_is_repeated_every_five_seconds_and_at_once_if_its_kind_changes():
    warnings, printed = WarningLines(), []
    for second in range(8):
        cause = as_message(f"a plugin's try {second}") if second > 6 else ""
        links = [ConnectionStatus(name, False, False, no_signal(second)) for name in ("A1", "A2")]
        links[1] = replace(links[1], cause=cause)
        status = Status(
            state="running", title="", live=True, settings=settings(), agent="", links=links
        )
        printed += warnings.due(status, now=second)
    assert printed == [
        *(f"Warning: {name}: no signal for {s} s" for s in (0, 5) for name in ("A1", "A2")),
        "Warning: A2: no signal for 7 s (a plugin's try 7)",
    ]
