"""Keeps results in a folder, so that each is computed again only when its inputs have changed.

The folder may be copied between computers, and reading a pickle can run code. So each result is
signed with a secret of this user's, together with its inputs, and any other is passed over.
"""

import hashlib
import hmac
import os
import pickle
import re
import secrets
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from apenmon.core.output_file import replace_whole
from apenmon.core.system import preferences_folder

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "edfio", "pyxdf", "pydantic")
_PLUGIN_GROUPS = ("apenmon.readers", "apenmon.measures")
_CODE_SUFFIXES = (".py", ".json", ".so", ".pyd")
_SIGNATURE_BYTES = 32
_RESULT_NAME = re.compile(r"[0-9a-f]{16}\.[a-z]+")


class Cache:
    """Holds the latest result of each kind for each owner, such as a case."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, owner: str, kind: str, inputs: object) -> Any:
        """Return the result that was kept for inputs with this `repr`, or None."""
        with suppress(OSError):
            content = self._path(owner, kind).read_bytes()
            signature, result = content[:_SIGNATURE_BYTES], content[_SIGNATURE_BYTES:]
            if hmac.compare_digest(signature, _signature(inputs, result)):
                return pickle.loads(result)
        return None

    def put(self, owner: str, kind: str, inputs: object, result: object) -> None:
        """Keep a result, in a private file. A folder that cannot be written only costs time."""
        content = pickle.dumps(result)
        with suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            replace_whole(self._path(owner, kind), _signature(inputs, content) + content)

    def keep_only(self, owners: Iterable[str]) -> None:
        """Delete the results of all others, so that nothing outlives a deleted case."""
        kept = {self._path(owner, "kind").stem for owner in owners}
        with suppress(OSError):
            for path in self._folder.iterdir():
                if _RESULT_NAME.fullmatch(path.name) and path.stem not in kept:
                    path.unlink()

    def _path(self, owner: str, kind: str) -> Path:
        return self._folder / f"{hashlib.sha256(os.fsencode(owner)).hexdigest()[:16]}.{kind}"


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file. Empty if it cannot be read."""
    try:
        state = path.stat()
        return _digest(path, (state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns))
    except OSError:
        return ""


@cache
def program_digest() -> str:
    """Identify the code of apenmon and its plugins, and the versions of the libraries."""
    plugins = [entry for group in _PLUGIN_GROUPS for entry in metadata.entry_points(group=group)]
    parts = [sys.version, *(f"{name} {metadata.version(name)}" for name in _LIBRARIES)]
    parts += sorted(f"{entry.name} {entry.dist and entry.dist.version}" for entry in plugins)
    for package in sorted({"apenmon", *(entry.module.partition(".")[0] for entry in plugins)}):
        if spec := find_spec(package):
            folders = map(Path, spec.submodule_search_locations or ())
            files = [path for folder in folders for path in sorted(folder.rglob("*"))]
            files = files or [Path(spec.origin or "")]
            parts += [file_digest(path) for path in files if path.suffix in _CODE_SUFFIXES]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@lru_cache(maxsize=1024)
def _digest(path: Path, _state: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _signature(inputs: object, result: bytes) -> bytes:
    described = hashlib.sha256(ascii(inputs).encode()).digest()
    return hmac.digest(_secret(preferences_folder()), described + result, "sha256")


@cache
def _secret(folder: Path) -> bytes:
    """Read this user's secret, or make it. Where it cannot be kept, it lasts for this run."""
    path, new = folder / "cache-key", secrets.token_bytes(_SIGNATURE_BYTES)
    with suppress(OSError):
        if path.is_file() and len(kept := path.read_bytes()) == len(new):
            return kept
        folder.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
        path.write_bytes(new)
    return new
