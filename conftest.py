"""Confines every test, and every process that it starts, to this machine and to scratch folders."""

import atexit
import os
import shutil
import tempfile
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

from apenmon.core.liblsl import loopback_config

_SCRATCH = Path(tempfile.mkdtemp(prefix="apenmon-tests-"))
atexit.register(shutil.rmtree, _SCRATCH, ignore_errors=True)

# A session of its own keeps each test process blind to the streams of the others.
(_SCRATCH / "lsl_api.cfg").write_text(loopback_config(session=uuid.uuid4().hex))
os.environ["LSLAPICFG"] = str(_SCRATCH / "lsl_api.cfg")
os.environ["APENMON_HOME"] = str(_SCRATCH / "home")
os.environ["QT_QPA_PLATFORM"] = "offscreen"
if os.name == "nt":
    os.environ.setdefault("QT_QPA_FONTDIR", os.path.expandvars(r"%SystemRoot%\Fonts"))
os.environ["PYTEST_QT_API"] = "pyqt6"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data() -> Path:
    """The public recordings, which are kept beside the checkout."""
    folder = Path(__file__).resolve().parent.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not in ../shared/data")
    return folder
