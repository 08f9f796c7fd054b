"""A process that sends real EEG, looped, with the index of each sample in a last channel."""

import sys
import time

import numpy as np
import pylsl

from apenmon.core.streams import Channel, Stream
from apenmon.formats.open_recording import open_recording
from apenmon.live.outlet import open_outlet
from benchmarks._common import data_folder

PACKETS_PER_S = 50


def send(channels: int, rate: int, speed: float, seconds: float) -> None:
    track = open_recording(data_folder() / "anaesthesia" / "case03.edf").tracks[0]
    eeg = np.concatenate([chunk.samples[:, 0] for chunk in track.read([0])]).astype(np.float64)
    described = (*(Channel(f"EEG {n + 1}", "uV") for n in range(channels)), Channel("Counter"))
    outlet = open_outlet(Stream("bench", rate, described, "EEG"), "bench", {})
    gas = open_outlet(Stream("gas", 1, (Channel("EtDES", "%"),), "Gas"), "gas", {})
    outlet.wait_for_consumers(600)
    packet = round(rate * speed / PACKETS_PER_S)
    start, gas_sent = pylsl.local_clock(), 0
    for first in range(0, round(seconds * rate), packet):
        index = first + np.arange(packet)
        position = index[:, None] * (track.stream.rate / rate) + 5000 * np.arange(channels)
        whole, part = position.astype(int) % (len(eeg) - 1), position % 1
        values = np.column_stack((eeg[whole] * (1 - part) + eeg[whole + 1] * part, index))
        for second in range(gas_sent, gas_sent := int(index[-1] / rate) + 1):
            gas.push_sample([6 + 3 * np.sin(second / 300)], start + second)
        time.sleep(max(0.0, start + index[-1] / rate / speed - pylsl.local_clock()))
        outlet.push_chunk(values, (start + index / rate).tolist())
    time.sleep(600)


if __name__ == "__main__":
    send(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), float(sys.argv[4]))
