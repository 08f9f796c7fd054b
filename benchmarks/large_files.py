"""The memory and time that `apenmon analyze` takes for a day of 32-channel EEG, and a tenth of it.

python -m benchmarks.large_files [--hop N] [--hours H] [--format NAME]

The files hold simulated noise. They are written to the temporary folder one at a time,
and the largest takes 2.2 GB.
"""

import argparse
import io
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
import psutil

from benchmarks._common import machine, table

FORMATS = ("EDF", "EDF+D", "BDF")
CHANNELS = 32
RATE = 256
LIMIT_MB = 500
_PATTERN_S = 60
_ANNOTATION_BYTES = 60


class Cost(NamedTuple):
    peak_mb: float
    cpu_s: float
    rows: int


def write_recording(path: Path, file_format: str, seconds: int) -> None:
    """Repeat a minute of noise. EDF+D has a gap each hour and an annotation each minute."""
    is_bdf, is_plus = file_format == "BDF", file_format == "EDF+D"
    noise = np.random.default_rng(1).normal(0, 30, (CHANNELS, _PATTERN_S * RATE))
    signal, file = (edfio.BdfSignal, edfio.Bdf) if is_bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(row, RATE, label=f"EEG {n}", physical_dimension="uV", physical_range=(-999, 999))
        for n, row in enumerate(noise, start=1)
    ]
    spacer = [edfio.EdfAnnotation(0, None, "x" * _ANNOTATION_BYTES)] if is_plus else None
    pattern = io.BytesIO()
    file(signals, annotations=spacer).write(pattern)  # type: ignore[arg-type]
    header_bytes = 256 * (1 + CHANNELS + is_plus)
    header, body = bytearray(pattern.getvalue()[:header_bytes]), pattern.getvalue()[header_bytes:]
    header[192:197] = b"EDF+D" if is_plus else b"     "
    header[236:244] = b"%-8d" % seconds
    record_bytes, signal_bytes = len(body) // _PATTERN_S, CHANNELS * RATE * (3 if is_bdf else 2)
    with path.open("wb") as target:
        target.write(header)
        for second in range(seconds):
            start = second % _PATTERN_S * record_bytes
            target.write(body[start : start + signal_bytes])
            if is_plus:
                note = b"" if second % 60 else b"Minute\x14"
                stamp = b"+%d\x14\x14%s" % (second + 5 * (second // 3600), note)
                target.write(stamp.ljust(record_bytes - signal_bytes, b"\0"))


def analyze(path: Path, hop: int) -> Cost:
    output = path.with_suffix(".csv")
    command = [sys.executable, "-m", "apenmon", "analyze", str(path), f"--hop={hop}", f"-o{output}"]
    with path.with_suffix(".log").open("w+", encoding="utf-8") as log:
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
        peak = cpu_s = 0.0
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                # On Windows, the launcher of a virtual environment runs Python as its child.
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(map(_peak_bytes, family)))
                cpu_s = max(cpu_s, sum(sum(member.cpu_times()[:2]) for member in family))
            time.sleep(0.05)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    with output.open(encoding="utf-8") as readings:
        return Cost(peak / 1e6, cpu_s, sum(",ok," in line for line in readings))


def _peak_bytes(process: psutil.Process) -> int:
    """The most that was ever resident, mapped pages included; on macOS, what is now."""
    if sys.platform == "linux":
        status = Path(f"/proc/{process.pid}/status").read_text(encoding="ascii")
        return 1024 * int([*status.partition("VmHWM:")[2].split(), "0"][0])
    memory = process.memory_info()
    return int(getattr(memory, "peak_wset", memory.rss))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--hop", type=int, default=37_500, help="125 is apenmon's own default")
    parser.add_argument("--format", choices=FORMATS, action="append")
    options = parser.parse_args()
    seconds = round(options.hours * 3600)
    rows, met = [], True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "noise.edf"
        # The first run may compile the kernels.
        write_recording(path, "EDF", 20)
        analyze(path, 125)
        for file_format in options.format or FORMATS:
            costs = []
            for length in (seconds // 10, seconds):
                write_recording(path, file_format, length)
                costs.append(cost := analyze(path, options.hop))
                ratio = cost.cpu_s / costs[0].cpu_s
                met &= cost.peak_mb < LIMIT_MB and ratio <= 10
                sizes = (f"{length / 3600:g} h", f"{path.stat().st_size / 1e6:.0f} MB", cost.rows)
                spent = (f"{cost.peak_mb:.0f} MB", f"{cost.cpu_s:.1f} s", f"{ratio:.1f}")
                rows.append((file_format, *sizes, *spent))
    print(f"{machine()}. Simulated noise, {CHANNELS} channels at {RATE} Hz, hop {options.hop}.\n")
    print(table(("Format", "Length", "File", "Readings", "Peak memory", "CPU time", "Ratio"), rows))
    print(f"\nUnder {LIMIT_MB} MB, and at most ten times the time: {'met' if met else 'MISSED'}.")


if __name__ == "__main__":
    main()
