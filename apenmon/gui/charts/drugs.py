"""The charts of the gas and of the intravenous drugs over time."""

import numpy as np

from apenmon.drugs.doses import DRUGS
from apenmon.gui.charts.axes import round_range
from apenmon.gui.charts.chart import Key
from apenmon.gui.charts.decimate import Grid, bin_means, bin_min_max
from apenmon.gui.charts.items import NO_POINTS, extent
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.formatting import in_case, sentence
from apenmon.gui.view import Frame

# The modelled concentrations of propofol and remifentanil over time.


DRUG_COLOURS = {"propofol": "fixed", "remifentanil": "accent"}
_HEADROOM = 1.25


class DrugChart(TimeChart):
    def __init__(self) -> None:
        super().__init__()
        self.plasma = self.line(DRUG_COLOURS["propofol"])
        self.effect_sites = {
            "remifentanil": self.line(DRUG_COLOURS["remifentanil"], dashed=True),
            "propofol": self.line(DRUG_COLOURS["propofol"], 2.4),
        }

    def should_show(self, frame: Frame) -> bool:
        return bool(frame.history.drugs.drugs)

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        course = frame.history.drugs
        # Only up to now: what lies ahead would be a forecast.
        end_s = max(grid.start_s, min(grid.end_s, frame.status.position_s))
        time_s = np.linspace(grid.start_s, end_s, max(2, grid.columns))
        shown = [drug for drug in course.drugs if not course.problem(drug)]
        keys = []
        for line in (self.plasma, *self.effect_sites.values()):
            line.draw(*NO_POINTS)
        for drug in shown:
            levels, is_propofol = course.concentrations(drug, time_s), drug == "propofol"
            self.effect_sites[drug].draw(time_s, levels.ce)
            text = f"{drug.capitalize()} Ce, {DRUGS[drug].unit} ({course.source(drug)})"
            keys.append(Key(text, DRUG_COLOURS[drug], "line" if is_propofol else "dash"))
            if is_propofol and np.isfinite(levels.cp).any():
                self.plasma.draw(time_s, levels.cp)
                keys.append(Key("Plasma", DRUG_COLOURS[drug], "thin"))
        # A bolus's peak in plasma is left to run off the top.
        _, high = extent(*(line.yData for line in self.effect_sites.values())) or (0.0, 1.0)
        units = ", ".join(DRUGS[drug].unit for drug in shown)
        self.set_y(*round_range(0.0, max(_HEADROOM * high, 1.0)), units)
        self.legend.set_content("Modelled, not for dosing", keys)
        blank = [drug for drug in course.drugs if drug not in shown]
        reasons = (f"No {drug}: {in_case(course.problem(drug))}." for drug in blank)
        self.message.set_text("  ".join(reasons))


# End-tidal and effect-site concentration over time.


_KEYS = (Key("End-tidal", "et", "thin"), Key("Effect site (modelled)", "ce"))


class GasChart(TimeChart):
    def __init__(self) -> None:
        super().__init__()
        self.effect_site = self.line("ce", 2.4)
        self.end_tidal = self.line("et")

    def should_show(self, frame: Frame) -> bool:
        return "et" in frame.history.gas().columns

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        rows = frame.history.gas().around(grid.start_s, grid.end_s)
        self.end_tidal.draw(*bin_min_max(rows.times, rows["et"], grid))
        self.effect_site.draw(*bin_means(rows.times, rows["ce"], grid.coarser(2)))
        _, high = extent(self.end_tidal.yData, self.effect_site.yData) or (0.0, 1.0)
        self.set_y(*round_range(0.0, max(high, 1.0)), "vol%")
        self.legend.set_content(sentence(frame.status.agent), _KEYS)
