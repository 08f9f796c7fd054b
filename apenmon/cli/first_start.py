"""On the first start, other processes compile the engine into the cache while this one goes on.

numba compiles on one core. Run as a module, this is one of those processes: it compiles the
kernels that are named, and prints each name when it is done. The last one then fills the cache.
"""

import atexit
import gc
import os
import subprocess
import sys
import threading
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from apenmon.core.cores import core_count
from apenmon.core.progress import compilation

# By the number of spare cores, so that all the processes are done at about the same time.
# What is in no share is this process's own.
_SHARES = (
    (("measure", "append_samples", "find_maximum"),),
    (("measure", "find_maximum"), ("append_samples", "sum_band")),
    (("measure", "find_maximum"), ("append_samples",), ("sum_band",)),
)
_THE_REST = "rest"
_compilers: list["_Compiler"] = []


def start_compilers() -> None:
    """Share the engine's kernels among the spare cores. Each is loaded here when it is done."""
    from apenmon.entropy.window import search_kernels

    spare_cores = core_count() - 1
    if not (spare_cores and compilation.can_cache):
        return
    kernels, shares = search_kernels(), _SHARES[:spare_cores][-1]

    def load(compiler: _Compiler, name: str, compile_or_load: Any, signature: Any) -> Any:
        # This process's own share first, rather than to wait idly.
        for own in kernels.keys() - set(chain(*shares)):
            _compile_kernel(*kernels[own])
        return compiler.load(name, compile_or_load, signature)

    for names in shares:
        try:
            compiler = _Compiler(*names, *[_THE_REST] * (names is shares[-1]))
        except OSError:
            return
        for name in names:
            kernel = kernels[name][0]
            kernel.compile = partial(load, compiler, name, kernel.compile)


def _compile_kernel(kernel: Any, arguments: tuple) -> None:
    from numba import typeof

    kernel.compile(tuple(map(typeof, arguments)))


@atexit.register
def end_compilers() -> None:
    while _compilers:
        _compilers.pop().end()


class _Compiler:
    """Another process, which compiles the named kernels into the cache."""

    def __init__(self, *names: str) -> None:
        self._done: set[str] = set()
        self._reading = threading.Lock()
        environment = dict(os.environ)
        if cache := environment.get("NUMBA_CACHE_DIR"):
            environment["NUMBA_CACHE_DIR"] = str(Path(cache).absolute())
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, *names],
            cwd=Path(__file__).parents[2],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        assert self._process.stdout
        self._lines = self._process.stdout
        _compilers.append(self)

    def load(self, name: str, compile_or_load: Any, signature: Any) -> Any:
        """Wait until the kernel is in the cache. If the process fails, it is compiled here."""
        with self._reading:
            lines = self._lines
            while name not in self._done and not lines.closed and (line := lines.readline()):
                self._done.add(line.strip())
        return compile_or_load(signature)

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        # A thread may be waiting for a line, or about to.
        with self._reading:
            self._lines.close()


def _compile(names: list[str]) -> None:
    gc.disable()
    from apenmon.entropy.window import search_kernels

    for name in names:
        if name == _THE_REST:
            from apenmon.pipeline.warm_up import fill_cache

            return fill_cache()
        _compile_kernel(*search_kernels()[name])
        print(name, flush=True)


if __name__ == "__main__":
    _compile(sys.argv[1:])
