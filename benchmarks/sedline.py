"""How many changes of a SedLine's screen are found: python -m benchmarks.sedline.

Each change is put into real anaesthesia EEG at seeded moments. It counts as found within 5 s.
"""

from collections.abc import Callable

import numpy as np
from scipy.signal import resample_poly

from apenmon.core.streams import Channel, Floats, Stream, Track
from apenmon.formats.edf.sedline import find_changes
from apenmon.formats.open_recording import open_recording
from benchmarks._common import data_folder, table

MOMENTS, SIDE_S, NEAR_S = 4, 91, 5
CHANGES: dict[str, Callable[[Floats], Floats]] = {
    "rate halved": lambda eeg: eeg[::2],
    "rate doubled": lambda eeg: resample_poly(eeg, 2, 1),
    "scale 1/5": lambda eeg: eeg / 5,
    "scale 1/2": lambda eeg: eeg / 2,
    "scale 2": lambda eeg: eeg * 2,
    "scale 5": lambda eeg: eeg * 5,
}


def change_times(eeg: Floats, rate: float) -> list[float]:
    stream = Stream("EEG", rate, (Channel("Fp1", "uV"),))
    track = Track.from_arrays(stream, np.arange(len(eeg)) / rate, eeg[:, None])
    return [change.time_s for change in find_changes(track)]


def main() -> None:
    found: dict[str, list[bool]] = {name: [] for name in CHANGES}
    random, hours, false_alarms = np.random.default_rng(0), 0.0, 0
    folders = (data_folder() / name for name in ("anaesthesia", "theatre"))
    for path in (path for folder in folders for path in sorted(folder.glob("*.edf"))):
        track = open_recording(path).tracks[0]
        eeg = np.concatenate([chunk.samples[:, 0] for chunk in track.read([0])]).astype(np.float64)
        rate = track.stream.rate
        hours += len(eeg) / rate / 3600
        false_alarms += len(change_times(eeg, rate))
        side = round(SIDE_S * rate)
        for at in random.integers(side, len(eeg) - 2 * side, MOMENTS):
            for name, change in CHANGES.items():
                changed = np.append(eeg[at - side : at], change(eeg[at : at + 2 * side])[:side])
                times = change_times(changed, rate)
                found[name].append(any(abs(time_s - SIDE_S) <= NEAR_S for time_s in times))
    rows = [(name, len(hits), f"{np.mean(hits):.0%}") for name, hits in found.items()]
    print(table(("change", "moments", "found"), rows))
    print(f"\nFalse alarms: {false_alarms} in {hours:.0f} h")


if __name__ == "__main__":
    main()
