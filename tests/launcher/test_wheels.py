import sys
from pathlib import Path

import pytest

from launcher.wheels import gather, requirements
from tests.launcher.packages import write_wheel


def test_markers_are_read_for_the_named_platform_and_python(index, tmp_path):
    pytest.importorskip("uv")
    pytest.importorskip("pip")
    requires = [
        'formac; sys_platform == "darwin"',
        'forothers; sys_platform != "darwin"',
        'formac<2; python_version == "3.12"',
        'formac>=2; python_version != "3.12"',
    ]
    write_wheel(index, "top", requires=requires)
    for version in ("1.0", "2.0"):
        for tag in ("cp312-cp312-macosx_11_0_arm64", "cp312-cp312-win_amd64"):
            write_wheel(index, "formac", version, tag)
    write_wheel(index, "formac", "1.5", "cp312-cp312-macosx_15_0_arm64")
    assert gather(Path(sys.executable), ["top"], "mac", "3.12", tmp_path / "wheels") == 2
    assert {path.name for path in (tmp_path / "wheels").iterdir()} == {
        "top-1.0-py3-none-any.whl",
        "formac-1.0-cp312-cp312-macosx_11_0_arm64.whl",
        "gathered-for.txt",
    }


def test_the_build_backend_and_the_plugins_are_gathered_too():
    names = " ".join(requirements([]))
    assert all(name in names for name in ("hatchling", "editables", "numba", "vitaldb"))
    assert "pytest" not in names
