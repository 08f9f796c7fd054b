"""The trend against concentration, with the fitted curve once the case identifies one."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QActionGroup

from apenmon.core.time_format import format_hms
from apenmon.gui.appearance import Theme
from apenmon.gui.charts.axes import round_range
from apenmon.gui.charts.chart import ComputedChart
from apenmon.gui.charts.items import NO_POINTS, extent
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Label, command, plain_tooltip, row, tool_button

if TYPE_CHECKING:
    from apenmon.analysis.dose_response import DosePoints

_MAX_DOTS = 500


class DoseResponseChart(ComputedChart):
    result: "DosePoints | None"

    def __init__(self) -> None:
        super().__init__(min_interval_s=2.0)
        self.points = self.dots("accent", 4, alpha=120)
        self.fitted = self.line("text", 2)
        self.newest = self.dots("et", 10, "d")
        self.against_et = command(self, "Against end-tidal or plasma", self.redraw, checkable=True)
        self.against_ce = command(self, "Against effect site", self.redraw, checkable=True)
        group = QActionGroup(self)
        group.addAction(self.against_et)
        group.addAction(self.against_ce)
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
        """It keeps its height from one fit to the next, so that the plot does not jump."""
        drug = self.result.drug if self.result else None
        self.caption.setFixedHeight(
            self.theme.px(76 if drug and (drug.label or drug.others) else 46)
        )

    def why_blank(self, frame: Frame) -> str:
        if "et" not in frame.history.gas().columns and not frame.history.drugs.drugs:
            return "no concentration yet. Press G to type one in."
        if frame.status.state == "seeking":
            return "seeking"
        return "waiting for the first epoch" if frame.snapshot.latest is None else ""

    def prepare(self, frame: Frame) -> Callable[[], "DosePoints"]:
        settings, snapshot = frame.status.settings, frame.snapshot
        gas, markers = frame.history.gas(), frame.history.markers()
        course = frame.history.drugs

        def job() -> "DosePoints":
            # Imported here, so that the window opens without waiting for numba and scipy.
            from apenmon.analysis.dose_response import dose_points

            return dose_points(snapshot, gas, markers, settings, course)

        return job

    def show_result(self, frame: Frame) -> None:
        found, against_ce = self.result, self.against_ce.isChecked()
        x, y = ((found.ce if against_ce else found.et), found.effect) if found else NO_POINTS
        step = 1 + len(x) // _MAX_DOTS
        self.points.draw(x[::step], y[::step])
        self.newest.draw(x[-1:], y[-1:])
        least, most = extent(x) or (0.0, 1.0)
        # The curve stays within the concentrations seen: the case says nothing beyond them.
        levels = np.linspace(least, most, 60)
        identified = found is not None and not found.fit.reason
        self.fitted.draw(
            *((levels, found.fit.predict(levels)) if found and identified else NO_POINTS)
        )
        self.set_x(*round_range(0.0, max(most, 1.0)), _axis(found, against_ce) if found else "")
        if found:
            self._driver_button.setText("Et" if found.drug.is_volatile else "Cp")
            self._fit_caption()
        low, high = extent(y) or (0.0, 1.0)
        self.set_y(*round_range(min(low, 0.0), max(high, 1.0)), "Trend (nats)")
        self.caption.set_text(_caption(found) if found else "")
        self.caption.setToolTip(plain_tooltip(self.caption.text()))


def _axis(found: "DosePoints", against_ce: bool) -> str:
    drug = found.drug
    if drug.is_volatile:
        return f"{'Effect site, Ce' if against_ce else 'End-tidal, Et'} ({drug.unit})"
    return f"{drug.name.capitalize()} {'Ce' if against_ce else drug.driver} ({drug.unit})"


def _caption(found: "DosePoints") -> str:
    fit, drug = found.fit, found.drug
    against = f"\nAgainst {drug}." if drug.label or drug.others else ""
    since = f" since {format_hms(found.since_s)}" if found.since_s else ""
    if fit.reason:
        return f"No fit{since}: {fit.reason}.{against}"
    return (
        f"Fit{since}: C50 {fit.c50:.1f} {drug.unit}, γ {fit.gamma:.1f},\n"
        f"ke0 {fit.ke0:.2f} /min, E0 {fit.e0:.2f}{against}"
    )
