"""What the benchmarks share: the recordings, and the way results are printed."""

import os
import platform
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path


def data_folder() -> Path:
    """The public recordings: APENMON_DATA, or ../shared/data beside the checkout."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("APENMON_DATA", beside))
    if not folder.is_dir():
        sys.exit(f"The recordings are not in {folder}. Set APENMON_DATA to their folder.")
    return folder


def longest_case() -> Path:
    return max((data_folder() / "anaesthesia").glob("*.edf"), key=lambda path: path.stat().st_size)


def machine() -> str:
    import llvmlite.binding as llvm
    import numba

    return (
        f"{llvm.get_host_cpu_name()} ({os.cpu_count()} cores), {platform.system()}, "
        f"Python {platform.python_version()}, numba {numba.__version__}"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
