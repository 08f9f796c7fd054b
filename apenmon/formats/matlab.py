"""Converts a MATLAB file of any version into a NumPy archive, in a process of its own.

scipy and HDF5 can crash or hang on a damaged file, which must not end the window or a study. This
file is that process's program, so it imports nothing of apenmon's.
"""

import os
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

UNREADABLE = np.array(b"")
"""Stands for a variable such as a timetable, so that it can be named."""

_SHORTEST_WAIT_S = 20
_SLOWEST_BYTES_PER_S = 2**20
_NUMERIC = r"double single logical int8 int16 int32 int64 uint8 uint16 uint32 uint64"


def convert(path: Path, archive: IO[bytes]) -> None:
    """Write the file's variables to `archive`, named as in `data.trial{2}`, or raise an error."""
    limit_s = _SHORTEST_WAIT_S + path.stat().st_size // _SLOWEST_BYTES_PER_S
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__, str(path.absolute())],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.DEVNULL,
            stdout=archive,
            stderr=subprocess.PIPE,
            timeout=limit_s,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"it was not read within {limit_s} s") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(cause if done.returncode == 1 else "it is damaged")


def _write_archive(path: Path) -> None:
    if sys.platform == "linux":
        import resource

        # Elsewhere, only the time is limited.
        with suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_AS, (2**30 + 40 * path.stat().st_size,) * 2)
    with zipfile.ZipFile(sys.stdout.buffer, "w") as archive:
        for name, array in _flattened("", _load(path)):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def _load(path: Path) -> Any:
    with path.open("rb") as file:
        start = file.read(516)
    if b"\x89HDF" not in (start[:4], start[512:]):
        from scipy.io import loadmat

        return loadmat(path, simplify_cells=True, appendmat=False)
    try:
        import h5py
    except ImportError:
        sys.exit("version 7.3 needs the library h5py; MATLAB's `save -v7` does not")
    return _from_hdf5(h5py.File(path, locking=False))


def _from_hdf5(node: Any) -> Any:
    """Give a variable of version 7.3 the form that scipy gives to the older ones."""
    import h5py

    kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
    if isinstance(node, h5py.Group):
        if kind not in ("", "struct"):
            return UNREADABLE
        # Other links, and data that is stored outside, would lead to other files.
        own = (name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink))
        return {name: _from_hdf5(node[name]) for name in own if not name.startswith("#")}
    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if node.external or node.is_virtual:
        return UNREADABLE
    if node.nbytes > 2**16 + 1100 * node.id.get_storage_size():  # Beyond what zlib can do.
        raise ValueError(f"{node.name} claims {node.size} values that it does not hold")
    values = np.asarray(node[()]).T
    if h5py.check_ref_dtype(node.dtype):
        return [_from_hdf5(node.file[reference]) for reference in values.ravel("F")]
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values)])
    return values if kind in ("", *_NUMERIC.split()) else UNREADABLE


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the arrays in a variable. The texts or single numbers of a cell make one array."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel())
    if isinstance(value, dict):
        for field in (field for field in value if not field.startswith("__")):
            yield from _flattened(f"{name}.{field}".lstrip("."), value[field])
    elif not isinstance(value, list):
        array = np.squeeze(np.asarray(value))
        yield name, array if array.dtype.kind in "fiubU" else UNREADABLE
    elif len(value) == 1:
        yield from _flattened(name, value[0])
    elif value and all(isinstance(item, dict) for item in value):
        fields = {field: [item.get(field) for item in value] for field in value[0]}
        yield from _flattened(name, fields)
    elif all(not isinstance(item, dict | list) and np.size(item) <= 1 for item in value):
        yield from _flattened(name, np.array([np.ravel(x)[0] for x in value if np.size(x)], None))
    else:
        for number, item in enumerate(value, 1):
            yield from _flattened(f"{name}{{{number}}}", item)


if __name__ == "__main__":
    _write_archive(Path(sys.argv[1]))
