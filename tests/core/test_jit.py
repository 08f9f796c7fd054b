import ast
import os
import subprocess
import sys
from pathlib import Path

import apenmon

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


def names_in(*nodes):
    return {part.id for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name)}


def test_no_kernel_compiles_in_code_from_another_folder():
    root, kernels = Path(apenmon.__file__).parent, 0
    for path in root.rglob("*.py"):
        statements = ast.parse(path.read_bytes()).body
        package = ".".join(path.parent.relative_to(root.parent).parts)
        foreign = set()
        for node in statements:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("apenmon"):
                if package not in (node.module, node.module.rpartition(".")[0]):
                    foreign |= {alias.asname or alias.name for alias in node.names}
            elif isinstance(node, ast.Assign) and names_in(node.value) & foreign:
                foreign |= names_in(*node.targets)
        for node in statements:
            decorators = names_in(*getattr(node, "decorator_list", ()))
            if decorators & {"kernel", "inner_kernel", "allocating_kernel"}:
                kernels += 1
                assert not names_in(*node.body) & foreign, f"{path.name}: {node.name}"
    assert kernels > 40
