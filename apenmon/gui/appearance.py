"""Colours and sizes, and the style sheet that applies them to Qt's own widgets.

Lines that share a chart differ for colour-blind readers too. Nothing is told by colour alone: a
word, a shape or a weight goes with it. Amber is kept for warnings, and red for faults and limits.
"""

from dataclasses import dataclass
from math import floor
from pathlib import Path

from PyQt6.QtGui import QColor, QFont, QPalette
from PyQt6.QtWidgets import QLayout, QWidget

THEMES = ("dark", "light")
MAX_OVERLAID = 8

# Each role's colour in the dark theme, then in the light one.
_COLOURS = {
    "window": ("#0b0f14", "#e6eaef"),
    "card": ("#151b23", "#ffffff"),
    "control": ("#232c38", "#f4f6f9"),
    "border": ("#364252", "#b9c3cf"),
    "grid": ("#252e3a", "#e3e7ec"),
    "text": ("#eef2f6", "#151b23"),
    "muted": ("#9ba8b7", "#535f6d"),
    "on_colour": ("#0b0f14", "#ffffff"),
    "accent": ("#62c0f5", "#0067a3"),
    "epoch": ("#43799c", "#8bb9d6"),
    "fixed": ("#eef2f6", "#151b23"),
    "propofol": ("#b5e655", "#4c8a00"),
    "remifentanil": ("#eef2f6", "#151b23"),
    "gas": ("#ee5f9e", "#8e1a5c"),
    "heart": ("#2fcb9f", "#007a59"),
    "good": ("#2fcb9f", "#006e50"),
    "caution": ("#f2ab1d", "#8f5600"),
    "alarm": ("#ff7b72", "#b3261e"),
    "artefact": ("#a3abb5", "#6b7480"),
    "suppressed": ("#8a6cf0", "#7a55e8"),
    "white": ("#ffffff", "#ffffff"),
    "ticked": ("#1f84c7", "#0067a3"),
    "monitor": ("#b79cff", "#6a3fc8"),
    "other1": ("#2fcb9f", "#007a59"),
    "other2": ("#b79cff", "#6a3fc8"),
    "other3": ("#e393c0", "#a8447c"),
    "other4": ("#b5e655", "#4c8a00"),
    "other5": ("#eef2f6", "#151b23"),
    "other6": ("#3d82d6", "#45a5dd"),
    "other7": ("#8d96a1", "#7d8793"),
}


@dataclass(frozen=True)
class Theme:
    """The colours, by role, and the scale of fonts and spacing."""

    name: str = THEMES[0]
    scale: float = 1.0
    density: float = 1.0
    """Physical pixels per Qt pixel."""

    def hex(self, role: str) -> str:
        return _COLOURS[role][THEMES.index(self.name)]

    def colour(self, role: str, alpha: int = 255) -> QColor:
        return QColor.fromRgba(alpha << 24 | int(self.hex(role)[1:], 16))

    def px(self, size: float) -> int:
        """Scale a size in pixels, designed for 1366×768, to this window."""
        return round(size * self.scale)

    def font(self, size: float = 13, *, bold: bool = False) -> QFont:
        font = QFont()
        font.setPixelSize(max(1, self.px(size)))
        font.setBold(bold)
        return font


def scale_for(width: int, height: int) -> float:
    """The font scale for a window size. It grows a little more slowly, to favour the plots."""
    ratio = min(width / 1340, height / 680)
    return max(0.7, floor(10 * min(ratio, max(1.0, 0.86 * ratio))) / 10)


_TICK = Path(__file__).with_name("tick.svg").as_posix()
_Role = QPalette.ColorRole
_PALETTE = {
    "window": (_Role.Window,),
    "control": (_Role.Base, _Role.AlternateBase, _Role.Button, _Role.ToolTipBase),
    "text": (_Role.WindowText, _Role.Text, _Role.ButtonText, _Role.ToolTipText),
    "muted": (_Role.PlaceholderText,),
    "accent": (_Role.Highlight, _Role.Link),
    "on_colour": (_Role.HighlightedText,),
}


def palette(theme: Theme) -> QPalette:
    colours = QPalette(theme.colour("control"), theme.colour("window"))
    for name, roles in _PALETTE.items():
        for role in roles:
            colours.setColor(role, theme.colour(name))
    for role in _PALETTE["text"]:
        colours.setColor(QPalette.ColorGroup.Disabled, role, theme.colour("muted", 150))
    return colours


def style_sheet(theme: Theme) -> str:
    c, px = theme.hex, theme.px
    tones = "".join(
        f"""
        QLabel[tone="{tone}"] {{ color: {c(tone)}; }}
        QLabel[part="badge"][tone="{tone}"], #banner[tone="{tone}"] {{ background: {c(tone)}; }}
        """
        for tone in ("muted", "accent", "good", "caution", "alarm")
    )
    return f"""
    QWidget {{ font-size: {px(13)}px; }}
    #card {{ background: {c("card")}; border-radius: {px(6)}px; }}
    {tones}
    QLabel[part="name"] {{ font-size: {px(28)}px; font-weight: bold; }}
    QLabel[part="heading"] {{ font-size: {px(16)}px; font-weight: bold; }}
    QLabel[part="strong"] {{ font-weight: bold; }}
    QLabel[part="small"] {{ font-size: {px(12)}px; }}
    QLabel[part="badge"][tone] {{
        color: {c("on_colour")}; font-weight: bold;
        border-radius: {px(4)}px; padding: {px(3)}px {px(8)}px;
    }}
    QLabel[part="float"] {{
        background: {c("control")}; border: 1px solid {c("border")};
        border-radius: {px(4)}px; padding: {px(5)}px; font-size: {px(12)}px;
    }}
    #numbers {{ min-width: {px(300)}px; max-width: {px(300)}px; }}
    #traces {{ min-height: {px(68)}px; }}
    #details {{ min-width: {px(424)}px; max-width: {px(424)}px; }}
    #sources {{ max-width: {px(1300)}px; max-height: {px(700)}px; }}
    #caveat {{ min-height: {px(34)}px; max-height: {px(34)}px; }}
    #hairline {{ background: {c("text")}; }}
    Events {{ min-height: {px(78)}px; }}
    #banner {{ border-radius: {px(6)}px; }}
    #banner QLabel {{ color: {c("on_colour")}; font-weight: bold; }}
    QPushButton, QToolButton {{
        background: {c("control")}; border: 1px solid {c("border")};
        border-radius: {px(4)}px; padding: {px(4)}px {px(10)}px;
    }}
    QToolButton {{ padding: {px(3)}px {px(2)}px; }}
    ReplayBar QToolButton, ReplayBar QComboBox {{ padding: 0 {px(4)}px; }}
    QToolButton::menu-indicator {{ image: none; }}
    QPushButton:hover, QToolButton:hover, QPushButton:focus, QToolButton:focus {{
        border-color: {c("accent")};
    }}
    QToolButton:checked, QPushButton[part="primary"], QPushButton:default {{
        background: {c("accent")}; border-color: {c("accent")}; color: {c("on_colour")};
    }}
    QPushButton[part="primary"] {{ font-weight: bold; padding: {px(8)}px {px(22)}px; }}
    QPushButton:disabled, QToolButton:disabled {{
        background: transparent; border-color: {c("grid")}; color: {c("muted")};
    }}
    QLineEdit, QComboBox {{
        background: {c("control")}; border: 1px solid {c("border")};
        border-radius: {px(4)}px; padding: {px(4)}px;
    }}
    QLineEdit:focus, QComboBox:focus, QComboBox:hover {{ border-color: {c("accent")}; }}
    QComboBox {{ selection-background-color: {c("accent")}; combobox-popup: 0; }}
    QComboBox::drop-down {{ border: none; width: {px(18)}px; }}
    QComboBox QLineEdit {{ border: none; padding: 0; }}
    QCheckBox::indicator, QAbstractItemView::indicator {{
        border: 1px solid {c("muted")}; border-radius: 2px; width: {px(13)}px; height: {px(13)}px;
    }}
    QCheckBox::indicator:checked, QAbstractItemView::indicator:checked {{
        background: {c("ticked")}; border-color: {c("ticked")}; image: url("{_TICK}");
    }}
    FormDialog {{ border: 1px solid {c("muted")}; }}
    QListView, QTreeView, QTableView, QPlainTextEdit {{
        background: {c("card")}; border: 1px solid {c("border")}; border-radius: {px(4)}px;
    }}
    QListView[part="bare"] {{ border: none; font-size: {px(12)}px; }}
    QTreeView::item {{ padding: {px(5)}px {px(2)}px; }}
    QTreeView[part="dense"]::item {{ padding: {px(2)}px; }}
    QTreeView::item:selected {{ background: {c("accent")}; color: {c("on_colour")}; }}
    QHeaderView::section {{
        background: {c("card")}; color: {c("muted")}; border: none;
        border-bottom: 1px solid {c("border")}; padding: {px(4)}px {px(5)}px;
    }}
    QTableView {{ gridline-color: {c("grid")}; }}
    QTableCornerButton::section, QHeaderView {{ background: {c("card")}; }}
    QMenuBar {{ background: transparent; }}
    QMenuBar::item {{ padding: {px(5)}px {px(8)}px; border-radius: {px(4)}px; }}
    QMenuBar::item:selected {{ background: {c("accent")}; color: {c("on_colour")}; }}
    QMenu::separator {{ height: 1px; background: {c("border")}; margin: {px(4)}px; }}
    QSplitter::handle {{ background: transparent; }}
    QSplitter::handle:hover {{ background: {c("border")}; }}
    QMenu {{ background: {c("card")}; border: 1px solid {c("border")}; padding: {px(4)}px; }}
    QMenu::item {{ padding: {px(5)}px {px(16)}px; }}
    QMenu::item:selected {{ background: {c("accent")}; color: {c("on_colour")}; }}
    QMenu::item:disabled {{ color: {c("muted")}; }}
    QTabWidget::pane {{ border: none; margin-top: {px(4)}px; }}
    QTabBar::tab {{
        color: {c("muted")}; padding: {px(4)}px {px(12)}px; border-bottom: 2px solid {c("grid")};
    }}
    QTabBar::tab:selected {{ color: {c("text")}; border-color: {c("accent")}; }}
    QProgressBar {{
        background: {c("border")}; border: none; max-height: {px(6)}px; max-width: {px(160)}px;
    }}
    QProgressBar::chunk {{ background: {c("accent")}; }}
    #position {{ background: {c("grid")}; border: none; height: {px(10)}px; }}
    #position::handle {{ background: {c("muted")}; min-width: {px(16)}px; }}
    #position::handle:disabled {{ background: none; }}
    #position::add-line, #position::sub-line {{ width: 0; }}
    #position::add-page, #position::sub-page {{ background: none; }}
    QSlider {{ min-height: {px(24)}px; }}
    QSlider::groove:horizontal {{ height: {px(4)}px; background: {c("border")}; }}
    QSlider::sub-page:horizontal {{ background: {c("accent")}; }}
    QSlider::handle:horizontal {{
        background: {c("text")}; width: {2 * px(7)}px;
        margin: -{px(5)}px 0; border-radius: {px(6)}px;
    }}
    """


def scale_spacing(window: QWidget, theme: Theme) -> None:
    """Scale margins and spacing with the font. Each layout stores its unscaled values."""
    for layout in window.findChildren(QLayout):
        if layout.property("designed") is None:
            layout.setProperty("designed", (layout.contentsMargins(), layout.spacing()))
        margins, spacing = layout.property("designed")
        layout.setContentsMargins(margins * theme.scale)
        if spacing > 0:
            layout.setSpacing(theme.px(spacing))


def set_tone(widget: QWidget, tone: str) -> None:
    """Colour a label or a banner: "muted", "accent", "good", "caution", "alarm" or ""."""
    if widget.property("tone") != tone:
        widget.setProperty("tone", tone)
        if style := widget.style():
            style.unpolish(widget)
            style.polish(widget)
