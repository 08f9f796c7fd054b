"""What a review saves beyond the monitor: the ranges' summaries, charts and the report."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event

from PyQt6.QtWidgets import QWidget

from apenmon.case.readings import export_summaries
from apenmon.case.spool import SignalSpool
from apenmon.core.messages import InputError
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.charts.trends import Trends
from apenmon.gui.dialogs import FormDialog
from apenmon.gui.monitor.exports import Exports
from apenmon.gui.review.epoch_panel import EpochPanel, MomentChart, MomentSignal
from apenmon.gui.review.moment import Moment
from apenmon.gui.review.printing import FORMATS, save_chart
from apenmon.gui.review.range_panel import channel_readings
from apenmon.gui.view import Frame
from apenmon.gui.widgets import RESEARCH_USE, Combo
from apenmon.pipeline.events import Output
from apenmon.record.entries import NamedRange
from apenmon.session.review import ReviewSession

_Printable = tuple[QWidget, Callable[[], object], int]
"""A new chart, what draws it, and its height."""
_ONE_HEIGHT, _STACKED_HEIGHT = 340, 150
_REPORT_FILTERS = "Report (*.pdf *.html *.svg *.png)"


class ReviewExports(Exports):
    progress: float | None = None
    """The share of the report that is done, while one is being made."""
    _cancelled = Event()
    _warning = ""

    def ask_summaries(self, selection: tuple[float, float] | None) -> None:
        """Of the whole case, each named range, and the chosen range if it has no name."""
        frame = self._frame()
        named = frame.history.record.of(NamedRange)
        ranges = [("whole case", 0.0, frame.status.duration_s or frame.status.position_s)]
        ranges += [(one.name, one.time_s, one.end_s) for one in named]
        if selection and selection not in [bounds[1:] for bounds in ranges]:
            ranges.append(("chosen range", *selection))
        snapshots = [frame.history.snapshot(one.label) for one in frame.status.channels]
        channels = (channel_readings(frame, snapshot) for snapshot in snapshots)
        summaries = (channel.summarize(*one) for channel in channels for one in ranges)

        def write(path: Path) -> None:
            self.job.start(partial(export_summaries, path, summaries))

        self._ask("Export the ranges' summaries", "-ranges.csv", "CSV table (*.csv)", write)

    def ask_chart(self, trends: Trends, epoch: EpochPanel) -> None:
        frame = self._frame()
        frame = replace(frame, view=replace(frame.view))
        shown = [chart for chart in trends.charts if chart.should_show(frame)]
        charts = {"All the time charts": partial(_time_charts, frame, shown)}
        charts |= {one.legend.title: partial(_time_charts, frame, [one]) for one in shown}
        for chart in epoch.charts:
            if epoch.moment and not chart.isHidden():
                charts[chart.legend.title] = partial(_moment_chart, frame, epoch.moment, chart)
        which, kind = Combo(charts), Combo(FORMATS)

        def apply() -> None:
            suffix = kind.currentText().lower()
            write = partial(self._write_chart, frame, charts[which.currentText()])
            self._ask("Export a chart", f"-chart.{suffix}", f"{suffix.upper()} (*.{suffix})", write)

        text = "The stretch in view is drawn on white, 180 mm wide."
        fields, buttons = {"Chart": which, "Format": kind}, ("Save…", "Cancel")
        FormDialog(self._page, "Export a chart", fields, apply, text=text, buttons=buttons).open()

    def ask_report(self, session: ReviewSession) -> None:
        def write(path: Path) -> None:
            self.progress, self._cancelled = 0.0, Event()
            self.job.start(partial(self._write_report, session, self._frame(), path))

        self._ask("Save the report", "-report.pdf", _REPORT_FILTERS, write)

    def poll(self) -> None:
        super().poll()
        if self._warning:
            self.failed.emit(self._warning)
            self._warning = ""

    def cancel_report(self) -> None:
        self._cancelled.set()

    def _write_report(self, session: ReviewSession, frame: Frame, path: Path) -> Path:
        # Imported here, so that the review opens without waiting for matplotlib.
        from apenmon.analysis.groups import only_lead
        from apenmon.analysis.workers import CancelledError, RunControl
        from apenmon.report.case.readings import read_case
        from apenmon.report.case.run import write_report

        def note(done: float, total: float) -> None:
            self.progress = done / max(total, 1)

        control = RunControl(progress=note, cancelled=self._cancelled.is_set)
        try:
            spool, record = session.spool, session.record_editor.record
            case, readings = only_lead(session.edited_case(), frame.channel.label), None
            if session.is_up_to_date and spool.is_whole:
                readings = read_case(case, control, _computed_outputs(frame, spool))
            # If the case was edited or closed in the meantime, a part of the readings is amiss.
            if readings and not (spool.is_whole and record is session.record_editor.record):
                case, readings = only_lead(session.edited_case(), frame.channel.label), None
            self._warning = write_report(case, path, control, readings=readings)
        except CancelledError:
            raise InputError("The report was cancelled, and nothing was written.") from None
        finally:
            self.progress = None
        return path

    def _write_chart(self, frame: Frame, make: Callable[[], _Printable], path: Path) -> None:
        status = frame.status
        parts = ("SIMULATED DATA" * status.simulated, status.title, frame.channel.label)
        caption = " · ".join(
            filter(None, (*parts, frame.history.drugs.caveat.rstrip("."), RESEARCH_USE))
        )
        try:
            save_chart(path, *make(), caption)
        except InputError as error:
            self.failed.emit(str(error))
        else:
            self.saved.emit(f"Saved {path}")


def _computed_outputs(frame: Frame, spool: SignalSpool) -> Iterator[Output]:
    """What the pipeline put out for the channel, with the concentrations as they were revised."""
    history, label = frame.history, frame.channel.label
    yield history.drugs
    yield from history.markers()
    yield from history.gas_levels()
    yield from spool.notices
    yield from spool.outputs(label, history.snapshot(label).all_readings())


def _time_charts(frame: Frame, shown: Sequence[TimeChart]) -> _Printable:
    trends = Trends(only={type(chart) for chart in shown})
    height = max(_ONE_HEIGHT, _STACKED_HEIGHT * len(shown))
    return trends, partial(trends.draw, frame), height


def _moment_chart(frame: Frame, moment: Moment, shown: MomentChart) -> _Printable:
    chart = MomentSignal(is_raw=shown.is_raw) if isinstance(shown, MomentSignal) else type(shown)()
    return chart, partial(chart.show_moment, frame, moment), _ONE_HEIGHT
