import re
from pathlib import Path

import pytest

from apenmon import report
from apenmon.cli.cohort import study_command
from apenmon.cli.recording import report_command


@pytest.mark.parametrize(
    ("files", "command"),
    [("case/*.py", report_command), ("study/*.py", study_command)],
)
def test_a_page_advises_only_flags_that_its_command_has(files, command):
    source = "".join(path.read_text("utf-8") for path in Path(report.__file__).parent.glob(files))
    advised = set(re.findall(r"\{(--?[a-z][a-z-]*)[:}]", source))
    assert advised
    assert advised <= {flag for option in command.params for flag in option.opts}
