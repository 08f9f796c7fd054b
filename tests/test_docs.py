from docs.tables import DOCS, with_current_tables


def test_the_generated_tables_are_those_of_the_code():
    pages = {path.name: path.read_text("utf-8") for path in DOCS.rglob("*.md")}
    stale = [name for name, page in pages.items() if with_current_tables(page) != page]
    assert not stale, "run python docs/tables.py"
    assert "| `sef95` | Hz |" in pages["readings.md"]
