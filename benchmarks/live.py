"""The live path under load: python -m benchmarks.live [day] [wide] [latency].

`apenmon live` runs as users run it, fed by an outlet in another process on loopback.
"""

import csv
import math
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pylsl
from pylsl.util import LostError

from apenmon.core.liblsl import loopback_config
from apenmon.formats.open_recording import open_recording
from benchmarks._common import machine, table
from benchmarks._sender import PACKETS_PER_S

DAY_S = 86_400
DAY_SPEED = 250
WIDE_S = 90
EPOCH_S = 8.192
Rows = list[tuple[str, str]]


@contextmanager
def monitored(
    folder: Path, channels: int, rate: int, speed: float, seconds: int, *flags: str
) -> Iterator[psutil.Popen]:
    sending = map(str, (channels, rate, speed, seconds + 5 * speed))
    sender = subprocess.Popen([sys.executable, "-m", "benchmarks._sender", *sending])
    (folder / "case.xdf").unlink(missing_ok=True)
    command = [sys.executable, "-m", "apenmon", "live", "--headless", "--measure", "none", *flags]
    command += ["--stream", "bench", "--gas-stream", "gas", "--duration", str(seconds)]
    command += ["--record", str(folder / "case.xdf"), "-o", str(folder / "readings.csv")]
    with (folder / "messages.txt").open("wb") as messages:
        monitor = psutil.Popen(command, stderr=messages)
    try:
        yield monitor
        if monitor.wait():
            sys.exit((folder / "messages.txt").read_text(encoding="utf-8", errors="replace"))
    finally:
        sender.kill()
        sender.wait()
        with suppress(psutil.NoSuchProcess):
            monitor.kill()


def usage(monitor: psutil.Popen) -> np.ndarray:
    """Rows of wall seconds, CPU seconds and resident MB, until the process ends."""
    seen = []
    with suppress(psutil.NoSuchProcess):
        while monitor.poll() is None:
            seen.append((time.monotonic(), sum(monitor.cpu_times()[:2]), monitor.memory_info().rss))
            time.sleep(0.5)
    return np.array(seen) / (1, 1, 1e6)


def losses(folder: Path, channels: int, rate: int, seconds: int) -> Rows:
    track = open_recording(folder / "case.xdf").tracks[0]
    wanted = rate * seconds
    arrived = np.zeros(wanted, dtype=bool)
    for chunk in track.read([channels]):
        index = chunk.samples[:, 0].astype(int)
        arrived[index[index < wanted]] = True
    with (folder / "readings.csv").open(encoding="utf-8") as file:
        readings = sum(row["quality"] != "gap" for row in csv.DictReader(file))
    expected = channels * (math.floor(seconds - EPOCH_S) + 1)
    return [
        ("Samples lost", f"{wanted - arrived.sum():,} of {wanted:,}"),
        ("Readings missing", f"{expected - readings:,} of {expected:,}"),
    ]


def day(folder: Path) -> Rows:
    with monitored(folder, 1, 250, DAY_SPEED, DAY_S, "--screenshot", str(folder / "a.png")) as run:
        memory = usage(run)[:, 2]
    quarter, late = memory[len(memory) // 4], memory[-len(memory) // 20]
    return [
        *losses(folder, 1, 250, DAY_S),
        ("Peak memory", f"{memory.max():.0f} MB"),
        ("Memory after 6 h and after 23 h", f"{quarter:.0f} MB and {late:.0f} MB"),
    ]


def wide_load(folder: Path) -> float:
    """The share of one core that the whole process takes for 64 channels at 1000 Hz."""
    with monitored(folder, 64, 1000, 1, WIDE_S) as run:
        seen = usage(run)
    wall, cpu, _ = seen[-5] - seen[len(seen) // 3]
    return float(cpu / wall)


def wide(folder: Path) -> Rows:
    load = wide_load(folder)
    return [*losses(folder, 64, 1000, WIDE_S), ("Whole process", f"{load:.1%} of one core")]


def latency(folder: Path) -> Rows:
    """From the moment the last sample is due at the sender, so both network hops count."""
    rate, delays = 250, []
    with monitored(folder, 1, rate, 1, 130, "--publish", "--hop", "25"):
        (info,) = pylsl.resolve_byprop("type", "ApEn", timeout=300)
        inlet = pylsl.StreamInlet(info, recover=False)
        with suppress(LostError):
            while (pulled := inlet.pull_sample(60))[0] is not None:
                row, stamp = pulled
                packet = rate // PACKETS_PER_S
                # The stamp is the end of the epoch. Its last sample leaves with a whole packet.
                last = round(row[0] * rate) - 1
                due = stamp + (packet - 2 - last % packet) / rate
                delays.append(1000 * (pylsl.local_clock() - due))
    median, high, worst = np.percentile(delays, (50, 99, 100))
    return [
        ("Readings", f"{len(delays):,}"),
        ("Median, 99th percentile, worst", f"{median:.1f}, {high:.1f}, {worst:.1f} ms"),
    ]


@contextmanager
def confined() -> Iterator[Path]:
    """A scratch folder, with LSL kept on loopback for this process and those that it starts."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "lsl_api.cfg").write_text(loopback_config(uuid.uuid4().hex), encoding="utf-8")
        os.environ.update(LSLAPICFG=str(folder / "lsl_api.cfg"), APENMON_HOME=scratch)
        yield folder


def main(names: list[str]) -> None:
    runs = {"day": day, "wide": wide, "latency": latency}
    with confined() as folder:
        rows = [(name, *row) for name in names or runs for row in runs[name](folder)]
    print(machine(), table(("run", "figure", "measured"), rows), sep="\n\n")


if __name__ == "__main__":
    main(sys.argv[1:])
