import os
import subprocess
import sys

KERNEL = """
from apenmon.core.jit import kernel
from sibling import FACTOR

@kernel
def scale(value):
    return FACTOR * value

print(scale(1))
"""


def test_an_edit_beside_a_kernel_is_not_hidden_by_its_cache(tmp_path):
    (tmp_path / "main.py").write_text(KERNEL)
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    for factor in (2, 3):
        (tmp_path / "sibling.py").write_text(f"FACTOR = {factor}")
        printed = subprocess.check_output([sys.executable, tmp_path / "main.py"], env=environment)
        assert int(printed) == factor
