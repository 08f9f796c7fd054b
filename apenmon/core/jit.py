"""The `kernel` decorator, through which every numba function is compiled."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile serially and without the GIL, cached on disk where a folder is writable."""
    options: dict[str, Any] = {**_OPTIONS, "nogil": True}
    # numba notices an edit only in the kernel's own file, although it compiles in code from
    # the files beside it. It names its cache after this, so an update starts a new one.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**options)(function))


def inner_kernel(function: _Function) -> _Function:
    """A function that only kernels call. It is compiled into them, with no wrapper or cache."""
    return register_jitable(**_OPTIONS)(function)


@cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return sha256(b"".join(sources)).hexdigest()[:8]
