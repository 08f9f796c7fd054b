"""ApEn as a function of r, for the latest epoch."""

from dataclasses import dataclass
from math import isfinite, log10, nan

import numpy as np

from apenmon.core.messages import Text
from apenmon.core.streams import Floats
from apenmon.entropy.limits import FORMULA_M_RANGES
from apenmon.entropy.settings import EntropySection
from apenmon.gui.charts.axes import round_range
from apenmon.gui.charts.chart import ComputedChart, Key, Legend
from apenmon.gui.charts.items import NO_POINTS, Boxes, extent
from apenmon.gui.current_values import Remark, current_reading
from apenmon.gui.formatting import number
from apenmon.gui.view import Frame
from apenmon.pipeline.reading import Reading

USUAL_R = (0.1, 0.25)
FORMULAS = {
    "lu": Key("Lu", "propofol", "t1"),
    "chon": Key("Chon", "heart", "t"),
    "makowski": Key("Makowski", "gas", "d"),
    "scholzel": Key("Schölzel", "text", "s"),
}
_DOT_ROOM = 0.07
_TICKS = [(log10(r), f"{r:g}") for r in (0.01, 0.03, 0.1, 0.25, 1, 3, 10)]


@dataclass(frozen=True, eq=False)
class Curve:
    """The ApEn of one reading's epoch at each r."""

    reading: Reading
    r: Floats
    apen: Floats
    choices: dict[str, float]
    """Each formula's r; NaN where it has none."""


def compute_curve(reading: Reading, section: EntropySection) -> Curve:
    # Imported here, so that the window opens without waiting for numba.
    from apenmon.entropy.apen import apen_profile, select_r

    assert reading.epoch is not None
    epoch, m = reading.epoch, reading.m
    profile = apen_profile(epoch, m, **section.engine_options)
    choices = dict.fromkeys(FORMULAS, nan)
    for rule in FORMULAS:
        if m in FORMULA_M_RANGES.get(rule, (m,)):
            choices[rule] = select_r(epoch, m, rule)
    return Curve(reading, profile.r, profile.apen, choices)


class ProfileChart(ComputedChart):
    """ApEn against r, on a logarithmic axis, as the choices would crowd on a linear one."""

    result: Curve | None
    key_lines = 3

    def __init__(self) -> None:
        super().__init__(min_interval_s=0.2)
        self.band = self.add(Boxes("artefact", alpha=46))
        self.curve = self.line("accent", 2)
        self.drop = self.line("accent", dashed=True)
        self.selected = self.dots("accent", 13)
        self.formulas = {rule: self.dots(key.role, 9, key.shape) for rule, key in FORMULAS.items()}
        self.choices = Legend()
        self.body.addWidget(self.choices)

    def why_blank(self, frame: Frame) -> Text:
        reading = current_reading(frame)
        if isinstance(reading, Remark):
            return str(reading)
        return (reading.reason or "no epoch") if reading.epoch is None or not reading.m else ""

    def compute(self, frame: Frame) -> Curve:
        assert frame.channel_results.latest is not None
        section = frame.status.settings.section_for(frame.channel.kind)
        return compute_curve(frame.channel_results.latest, section)

    def show_result(self, frame: Frame) -> None:
        curve = self.result
        x, y = (np.log10(curve.r), curve.apen) if curve else NO_POINTS
        r, apen = (curve.reading.r, curve.reading.apen) if curve else (nan, nan)
        choices = curve.choices if curve else dict.fromkeys(FORMULAS, nan)
        self.curve.draw(x, y)
        self.selected.draw(_logarithm(r), np.array([apen]))
        self.drop.draw(np.repeat(_logarithm(r), 2), np.array([0.0, apen]))
        for rule, dot in self.formulas.items():
            at = _logarithm(choices[rule])
            dot.draw(*((at, np.interp(at, x, y, left=nan, right=nan)) if curve else NO_POINTS))
        left, right = extent(np.array([-2.0, 0.0]), _logarithm(r)) or (-2.0, 0.0)
        ticks = [tick for tick in _TICKS if left <= tick[0] <= right]
        self.set_x(left - _DOT_ROOM, right + _DOT_ROOM, "r (× SD)", ticks)
        low, high = extent(y, np.array([0.0, 1.0])) or (0.0, 1.0)
        self.set_y(*round_range(low if low < -0.01 else 0.0, high * 1.04), "nats")
        self.band.draw([tuple(np.log10(USUAL_R))] if curve else [], *self.box.viewRange()[1])
        self.legend.set_content("ApEn against r" + (f", m = {curve.reading.m}" if curve else ""))
        keys = [Key(f"Selected {number(r)}", "accent", "o"), Key("0.1–0.25", "artefact", "box")]
        for rule, key in FORMULAS.items():
            keys.append(Key(f"{key.text} {number(choices[rule])}", key.role, key.shape))
        self.choices.set_content("", keys, self.key_lines)


def _logarithm(r: float) -> Floats:
    return np.array([log10(r) if isfinite(r) and r > 0 else nan])
