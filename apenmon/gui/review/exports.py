"""What a review saves beyond the monitor: the ranges' summaries, charts and the report.

The report's modules are imported on demand, so that the review opens without matplotlib.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from apenmon.case.readings import export_summaries
from apenmon.core.messages import NO_REASON
from apenmon.core.numbers import parse_number
from apenmon.core.output_file import Destination, OutputFile
from apenmon.core.progress import Progress
from apenmon.gui.charts.indicators import optional_chart_names
from apenmon.gui.charts.profile import FORMULAS
from apenmon.gui.dialogs import FormDialog
from apenmon.gui.monitor.case_page import Exports
from apenmon.gui.review.epoch_panel import EpochPanel
from apenmon.gui.view import Frame
from apenmon.gui.widgets import RESEARCH_USE, Combo, line_edit
from apenmon.record.entries import NamedRange
from apenmon.session.review import ReviewSession

if TYPE_CHECKING:
    from apenmon.gui.review.page import ReviewPage
    from apenmon.report.saved_charts import Drawing

_CHART_FORMATS = ("SVG", "PDF", "PNG")
_REPORT_FILTERS = "Report (*.pdf *.html *.svg *.png)"


class ReviewExports(Exports):
    """Asks where to save, and writes on another thread."""

    _page: "ReviewPage"
    _report: Progress | None = None
    _warning = NO_REASON
    native_dialogs = True

    @property
    def progress(self) -> float | None:
        """The share of the report that is done, while one is being made."""
        report = self._report
        return report.done / max(report.total, 1) if report else None

    def ask_summaries(self) -> None:
        """Export the summaries of the whole case, each named range, and the chosen range."""
        frame, selection = self._page.frame, self._page.view.selection
        status, results = frame.status, frame.results
        ranges = [("whole case", 0.0, status.duration_s or status.position_s)]
        for named in results.record.of(NamedRange):
            ranges.append((named.name, named.time_s, named.end_s))
        if selection and selection not in [bounds[1:] for bounds in ranges]:
            ranges.append(("chosen range", *selection))
        channels = [results.readings(channel.label, status.settings) for channel in status.channels]
        summaries = (readings.summarize(*bounds) for readings in channels for bounds in ranges)
        write = self._in_background(export_summaries, summaries, results.record.patient.code)
        self._ask("Export the ranges' summaries", "-ranges.csv", write)

    def ask_chart(self) -> None:
        """Save a chart of the stretch in view, or of the chosen moment, for print."""
        frame = self._page.frame
        offered = [*_time_drawings(frame), *_moment_drawings(frame, self._page.epoch)]
        which, kind = Combo([drawing.title for drawing in offered]), Combo(_CHART_FORMATS)
        width, height = line_edit("", "180"), line_edit("as the chart needs")

        def apply() -> None:
            from apenmon.report.saved_charts import check_size

            height_mm = parse_number(height.text(), "The height") if height.text().strip() else None
            size = parse_number(width.text(), "The width"), height_mm
            check_size(*size)
            suffix, drawing = kind.currentText().lower(), offered[which.currentIndex()]
            write = self._in_background(self._write_chart, frame, drawing, *size)
            self._ask("Export a chart", f"-chart.{suffix}", write, f"{suffix.upper()} (*.{suffix})")

        text = "The stretch in view is drawn on white. A journal's column is about 85 mm wide."
        fields = {"Chart": which, "Format": kind, "Width (mm)": width, "Height (mm)": height}
        buttons = "Save…", "Cancel"
        FormDialog(self._page, "Export a chart", fields, apply, text=text, buttons=buttons).open()

    def ask_report(self) -> None:
        """Save the report of the channel that is shown."""

        def write(path: OutputFile) -> None:
            page, progress = self._page, Progress()
            self._report = progress
            self.job.start(partial(self._write_report, page.session, page.frame, path, progress))

        self._ask("Save the report", "-report.pdf", write, _REPORT_FILTERS)

    def _report_saved(self, path: Destination) -> None:
        if warning := self._warning:
            self._warning = NO_REASON
            self._page.status_bar.show_message(f"Saved {path}")
            self.failed.emit(warning)
        else:
            super()._report_saved(path)

    def abandon(self) -> None:
        self.cancel_report()
        super().abandon()

    def cancel_report(self) -> None:
        if report := self._report:
            report.cancel()

    def _write_report(
        self, session: ReviewSession, frame: Frame, path: OutputFile, progress: Progress
    ) -> OutputFile:
        from apenmon.analysis.groups import only_lead
        from apenmon.report.case.page import compose, write_report

        def state() -> tuple[object, ...]:
            return session.is_up_to_date, session.record_editor.record, frame.results.rewinds

        try:
            was_whole, before = session.is_up_to_date, state()
            case = only_lead(session.edited_case(), frame.channel.label)
            page = compose(case, frame.results, list(session.spool.notices)) if was_whole else None
            # An edit in the meantime leaves the table unfinished, so the report computes its own.
            self._warning = write_report(case, path, progress, page if state() == before else None)
        finally:
            self._report = None
        return path

    def _write_chart(
        self,
        path: OutputFile,
        frame: Frame,
        drawing: "Drawing",
        width_mm: float,
        height_mm: float | None,
    ) -> OutputFile:
        from apenmon.report.saved_charts import save_chart

        # A file's name may identify the patient, so it is not printed.
        caption = [f"Channel {frame.channel.label}", frame.results.drugs.caveat, RESEARCH_USE]
        simulated = frame.status.simulated
        self._warning = save_chart(
            drawing, path, caption, simulated=simulated, width_mm=width_mm, height_mm=height_mm
        )
        return path


def _time_drawings(frame: Frame) -> list["Drawing"]:
    """List the charts of the stretch in view, with the curves that the user has turned on."""
    from apenmon.report.case.course import TimeCourse
    from apenmon.report.saved_charts import time_drawings

    status, view, results = frame.status, frame.view, frame.results
    readings, *overlaid = (
        results.readings(channel.label, status.settings)
        for channel in (frame.channel_results, *frame.overlaid)
    )
    whole = TimeCourse.of(
        results, readings, frame.channel_results.unit, status.settings, status.position_s
    )
    start_s, end_s = view.time_range(status.position_s)
    course = replace(
        whole,
        start_s=start_s,
        # The view of a short case reaches past its end, where a drug's curve would be a forecast.
        end_s=min(end_s, whole.end_s) if start_s < whole.end_s else end_s,
        started=results.started,
        overlaid=overlaid,
        shows_fixed=view.show_fixed,
    )
    if view.extra is None:
        return time_drawings(course, {})
    title, unit = optional_chart_names(status, view.extra)
    return time_drawings(course, {view.extra: f"{title} ({unit})" if unit else title})


def _moment_drawings(frame: Frame, epoch: EpochPanel) -> Iterator["Drawing"]:
    """Yield the charts that the panel shows of the chosen moment."""
    from apenmon.report.saved_charts import profile_drawing, series_drawing, signal_drawing

    if (moment := epoch.moment) is None:
        return
    for chart, signal in ((epoch.raw, moment.raw), (epoch.filtered, moment.filtered)):
        if not chart.isHidden():
            yield signal_drawing(chart.legend.title, signal, moment.start_s, moment.end_s)
    if not epoch.series.isHidden() and moment.reading and moment.reading.epoch is not None:
        unit = "1/min" if frame.status.settings.heart.series == "rate" else "ms"
        yield series_drawing(epoch.series.legend.title, moment.reading.epoch, unit)
    if curve := moment.curve:
        choices = {FORMULAS[rule].text: r for rule, r in curve.choices.items()}
        selected = curve.reading.r, curve.reading.apen
        yield profile_drawing(epoch.profile.legend.title, curve.r, curve.apen, selected, choices)
