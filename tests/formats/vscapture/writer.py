"""Writes VSCapture's files. As a program, at their real pace: give FOLDER MONITOR."""

import subprocess
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from tests.device import samples

BEFORE_MIDNIGHT = datetime(2024, 3, 5, 23, 59, 54)
HEAD_START_S = 8
"""The program writes so much at once, and goes on from `BEFORE_MIDNIGHT`."""
_WAVES = {
    "BIS": ("EEG1WaveExport.csv", 128, 16),
    "GE": ("DRI_WF_EEG1WaveExport.csv", 100, 25),
    "Philips": ("NOM_EEG_ELEC_POTL_CRTXWaveExport.csv", 125, 32),
}
_NUMBERS = {
    "BIS": {
        "Numerics1BISDataExport.csv": ("Time,BSR,BIS,SQI", "{stamp},0.0,{index},95.0"),
        "DrgVentMedibusXMeasuredCP1DataExport.csv": (
            "Time,InspSevofluranePct,ExpSevofluranePct",
            "{stamp}, 3.1, {gas}",
        ),
    },
    "GE": {
        "S5DataExport.csv": (
            "Time,ECG_HR,ET_CO2,AA_ET,Agent_AA,EEG_Entropy,BIS",
            "{stamp:.19},61,35,{gas},SEV,-,{index}",
        )
    },
    "Philips": {
        "MPDataExport.csv": (
            "Time,RelativeTime,SystemLocalTime,NOM_CONC_AWAY_SEVOFL_ET,NOM_EEG_BISPECTRAL_INDEX",
            "{stamp},0,{stamp},{gas},{index}",
        )
    },
}


def writes(monitor, seconds, start=BEFORE_MIDNIGHT, gas=2.0):
    """Each write as (second, file, text). The index is 40, and rises by one a second."""

    def stamp(second):
        return f"{start + timedelta(seconds=second):%d-%m-%Y %H:%M:%S.%f}"[:-3]

    name, rate, size = _WAVES[monitor]
    values, found = 0.93 * samples(0, rate * seconds, rate, 1)[:, 0], []
    for first in range(0, len(values) - size + 1, size):
        at, text = first / rate, ""
        for number, value in enumerate(values[first : first + size], first):
            text += {
                "BIS": f"{stamp(at + first * 7 % 11 / 400)},{number * 0.008:.3f},{value:.2f},\r\n",
                "GE": f"{stamp(at)[11:19]},{value * 10:.0f},\r\n",
                "Philips": f"{stamp(at)},{at * 8000:.0f},{stamp(at + 0.3)},{value:.2f},\r\n",
            }[monitor]
        due = at + size / rate
        found += [(due, name, text[:-7]), (due + 0.03, name, text[-7:])]
    for name, (header, row) in _NUMBERS[monitor].items():
        found.append((0, name, header + "\r\n"))
        for at in range(seconds):
            found.append(
                (at, name, row.format(stamp=stamp(at), gas=gas, index=40 + at % 60) + "\r\n")
            )
    return sorted(found, key=lambda write: write[0])


def with_a_troubled_draeger(start):
    """Beside a BIS. One row lacks a column, and for 4 s the writing stalls but loses nothing."""
    found = [one for one in writes("BIS", 120, start) if not one[1].startswith("Drg")]
    rows = ["Time,Compliance,InspSevofluranePct,ExpSevofluranePct,EndTidalCO2kPa"]
    for at in range(120):
        compliance = "" if at == HEAD_START_S + 1 else ",  45"
        rows.append(
            f"{start + timedelta(seconds=at):%d-%m-%Y %H:%M:%S}.000{compliance}, 3.1, 2.0, 4.6"
        )
    name = "DrgVentMedibusXMeasuredCP1DataExport.csv"
    found += [(max(0, at), name, row + "\r\n") for at, row in enumerate(rows, -1)]
    stall = HEAD_START_S + 4
    found.sort(key=lambda write: write[0])
    return [(stall + 4 if stall < due < stall + 4 else due, *rest) for due, *rest in found]


def write(folder, found, paced=False):
    began = time.monotonic() - HEAD_START_S
    for due, name, text in found:
        time.sleep(max(0, began + due - time.monotonic()) if paced else 0)
        with (folder / name).open("a", encoding="utf-8-sig", newline="") as file:
            file.write(text)


@pytest.fixture
def writer():
    processes = []

    def start(folder, monitor):
        module = "tests.formats.vscapture.writer"
        processes.append(subprocess.Popen([sys.executable, "-m", module, folder, monitor]))

    yield start
    for process in processes:
        process.kill()
        process.wait()


if __name__ == "__main__":
    start, monitor = BEFORE_MIDNIGHT - timedelta(seconds=HEAD_START_S), sys.argv[2]
    found = with_a_troubled_draeger(start) if monitor == "Draeger" else writes(monitor, 120, start)
    write(Path(sys.argv[1]), found, paced=True)
