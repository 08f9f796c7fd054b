"""The anaesthetic's concentrations over time: in a chart of their own, or beside ApEn."""

import numpy as np

from apenmon.case.table import Rows
from apenmon.core.streams import Floats
from apenmon.drugs.agents import AGENTS, agent_title
from apenmon.drugs.doses import DRUGS
from apenmon.gui.charts.axes import round_range
from apenmon.gui.charts.chart import Key
from apenmon.gui.charts.decimate import Grid, bin_min_max, bin_peaks
from apenmon.gui.charts.items import NO_POINTS, Line, extent
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.formatting import in_case
from apenmon.gui.view import Frame

# The colour of each agent, in order of use.
_GAS_COLOURS = ("gas", *(f"other{index}" for index in range(1, len(AGENTS) + 1)))
_HEADROOM = 1.15


class ConcentrationLines:
    """The lines of every drug and volatile agent. They share one scale, each in its own unit."""

    def __init__(self, chart: TimeChart) -> None:
        self.plasma = chart.line("propofol")
        self.end_tidals = [chart.line(colour) for colour in _GAS_COLOURS]
        self.gas_effect_sites = [chart.line(colour, 2.4) for colour in _GAS_COLOURS]
        self.effect_sites = {
            "remifentanil": chart.line("remifentanil", 1.2, dashed=True),
            "propofol": chart.line("propofol", 2.4),
        }
        self.units: list[str] = []
        self.keys: list[Key] = []
        self._points: dict[Line, tuple[Floats, Floats]] = {}

    def compute(self, frame: Frame, grid: Grid, *, in_detail: bool) -> float:
        """Work out the lines and their keys, and return the top of a scale that holds them."""
        self.clear()
        self._add_drugs(frame, grid, in_detail)
        if frame.has_gas:
            self._add_gas(frame, grid)
        # A bolus's peak in plasma is left to run off the top.
        scaled = (y for line, (_, y) in self._points.items() if line is not self.plasma)
        _, high = extent(np.empty(0), *scaled) or (0.0, 0.0)
        return max(_HEADROOM * high, 1.0)

    def clear(self) -> None:
        self._points, self.units, self.keys = {}, [], []

    def draw(self, per_unit: float = 1.0) -> None:
        """Draw what was computed. One unit of the chart's axis is `per_unit` of concentration."""
        gas = (*self.end_tidals, *self.gas_effect_sites)
        for line in (self.plasma, *self.effect_sites.values(), *gas):
            x, y = self._points.get(line, NO_POINTS)
            line.draw(x, y / per_unit)

    def _add_drugs(self, frame: Frame, grid: Grid, in_detail: bool) -> None:
        course = frame.results.drugs
        # Only up to now: what lies ahead would be a forecast.
        end_s = max(grid.start_s, min(grid.end_s, frame.status.position_s))
        time_s = np.linspace(grid.start_s, end_s, max(2, grid.columns))
        for drug in (drug for drug in course.drugs if not course.problem(drug)):
            levels, is_propofol = course.concentrations(drug, time_s), drug == "propofol"
            self._points[self.effect_sites[drug]] = time_s, levels.ce
            model = f" ({course.source(drug)})" if in_detail else ""
            text = f"{drug.capitalize()} Ce, {DRUGS[drug].unit}{model}"
            self.keys.append(Key(text, drug, "line" if is_propofol else "dash"))
            self.units.append(DRUGS[drug].unit)
            if in_detail and is_propofol and np.isfinite(levels.cp).any():
                self._points[self.plasma] = time_s, levels.cp
                self.keys.append(Key("Plasma", drug, "thin"))

    def _add_gas(self, frame: Frame, grid: Grid) -> None:
        gas = frame.results.gas().around(grid.start_s, grid.end_s)
        if "et" not in gas.columns:
            # A monitor may give MAC alone, and no agent's vol%.
            self._points[self.end_tidals[0]] = bin_min_max(gas.times, gas["mac"], grid)
            self.keys.append(Key("End-tidal gas, MAC", "gas", "thin"))
            self.units.append("MAC")
            return
        self.units.append("vol%")
        lines = zip(
            frame.agents, _GAS_COLOURS, self.end_tidals, self.gas_effect_sites, strict=False
        )
        for agent, colour, end_tidal, effect_site in lines:
            self._points[end_tidal] = bin_min_max(gas.times, gas[f"et {agent}"], grid)
            self._points[effect_site] = bin_peaks(gas.times, gas[f"ce {agent}"], grid.coarser(2))
            self.keys.append(Key(f"{agent_title(agent)} Et, vol%", colour, "thin"))
            self.keys += [Key(f"{agent_title(agent)} Ce", colour)] if agent else []


class ConcentrationChart(TimeChart):
    """The concentrations of propofol, remifentanil and each volatile agent."""

    def __init__(self) -> None:
        super().__init__()
        self.lines = ConcentrationLines(self)

    def draw_data(self, frame: Frame, grid: Grid, rows: Rows) -> None:
        course, high = frame.results.drugs, self.lines.compute(frame, grid, in_detail=True)
        self.lines.draw()
        self.markers.labelled = not frame.view.shows("entropy")
        units = self.lines.units
        unit = units[0] if len(units) == 1 else "Level"
        self.set_y(*round_range(0.0, self.top_with_labels(0.0, high)), unit)
        title = "Concentrations (Ce is modelled, not for dosing)"
        # Room for the keys of every drug, so that a new one moves nothing.
        self.legend.set_content(title, self.lines.keys, min_lines=2)
        blank = (drug for drug in course.drugs if course.problem(drug))
        reasons = "  ".join(f"No Ce for {drug}: {in_case(course.problem(drug))}." for drug in blank)
        self.message.show_text(reasons or ("" if units else "No drug or gas yet"))
