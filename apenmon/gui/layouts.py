"""Arranges a page: the choice of layout, and the panels that can be hidden and resized."""

from collections.abc import Mapping
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QMenu, QSplitter, QWidget

from apenmon.gui.preferences import GAINS_UV, Arrangement, Preferences
from apenmon.gui.view import LAYOUTS, Frame, Layout, View
from apenmon.gui.widgets import GAP, command, menu, signal

_PANEL_TITLES = {
    "trace": "Signal",
    "index": "Depth index",
    "suppression": "Suppression ratio",
    "drugs": "Concentrations",
    "vitals": "Vital signs",
    "spectrogram": "Spectrogram",
    "tachogram": "RR intervals",
    "profile": "ApEn against r",
    "dose_response": "Dose-response",
}
# A splitter takes sizes that are too large as proportions.
_PROPORTIONS = 100


class Panels(QSplitter):
    """Named panels side by side or stacked, which share the room as the view says."""

    resized = signal()

    def __init__(self, orientation: Qt.Orientation, panels: Mapping[str, QWidget]) -> None:
        super().__init__(orientation)
        self._panels, self._view = panels, View()
        self._sizes: list[float] = []
        for panel in panels.values():
            self.addWidget(panel)
        self.setChildrenCollapsible(False)
        self.setOpaqueResize(False)
        self.setHandleWidth(GAP)
        self.setMouseTracking(True)
        self.splitterMoved.connect(self._keep_sizes)

    def arrange(self, view: View, shown: Mapping[str, object], last_keeps: int = 0) -> None:
        """Show each panel, unless `shown` says otherwise.

        Until the user resizes them, the upper panels shrink to leave the last so many pixels.
        """
        self._view = view
        sizes = [view.size_of(name) if shown.get(name, True) else 0 for name in self._panels]
        if last_keeps and not view.arrangement.sizes.keys() & self._panels.keys():
            left_over = max(self.height() - self.handleWidth() - last_keeps, 1)
            sizes[-1] = max(sizes[-1], sum(sizes[:-1]) * last_keeps / left_over)
        if sizes != self._sizes:
            self._sizes = sizes
            for panel, size in zip(self._panels.values(), sizes, strict=True):
                panel.setVisible(size > 0)
            self.setSizes([round(_PROPORTIONS * size) for size in sizes])

    def _keep_sizes(self) -> None:
        # Their sum stays, so that a hidden panel comes back with its own share.
        scale = sum(self._sizes) / sum(self.sizes())
        moved = zip(self._panels, self.sizes(), strict=True)
        self._view.arrangement.sizes |= {name: scale * size for name, size in moved if size}
        self.resized.emit()


def preference_menu(
    owner: QWidget,
    title: str,
    preferences: Preferences,
    field: str,
    texts: Mapping[int, str],
    *more: QAction,
) -> QMenu:
    """Make a menu that sets one of the preferences to one of the values in `texts`."""
    made = menu(owner, title)
    actions = {
        value: command(made, text, partial(preferences.set, field, value), checkable=True)
        for value, text in texts.items()
    }

    def tick() -> None:
        for value, action in actions.items():
            action.setChecked(value == getattr(preferences, field))

    made.aboutToShow.connect(tick)
    made.addSeparator()
    made.addActions(more)
    return made


class ViewMenus(QWidget):
    """The menus that choose a page's panels and the EEG's gain. It remembers each choice."""

    def __init__(self, page: QWidget, preferences: Preferences) -> None:
        super().__init__(page)
        self.hide()
        self._preferences, self._view = preferences, View()
        self.panels = {
            name: command(self, title, partial(self._toggle, name), checkable=True)
            for name, title in _PANEL_TITLES.items()
        }
        reset = command(self, "Reset the panels", self._reset)
        self.panel_menu = menu(page, "Panels", *self.panels.values(), None, reset)
        larger = command(page, "Draw the EEG larger", partial(self._step_gain, -1), "Ctrl+Up")
        smaller = command(page, "Draw the EEG smaller", partial(self._step_gain, 1), "Ctrl+Down")
        gains = {gain: f"±{gain} µV" for gain in GAINS_UV}
        self.gain_menu = preference_menu(
            page, "EEG gain", preferences, "gain_uv", gains, larger, smaller
        )
        self.panel_menu.aboutToShow.connect(self._tick)

    def apply(self, view: View, layout: Layout) -> None:
        """Give the view its layout, and what the user has chosen for that layout."""
        self._view, view.layout, view.gain_uv = view, layout, self._preferences.gain_uv
        view.arrangement = self._preferences.arrangements.setdefault(layout.name, Arrangement())

    def _tick(self) -> None:
        for name, action in self.panels.items():
            action.setVisible(name in self._view.layout.sizes)
            action.setChecked(self._view.shows(name))

    def _toggle(self, name: str) -> None:
        self._view.arrangement.shown[name] = not self._view.shows(name)
        self._preferences.save()

    def _reset(self) -> None:
        self._preferences.arrangements[self._view.layout.name] = Arrangement()
        self._preferences.save()

    def _step_gain(self, step: int) -> None:
        place = sum(gain < self._preferences.gain_uv for gain in GAINS_UV) + step
        self._preferences.set("gain_uv", GAINS_UV[min(max(place, 0), len(GAINS_UV) - 1)])


class LayoutChooser:
    """Chooses the monitor's layout. The EEG and the heart each remember their own."""

    def __init__(self, page: QWidget, preferences: Preferences) -> None:
        self.given: str | None = None
        """The layout that the command line asked for. It holds until another is chosen."""
        self._preferences, self._signal, self._is_glancing = preferences, "eeg", False
        self.actions: dict[str, QAction] = {}
        for key, name in enumerate(LAYOUTS, 1):
            choose, text = partial(self._choose, name), f"{name.title()} layout"
            self.actions[name] = command(page, text, choose, f"Ctrl+{key}", checkable=True)
        self.glance = command(page, "Show everything, or go back", self._toggle_glance, "F")

    def layout_for(self, frame: Frame) -> Layout:
        """Find the layout to draw this frame in, and tick it in the menu."""
        kinds = {channel.kind for channel in frame.status.channels}
        self._signal = "heart" if kinds and "eeg" not in kinds else "eeg"
        name = self.given or self._preferences.layouts.get(self._signal, "")
        if self._is_glancing:
            name = "theatre" if name == "research" else "research"
        elif name not in LAYOUTS and self._signal == "heart":
            # The lab's layout would hide an anaesthetic.
            name = "research" if frame.has_gas or frame.results.drugs.drugs else "lab"
        layout = LAYOUTS.get(name, LAYOUTS["theatre"])
        for offered, action in self.actions.items():
            action.setChecked(offered == layout.name)
        return layout

    def _choose(self, name: str) -> None:
        self.given, self._is_glancing = None, False
        self._preferences.layouts[self._signal] = name
        self._preferences.save()

    def _toggle_glance(self) -> None:
        self._is_glancing = not self._is_glancing
