"""The decorators through which every numba function is compiled."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from apenmon.core.progress import compilation

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile serially and without the GIL, cached on disk where a folder is writable.

    It can make no array. That spares counting references, in compiling and in every call.
    """
    return _compile(function, allocates=False)


def allocating_kernel(function: _Function) -> _Function:
    """Compile a `kernel` that may make arrays."""
    return _compile(function, allocates=True)


def inner_kernel(function: _Function) -> _Function:
    """Compile a function that only kernels call into them, with no wrapper or cache."""
    return register_jitable(**_OPTIONS, _nrt=False)(function)


def summing_kernel(function: _Function) -> _Function:
    """Compile an `inner_kernel` that may add in any order. Its last bits vary by processor."""
    return register_jitable(**_OPTIONS, _nrt=False, fastmath={"reassoc"})(function)


def _compile(function: _Function, *, allocates: bool) -> _Function:
    options: dict[str, Any] = {**_OPTIONS, "nogil": True, "_nrt": allocates}
    # numba notices an edit only in the kernel's own file, although it compiles in code from
    # the files beside it. It names its cache after this, so an update starts a new one.
    # A kernel must therefore use no function or constant from another folder.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        compilation.can_cache = False
        return cast(_Function, numba.njit(**options)(function))


@cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return sha256(b"".join(sources)).hexdigest()[:8]


class _Listener(event.Listener):
    def on_start(self, started: event.Event) -> None:
        if str(started.data["dispatcher"].py_func.__module__).startswith("apenmon."):
            compilation.step()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Listener())
