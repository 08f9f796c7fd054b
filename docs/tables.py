"""Writes the manual's reference tables from the code. Run it as `python docs/tables.py`."""

import re
from pathlib import Path

from apenmon.pipeline.reading import COLUMNS

DOCS = Path(__file__).resolve().parent
_GENERATED = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _columns() -> list[tuple[str, ...]]:
    rows = [(f"`{name}`", column.unit, column.meaning) for name, column in COLUMNS.items()]
    return [("column", "unit", "meaning"), *rows]


_TABLES = {"columns": _columns}


def with_current_tables(page: str) -> str:
    def table(found: re.Match[str]) -> str:
        header, *rows = (f"| {' | '.join(row)} |\n" for row in _TABLES[found[2]]())
        rule = "|---" * (header.count(" | ") + 1) + "|\n"
        return "".join([found[1], header, rule, *rows, found[3]])

    return _GENERATED.sub(table, page)


if __name__ == "__main__":
    for path in DOCS.rglob("*.md"):
        page = path.read_text("utf-8")
        if (current := with_current_tables(page)) != page:
            path.write_text(current, "utf-8")
