"""On the first start, other processes compile the engine into the cache while this one goes on.

numba compiles on one core. Run as a module, this is one of those processes: it compiles the
kernels that are named, and prints each name when it is done.
"""

import atexit
import gc
import os
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path
from typing import Any

from apenmon.core.compilation import progress
from apenmon.core.cores import core_count

# In the order in which a first reading needs them. With one spare core, this process keeps the
# last share, as that makes the two halves equal.
_SHARES = (("measure", "find_maximum"), ("sum_band",), ("append_samples",))
_ONE_SHARE = ("measure", "sum_band", "find_maximum")
_THE_REST = "rest"
_compilers: list["_Compiler"] = []


def start_compilers() -> None:
    from apenmon.entropy.warm_up import engine_kernels

    kernels = {name: kernel for name, (kernel, _) in engine_kernels().items()}
    spare_cores = core_count() - 1
    if not (spare_cores and progress.can_cache):
        return
    shares = _SHARES[:spare_cores] if spare_cores > 1 else (_ONE_SHARE,)
    for names in shares:
        try:
            compiler = _Compiler(*names, *[_THE_REST] * (names is shares[-1]))
        except OSError:
            return
        for name in names:
            kernels[name].compile = partial(compiler.load, name, kernels[name].compile)


@atexit.register
def end_compilers() -> None:
    while _compilers:
        _compilers.pop().end()


class _Compiler:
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
    from numba import typeof

    from apenmon.entropy.warm_up import engine_kernels

    for name in names:
        if name == _THE_REST:
            from apenmon.session.warm_up import warm_up_everything

            return warm_up_everything()
        kernel, arguments = engine_kernels()[name]
        kernel.compile(tuple(map(typeof, arguments)))
        print(name, flush=True)


if __name__ == "__main__":
    _compile(sys.argv[1:])
