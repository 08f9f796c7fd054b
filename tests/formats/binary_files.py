"""Writes workbooks, MATLAB 7.3, ISHNE and FIT files."""

import struct

import numpy as np
import openpyxl
from fitdecode.utils import compute_crc

FIT_START = 1_080_000_000


def workbook(path, sheets, prepare=lambda book: None):
    """A cell is a value, or a value and its number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for number, row in enumerate(rows, 1):
            for column, cell in enumerate(row, 1):
                value, form = cell if isinstance(cell, tuple) else (cell, None)
                written = sheet.cell(number, column, value)
                written.number_format = form or written.number_format
    prepare(book)
    book.save(path)
    return path


def matlab_73(path, variables):
    """As MATLAB writes it: transposed, with text as uint16, and cells as references."""
    import h5py

    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, item in value.items():
                write(node, field, item)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            items = [[write(store, str(len(store)), item).ref] for item in value]
            node, kind = group.create_dataset(name, data=items, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], "u2")
            node, kind = group.create_dataset(name, data=codes), "char"
        else:
            values = np.atleast_2d(value).astype(float).T
            node, kind = group.create_dataset(name, data=values, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def ishne(counts, claimed=None, day=(5, 3, 2024), nanovolts=(5000, 2500)):
    header = bytearray(b"ISHNE1.0".ljust(530, b"\0"))
    struct.pack_into("<4i", header, 10, 8, claimed or len(counts), 522, 530)
    struct.pack_into("<3h6x3hh2h", header, 138, *day, 9, 30, 0, 2, 6, 0)
    struct.pack_into("<2h", header, 206, *nanovolts)
    struct.pack_into("<h", header, 272, 200)
    return bytes(header) + np.asarray(counts, "<i2").tobytes()


def fit(intervals_ms, lost=()):
    """A record each second, and after it the intervals that ended in that second."""
    data = struct.pack("<BxBHB3B", 0x40, 0, 20, 1, 253, 4, 0x86)
    data += struct.pack("<BxBHB3B", 0x41, 0, 78, 1, 0, 10, 0x84)
    ends_s = np.cumsum(intervals_ms) / 1000
    for second in range(1, int(max(ends_s, default=5)) + 2):
        data += struct.pack("<BI", 0, FIT_START + second)
        beats = [at for at in np.flatnonzero(np.ceil(ends_s) == second) if at not in lost]
        values = [int(intervals_ms[at]) for at in beats] + [0xFFFF] * (5 - len(beats))
        data += struct.pack("<B5H", 1, *values) if beats else b""
    content = struct.pack("<BBHI4s", 12, 16, 2000, len(data), b".FIT") + data
    return content + struct.pack("<H", compute_crc(content))
