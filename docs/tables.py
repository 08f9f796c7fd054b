"""Writes the manual's reference tables from the code. Run it as `python docs/tables.py`."""

import ast
import inspect
import os
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import get_args

import click
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from apenmon.case.config import KEY_BY_FLAG
from apenmon.cli.main import apenmon
from apenmon.entropy.settings import EntropySection
from apenmon.pipeline.reading import COLUMNS
from apenmon.pipeline.recorded import RECORDED
from apenmon.pipeline.settings import Settings

DOCS = Path(__file__).resolve().parent
_GENERATED = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_FLAG_BY_KEY = {
    (table, key): flag for table, keys in KEY_BY_FLAG.items() for flag, key in keys.items()
} | {
    ("eeg", "mains_hz"): "mains",
    ("heart", "clean"): "no_clean",
    ("record", "ignore_edits"): "ignore_edits",
    ("", "measures"): "measure",
}
_EXPLAINED_IN_THE_TEXT = ("config", "output")

Rows = list[tuple[str, ...]]


def _columns() -> Rows:
    rows = [(f"`{name}`", column.unit, column.meaning) for name, column in COLUMNS.items()]
    return [("column", "unit", "meaning"), *rows]


def _recorded() -> Rows:
    rows = [(f"`{name}`", column.unit, column.meaning) for name, column in RECORDED.items()]
    return [("column", "unit", "meaning"), *rows]


def _keys() -> Rows:
    rows: Rows = [("key and flag", "default", "allowed", "meaning")]
    for name, field in Settings.model_fields.items():
        model = field.annotation
        if not (isinstance(model, type) and issubclass(model, BaseModel)):
            rows.append(_key_row(Settings, "", name))
            continue
        shared = list(EntropySection.model_fields) if issubclass(model, EntropySection) else []
        if name == "eeg":
            rows.append(("**[eeg] and [heart]**",))
            rows += [_key_row(EntropySection, name, key) for key in shared]
        rows.append((f"**[{name}]**",))
        rows += [_key_row(model, name, key) for key in model.model_fields if key not in shared]
    return rows


def _key_row(model: type[BaseModel], table: str, key: str) -> tuple[str, ...]:
    name, field = f"`{key}`", model.model_fields[key]
    if flag := _FLAG_BY_KEY.get((table, key)):
        name += f" `{'-' if len(flag) == 1 else '--'}{flag.replace('_', '-')}`"
    defaults = [field.default]
    if model is EntropySection:
        defaults = [getattr(Settings().section_for(kind), key) for kind in ("eeg", "rr")]
    default = "; ".join(dict.fromkeys(map(_spelt, defaults)))
    return name, default, _allowed(field), _docstrings(model).get(key, "").rstrip(".")


def _spelt(value: object) -> str:
    if value is None or isinstance(value, tuple):
        return ""
    return f"{value:.10g}" if isinstance(value, float) else str(value).lower()


def _allowed(field: FieldInfo) -> str:
    bounds = {
        name: _spelt(getattr(one, name))
        for one in field.metadata
        for name in ("ge", "gt", "le")
        if hasattr(one, name)
    }
    if bounds:
        lowest = bounds.get("ge") or f">{bounds['gt']}"
        return f"{lowest}–{bounds['le']}" if "le" in bounds else f"≥{lowest}"
    is_open = {int, float, str} & set(get_args(field.annotation))
    return "" if is_open else ", ".join(_choices(field.annotation))


def _choices(annotation: object) -> Iterator[str]:
    for option in get_args(annotation):
        yield from [str(option)] if isinstance(option, str | int) else _choices(option)


def _docstrings(model: type[BaseModel]) -> dict[str, str]:
    """The string under each field. pydantic could read them, but would at every start."""
    (definition,) = ast.parse(inspect.getsource(model)).body
    return {
        ast.unparse(field.target): ast.literal_eval(after.value)
        for field, after in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def _flags() -> Rows:
    """Those that set no key."""
    context, commands = click.Context(apenmon), defaultdict(list)
    skipped = {*_FLAG_BY_KEY.values(), *_EXPLAINED_IN_THE_TEXT}
    for name in apenmon.list_commands(context):
        for option in apenmon.get_command(context, name).params:
            if isinstance(option, click.Option) and option.name not in skipped:
                commands[option.opts[-1], (option.help or "").rstrip(".")].append(name)
    rows = [(f"`{flag}`", ", ".join(names), text) for (flag, text), names in commands.items()]
    return [("flag", "commands", "meaning"), *rows]


def window_keys() -> Rows:
    """What F1 lists. The keys that number the usual events and the spans take a row each."""
    from PyQt6.QtGui import QAction

    from apenmon.gui.app import open_window

    window = open_window()
    monitor, review = (
        {
            action.shortcut().toString(): action.whatsThis()
            for action in (*page.findChildren(QAction), *window.actions())
            if not action.shortcut().isEmpty()
        }
        for page in (window.monitor, window.review)
    )
    window.shut_down()
    window.deleteLater()
    spans = [key for key in monitor if key.isdecimal()]
    monitor[f"{spans[0]}–{spans[-1]}"] = "Span: " + ", ".join(map(monitor.pop, spans))
    both = {key: text for key, text in monitor.items() if review.get(key) == text}
    rows: Rows = [("key", "action")]
    for title, keys in {"Monitor and review": both, "Monitor": monitor, "Review": review}.items():
        rows.append((f"**{title}**",))
        rows += [(key, text) for key, text in keys.items() if keys is both or key not in both]
    return rows


WITHOUT_QT = {"columns": _columns, "recorded": _recorded, "keys": _keys, "flags": _flags}
WITH_QT = {"window_keys": window_keys}


def with_current_tables(page: str, tables: Mapping[str, Callable[[], Rows]]) -> str:
    def table(found: re.Match[str]) -> str:
        if found[2] not in WITHOUT_QT | WITH_QT:
            raise KeyError(f"there is no table {found[2]}")
        if found[2] not in tables:
            return found[0]
        header, *rows = (f"| {' | '.join(row)} |\n" for row in tables[found[2]]())
        rule = "|---" * (header.count(" | ") + 1) + "|\n"
        return "".join([found[1], header, rule, *rows, found[3]])

    return _GENERATED.sub(table, page)


def stale_pages(tables: Mapping[str, Callable[[], Rows]]) -> dict[Path, str]:
    """Each page whose tables are out of date, with its new text."""
    pages = {path: path.read_text("utf-8") for path in DOCS.rglob("*.md")}
    current = {path: with_current_tables(page, tables) for path, page in pages.items()}
    return {path: page for path, page in current.items() if page != pages[path]}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(APENMON_HOME=home, QT_QPA_PLATFORM="offscreen")
        for path, page in stale_pages(WITHOUT_QT | WITH_QT).items():
            path.write_text(page, "utf-8")
