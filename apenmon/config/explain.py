"""Puts validation errors in words that name the key, the value and what is allowed."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ValidationError

from apenmon.config.settings import Settings

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_WANTED = {"int": "a whole number", "float": "a number", "finite": "a finite number"}


def explain(error: ValidationError) -> str:
    # One flag sets the same key in [eeg] and in [heart]; its mistake is told once.
    by_mistake: dict[str, str] = {}
    for detail in error.errors():
        names = [part for part in detail["loc"] if isinstance(part, str)]
        mistake, text = f"{names[-1:]}{detail['input']}", _explain_one(names, detail)
        by_mistake[mistake] = text.removeprefix("heart.") if mistake in by_mistake else text
    return "\n".join(by_mistake.values())


def _explain_one(names: list[str], detail: Mapping[str, Any]) -> str:
    key = ".".join(names)
    tables = _tables()
    if detail["type"] == "extra_forbidden":
        return _explain_unknown(names)
    reason = detail["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if key in tables:
        is_table = isinstance(detail["input"], Mapping)
        return f"[{key}]: {reason}." if is_table else f"{key} must be a table, written [{key}]."
    model = tables[names[0]] if len(names) > 1 else Settings
    bounds = [
        f"{word} {getattr(constraint, bound):g}"
        for constraint in model.model_fields[names[min(1, len(names) - 1)]].metadata
        for bound, word in _BOUNDS.items()
        if hasattr(constraint, bound)
    ]
    if bounds:
        wanted = _WANTED.get(detail["type"].split("_")[0])
        reason = f"it must be {wanted + ', ' if wanted else ''}{' and '.join(sorted(bounds))}"
    return f"{key} = {detail['input']!r} is not allowed: {reason}."


def _explain_unknown(names: list[str]) -> str:
    tables = _tables()
    key = ".".join(names)
    model = tables[names[0]] if len(names) > 1 else Settings
    owners = [f"[{name}]" for name, table in tables.items() if names[-1] in table.model_fields]
    close = get_close_matches(names[-1].lower(), list(model.model_fields), n=1)
    if owners:
        return f"Unknown key {key}. It belongs under {' or '.join(owners)}."
    hint = f" Did you mean {close[0]}?" if close else ""
    return f"Unknown key {key}.{hint} The keys here are: {', '.join(model.model_fields)}."


def _tables() -> dict[str, type[BaseModel]]:
    return {
        name: field.annotation
        for name, field in Settings.model_fields.items()
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)
    }
