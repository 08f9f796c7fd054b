"""How far a wrong sampling rate moves ApEn: python -m benchmarks.rate.

Four minutes of each anaesthesia recording are analysed as if they had been sampled at another rate.
In 12 recordings, a rate that is 3 % wrong moves the mean ApEn by at most 0.020, and one 5 % wrong
by 0.039. Neighbouring epochs scatter by 0.034, which is why a live stream may be 3 % off.
"""

import numpy as np

from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.core.streams import Channel, Floats, Recording, Stream, Track
from apenmon.formats.open_recording import open_recording
from apenmon.pipeline.reading import Reading
from benchmarks._common import data_folder, table

SECONDS = 240
ERRORS = (0.032, 0.048, 0.096, 0.2)
"""Each gives a whole number of hertz at 125 Hz."""


def apen(samples: Floats, rate: float) -> Floats:
    """Of epochs that do not overlap."""
    stream = Stream("EEG", rate, (Channel("Fp1", "uV"),), exact_times=True)
    track = Track.from_arrays(stream, np.arange(len(samples)) / rate, samples)
    settings = load_settings(None, {"measures": [], "eeg": {"hop": 1024}})
    outputs = plan_case(Recording("", (track,), len(samples) / rate), settings).outputs()
    return np.array(
        [one.apen for one in outputs if isinstance(one, Reading) and one.quality == "ok"]
    )


def main() -> None:
    shifts: dict[float, list[float]] = {error: [] for error in ERRORS}
    scatters = []
    for path in sorted((data_folder() / "anaesthesia").glob("*.edf")):
        track = open_recording(path).tracks[0]
        rate = track.stream.rate
        whole = np.concatenate([chunk.samples for chunk in track.read([0])]).astype(np.float64)
        samples = whole[len(whole) // 3 :][: round(SECONDS * rate)]
        right = apen(samples, rate)
        scatters.append(np.std(np.diff(right)) / np.sqrt(2))
        for error, found in shifts.items():
            wrong = (apen(samples, round(rate * (1 + sign * error))) for sign in (-1, 1))
            found += [abs(one.mean() - right.mean()) for one in wrong]
    rows = [
        (f"{error:.0%}", f"{np.median(found):.3f}", f"{max(found):.3f}")
        for error, found in shifts.items()
    ]
    print(table(("rate off by", "median shift of ApEn", "largest"), rows))
    print(f"\nSD between neighbouring epochs, median of the cases: {np.median(scatters):.3f}")


if __name__ == "__main__":
    main()
