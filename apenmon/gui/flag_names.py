"""Messages are shared with the commands, so they name flags. This says which control each is."""

import re
from collections.abc import Mapping

SETUP_FIELDS = {
    "--config": "Preset",
    "--channel": "Channels",
    "--epoch": "Epoch",
    "--kind": "Signal",
    "--unit": "Unit",
    "--rate": "Rate (Hz)",
    "--age": "Age (years)",
    "--gas": "Gas source",
    "--gas-stream": "Gas source",
    "--agent": "Agent",
    "--gas-unit": "Gas unit",
    "--stream": "Live streams",
}
GROUP_FIELDS = {
    **{flag: SETUP_FIELDS[flag] for flag in ("--config", "--epoch", "--kind", "--unit", "--rate")},
    "--channel": "Channel",
    "--reference": "Reference",
    "--floor": "Fit a floor",
    "--same-length": "Cut all to the same length",
}
_FLAG = re.compile(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*")


def fields_in(message: str, fields: Mapping[str, str]) -> dict[str, str]:
    return {flag: fields[flag] for flag in _FLAG.findall(message) if flag in fields}


def with_fields(message: str, fields: Mapping[str, str], place: str = "On this page") -> str:
    named = [f"{flag} is “{name}”" for flag, name in fields_in(message, fields).items()]
    return f"{message} {place}, {' and '.join(named)}." if named else message


def with_case_controls(message: str) -> str:
    """For the monitor and the review, where only the age can be given without starting again."""
    others = {flag: name for flag, name in SETUP_FIELDS.items() if flag != "--age"}
    return with_fields(with_fields(message, {"--age": "Patient…"}), others, "On the start page")
