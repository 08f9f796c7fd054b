"""What a column holds, by its heading, its unit and the kind of its cells."""

from apenmon.formats.text.layout.columns import Column
from apenmon.labels.quantities import is_no_concentration
from apenmon.labels.vocabulary import Meaning, meaning_of_label
from apenmon.labels.words import mentions

_NAMES_AN_AGENT = r"^(agent|agent aa|aa agent|agent (id|name|type)|gas type|drug)$"


def meaning_of(column: Column) -> Meaning | None:
    if column.content == "stamp":
        return "time"
    if mentions(_NAMES_AN_AGENT, column.label) and column.content != "number":
        return "agent"
    found = meaning_of_label(column.label)
    if found in ("gas", "mac") and is_no_concentration(column.unit):
        return "other"
    if column.unit == "bpm":
        return "other" if found == "rr" else "heart rate"
    return found
