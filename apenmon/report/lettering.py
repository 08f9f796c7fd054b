"""Users' text on paper: a font for each script, and lines that fit their width."""

import re
import unicodedata
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.textpath import text_to_path

_OWN_FAMILY = "DejaVu Sans"
_JOINERS = "\u200c\u200d"
# Controls, marks that reorder a line, and what XML forbids.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Cn"}
# A number stays with its unit.
_BREAK = re.compile(r"(?<!\d) ")
_NOT_REGULAR = re.compile("bold|italic|oblique|light|thin|black|mono")
_found: dict[str, frozenset[str]] = {}
"""The letters of each system font that has been needed so far, by family."""
_sought: set[str] = set()


def plain(text: str) -> str:
    """One line of printable letters. The joiners stay, as Persian and Indic spelling needs them."""
    kept = (
        letter if letter in _JOINERS or unicodedata.category(letter) not in _UNPRINTABLE else " "
        for letter in unicodedata.normalize("NFC", text)
    )
    return re.sub(" +", " ", re.sub(r"[^\S\xa0]", " ", "".join(kept))).strip()


def font_for(text: str, size: float, bold: bool = False) -> FontProperties:
    others = _other_families(frozenset(text) - _own_letters())
    # Another script's font may have no bold.
    weight = "bold" if bold and not others else "normal"
    return FontProperties(family=[_OWN_FAMILY, *others, "sans-serif"], size=size, weight=weight)


def letters_without_font(text: str) -> str:
    wanted = frozenset(plain(text)) - _own_letters()
    return "".join(sorted(wanted.difference(*map(_found.__getitem__, _other_families(wanted)))))


@lru_cache(maxsize=8192)
def width_in(text: str, size: float, bold: bool = False) -> float:
    font = font_for(text, size, bold)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] / 72


def wrap(text: str, room_in: float, size: float, most: int, bold: bool = False) -> list[str]:
    """At most `most` lines, of which the last ends in an ellipsis if they do not hold it all."""
    rest, lines = plain(text), list[str]()
    while rest and len(lines) < most:
        count = _fitting(rest, room_in, size, bold)
        if count < len(rest) and len(lines) == most - 1:
            count = _fitting(rest, room_in - width_in("…", size, bold), size, bold)
            return [*lines, rest[:count].rstrip() + "…"]
        if count < len(rest):
            spaces = [found.start() for found in _BREAK.finditer(rest, count // 2, count + 1)]
            count = spaces[-1] if spaces else count
        lines.append(rest[:count])
        rest = rest[count:].lstrip()
    return lines


def _fitting(text: str, room_in: float, size: float, bold: bool) -> int:
    """How many letters fit, and at least one."""
    if len(text) < 80 and width_in(text, size, bold) <= room_in + 1e-6:
        return len(text)
    # Measuring is slow, so begin with as many as could fit of rather narrow letters.
    count = min(len(text), int(room_in * 72 / size * 2.4) + 1)
    while count > 1 and (width := width_in(text[:count], size, bold)) > room_in + 1e-6:
        count = max(1, min(count - 1, int(count * room_in / width) + 2))
    return count


@cache
def _own_letters() -> frozenset[str]:
    return _letters_of(font_manager.get_font(font_manager.findfont(_OWN_FAMILY)))


def _letters_of(font: FT2Font) -> frozenset[str]:
    return frozenset(map(chr, font.get_charmap()))


def _other_families(wanted: frozenset[str]) -> list[str]:
    if unsought := wanted.difference(_sought, *_found.values()):
        _sought.update(unsought)
        _find_fonts(set(unsought))
    return [family for family, letters in _found.items() if not wanted.isdisjoint(letters)]


def _find_fonts(missing: set[str]) -> None:
    """Asks the system, as matplotlib's own list lacks fonts installed after its first run."""
    for path in sorted(font_manager.findSystemFonts(), key=_plainest_first):
        # A font may be damaged, or hold only coloured bitmaps.
        with suppress(OSError, RuntimeError, ValueError):
            font = FT2Font(path)
            if any(font.get_char_index(ord(letter)) for letter in missing):
                font_manager.fontManager.addfont(path)
                _found.setdefault(font.family_name, _letters_of(font))
                missing -= _found[font.family_name]
        if not missing:
            return


def _plainest_first(path: str) -> tuple[bool, bool, str]:
    name = Path(path).name.lower()
    return bool(_NOT_REGULAR.search(name)), "sans" not in name, name
