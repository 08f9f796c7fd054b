"""The trend against concentration, with the fitted curve once the case identifies one."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QActionGroup

from apenmon.core.messages import InputError
from apenmon.core.time_format import format_hms
from apenmon.gui.appearance import Theme
from apenmon.gui.charts.axes import round_range
from apenmon.gui.charts.chart import ComputedChart
from apenmon.gui.charts.items import NO_POINTS, extent
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Label, command, plain_tooltip, row, tool_button

if TYPE_CHECKING:
    from apenmon.analysis.dose_response import FitDrug, Response

_MAX_DOTS = 500


class _Fitted(NamedTuple):
    drug: "FitDrug"
    response: "Response"
    since_s: float
    """When the analysis was last changed, or 0. Earlier values are on another scale."""


class DoseResponseChart(ComputedChart):
    """Fits the trend as `apenmon study` does, again and again as the case goes on."""

    result: _Fitted | None

    def __init__(self) -> None:
        super().__init__(min_interval_s=2.0)
        self.points = self.dots("accent", 4, alpha=120)
        self.fitted = self.line("text", 2)
        self.newest = self.dots("gas", 10, "d")
        self.against_et = command(self, "Against end-tidal or plasma", self.redraw, checkable=True)
        self.against_ce = command(self, "Against effect site", self.redraw, checkable=True)
        group = QActionGroup(self)
        for action in (self.against_et, self.against_ce):
            group.addAction(action)
        self.against_ce.setChecked(True)
        self._driver_button = tool_button(self.against_et, "Et")
        buttons = self._driver_button, tool_button(self.against_ce, "Ce")
        self.body.insertLayout(0, row((self.legend, 1), *buttons, gap=2))
        self.caption = Label(part="small", tone="muted", wrap=True)
        self.caption.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.body.addWidget(self.caption)
        self.legend.set_content("Dose-response")

    def restyle(self, theme: Theme) -> None:
        super().restyle(theme)
        self._fit_caption()

    def _fit_caption(self) -> None:
        """Fix the caption's height from one fit to the next, so that the plot does not jump."""
        drug = self.result.drug if self.result else None
        lines = 5 if drug and (drug.label or drug.others) else 3
        self.caption.setFixedHeight(self.theme.px(17 * lines))

    def why_blank(self, frame: Frame) -> str:
        if "et" not in frame.results.gas().columns and not frame.results.drugs.drugs:
            return "no concentration yet. Press G to type one in."
        if frame.status.state == "seeking":
            return "seeking"
        return "waiting for the first epoch" if frame.channel_results.latest is None else ""

    def compute(self, frame: Frame) -> _Fitted:
        # Imported here, so that the window opens without waiting for scipy.
        from apenmon.analysis.dose_response import Smoother, find_driver, why_no_driver

        results, settings = frame.results, frame.status.settings
        readings = results.readings(frame.channel.label, settings)
        driver = find_driver(results, readings, settings, [])
        if driver is None:
            raise InputError(why_no_driver(results, settings))
        since_s = max((change.time_s for change in readings.changes), default=0.0)
        trend = Smoother(readings, settings, since_s).trend
        return _Fitted(driver.drug, driver.fit(trend), since_s)

    def show_result(self, frame: Frame) -> None:
        found, against_ce = self.result, self.against_ce.isChecked()
        x, y = NO_POINTS
        if found:
            response = found.response
            x, y = response.ce if against_ce else response.exposure.et(), response.effect
        step = 1 + len(x) // _MAX_DOTS
        self.points.draw(x[::step], y[::step])
        self.newest.draw(x[-1:], y[-1:])
        least, most = extent(x) or (0.0, 1.0)
        # The curve stays within the concentrations seen: the case says nothing beyond them.
        levels = np.linspace(least, most, 60)
        fit = found.response.fit if found else None
        self.fitted.draw(*((levels, fit.predict(levels)) if fit and not fit.reason else NO_POINTS))
        self.set_x(*round_range(0.0, max(most, 1.0)), _axis(found, against_ce) if found else "")
        if found:
            self._driver_button.setText("Et" if found.drug.is_volatile else "Cp")
            self._fit_caption()
        low, high = extent(y) or (0.0, 1.0)
        self.set_y(*round_range(min(low, 0.0), max(high, 1.0)), "Trend (nats)")
        self.caption.set_text(_caption(found) if found else "")
        self.caption.setToolTip(plain_tooltip(self.caption.text()))


def _axis(found: _Fitted, against_ce: bool) -> str:
    drug = found.drug
    if drug.is_volatile:
        return f"{'Effect site, Ce' if against_ce else 'End-tidal, Et'} ({drug.unit})"
    return f"{drug.name.capitalize()} {'Ce' if against_ce else drug.driver} ({drug.unit})"


def _caption(found: _Fitted) -> str:
    fit, drug = found.response.fit, found.drug
    against = f"\nAgainst {drug}." if drug.label or drug.others else ""
    since = f" since {format_hms(found.since_s)}" if found.since_s else ""
    if fit.reason:
        return f"No fit{since}: {fit.reason}.{against}"
    beyond = " (extrapolated)" if found.response.is_extrapolated else ""
    return (
        f"Fit{since}: C50 {fit.c50:.1f} {drug.unit}{beyond}, γ {fit.gamma:.1f},\n"
        f"ke0 {fit.ke0:.2f} /min, E0 {fit.e0:.2f}{against}"
    )
