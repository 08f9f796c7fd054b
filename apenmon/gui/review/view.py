"""What the user has chosen in a review: the stretch in view, a moment and a range."""

from dataclasses import dataclass

from apenmon.gui.state.view import View

_SHORTEST_S = 1.0
_MARGIN = 0.05


@dataclass
class ReviewView(View):
    show_suppression: bool = True
    length_s: float = _SHORTEST_S
    moment_s: float | None = None
    selection: tuple[float, float] | None = None

    def time_range(self, now_s: float = 0.0) -> tuple[float, float]:
        """The axis keeps to the whole case, however much of it has been computed."""
        whole_s = max(self.length_s, _SHORTEST_S)
        span_s = min(self.span_s or whole_s, whole_s)
        end_s = min(max(self.end_s or 0.0, span_s), whole_s)
        return end_s - span_s, end_s

    def scroll_to(self, end_s: float, now_s: float = 0.0) -> None:
        self.end_s = end_s

    def zoom(self, factor: float, time_s: float) -> None:
        """Make the span `factor` times as long. `time_s` stays where it is."""
        start_s, end_s = self.time_range()
        span_s = max(_SHORTEST_S, factor * (end_s - start_s))
        self.span_s = span_s if span_s < self.length_s else None
        self.end_s = time_s + span_s * (end_s - time_s) / (end_s - start_s)

    def zoom_to(self, start_s: float, end_s: float) -> None:
        self.span_s = max(_SHORTEST_S, (end_s - start_s) * (1 + 2 * _MARGIN))
        self.end_s = (start_s + end_s + self.span_s) / 2

    def choose(self, time_s: float) -> None:
        """Choose a moment, and bring it into view."""
        self.moment_s = time_s = self._inside(time_s)
        start_s, end_s = self.time_range()
        if not start_s <= time_s <= end_s:
            self.end_s = time_s + (end_s - start_s) / 2

    def select(self, one_s: float, other_s: float) -> None:
        start_s, end_s = sorted(self._inside(round(time_s, 3)) for time_s in (one_s, other_s))
        self.selection = (start_s, end_s) if end_s > start_s else None

    def _inside(self, time_s: float) -> float:
        return min(max(time_s, 0.0), self.length_s)
