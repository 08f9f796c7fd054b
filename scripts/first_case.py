"""Takes an installed apenmon through a simulated case, in a scratch folder: the demo, a recording
that is killed and resumed, a review and a report. LSL stays on this machine.

Run it with the Python that apenmon is installed in. A folder, if one is named, keeps the files.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_APENMON = [sys.executable, "-P", "-m", "apenmon"]
_LIVE = ("live", "--local", "--headless", "--wait", "200", "-o", "live.csv")
_TIMEOUT_S = 600


def first_case() -> None:
    run("demo", "--speed", "50", "--duration", "300", "-o", "demo.csv", "--screenshot", "demo.png")
    expect(count_readings("demo.csv") > 250, "the demo has its readings")
    run("simulate", "-o", "case.edf")
    name = f"first case {os.getpid()}"
    with running("play", "case.edf", "--local", "--name", name, "--speed", "5", "--wait", "200"):
        with running(*_LIVE, "--stream", name, "--record", "Zoë.xdf") as live:
            deadline = time.monotonic() + _TIMEOUT_S
            while count_readings("live.csv") < 40:
                if live.poll() is not None or time.monotonic() > deadline:
                    sys.exit("FAILED: the live case gave no readings")
                time.sleep(0.2)
        before = count_readings("live.csv")
        run(*_LIVE, "--resume", "Zoë.xdf", "--duration", "40")
    expect(count_readings("live.csv") > before + 10, "the killed case went on")
    run("analyze", "Zoë.xdf", "-o", "again.csv")
    live_rows, again = read_rows("live.csv"), read_rows("again.csv")
    expect(live_rows == again[: len(live_rows)], "the recording gives the live readings again")
    run("review", "Zoë.xdf", "--headless", "--screenshot", "review.png")
    run("report", "Zoë.xdf", "-o", "report.pdf")
    for file, magic in (("demo.png", b"PNG"), ("review.png", b"PNG"), ("report.pdf", b"PDF")):
        content = Path(file).read_bytes()
        expect(content[1:4] == magic and len(content) > 20_000, f"{file} is written")


def run(*arguments: str) -> None:
    print("apenmon", *arguments, flush=True)
    done = subprocess.run(
        [*_APENMON, *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=_TIMEOUT_S,
        check=False,
    )
    if done.returncode:
        sys.exit(f"{done.stderr}\nFAILED with status {done.returncode}")


@contextmanager
def running(*arguments: str) -> Iterator["subprocess.Popen[bytes]"]:
    """The process is killed at the end, as by a crash."""
    print("apenmon", *arguments, "&", flush=True)
    nothing = subprocess.DEVNULL
    with subprocess.Popen([*_APENMON, *arguments], stdin=nothing, stderr=nothing) as process:
        try:
            yield process
        finally:
            process.kill()


def read_rows(file: str) -> list[dict[str, str]]:
    text = Path(file).read_text("utf-8") if Path(file).exists() else ""
    return list(csv.DictReader(text.splitlines()))


def count_readings(file: str) -> int:
    return sum(bool(row.get("apen")) for row in read_rows(file))


def expect(holds: bool, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"  ok: {claim}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        os.environ |= {"APENMON_HOME": str(folder / "home"), "QT_QPA_PLATFORM": "offscreen"}
        os.chdir(folder)
        try:
            first_case()
        finally:
            os.chdir(Path.home())
