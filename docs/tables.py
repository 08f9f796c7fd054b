"""Writes the manual's reference tables from the code. Run it as `python docs/tables.py`."""

import ast
import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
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
    """List the flags that set no key, under the command that has them."""
    context, commands = click.Context(apenmon), defaultdict(list)
    skipped = {*_FLAG_BY_KEY.values(), *_EXPLAINED_IN_THE_TEXT}
    for name in apenmon.list_commands(context):
        for option in apenmon.get_command(context, name).params:
            if isinstance(option, click.Option) and option.name not in skipped:
                commands[f"`{option.opts[-1]}`", (option.help or "").rstrip(".")].append(name)
    sections = defaultdict(list)
    for row, names in commands.items():
        sections[names[0] if len(names) == 1 else "Several commands"].append(row)
    rows: Rows = [("flag", "meaning")]
    for title, flags in sections.items():
        rows += [(f"**{title}**",), *flags]
    return rows


TABLES = {"columns": _columns, "recorded": _recorded, "keys": _keys, "flags": _flags}


def with_current_tables(page: str) -> str:
    def table(found: re.Match[str]) -> str:
        header, *rows = (f"| {' | '.join(row)} |\n" for row in TABLES[found[2]]())
        rule = "|---" * (header.count(" | ") + 1) + "|\n"
        return "".join([found[1], header, rule, *rows, found[3]])

    return _GENERATED.sub(table, page)


def stale_pages() -> dict[Path, str]:
    """Each page whose tables are out of date, with its new text."""
    pages = {path: path.read_text("utf-8") for path in DOCS.rglob("*.md")}
    current = {path: with_current_tables(page) for path, page in pages.items()}
    return {path: page for path, page in current.items() if page != pages[path]}


if __name__ == "__main__":
    for path, page in stale_pages().items():
        path.write_text(page, "utf-8")
