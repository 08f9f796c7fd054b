"""A stand-in for a device's LSL bridge, run as a process: python -m tests.device OPTIONS_JSON.

Sample k of every channel is a known function of k, so a receiver can check each one.
"""

import json
import sys
import time

import numpy as np
import pylsl

DEFAULTS = {
    "name": "amp",
    "type": "EEG",
    "rate": 250.0,
    "labels": ["Fp1"],
    "unit": "microvolts",
    "format": "float32",
    "source_id": "serial-1",
    "packet": 10,
    "speed": 1.0,
    "clock": "lsl",
    "clumped": False,
    "constant": None,
    "nan": [],
    "lose": [],
    "pause": [],
    "jump": [],
    "seconds": 120.0,
}


def samples(start, stop, rate, channels):
    """Whole numbers, so that they survive every format."""
    index = np.arange(start, stop)[:, None] + 1000 * np.arange(channels)
    noise = np.modf(np.abs(np.sin(index * 12.9898)) * 43758.5453)[0] - 0.5
    return np.round(25 * np.sin(2 * np.pi * 9.7 * index / rate) + 30 * noise)


def _outlet(options):
    labels = options["labels"]
    info = pylsl.StreamInfo(
        options["name"],
        options["type"],
        len(labels),
        0 if options.get("irregular") else options["rate"],
        options["format"],
        options["source_id"],
    )
    if all(labels):
        info.set_channel_labels(labels)
        info.set_channel_units([options["unit"]] * len(labels))
    return pylsl.StreamOutlet(info)


def main(options):
    outlet, rate, packet = _outlet(options), options["rate"], options["packet"]
    if not outlet.wait_for_consumers(options["seconds"]):
        return
    begun = pylsl.local_clock()
    origin = {"lsl": begun, "unix": time.time(), "own": 5.0, "zero": 0.0}[options["clock"]]
    for start in range(0, int(options["seconds"] * rate), packet):
        times = np.arange(start, start + packet) / rate
        paused = sum(length for when, length in options["pause"] if times[0] >= when)
        time.sleep(max(0, begun + paused + times[-1] / options["speed"] - pylsl.local_clock()))
        if any(low <= times[0] < high for low, high in options["lose"]):
            continue
        values = samples(start, start + packet, rate, len(options["labels"]))
        if options["constant"] is not None:
            values[:] = options["constant"]
        if options.get("ramp"):
            values[:] = times[:, None] / 10
        for when, value in options["nan"]:
            values[np.abs(times - when) < 0.5 / rate, 0] = float(value)
        stamps = origin + (np.full(packet, times[-1]) if options["clumped"] else times)
        stamps += sum(step for when, step in options["jump"] if times[0] >= when)
        if options["format"] == "string":
            values = [[f"{value:g}" for value in row] for row in values]
        outlet.push_chunk(values, stamps.tolist())
    time.sleep(60)


if __name__ == "__main__":
    main(DEFAULTS | json.loads(sys.argv[1]))
