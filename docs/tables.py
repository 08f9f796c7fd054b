"""Writes the manual's lists of columns, keys and flags from the code: `python docs/tables.py`."""

import ast
import inspect
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import click
from pydantic import BaseModel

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
    ("record", "keep_bad"): "keep_bad",
    ("", "measures"): "measure",
}
_EXPLAINED_IN_THE_TEXT = ("config", "output")


def _columns(columns: Mapping[str, Any]) -> Iterator[str]:
    for name, column in columns.items():
        unit = f" ({column.unit})" if column.unit else ""
        yield f"- `{name}`{unit}: {column.meaning}"


def _keys() -> Iterator[str]:
    for name, field in Settings.model_fields.items():
        model = field.annotation
        if not (isinstance(model, type) and issubclass(model, BaseModel)):
            yield _key(Settings, "", name)
            continue
        shared = list(EntropySection.model_fields) if issubclass(model, EntropySection) else []
        if name == "eeg":
            yield "\n`[eeg]` and `[heart]`\n"
            yield from (_key(EntropySection, name, key) for key in shared)
        yield f"\n`[{name}]`\n"
        yield from (_key(model, name, key) for key in model.model_fields if key not in shared)


def _key(model: type[BaseModel], table: str, key: str) -> str:
    """Describe a key: its default, its flag, its meaning and its choices."""
    field = model.model_fields[key]
    default = for_heart = field.default
    if model is EntropySection:
        default, for_heart = (getattr(Settings().section_for(kind), key) for kind in ("eeg", "rr"))
    name = f"`{key}`" if default is None or isinstance(default, tuple) else _assigned(key, default)
    if for_heart != default:
        name += f" (heart: {for_heart})"
    if flag := _FLAG_BY_KEY.get((table, key)):
        name += f", `{'-' if len(flag) == 1 else '--'}{flag.replace('_', '-')}`"
    meaning = _docstrings(model).get(key, "").rstrip(".")
    is_open = {int, float, str} & set(get_args(field.annotation))
    if choices := "" if is_open else ", ".join(_choices(field.annotation)):
        meaning = f"{meaning} ({choices})" if meaning else choices
    return f"- {name}: {meaning}" if meaning else f"- {name}"


def _assigned(key: str, value: object) -> str:
    """Write a key and its value as in TOML."""
    return f"`{key}={f'{value:.10g}' if isinstance(value, float) else json.dumps(value)}`"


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


def _flags() -> Iterator[str]:
    """List the flags that set no key, under the command that has them."""
    context, commands = click.Context(apenmon), defaultdict(list)
    skipped = {*_FLAG_BY_KEY.values(), *_EXPLAINED_IN_THE_TEXT}
    for name in apenmon.list_commands(context):
        for option in apenmon.get_command(context, name).params:
            if isinstance(option, click.Option) and option.name not in skipped:
                commands[f"`{option.opts[-1]}`"].append(name)
    sections = defaultdict(list)
    for flag, names in commands.items():
        sections[f"`{names[0]}`" if len(names) == 1 else "Several commands"].append(flag)
    for title, flags in sections.items():
        yield f"- {title}: {', '.join(flags)}"


TABLES = {
    "columns": partial(_columns, COLUMNS),
    "recorded": partial(_columns, RECORDED),
    "keys": _keys,
    "flags": _flags,
}


def with_current_tables(page: str) -> str:
    def table(found: re.Match[str]) -> str:
        return "\n".join([found[1], *TABLES[found[2]](), "", found[3]])

    return _GENERATED.sub(table, page)


def stale_pages() -> dict[Path, str]:
    """Each page whose tables are out of date, with its new text."""
    pages = {path: path.read_text("utf-8") for path in DOCS.rglob("*.md")}
    current = {path: with_current_tables(page) for path, page in pages.items()}
    return {path: page for path, page in current.items() if page != pages[path]}


if __name__ == "__main__":
    for path, page in stale_pages().items():
        path.write_text(page, "utf-8")
