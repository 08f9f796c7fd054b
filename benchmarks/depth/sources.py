"""Scores each source, as recorded and altered, with a model that never saw that source."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import product
from statistics import mean

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats
from benchmarks._common import table
from benchmarks.depth import changes
from benchmarks.depth.changes import Change
from benchmarks.depth.fit import HeldOut, fit
from benchmarks.depth.recordings import AWAKE_BIS, Recording, Scored
from benchmarks.depth.scores import SHARE, Row, percent

YOUNG = ("adolescents", "children")
SETTLED_S = 30
_BURSTS_FROM_S, _BURSTS_SETTLED_S = 60, 100
_TONES = ((15, 3), (21.3, 1), (28, 2), (36, 3), (44.5, 3))
_NOISES = [(exponent / 2, rms_uv) for exponent in range(7) for rms_uv in (5, 10, 20, 50)]
_LOW_PASSES = ((5, 1), (10, 1), (8, 2), (15, 2), (20, 4), (30, 4))
_LOOSE_LEADS = {
    "is low-passed": ((0, 1), [changes.low_passed_over_hiss(*edge, 99) for edge in _LOW_PASSES]),
    "swells": (range(4), [changes.swelling(spread, 1, 99) for spread in (0.2, 0.3, 0.5)]),
    "pops": (range(4), [changes.with_pops(60, every_s, 0.25, 99) for every_s in (3, 6, 12)]),
}
_NOISE_S, _EMERGENCE_S = 180, 900


class Tally:
    """Values by source and person. A cell has the source's mean, and the worst person's."""

    def __init__(
        self, values: Iterable[tuple[Recording, NDArray[np.number]]], format: str = "{:.0f}"
    ) -> None:
        self._format = format
        self._values: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for recording, own in values:
            if len(own):
                self._values[recording.source][recording.name] += own.tolist()

    @property
    def sources(self) -> list[str]:
        return sorted(self._values)

    def mean(self, source: str) -> float:
        return mean(value for own in self._values[source].values() for value in own)

    def highest(self, sources: Iterable[str] = ()) -> float:
        return max(self.mean(source) for source in sources or self.sources)

    def cell(self, source: str, worst: Callable[[Iterable[float]], float] = max) -> str:
        if source not in self._values:
            return ""
        figures = self.mean(source), worst(map(mean, self._values[source].values()))
        return "{} ({})".format(*map(self._format.format, figures))


def _awake_share(cases: list[Scored], test: Callable[[Floats], NDArray[np.bool_]]) -> Tally:
    return Tally((case.recording, 100 * test(case.index[case.awake])) for case in cases)


def awake(cases: list[Scored], held_out: HeldOut) -> tuple[str, list[Row]]:
    """The table of the waking readings, and its targets."""
    stretches = [
        case.recording
        if case.recording.state == "awake"
        else changes.stretch(case.recording, awake=True, seconds=changes.AWAKE_S)
        for case in cases
    ]

    def low_after(change: Change) -> Tally:
        altered = [held_out.score(change(stretch)) for stretch in stretches if stretch]
        return _awake_share(altered, lambda index: index <= 60)

    low = _awake_share(cases, lambda index: index <= 60)
    high = _awake_share(cases, lambda index: index >= 80)
    blank = _awake_share(cases, np.isnan)
    cut = {order: low_after(changes.filtered("lowpass", 30, order)) for order in (8, 4, 2)}
    tenth = low_after(changes.scaled(0.1))
    seen = _awake_share(_with_source_seen(cases, held_out), lambda index: index <= 60)
    header = ["awake, in %", "60 or less", *(f"cut at 30 Hz, order {order}" for order in cut)]
    header += ["at a tenth of its size", "with the source seen", "80 or more", "blank"]
    columns = (low, *cut.values(), tenth, seen)
    rows = [
        (
            f"`{name}`",
            *(tally.cell(name) for tally in columns),
            high.cell(name, min),
            blank.cell(name),
        )
        for name in low.sources
    ]
    adults = [source for source in low.sources if source not in YOUNG]
    worst_low = max(tally.highest(adults) for tally in (low, cut[8], cut[4]))
    return table(header, rows), [
        Row("Awake adults, as recorded or cut at 30 Hz: 60 or less", worst_low, SHARE, most=5),
        Row(
            "Awake adults, mean of the sources: 80 or more", mean(map(high.mean, adults)), SHARE, 75
        ),
        Row(
            "Awake children and adolescents, source seen: 60 or less",
            seen.highest(),
            SHARE,
            most=15,
        ),
        Row("Awake: blank", blank.highest(), SHARE, most=20),
        Row("Awake at a tenth of its size: 60 or less", tenth.highest(), SHARE, most=5),
    ]


def _with_source_seen(cases: list[Scored], held_out: HeldOut) -> list[Scored]:
    """Score each half of the young people with a model that saw the other half."""
    young = [case.recording for case in cases if case.recording.source in YOUNG]
    people = sorted({(recording.source, recording.name) for recording in young})
    scored = []
    for half in (set(people[::2]), set(people[1::2])):
        model = fit(held_out.measured.without(lambda *who, half=half: who in half))
        scored += [Scored.of(own, model) for own in young if (own.source, own.name) in half]
    return scored


def anaesthetised(cases: list[Scored], held_out: HeldOut) -> tuple[str, list[Row]]:
    """The table of the anaesthetised readings, and its targets."""
    found = (changes.stretch(c.recording, awake=False, seconds=changes.ASLEEP_S) for c in cases)
    plain = [held_out.score(stretch) for stretch in found if stretch]

    def altered(all_of: list[Change], from_s: float) -> list[tuple[Recording, Floats, Floats]]:
        """For each stretch and change: the index before and after, from that time on."""
        triples = []
        for case in plain:
            for change in all_of:
                after = held_out.score(change(case.recording)).index
                count = min(len(after), len(case.index))
                settled = case.times[:count] > from_s
                triples.append(
                    (case.recording, case.index[:count][settled], after[:count][settled])
                )
        return triples

    tallies = {
        "80 or more": Tally((c.recording, 100 * (c.index[c.asleep] >= 80)) for c in cases),
        "blank": Tally((c.recording, 100 * np.isnan(c.index[c.asleep])) for c in cases),
    }
    targets = []
    for name, all_of in (
        ("a tone", [changes.with_tone(*tone) for tone in _TONES]),
        ("a high-pass at 2 Hz", [changes.filtered("highpass", 2)]),
        ("89 Hz", [changes.resampled(89)]),
    ):
        triples = altered(all_of, SETTLED_S)
        moves = Tally(((own, abs(b - a)[np.isfinite(a + b)]) for own, a, b in triples), "{:.1f}")
        lost = Tally((own, 100 * np.isnan(b[np.isfinite(a)])) for own, a, b in triples)
        tallies |= {f"{name}: points moved": moves, f"{name}: lost": lost}
        targets += [
            Row(f"Anaesthesia with {name}: moves by", moves.highest(), "{:.1f}", most=4),
            Row(f"Anaesthesia with {name}: readings that stay", 100 - lost.highest(), SHARE, 90),
        ]
    for name, from_s in (("muscle from the start", 0), ("muscle after 2 min", 120)):
        triples = altered(
            [changes.with_muscle(uv, from_s) for uv in (3, 6, 12)], from_s + SETTLED_S
        )
        tallies[f"{name}: 80 or more"] = Tally((own, 100 * (b >= 80)) for own, _, b in triples)
    for colour, exponent in (("white", 0), ("1/f", 1)):
        noises = [
            changes.with_noisy_suppression(uv, _BURSTS_FROM_S, uv, exponent) for uv in (4, 6, 8)
        ]
        tallies[f"{colour} noise between bursts: over 60"] = Tally(
            (own, 100 * (b > 60)) for own, _, b in altered(noises, _BURSTS_SETTLED_S)
        )
    bursts = tallies["white noise between bursts: over 60"]
    muscle = tallies["muscle from the start: 80 or more"]
    sources = muscle.sources
    rows = [(name, *map(tally.cell, sources)) for name, tally in tallies.items()]
    return table(("anaesthetised, in %", *(f"`{source}`" for source in sources)), rows), [
        *targets,
        Row("Muscle of 3 to 12 µV from the start: 80 or more", muscle.highest(), SHARE, most=8),
        Row("White noise, 4 to 8 µV, between bursts: over 60", bursts.highest(), SHARE, most=3),
    ]


def noise(held_out: HeldOut) -> list[Row]:
    made = (changes.coloured_noise(*kind, _NOISE_S, seed) for seed, kind in enumerate(_NOISES))
    cases = [held_out.score(recording) for recording in made]
    index = np.concatenate([case.index for case in cases])
    trend = np.array([reading.trend for case in cases for reading in case.readings])
    rows = [
        Row(
            "Noise from white to 1/f³, 5 to 50 µV: 60 or less", percent(index <= 60), SHARE, most=3
        ),
        Row("That noise: index shown", percent(np.isfinite(index)), SHARE, most=30),
        Row("That noise: `trend` shown", percent(np.isfinite(trend)), SHARE, most=30),
    ]
    for name, (exponents, all_of) in _LOOSE_LEADS.items():
        pairs = enumerate(product(exponents, all_of), len(_NOISES))
        made = (change(changes.coloured_noise(own, 30, _NOISE_S, n)) for n, (own, change) in pairs)
        index = np.concatenate([held_out.score(recording).index for recording in made])
        rows.append(Row(f"Noise that {name}: 60 or less", percent(index <= 60), SHARE, most=3))
        rows.append(Row(f"Noise that {name}: shown", percent(np.isfinite(index)), SHARE, most=30))
    return rows


def emergences(cases: list[Scored]) -> str:
    """The index's peak near the end of each case in which BIS comes back to 80."""
    peaks = []
    for case in cases:
        woken = (case.bis >= AWAKE_BIS) & (case.times > case.recording.seconds - _EMERGENCE_S)
        if woken.any():
            since = case.index[woken.argmax() :]
            peaks.append(max(since[np.isfinite(since)], default=np.nan))
    return f"The {len(peaks)} emergences peak at " + ", ".join(f"{p:.0f}" for p in sorted(peaks))
