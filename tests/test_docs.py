import re
from urllib.parse import unquote

import pytest

from apenmon.case.config import load_settings
from apenmon.cli.main import apenmon
from docs.tables import DOCS, stale_pages, with_current_tables
from tests.support import ROOT

PAGES = sorted([ROOT / "README.md", *DOCS.rglob("*.md"), *ROOT.glob("plugins/*/README.md")])


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


def links(page):
    """The file and the anchor of each relative link."""
    for target in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in target:
            name, _, anchor = unquote(target).partition("#")
            yield (page.parent / name).resolve() if name else page, anchor


def test_the_generated_tables_are_those_of_the_code():
    assert not list(stale_pages()), "run python docs/tables.py"


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("columns", "- `sef95` (Hz): The frequency"),
        ("keys", "- `epoch=1024` (heart: 300), `--epoch`: N, in samples"),
        ("keys", '- `mains_hz="both"`, `--mains`: The hum to remove (50, 60, both, off)'),
        ("flags", "- `live`: `--stream`, `--gas-stream`"),
    ],
)
def test_each_table_is_generated_and_in_the_manual(table, row):
    assert row in with_current_tables(f"<!-- table: {table} -->\nstale<!-- end -->")
    assert any(row in page.read_text("utf-8") for page in PAGES)


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{page.relative_to(ROOT)}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_every_page_and_picture_is_linked():
    linked = {file for page in PAGES for file, _ in links(page) if file != page}
    assert not {*DOCS.rglob("*.md"), *DOCS.glob("images/*")} - linked


def test_the_readme_lists_every_command():
    listed = re.findall(r"`apenmon ([a-z]+)", (ROOT / "README.md").read_text("utf-8"))
    assert set(listed) == set(apenmon.list_commands(None))


def test_the_example_of_a_config_loads(tmp_path):
    page = (DOCS / "configuration.md").read_text("utf-8")
    (config := tmp_path / "example.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", page)[1])
    assert load_settings(str(config), {}).record.events == ("baseline", "infusion on")


def test_every_file_that_the_architecture_names_exists():
    named = re.findall(r"`([a-z_/]+\.py)`", (DOCS / "architecture.md").read_text("utf-8"))
    missing = [name for name in named if not (ROOT / "apenmon" / name).exists()]
    assert len(named) > 30 and set(missing) <= {"run.py"}
