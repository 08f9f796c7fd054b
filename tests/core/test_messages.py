import ast
import pickle
import re
from string import Formatter

import pytest

from apenmon.core.messages import (
    NO_REASON,
    InputError,
    Message,
    about,
    as_field,
    as_flag,
    as_keyword,
    joined,
    worded,
)
from tests.support import ROOT

ADVICE = Message("no_kind", "{label} needs {--kind:eeg} and {--gas-unit}.", label="Fp1")


@pytest.mark.parametrize(
    ("spelling", "sentence"),
    [
        (as_flag, "Fp1 needs --kind eeg and --gas-unit."),
        (as_keyword, 'Fp1 needs kind="eeg" and gas_unit=.'),
        (as_field, "Fp1 needs “Signal: eeg” and “Gas unit”."),
    ],
)
def test_each_edge_names_a_setting_in_its_own_way(spelling, sentence):
    assert worded(ADVICE, spelling) == sentence
    assert worded(InputError(ADVICE).about("a.edf"), spelling) == f"a.edf: {sentence}"
    assert worded(joined(["First.", NO_REASON, ADVICE]), spelling) == f"First. {sentence}"


def test_users_text_is_never_taken_for_a_setting_or_a_blank():
    label = "{--rate} --rate {label}"
    message = about(label, Message("odd", "It is {label}.", label=label))
    assert worded(message, as_field) == f"{label}: It is {label}."
    assert not list(message.flags())
    assert worded(InputError(label), as_field) == label


def test_rewording_a_message_changes_no_comparison():
    assert Message("gap", "a gap of {s} s", s=3) == Message("gap", "{s} s are missing", s=3)
    assert Message("gap", "a gap of {s} s", s=3) != Message("gap", "a gap of {s} s", s=4)


def test_an_error_crosses_to_another_process_whole():
    error = pickle.loads(pickle.dumps(InputError(ADVICE).about("a.edf")))
    assert (error.subject, error.cause) == ("a.edf", ADVICE)
    assert list(error.cause.flags()) == ["--kind", "--gas-unit"]


def test_no_template_is_an_f_string_and_each_has_its_values():
    calls = [
        (path.name, node)
        for path in (ROOT / "apenmon").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) in ("Message", "InputError.of", "notes.add", "self.notes.add")
    ]
    assert len(calls) > 50
    for name, call in calls:
        template, given = call.args[1], {keyword.arg for keyword in call.keywords}
        assert not isinstance(template, ast.JoinedStr), (name, call.lineno)
        if isinstance(template, ast.Constant) and None not in given:
            fields = (field for _, field, _, _ in Formatter().parse(template.value) if field)
            needed = {re.split(r"[.\[]", field)[0] for field in fields if field[0] != "-"}
            assert needed <= given, (name, call.lineno)
