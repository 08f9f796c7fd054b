"""Colours and sizes.

Lines take Okabe and Ito's palette for colour-blind readers, darkened on white,
and nothing is told by colour alone: a word, a shape or a weight goes with it.
"""

from dataclasses import dataclass
from math import floor

from PyQt6.QtGui import QColor, QFont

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
    "fixed": ("#f0e442", "#857a00"),
    "et": ("#f2ab1d", "#b06a00"),
    "ce": ("#e393c0", "#a8447c"),
    "heart": ("#2fcb9f", "#007a59"),
    "good": ("#2fcb9f", "#006e50"),
    "caution": ("#f2ab1d", "#8f5600"),
    "alarm": ("#ff8450", "#b03c07"),
    "artefact": ("#a3abb5", "#6b7480"),
    "suppressed": ("#8a6cf0", "#7a55e8"),
    "white": ("#ffffff", "#ffffff"),
    "ticked": ("#1f84c7", "#0067a3"),
    "monitor": ("#b79cff", "#6a3fc8"),
    "other1": ("#f2ab1d", "#b06a00"),
    "other2": ("#2fcb9f", "#007a59"),
    "other3": ("#e393c0", "#a8447c"),
    "other4": ("#ff7038", "#d55e00"),
    "other5": ("#eef2f6", "#151b23"),
    "other6": ("#3d82d6", "#45a5dd"),
    "other7": ("#8d96a1", "#7d8793"),
}


@dataclass(frozen=True)
class Theme:
    name: str = THEMES[0]
    scale: float = 1.0
    density: float = 1.0
    """Physical pixels per Qt pixel."""

    def hex(self, role: str) -> str:
        return _COLOURS[role][THEMES.index(self.name)]

    def colour(self, role: str, alpha: int = 255) -> QColor:
        colour = QColor(self.hex(role))
        colour.setAlpha(alpha)
        return colour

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
    return max(0.8, floor(10 * min(ratio, max(1.0, 0.86 * ratio))) / 10)
