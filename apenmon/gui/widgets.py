"""Small shared widgets and layout helpers. They show plain text, never markup."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape

from PyQt6.QtCore import QSize, Qt, pyqtSignal
from PyQt6.QtGui import QAction, QPainter, QPaintEvent, QWheelEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QLineEdit,
    QMenu,
    QPlainTextEdit,
    QPushButton,
    QToolButton,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from apenmon.core.messages import Text, as_field, worded
from apenmon.gui.appearance import Theme, set_tone

RESEARCH_USE = "Research use only. Not a medical device."
AUTOMATIC = {"": "Automatic"}
GAP = 6
WHEEL_NOTCH = 120
STRETCH = None


def signal(*types: type) -> pyqtSignal:
    """Declare a Qt signal."""
    # Some releases of PyQt's stubs take an optional keyword for a required one.
    make: Callable[..., pyqtSignal] = pyqtSignal
    return make(*types)


class Styled(QWidget):
    """A widget that paints or sizes itself. The window restyles each of them."""

    theme = Theme()

    def restyle(self, theme: Theme) -> None:
        self.theme = theme
        self.updateGeometry()
        self.update()


class Wheel:
    """Counts the whole notches that the mouse's wheel turns. A touchpad sends fractions of one."""

    _turned = 0

    def notches(self, event: QWheelEvent) -> int:
        self._turned += event.angleDelta().y()
        if notches := int(self._turned / WHEEL_NOTCH):
            self._turned = 0
        return notches


class Label(QLabel):
    """Shows plain text. A message names each setting by its field."""

    def __init__(self, text: Text = "", part: str = "", tone: str = "", wrap: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("part", part)
        self.setWordWrap(wrap)
        self.set_text(text, tone)

    def set_text(self, text: Text, tone: str | None = None) -> None:
        self.setText(worded(text, as_field))
        if tone is not None:
            set_tone(self, tone)

    def show_text(self, text: Text) -> None:
        """Set the text, and take no room while there is none."""
        self.set_text(text)
        self.setVisible(bool(text))


class ElidedLabel(Label):
    """One line, elided when room is short. Its tool tip has the whole text."""

    def set_text(self, text: Text, tone: str | None = None, tip: str = "") -> None:
        text = worded(text, as_field)
        super().set_text(" ".join(text.split()), tone)
        self.setToolTip(plain_tooltip(tip or text))

    def minimumSizeHint(self) -> QSize:
        return QSize(0, super().minimumSizeHint().height())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        area = self.contentsRect()
        text = self.fontMetrics().elidedText(
            self.text(), Qt.TextElideMode.ElideRight, area.width() + 1
        )
        with QPainter(self) as painter:
            painter.drawText(area, self.alignment(), text)


class Combo(QComboBox):
    """A combo box that paints its own arrow, as a style sheet would need an image file."""

    def __init__(self, items: Iterable[str] = (), min_chars: int = 5, name: str = "") -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(min_chars)
        self.setIconSize(QSize(0, 0))
        self.addItems(items)

    def showPopup(self) -> None:
        if view := self.view():
            view.setMinimumWidth(view.sizeHintForColumn(0) + self.height())
        super().showPopup()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        area = self.rect().adjusted(0, 0, -self.height() // 4, 0)
        with QPainter(self) as painter:
            painter.drawText(area, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter, "▾")


class Choice(Combo):
    """A combo box of values with display names. An unlisted value is added as its own name."""

    def __init__(self, names: Mapping[str, str], value: str = "") -> None:
        super().__init__()
        self._names: Mapping[str, str] = {}
        self.offer(names)
        if value:
            self.choose(value)

    def offer(self, names: Mapping[str, str]) -> None:
        if names != self._names:
            self._names, before = names, self.value()
            self.clear()
            for value, name in names.items():
                self.addItem(name, value)
            self.choose(before or next(iter(names), ""))

    def choose(self, value: str) -> None:
        if self.findData(value) < 0:
            self.addItem(value, value)
        self.setCurrentIndex(self.findData(value))

    def value(self) -> str:
        return self.currentData() or ""


class Banner(QFrame):
    """A message across the page, hidden while there is none."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.label = Label(wrap=True)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.button = QPushButton()
        # Once hidden it would pass the focus on, perhaps to a button that marks an event.
        self.button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.parts = row((self.label, 1), self.button, margin=(GAP + 2, 2, 2, 2))
        self.setLayout(self.parts)
        self.hide()

    def set_text(self, text: Text, tone: str = "alarm", button: str = "") -> None:
        self.label.set_text(text)
        set_tone(self, tone)
        self.button.setText(button)
        self.button.setVisible(bool(button))
        self.setVisible(bool(text))


class Notice(Banner):
    """A banner that stays until it is dismissed."""

    def __init__(self) -> None:
        super().__init__()
        self.button.setAutoDefault(False)
        self.button.clicked.connect(lambda: self.set_text(""))

    def set_text(self, text: Text, tone: str = "alarm", button: str = "Dismiss") -> None:
        super().set_text(text, tone, button)


class Table(QTreeWidget):
    """Rows that are only read. The first column takes the room that the others leave."""

    def __init__(self, name: str, headings: Iterable[str]) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setHeaderLabels(headings)
        self.setRootIsDecorated(False)
        self.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
        if header := self.header():
            header.setStretchLastSection(False)
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)

    def rows(self) -> Sequence[QTreeWidgetItem]:
        return [*filter(None, map(self.topLevelItem, range(self.topLevelItemCount())))]

    def fill(self, rows: Sequence[Sequence[str]]) -> None:
        """Set the cells in place, so that only those which change are painted again."""
        while self.topLevelItemCount() > len(rows):
            self.takeTopLevelItem(0)
        for place, cells in enumerate(rows):
            item = self.topLevelItem(place) or QTreeWidgetItem(self)
            for number, text in enumerate(cells):
                item.setText(number, text)


Part = QWidget | QLayout | tuple[QWidget | QLayout, int] | None
Margin = int | tuple[int, int, int, int]
"""One for all sides, or the left, top, right and bottom one."""


def row(*parts: Part, margin: Margin = 0, gap: int = GAP) -> QBoxLayout:
    """A horizontal layout. A pair is an item and its stretch factor; `STRETCH` is a spacer."""
    return _fill(QHBoxLayout(), parts, margin, gap)


def column(*parts: Part, margin: Margin = 0, gap: int = GAP) -> QBoxLayout:
    return _fill(QVBoxLayout(), parts, margin, gap)


def _fill(layout: QBoxLayout, parts: tuple[Part, ...], margin: Margin, gap: int) -> QBoxLayout:
    layout.setContentsMargins(*(margin,) * 4 if isinstance(margin, int) else margin)
    layout.setSpacing(gap)
    for part in parts:
        item, stretch = part if isinstance(part, tuple) else (part, 0)
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item, stretch)
        else:
            layout.addWidget(item, stretch)
    return layout


def card(layout: QLayout) -> QFrame:
    frame = QFrame()
    frame.setObjectName("card")
    frame.setLayout(layout)
    return frame


def line_edit(placeholder: str, text: str = "") -> QLineEdit:
    field = QLineEdit(text)
    field.setPlaceholderText(placeholder)
    return field


def text_box(name: str, text: str = "") -> QPlainTextEdit:
    """Make a box of text that is only read, and can be copied."""
    box = QPlainTextEdit(text)
    box.setReadOnly(True)
    box.setAccessibleName(name)
    return box


def push_button(text: str, run: Callable[[], object], tip: str = "", part: str = "") -> QPushButton:
    button = QPushButton(text)
    button.setToolTip(tip)
    button.setProperty("part", part)
    # In a dialog, Enter ends the edit of a cell or opens a row, and must not press a button too.
    button.setAutoDefault(False)
    button.clicked.connect(lambda: run())
    return button


def command(
    owner: QWidget,
    text: str,
    run: Callable[[], object],
    *keys: str,
    checkable: bool = False,
    name: str = "",
) -> QAction:
    """Make an action whose keys work while `owner` is visible. A menu shows any `name` for it."""
    action = QAction((name or text).replace("&", "&&"), owner)
    action.setWhatsThis(text.rstrip("…"))
    action.setCheckable(checkable)
    action.setShortcuts(keys)
    action.setToolTip(plain_tooltip(f"{text.rstrip('…')} ({keys[0]})" if keys else text))
    action.triggered.connect(lambda: run())
    owner.addAction(action)
    return action


def tool_button(action: QAction, text: str = "") -> QToolButton:
    action.setIconText(text or action.text())
    button = QToolButton()
    button.setDefaultAction(action)
    # A click must not take the focus, or the space bar would press the button again.
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    return button


def tool_buttons(actions: Mapping[str, QAction]) -> list[QToolButton]:
    """Make a button for each action, with its key in `actions` as its text."""
    return [tool_button(action, text) for text, action in actions.items()]


def menu(owner: QWidget, title: str, *items: QAction | QMenu | None) -> QMenu:
    """Make a menu of commands and other menus. None is a separating line."""
    made = QMenu(title, owner)
    for item in items:
        if isinstance(item, QMenu):
            made.addMenu(item)
        elif item is None:
            made.addSeparator()
        else:
            made.addAction(item)
    return made


def menu_button(text: str, *actions: QAction | None) -> tuple[QToolButton, QMenu]:
    button = QToolButton()
    button.setText(f"{text} ▾")
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    button.setMenu(dropped := menu(button, text, *actions))
    return button, dropped


def plain_tooltip(text: str) -> str:
    """Escape text for a tool tip, which Qt would otherwise read as markup."""
    return f"<p style='white-space: pre-wrap'>{escape(text)}</p>" if text else ""
