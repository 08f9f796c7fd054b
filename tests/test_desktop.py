import configparser
import plistlib
import re
import subprocess
import sys
from pathlib import Path

import platformdirs
import pytest

from apenmon import desktop
from tests.support import invoke

AWKWARD = 'Zoë\'s "100%" $HOME `x` \\ folder'
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")


def test_a_desktop_entry_quotes_its_command_as_the_specification_says(tmp_path):
    entry = configparser.ConfigParser(interpolation=None)
    entry.read(desktop.write_desktop_entry(tmp_path, ["/bin/python", AWKWARD]), "utf-8")
    keys = {name: text.replace("\\\\", "\\") for name, text in entry["Desktop Entry"].items()}
    assert keys["exec"] == r""""/bin/python" "Zoë's \"100%%\" \$HOME \`x\` \\ folder" """.strip()
    assert Path(keys["icon"]).is_file()


@posix_only
def test_an_application_bundle_runs_its_command(tmp_path):
    contents = desktop.write_application_bundle(tmp_path, ["printf", "%s", AWKWARD]) / "Contents"
    about = plistlib.loads((contents / "Info.plist").read_bytes())
    assert subprocess.check_output(contents / "MacOS" / about["CFBundleExecutable"]) == (
        AWKWARD.encode()
    )
    assert (contents / "Resources" / about["CFBundleIconFile"]).read_bytes()[:4] == b"icns"


@pytest.mark.skipif(sys.platform != "win32", reason="needs the shell of Windows")
def test_a_windows_link_holds_its_command_and_icon(tmp_path):
    script = "C:\\Zoë's Łódź 脳波\\run.py"
    content = desktop.write_windows_link(tmp_path, [sys.executable, script]).read_bytes()
    for text in (f'"{script}"', str(desktop.ICONS / "apenmon.ico")):
        assert text.encode("utf-16-le") in content
    assert re.search(rb"(?i)python\.exe", content)
    assert platformdirs.user_applications_path().name == "Programs"


def test_only_an_environment_of_run_py_is_started_through_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "prefix", str(tmp_path / ".venv"))
    (tmp_path / "run.py").touch()
    assert desktop.start_command()[-2:] == ["-m", "apenmon"]
    (tmp_path / ".venv" / "installed").mkdir(parents=True)
    assert desktop.start_command()[1:] == [str(tmp_path / "run.py")]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the folders cannot be moved")
def test_the_command_makes_both_and_says_when_there_is_no_desktop(tmp_path, monkeypatch):
    for name in ("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("XDG_DESKTOP_DIR", raising=False)
    assert "no desktop folder" in str(invoke("shortcut", "--desktop").exception)
    (tmp_path / "Desktop").mkdir()
    assert invoke("shortcut").exit_code == 0
    assert {path.parent.name for path in tmp_path.rglob("*.desktop")} == {"Desktop", "applications"}
