"""Writes exports of a BIS monitor, in the layout of its files."""

import struct
from datetime import datetime, timedelta

import numpy as np

from tests.device import samples

START = datetime(2024, 3, 5, 9)
STEM = "L03050900"


def stamp(second, start=START):
    return f"{start + timedelta(seconds=second):%m/%d/%Y %H:%M:%S}"


def write_trend(path, seconds=range(20), blocks=("Ch 1", "Ch 2", "Ch12"), start=START):
    """The last block's BIS is 40 plus the row's number, and missing in row 5. The others' is 90."""
    lines = [
        ["S_HDR3", "VISTA", *(cell for block in blocks for cell in (block, "", "", ""))],
        ["Time", "BiSmooth", *["SR12", "BISBIT00", "DB13U01", "SQI10"] * len(blocks)],
    ]
    for row, second in enumerate(seconds):
        last = [3.0, "0601", -3276.8 if row == 5 else 40.0 + row, 30.0 if row == 8 else 95.0]
        lines.append([stamp(second, start), 0, *[0.0, "0601", 90.0, 95.0] * len(blocks[1:]), *last])
    path.write_bytes("".join("".join(f"{c:>8}|" for c in row) + "\r\n" for row in lines).encode())


def write_export(folder, channels=2, **trend):
    folder.mkdir(parents=True, exist_ok=True)
    counts = np.round(samples(0, 20 * 128, 128, channels) / 0.05 - 3234).astype("<i2")
    counts.tofile(raw := folder / f"{STEM}.r{channels}a")
    header = bytearray(2048)
    struct.pack_into("<h", header, 186, 128)
    struct.pack_into("<4f", header, 702, *[0.05] * 4)
    struct.pack_into("<4f", header, 766, *[-3234] * 4)
    raw.with_suffix(".h_a").write_bytes(header)
    raw.with_suffix(".t_a").write_text(stamp(0) + "\n")
    raw.with_suffix(".m_a").write_text(f"{stamp(0)} > Case ID: AB12\n{stamp(7)} > EVENT\n")
    write_trend(raw.with_suffix(".spa"), **trend)
    return raw
