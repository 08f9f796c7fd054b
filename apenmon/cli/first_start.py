"""On the first start, other processes compile the engine into the cache while this one goes on.

numba compiles on one core. Run as a module, this is one of those processes: it compiles the
kernels that are named, and prints each name when it is done.
"""

import atexit
import gc
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

from apenmon.core.cores import core_count

# In the order in which a first reading needs them. With one spare core, this process keeps the
# last share, as that makes the two halves equal.
_SHARES = (("measure", "find_maximum"), ("sum_band",), ("append_samples",))
_ONE_SHARE = ("measure", "sum_band", "find_maximum")
_THE_REST = "rest"


def start_compilers() -> None:
    from apenmon.entropy.warm_up import engine_kernels

    kernels = {name: kernel for name, (kernel, _) in engine_kernels().items()}
    spare_cores = core_count() - 1
    if not spare_cores or kernels["measure"].stats.cache_path is None:
        return
    shares = _SHARES[:spare_cores] if spare_cores > 1 else (_ONE_SHARE,)
    for names in shares:
        try:
            compiler = _Compiler(*names, *[_THE_REST] * (names is shares[-1]))
        except OSError:
            return
        for name in names:
            kernels[name].compile = partial(compiler.load, name, kernels[name].compile)


class _Compiler:
    def __init__(self, *names: str) -> None:
        self._done: set[str] = set()
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, *names],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        atexit.register(self._end)

    def load(self, name: str, compile_or_load: Any, signature: Any) -> Any:
        """Wait until the kernel is in the cache. If the process fails, it is compiled here."""
        assert self._process.stdout
        while name not in self._done and (line := self._process.stdout.readline()):
            self._done.add(line.strip())
        return compile_or_load(signature)

    def _end(self) -> None:
        with self._process:
            self._process.kill()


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
