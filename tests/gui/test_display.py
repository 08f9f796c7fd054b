import subprocess
import sys

import pytest

from apenmon.gui.display import display_problem

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="X11 and its libraries")


def test_offscreen_counts_as_a_display():
    assert display_problem() is None


def test_the_check_imports_no_qt():
    program = (
        "import sys; from apenmon.gui.display import display_problem; display_problem();"
        "sys.exit('PyQt6' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@on_linux
def test_without_a_display_it_says_so(monkeypatch):
    for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert "no display" in display_problem()


def test_a_platform_that_would_abort_qt_gives_a_message(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "no-such-platform")
    assert display_problem().startswith("Qt cannot start")


@on_linux
@pytest.mark.parametrize(
    ("library", "package"), [("libxcb-cursor.so.0", "libxcb-cursor0"), ("libEGL.so.1", "libegl1")]
)
def test_a_library_that_does_not_load_is_named_with_its_package(
    monkeypatch, tmp_path, library, package
):
    (tmp_path / library).touch()
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.setenv("DISPLAY", str(tmp_path / "no-server"))
    problem = display_problem()
    assert library in problem
    assert package in problem.split("apt install")[1]
