import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from apenmon.registry import BUNDLED_PLUGINS, MEASURES, READERS, SOURCES, load_plugins
from tests.plugin_packages import install as install
from tests.plugin_packages import measure

PLUGINS = Path(__file__).parents[1] / "plugins"


def test_an_entry_point_names_a_class_or_an_object(install):
    install("measures", "first", measure("return 1"))
    install(
        "measures", "second", measure("return 2") + "\n        ready = Plugin()", target="ready"
    )
    loaded = load_plugins(MEASURES)
    values = {name: plugin.compute(None, 0) for name, plugin in loaded.working.items()}
    assert values == {"first": 1, "second": 2}
    assert loaded.problems == []
    assert load_plugins(READERS).working == {}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("raise RuntimeError('no licence')", "RuntimeError: no licence"),
        ("import sys; sys.exit(3)", "SystemExit"),
        ("def broken(:", "SyntaxError"),
        ("", "has no attribute 'Plugin'"),
        ("class Plugin:\n  def __init__(self, needed): ...", "TypeError"),
        ("class Plugin: label = 'x'", "is no Measure"),
        ("class Plugin: label = 'x'; compute = 3", "is no Measure"),
        ("class Plugin: label = 3; compute = print", "its label is 3"),
        ("import a_library_nobody_has", "the library a_library_nobody_has that it needs"),
        (None, "is gone"),
    ],
)
def test_a_plugin_that_fails_to_load_is_reported_and_the_others_work(install, source, cause):
    install("measures", "bad", source)
    install("measures", "good", measure("return 1"))
    loaded = load_plugins(MEASURES)
    assert list(loaded.working) == ["good"]
    [problem] = loaded.problems
    assert "plugin bad" in str(problem)
    assert cause in str(problem)


@pytest.mark.parametrize("suffixes", ["'.abc'", "('abc',)", "()", "None", "(3,)"])
def test_a_reader_must_list_suffixes_with_their_dots(install, suffixes):
    install("readers", "bad", f"class Plugin: suffixes = {suffixes}; open = print")
    assert "its suffixes are" in str(load_plugins(READERS).problems[0])


def test_a_live_source_must_be_able_to_connect(install):
    install("sources", "good", "class Plugin: connect = print")
    install("sources", "bad", "class Plugin: pass")
    loaded = load_plugins(SOURCES)
    assert list(loaded.working) == ["good"]
    assert "is no LiveSource" in str(loaded.problems[0])


def test_two_plugins_of_one_name_are_reported(install):
    install("measures", "twin", measure("return 1"))
    install("measures", "twin", measure("return 2"))
    loaded = load_plugins(MEASURES)
    assert list(loaded.working) == ["twin"]
    assert "Two packages" in str(loaded.problems[0])


def test_damaged_metadata_is_reported_and_does_not_stop_the_program(install):
    info = install("measures", "bad", "", package="damaged")
    (info / "entry_points.txt").write_text("[apenmon.measures]\nno equals sign", encoding="utf-8")
    assert [problem.code for problem in load_plugins(MEASURES).problems] == ["entry_points_damaged"]


def test_ctrl_c_while_loading_is_not_swallowed(install):
    install("measures", "slow", "raise KeyboardInterrupt")
    with pytest.raises(KeyboardInterrupt):
        load_plugins(MEASURES)


def test_loading_the_installed_plugins_imports_no_heavy_library():
    code = (
        "import sys; from apenmon.registry import *\n"
        "for group in (READERS, SOURCES, MEASURES): load_plugins(group)\n"
        "print(*{'wfdb', 'vitaldb', 'mne', 'pandas', 'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


@pytest.mark.parametrize("path", sorted(PLUGINS.glob("*/pyproject.toml")))
def test_a_bundled_plugin_is_listed_and_never_asks_pypi_for_apenmon(path):
    project = tomllib.loads(path.read_text(encoding="utf-8"))["project"]
    assert path.parent.name in BUNDLED_PLUGINS
    assert project["name"] == f"apenmon-{path.parent.name}"
    groups = [project.get("dependencies", []), *project.get("optional-dependencies", {}).values()]
    assert not [name for group in groups for name in group if name.startswith("apenmon")]
