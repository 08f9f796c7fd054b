from itertools import combinations

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QRect
from PyQt6.QtWidgets import QAbstractButton

from apenmon.gui.appearance import THEMES, Theme
from apenmon.gui.charts.indicators import _VITAL_SIGNS
from apenmon.gui.widgets import RESEARCH_USE, Label
from tests.gui.cases import simulated_case

# Linear RGB as dichromats see it, after Viénot, Brettel and Mollon 1999.
PROTAN = np.array([[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]])
DEUTAN = np.array([[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]])


def linear(theme, role):
    rgb = np.array(theme.colour(role).getRgbF()[:3])
    return np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)


def contrast(theme, *roles):
    dark, light = sorted(linear(theme, role) @ (0.2126, 0.7152, 0.0722) + 0.05 for role in roles)
    return light / dark


@pytest.mark.parametrize("name", THEMES)
def test_text_has_the_contrast_that_wcag_asks_for(name):
    theme = Theme(name)
    for role in ("text", "muted", "accent", "good", "caution", "alarm"):
        assert min(contrast(theme, role, "card"), contrast(theme, role, "window")) >= 4.5, role
    for role in ("accent", "good", "caution", "alarm"):
        assert contrast(theme, role, "on_colour") >= 4.5, role


@pytest.mark.parametrize("name", THEMES)
@pytest.mark.parametrize("eye", [PROTAN, DEUTAN])
def test_colours_that_share_a_chart_differ_for_colour_blind_eyes(name, eye):
    theme = Theme(name)
    beside_apen = ("accent", "propofol", "remifentanil", "gas")
    charts = (("accent", "fixed", "epoch"), beside_apen, ("artefact", "suppressed"))
    vital_signs = {colour for _, colour, _ in _VITAL_SIGNS}
    for together in (*charts, vital_signs, ("text", "monitor")):
        for pair in combinations(together, 2):
            first, second = ((eye @ linear(theme, role)).clip(0, 1) ** (1 / 2.2) for role in pair)
            assert np.linalg.norm(first - second) > 0.25, pair


def test_nothing_is_clipped_from_a_small_laptop_to_4k(user):
    def check():
        user.settle()
        window = user.window
        shown = [each for each in window.findChildren((QAbstractButton, Label)) if each.isVisible()]
        assert RESEARCH_USE in [each.text() for each in shown]
        for each in shown:
            assert window.rect().contains(QRect(each.mapTo(window, QPoint()), each.size()))
            assert each.width() >= each.minimumSizeHint().width(), each.text()

    sizes = ((1366, 700), (3840, 2160), (1920, 1080), (1093, 570), (960, 500))
    for size in sizes:
        user.window.resize(*size)
        check()
    user.replay(simulated_case("eeg", "ecg"), at_s=20)
    heights = []
    for size in sizes:
        user.window.resize(*size)
        check()
        heights.append(user.big.height() / size[1])
        assert user.trends.entropy.height() > 0.2 * size[1]
    assert min(heights) > 0.18


def test_the_theme_changes_everywhere_and_is_remembered(user, new_user):
    def lightness(user):
        image = user.window.grab().toImage().scaled(40, 20)
        return np.median([image.pixelColor(x, y).lightness() for x in range(40) for y in range(20)])

    user.replay(simulated_case("eeg"), at_s=5)
    assert lightness(user) < 40
    user.press("Ctrl+T")
    assert lightness(user) > 220
    assert lightness(new_user()) > 220
