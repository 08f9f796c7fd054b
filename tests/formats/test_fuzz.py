"""Damaged files of every built-in format end in readings or a clear refusal, within caps on cost.

`python -m tests.formats.test_fuzz FIRST COUNT` tries other seeds.
"""

import io
import os
import random
import re
import struct
import subprocess
import sys
import tempfile
import traceback
import warnings
import zipfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from apenmon.case.case import open_case
from apenmon.case.overview import overview_of
from apenmon.core.messages import InputError
from tests.formats.binary_files import fit, ishne, matlab_73, workbook
from tests.formats.text.tables import RR_MS, UNIX_START, WAVE, labchart, stamps, table
from tests.formats.vscapture.exports import DRAEGER, FITTING, TIMES, WAVES
from tests.formats.xdf.files import foreign_xdf
from tests.support import ROOT, settings, write_edf

MOST_PROCESSOR_S = 20
MOST_BYTES = 3 * 2**30
SHEET = "xl/worksheets/sheet1.xml"
NUMBERS = [b"0", b"-1", b"1e308", b"1e-300", b"nan", b"inf", b"99999999", b"9" * 20, b"", b"0.001"]
BINARY = [struct.pack("<d", one) for one in (0, -1, 1e308, 1e11, np.nan, np.inf)] + [b"\xff" * 4]


def samples(folder):
    rows, signal = np.arange(400), WAVE[:400, 0]
    board = [rows % 256, *[signal] * 8, *[0 * rows] * 3, UNIX_START + rows / 125, 0 * rows]
    bis = "Ch,Time," + ",".join(f"ch[{at}]" for at in range(16))
    texts = {
        "plain.csv": table(
            "time_s,Fp1 [uV],EtDES,event", rows / 125, signal, rows // 99, rows // 90
        ),
        "board.csv": table("", *board, separator="\t"),
        "IBI.csv": table(f"{UNIX_START}, IBI", RR_MS.cumsum() / 1000, RR_MS / 1000),
        "rr.txt": table("Phone timestamp,RR [ms]", stamps(RR_MS.cumsum() / 1000), RR_MS),
        "watch.csv": table('Device,"Watch5,1"\nSample Rate,512 hertz\n\nUnit,µV\n', signal),
        "chart.txt": labchart()[:3000].rpartition("\n")[0] + "\n" + labchart(60)[:3000],
        "bis.csv": table(bis, ["ch1:"] * 25, stamps(rows[:25] // 8), *signal.reshape(-1, 16).T),
        "DRI_WF_EEG1WaveExport.csv": table("", *(one[:400] for one in WAVES["DRI_WF_EEG1"][1:])),
        "gas.csv": table(DRAEGER, TIMES, [FITTING] * 12) + "Time,AA_ET\n" + TIMES[-1] + ",2\n",
    }
    edf = write_edf(folder / "whole.edf", seconds=4, gas=np.full(4, 3.0)).read_bytes()
    binary = {
        "case.edf": edf,
        "broken.edf": edf[:192] + b"EDF+D" + edf[197:],
        "other.xdf": foreign_xdf(rows / 130 + 5, signal),
        "own.xdf": (ROOT / "tests/fixtures/simulated-v1.xdf").read_bytes()[:12_000],
    }
    sheet = [["time_s", "Fp1 [uV]"], *zip(rows[:150] / 125, signal, strict=False)]
    variables = {"data": {"eeg": signal, "fs": 125, "unit": "uV"}}
    np.save(folder / "rr.npy", RR_MS)
    np.savez(folder / "case.npz", **variables["data"])
    savemat(folder / "5.mat", variables)
    written = ["rr.npy", "case.npz", "5.mat", workbook(folder / "a.xlsx", {"a": sheet}).name]
    written += [matlab_73(folder / "73.mat", variables).name] if find_spec("h5py") else []
    binary |= {name: (folder / name).read_bytes() for name in written}
    binary |= {"holter.ecg": ishne(WAVE[:600]), "watch.fit": fit(RR_MS)}
    # Damage to the archive seldom gets past its checksums, so its sheet is damaged too.
    binary["sheet.xlsx"] = zipfile.ZipFile(io.BytesIO(binary["a.xlsx"])).read(SHEET)
    return {name: text.encode() for name, text in texts.items()} | binary


def write(folder, name, content, whole):
    if name != "sheet.xlsx":
        (folder / name).write_bytes(content)
        return
    source = zipfile.ZipFile(io.BytesIO(whole["a.xlsx"]))
    with zipfile.ZipFile(folder / name, "w") as archive:
        for member in source.namelist():
            archive.writestr(member, content if member == SHEET else source.read(member))


def damaged(content, chance):
    for _ in range(chance.choice([1, 1, 2, 5])):
        # Headers decide the most, so they are hit the most.
        at = chance.randrange(1 + chance.choice([len(content), min(len(content), 1100), 0]) or 1)
        at, length = at or chance.randrange(200), chance.choice([1, 8, 60, 900])
        before, after = content[:at], content[at:]
        number, packed = chance.choice(NUMBERS), chance.choice(BINARY)
        content = before + chance.choice(
            [
                b"",
                after[length:],
                after[:length] * 3 + after,
                chance.randbytes(1) + after[1:],
                packed + after[len(packed) :],
                re.sub(rb"[\d.]+", number, after, count=1),
                re.sub(
                    rb"[\d.]+ *",
                    lambda m, n=number: n[: len(m[0])].ljust(len(m[0])),
                    after,
                    count=1,
                ),
                chance.choice([b"\n", b",", b'"', b"\t", b"-"]) + after,
            ]
        )
    return content


def analyse(path, folder):
    """The number of outputs. A file named gas.csv goes with a sound recording."""
    chosen = settings(gas={"source": str(path)}) if path.name == "gas.csv" else settings()
    path = folder / "whole.edf" if path.name == "gas.csv" else path
    overview_of(path, chosen)
    return sum(1 for _ in open_case(path, chosen).outputs())


def fuzz(first, count):
    import resource

    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        whole = samples(folder)
        for file, content in whole.items():
            write(folder, file, content, whole)
            analyse(folder / file, folder)
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
        read = failed = 0
        for seed in range(first, first + count):
            used_s = resource.getrusage(resource.RUSAGE_SELF)
            most_s = int(used_s.ru_utime + used_s.ru_stime) + MOST_PROCESSOR_S
            resource.setrlimit(resource.RLIMIT_CPU, (most_s, resource.RLIM_INFINITY))
            file = list(whole)[seed % len(whole)]
            write(folder, file, damaged(whole[file], random.Random(seed)), whole)
            print(f"\rseed {seed} ", end="", file=sys.stderr)
            try:
                analyse(folder / file, folder)
                read += 1
            except InputError as error:
                assert 20 < len(str(error)) < 3000, error
            except Exception as error:
                failed += 1
                print(
                    f"seed {seed}, {file}: {error!r}",
                    *traceback.format_tb(error.__traceback__)[-2:],
                )
        print(f"{read} read, {count - read - failed} refused, {failed} failed")
        return failed


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_a_damaged_file_gives_readings_or_a_refusal():
    command = [sys.executable, "-m", "tests.formats.test_fuzz", "0", "210"]
    threads = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        command, cwd=ROOT, env=threads, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr[-2000:]
    read, refused, _ = map(int, re.findall(r"\d+", done.stdout))
    assert read > 30 and refused > 10


if __name__ == "__main__":
    sys.exit(fuzz(*map(int, sys.argv[1:])) > 0)
