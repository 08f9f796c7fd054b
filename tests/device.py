"""A stand-in for a device's LSL bridge, run as a process: python -m tests.device OPTIONS_JSON.

Sample k of every channel is a known function of k, so a receiver can check each one.
Times in the options are seconds of signal.
"""

import json
import math
import sys
import time

import numpy as np
import pylsl

DEFAULTS = {
    "name": "amp",
    "type": "EEG",
    "rate": 250.0,
    "header_rate": None,  # What the header claims, if not the true rate.
    "labels": ["Fp1"],
    "channel_types": None,
    "unit": "microvolts",
    "format": "float32",
    "source_id": "serial-1",
    "packet": 10,
    "speed": 1.0,
    "declare_speed": False,  # As `apenmon play` does.
    "clock": "lsl",
    "stamps": "true",  # Or "counted" at the header's rate, or taken on "push".
    "stamps_per_second": 1,
    "clumped": False,
    "constant": None,
    "nan": [],  # [time, value]
    "lose": [],  # [from, to]
    "pause": [],  # [time, length]: the stamps go on as if nothing had happened.
    "stall": [],  # [time, length]: the backlog follows in a burst.
    "jump": [],  # [time, step]
    "repeat": None,  # Each "sample" or each "packet" is sent twice.
    "drop": None,  # [n, of]: the first n of every so many packets are lost.
    "nan_every": None,  # One in so many packets is NaN.
    "faulty": [0, 1e9],  # When `repeat`, `drop` and `nan_every` apply.
    "rr": None,  # Intervals instead: "all", the "first" of each second, or the last "repeated".
    "markers": None,  # Markers instead: [time, text or numbers].
    "seconds": 120.0,
}


def samples(start, stop, rate, channels):
    """Whole numbers, so that they survive every format."""
    index = np.arange(start, stop)[:, None] + 1000 * np.arange(channels)
    noise = np.modf(np.abs(np.sin(index * 12.9898)) * 43758.5453)[0] - 0.5
    return np.round(25 * np.sin(2 * np.pi * 9.7 * index / rate) + 30 * noise)


def intervals_ms(count):
    """At 86 beats a minute."""
    return 698 + samples(0, count, 40, 1)[:, 0]


def packets(options):
    """Yields when each packet is due, its values, and its stamps in seconds from the start."""
    if options["markers"] is not None:
        for when, value in options["markers"]:
            yield when, [value if isinstance(value, list) else [value]], np.array([float(when)])
    else:
        yield from (_rr_packets if options["rr"] else _waveform_packets)(options)


def _waveform_packets(options):
    rate, packet, sent = options["rate"], options["packet"], 0
    for number, start in enumerate(range(0, int(options["seconds"] * rate), packet)):
        times = np.arange(start, start + packet) / rate
        is_faulty = options["faulty"][0] <= times[0] < options["faulty"][1]
        if any(low <= times[0] < high for low, high in options["lose"]):
            continue
        if is_faulty and options["drop"] and number % options["drop"][1] < options["drop"][0]:
            continue
        values = samples(start, start + packet, rate, len(options["labels"]))
        if options["constant"] is not None:
            values[:] = options["constant"]
        if options.get("ramp"):
            values[:] = times[:, None] / 10
        for when, value in options["nan"]:
            values[np.abs(times - when) < 0.5 / rate, 0] = float(value)
        if is_faulty and options["nan_every"] and (number + 1) % options["nan_every"] == 0:
            values[:] = math.nan
        stamps = np.full(packet, times[-1]) if options["clumped"] else times
        repeat = options["repeat"] if is_faulty else None
        if repeat == "sample":
            values, stamps = np.repeat(values, 2, axis=0), np.repeat(stamps, 2)
        for _ in range(2 if repeat == "packet" else 1):
            if options["stamps"] == "counted":
                stamps = (sent + np.arange(len(values))) / (options["header_rate"] or rate)
            sent += len(values)
            jumped = sum(step for when, step in options["jump"] if times[0] >= when)
            yield times[-1], values, stamps + jumped


def _rr_packets(options):
    values = intervals_ms(int(options["seconds"] * 2))
    beats = np.cumsum(values) / 1000
    step = 0.2 if options["rr"] == "repeated" else 1.0
    for due in np.arange(1, options["seconds"], step):
        if any(low <= due < high for low, high in options["lose"]):
            continue
        new = values[(beats > due - 1) & (beats <= due)]
        chosen = {"all": new, "first": new[:1], "repeated": new[-1:]}[options["rr"]]
        yield due, chosen[:, None], np.full(len(chosen), due)


def _outlet(options):
    labels = options["labels"]
    is_irregular = options.get("irregular") or options["rr"] or options["markers"] is not None
    info = pylsl.StreamInfo(
        options["name"],
        options["type"],
        len(labels),
        0 if is_irregular else options["header_rate"] or options["rate"],
        options["format"],
        options["source_id"],
    )
    if all(labels):
        info.set_channel_labels(labels)
        info.set_channel_units([options["unit"]] * len(labels))
    if options["channel_types"]:
        info.set_channel_types(options["channel_types"])
    if options["declare_speed"]:
        info.desc().append_child("apenmon").append_child_value("speed", str(options["speed"]))
    outlet = pylsl.StreamOutlet(info)
    if info.channel_format() == pylsl.cf_int64:
        # pylsl refuses this format on Windows.
        outlet.do_push_chunk_n = pylsl.lib.lib.lsl_push_chunk_ltnp
    return outlet


def main(options):
    outlet = _outlet(options)
    if not outlet.wait_for_consumers(options["seconds"]):
        return
    begun = pylsl.local_clock()
    origin = {"lsl": begun, "unix": time.time(), "own": 5.0, "zero": 0.0}[options["clock"]]
    for due, values, stamps in packets(options):
        paused = sum(length for when, length in options["pause"] if due > when)
        held = [when + length for when, length in options["stall"] if when < due < when + length]
        time.sleep(
            max(0, begun + paused + max([due, *held]) / options["speed"] - pylsl.local_clock())
        )
        if options["format"] == "string" and options["markers"] is None:
            values = [[f"{value:g}" for value in row] for row in values]
        if options["stamps"] == "push":
            # LSL dates the earlier samples back at the header's rate.
            now = origin + (pylsl.local_clock() - begun) * options["speed"]
            outlet.push_chunk(values, now * options["stamps_per_second"])
        else:
            outlet.push_chunk(values, ((origin + stamps) * options["stamps_per_second"]).tolist())
    time.sleep(60)


if __name__ == "__main__":
    main(DEFAULTS | json.loads(sys.argv[1]))
