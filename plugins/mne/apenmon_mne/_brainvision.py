"""Reads what MNE does not pass on from BrainVision files: units, pauses and markers' channels."""

import re
from datetime import datetime
from itertools import pairwise
from pathlib import Path


def units(header: Path, count: int) -> list[str]:
    """Read the unit of each channel. MNE turns those that it does not know into "n/a"."""
    section = _text(header).partition("[Channel Infos]")[2].partition("\n[")[0]
    written = {
        int(number): [*fields.split(","), "", "", ""][3].strip()
        for number, fields in re.findall(r"^Ch(\d+)\s*=(.*)", section, re.MULTILINE | re.I)
    }
    return [written.get(number + 1, "").replace("Â", "") or "µV" for number in range(count)]


def moved_data_file(header: Path) -> Path | None:
    """Find the data beside a header that names a missing file, as when both were renamed."""
    named, sibling = _named_file(header, "DataFile"), header.with_suffix(".eeg")
    return sibling if named is None and sibling.is_file() else None


def pauses(header: Path, rate: float) -> dict[int, float]:
    """Read the pause in seconds before each dated "New Segment" marker, by its first sample."""
    pattern = r"^Mk\d+=New Segment,[^,]*,(\d+),\d*,-?\d*,(\d{20})"
    starts = []
    for position, stamp in re.findall(pattern, _marker_text(header), re.MULTILINE):
        try:
            starts.append((int(position) - 1, datetime.strptime(stamp, "%Y%m%d%H%M%S%f")))
        except ValueError:
            continue
    return {
        sample: (moment - earlier_moment).total_seconds() - (sample - earlier_sample) / rate
        for (earlier_sample, earlier_moment), (sample, moment) in pairwise(starts)
    }


def marked_channels(header: Path) -> dict[tuple[str, int], set[int]]:
    """Read the channels' numbers of each marker, by its text and first sample. 0 stands for all."""
    pattern = r"^Mk\d+=([^,]*),([^,]*),(\d+),\d*,(\d*)"
    marked: dict[tuple[str, int], set[int]] = {}
    for kind, text, position, number in re.findall(pattern, _marker_text(header), re.MULTILINE):
        marked.setdefault((f"{kind}/{text}", int(position) - 1), set()).add(int(number or 0))
    return marked


def _marker_text(header: Path) -> str:
    markers = _named_file(header, "MarkerFile") or header.with_suffix(".vmrk")
    return _text(markers) if markers.is_file() else ""


def _named_file(header: Path, key: str) -> Path | None:
    match = re.search(rf"^{key}\s*=(.*)", _text(header), re.MULTILINE | re.I)
    path = header.parent / match[1].strip() if match else None
    return path if path and path.is_file() else None


def _text(path: Path) -> str:
    raw = path.read_bytes()
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
