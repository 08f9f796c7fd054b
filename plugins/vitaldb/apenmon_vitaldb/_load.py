"""Loads a local .vital file with the vitaldb library, and reports truncation, which it ignores."""

import gzip
import io
import warnings
import zlib
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from apenmon.plugin import InputError, Message

LARGEST_UNPACKED_BYTES = 2 * 10**9


def load(path: Path) -> tuple[Any, list[Message]]:
    """Return the library's `VitalFile`, and notes for the user."""
    import vitaldb

    # The library's codes for 32-bit integers mean 64 bits to numpy and struct outside Windows.
    vitaldb.utils.FMT_TYPE_LEN.update({7: ("i", 4), 8: ("I", 4)})

    class WholeFile(vitaldb.VitalFile):
        # In a file that is not "packed", the library silently stops at a record of over 1 MB.
        packed = property(lambda self: True, lambda self, value: None)

    is_complete = _is_complete(path)
    vital = WholeFile()
    vital.dtstart = 0
    # The library prints its errors, and leaves the file for the garbage collector to close.
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)
        # It fetches whatever looks like an address, which an absolute path never does.
        finished = vital.load_vital(str(path.absolute()))
    if not is_complete:
        template = "The file is cut short. What came after the cut is missing."
        return vital, [Message("vital_cut_short", template)]
    if not finished:
        cause = printed.getvalue().partition(":")[2].strip()
        template = "The file could be read only in part ({cause}). The rest is missing."
        return vital, [Message("vital_read_in_part", template, cause=cause)]
    return vital, []


def _is_complete(path: Path) -> bool:
    size = 0
    try:
        with gzip.open(path) as file:
            if file.read(4) != b"VITA":
                raise InputError("It is not a Vital Recorder file.")
            while block := file.read1(2**20):
                size += len(block)
                if size > LARGEST_UNPACKED_BYTES:
                    limit = f"{LARGEST_UNPACKED_BYTES / 10**9:g} GB"
                    raise InputError(f"It unpacks to over {limit}. Split it in Vital Recorder.")
    except EOFError:
        if size < 100:
            raise InputError("It ends before its first sample. Copy it again.") from None
        return False
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"It is damaged, or not a Vital Recorder file ({error}).") from error
    return True
