"""The guides' commands and Python are run as printed, and their words are the window's."""

import re
import shlex
import shutil
import uuid
from pathlib import Path

import pytest
from PyQt6.QtWidgets import (
    QFileDialog,
)

from apenmon.gui.start import help_menu
from apenmon.simulator.case import write_practice_cases
from docs.tables import DOCS
from tests.analysis.study.cases import table
from tests.formats.vscapture.writer import writer  # noqa: F401
from tests.gui.user import names_in
from tests.support import ROOT, invoke, rows, until, write_edf

GUIDES = DOCS / "guide"
NO_PLUGINS = ("--measure", "none")
# They are shown only after an event, or painted.
SHOWN_LATER = {
    "Review it": "start/page.py",
    "Resume the case": "start/live_sources.py",
    "Stop": "leaving.py",
    "Time": "record/forms.py",
    "Suppression": "monitor/numbers.py",
    "Muscle": "monitor/numbers.py",
    "Signal quality": "monitor/numbers.py",
    "Depth index": "monitor/numbers.py",
    "ApEn trend": "monitor/numbers.py",
    "Latest epoch": "../pipeline/reading.py",
    "Heart rate": "../pipeline/reading.py",
    "Suppression ratio": "../pipeline/reading.py",
}


def blocks(guide, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (GUIDES / f"{guide}.md").read_text("utf-8"))


def follow(guide, **added):
    """Run its commands. `added` gives some more flags, to end them or to save time."""
    for line in "".join(blocks(guide, "sh")).splitlines():
        program, command, *words = shlex.split(line)
        assert program == "apenmon"
        words = [one for word in words for one in sorted(Path().glob(word)) or [word]]
        done = invoke(command, *words, *added.get(command, ()))
        assert done.exit_code == 0, (line, done.exception, done.output)


def briefly(seconds, *stream):
    return ("--headless", "--local", "--duration", seconds, "-o", "live.csv", *stream)


def read(name):
    return rows(Path(name).read_text("utf-8-sig"))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def practice_cases(tmp_path_factory):
    write_practice_cases(folder := tmp_path_factory.mktemp("practice"))
    return folder


@pytest.fixture
def practice(practice_cases, tmp_path):
    shutil.copytree(practice_cases, tmp_path, dirs_exist_ok=True)


def test_every_guide_with_code_has_a_test():
    coded = {page.stem for page in GUIDES.glob("*.md") if "```" in page.read_text("utf-8")}
    assert coded == set(re.findall(r'follow\("([\w-]+)"', Path(__file__).read_text("utf-8")))


def test_the_first_case(qapp, device):
    name = uuid.uuid4().hex
    device(name=name, source_id=name, labels=["Fp1", "Fpz"], speed=20, declare_speed=True)
    review = ("--headless", "--screenshot", "review.png")
    follow("first-case", live=briefly(15, "--stream", name), review=review)
    assert {row["channel"] for row in read("live.csv")} == {"Fp1-Fpz"}
    assert Path("review.png").stat().st_size > 10_000
    assert Path("first.pdf").read_bytes().startswith(b"%PDF")


def test_vscapture(writer):  # noqa: F811
    (folder := Path("theatre").absolute()).mkdir()
    writer(folder, "BIS")
    until(lambda: len(list(folder.iterdir())) == 3)
    follow("vscapture", live=briefly(9))
    assert float(read("live.csv")[0]["et"]) == 2.0
    assert Path("theatre.pdf").read_bytes().startswith(b"%PDF")


def test_a_chest_strap(device):
    name = uuid.uuid4().hex
    strap = {"type": "RR", "labels": ["RR"], "unit": "ms", "rr": "all", "seconds": 300}
    device(name=name, source_id=name, speed=150, declare_speed=True, **strap)
    follow("chest-strap", live=briefly(230, "--stream", name))
    assert float(read("live.csv")[-1]["apen"]) > 0
    assert len(read("beats.csv")) > 300


def test_two_conditions(practice):
    follow("two-conditions", compare=(*NO_PLUGINS, "--hop", 1250))
    found = table(Path("compare.html"), "differences")
    (row,) = (row for row in found if row["indicator"] == "apen")
    assert (row["first"], row["second"]) == ("light", "deep")
    assert float(row["difference"]) < -0.2
    assert float(row["p"]) == pytest.approx(2 / 2**6)


def test_a_dose_response_study(practice):
    for case in sorted(Path().glob("*.edf"))[3:]:
        case.unlink()
    follow("cohort", study=(*NO_PLUGINS, "--range", "0-900"))
    (fit,) = (row for row in table(Path("study.html"), "population") if row["indicator"] == "trend")
    # Simulated patients are drawn around the ke0 of desflurane, 0.61 a minute.
    assert 0.4 < float(fit["ke0"]) < 0.9


def test_the_practice_cases_have_the_events_that_the_guide_gives_for_them(practice_cases):
    events = invoke("events", practice_cases / "simulated-01.edf").output.lower()
    guide = (GUIDES / "cohort.md").read_text("utf-8")
    assert "induction" in events
    assert re.search(r"end them at `(.+?)`", guide)[1] in events


def test_a_notebook(practice, capsys):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    follow("notebook", analyze=(*NO_PLUGINS, "--duration", 60))
    assert len(read("readings.csv")) > 50
    case, epochs, heart = blocks("notebook", "python")
    exec(case, {})
    assert len(pyplot.gcf().axes) == 3
    assert "SIMULATED" in (printed := capsys.readouterr().out)
    assert 0.3 < float(re.search(r"ke0 ([\d.]+)/min", printed)[1]) < 1.2
    exec(epochs, found := {})
    assert found["best"].shape == (40, 4) and 1.6 < found["best"].mean() < 1.8
    exec(heart, found := {})
    assert len(found["beats"]) > 400 and found["heart"].apen.notna().all()
    assert set(found["differences"].subjects_first) == {2}
    pyplot.close("all")


def test_what_the_guides_print_in_bold_is_in_the_window(user):
    """Bold marks a name in the window, or else a warning, which ends in a full stop."""
    assert user.window.review
    for button in ("Compare conditions…", "Study a cohort…"):
        user.click(button)
        user.click("Close", user.dialog())
    user.click("New study…")
    names = names_in(user.window)
    for name, module in SHOWN_LATER.items():
        assert f'"{name}"' in (ROOT / "apenmon" / "gui" / module).read_text("utf-8")
    pages = " ".join(" ".join(page.read_text("utf-8").split()) for page in GUIDES.glob("*.md"))
    bold = [one for one in re.findall(r"\*\*(.+?)\*\*", pages) if not one.endswith(".")]
    quoted = {name for path in bold for name in path.split(" ▸ ")}
    assert len(quoted) > 40
    assert sorted(quoted - names - set(SHOWN_LATER)) == []


def test_the_reasons_that_the_guide_quotes_are_in_the_code():
    code = "".join(path.read_text("utf-8") for path in ROOT.glob("apenmon/**/*.py")).lower()
    texts = "\n".join(re.findall(r'(?<!")"([^"\n]+)"(?!")', code))
    quoted = re.findall(r'"(.+?)"', (GUIDES / "display.md").read_text("utf-8"))
    assert len(quoted) > 20
    assert not [reason for reason in quoted if reason.lower() not in texts]


def test_practice_cases_are_made_once(user, practice_cases, tmp_path):
    shutil.copytree(practice_cases, folder := help_menu.practice_folder())
    (folder / "simulated-02.edf").unlink()
    (folder / "conditions.csv").write_text("mine")
    user.start_page.help.practice.trigger()
    user.until(user.dialog().cancel.isEnabled)
    assert user.dialog().intro.text().endswith(str(folder))
    assert len(list(folder.glob("*.edf"))) == 6
    assert (folder / "conditions.csv").read_text() == "mine"


def test_the_first_report_is_offered_beside_the_recording(user, tmp_path):
    (folder := tmp_path / "cases").mkdir()
    write_edf(folder / "case.edf", seconds=12)
    user.start_page.review_file(folder / "case.edf")
    user.until(user.window.review.is_settled)
    user.click("Report…")
    assert Path(user.window.findChild(QFileDialog).directory().path()) == folder
