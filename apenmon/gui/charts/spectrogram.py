"""The EEG's power by frequency over time, with SEF95."""

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray

from apenmon.gui.charts.chart import place_image
from apenmon.gui.charts.legend import COLOUR_MAP, Key
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.history.channel import has_quality
from apenmon.gui.history.decimate import Grid, bin_means
from apenmon.gui.history.table import Rows
from apenmon.gui.state.view import Frame
from apenmon.labels.voltage_units import microvolts_per
from apenmon.pipeline.reading import SPECTRUM_RANGE_DB, SPECTRUM_TOP_DB

_TABLE = COLOUR_MAP.getLookupTable(nPts=256, alpha=True)
_TABLE[0] = 0  # Transparent, for the gaps.


class SpectrogramChart(TimeChart):
    def __init__(self) -> None:
        super().__init__()
        self.image = self.add(pg.ImageItem(axisOrder="row-major"))
        self.edge = self.line("white")

    def should_show(self, frame: Frame) -> bool:
        return frame.channel.kind == "eeg"

    def draw_data(self, frame: Frame, grid: Grid) -> None:
        snapshot = frame.snapshot
        rows = snapshot.readings.around(grid.start_s, grid.end_s)
        self.set_y(0.0, frame.status.settings.eeg.high_hz, "Hz")
        self.edge.draw(*bin_means(rows.times, rows["sef95"], grid.coarser(2)))
        self.image.setVisible(snapshot.spectrogram is not None)
        if snapshot.spectrogram is None:
            self.legend.set_content("Spectrogram")
            return
        edges = grid.edges()
        middles = (edges[:-1] + edges[1:]) / 2
        decibels = snapshot.spectrogram.decibels_near(middles)
        in_microvolts = microvolts_per(snapshot.unit) == 1
        top_db = SPECTRUM_TOP_DB if in_microvolts else _usual_peak(snapshot.spectrogram.peaks_db)
        shades = (
            ((decibels - top_db) * (255 / SPECTRUM_RANGE_DB) + 255).clip(1, 255).astype(np.uint8)
        )
        shades[~_measured(rows, middles)] = 0
        self.image.setImage(np.ascontiguousarray(shades.T), autoLevels=False, lut=_TABLE)
        step_hz = snapshot.spectrogram.step_hz
        place_image(self.image, edges, -step_hz / 2, (shades.shape[1] - 0.5) * step_hz)
        unit = "µV" if in_microvolts else "unit"
        scale = f"{top_db - SPECTRUM_RANGE_DB} to {top_db} dB re 1 {unit}²/Hz".replace("-", "−")
        self.legend.set_content(
            "Spectrogram", [Key(scale, shape="scale"), Key("SEF95", "white", "inset")]
        )


def _usual_peak(peaks_db: NDArray[np.float64]) -> int:
    """The top of the colour scale in dB for raw counts, from the median spectral peak."""
    return 5 * round(float(np.median(peaks_db[:: 1 + len(peaks_db) // 500])) / 5) + 5


def _measured(rows: Rows, times: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether a reading with a spectrum covers each time."""
    with_spectrum = ~np.isnan(rows["quality"]) & ~has_quality(rows, "gap", "flat")
    return np.append(with_spectrum, False)[np.searchsorted(rows.times, times)]
