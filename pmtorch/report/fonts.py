"""Fonts for the scripts that Matplotlib's own font lacks, such as Chinese or Devanagari."""

import unicodedata
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# No font has a real glyph for this code point, so one that claims to draws boxes for everything.
NO_CHARACTER = "\u0378"


def lend_fonts(figure: Figure) -> set[str]:
    """Let a figure's texts fall back on the system's fonts. Return the characters that none has."""
    for axes in figure.axes:
        if axes.axison:  # the labels of categories have no text until they are asked for
            axes.get_xticklabels()
            axes.get_yticklabels()
    texts = figure.findobj(Text)
    wanted = {letter for text in texts for letter in text.get_text() if _needs_a_font(letter)}
    if not wanted:
        return wanted
    own = font_manager.findfont(font_manager.FontProperties())
    lacking = wanted - _drawn_by(own, wanted)
    if not lacking:
        return lacking
    families, lacking = _families_for(frozenset(lacking))
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    return lacking


def _needs_a_font(letter: str) -> bool:
    return not letter.isascii() and unicodedata.category(letter) not in ("Cc", "Cf")


def _drawn_by(path: str, letters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # a broken file, or a format that FreeType does not read
        return set()
    if not font.scalable or font.get_char_index(ord(NO_CHARACTER)):
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}


@cache
def _families_for(letters: frozenset[str]) -> tuple[list[str], set[str]]:
    """Return a few families that draw `letters` between them, and the letters that are left."""
    lacking = set(letters)
    drawn = {path: _drawn_by(path, lacking) for path in system_fonts()}
    families = []
    while any(own & lacking for own in drawn.values()):
        best = max(drawn, key=lambda path: len(drawn[path] & lacking))
        font_manager.fontManager.addfont(best)
        families.append(FT2Font(best).family_name)
        lacking -= drawn[best]
    return families, lacking


@cache
def system_fonts() -> list[str]:
    """Return the files of the system's fonts, those most like the figures' own first.

    Matplotlib's own list would miss any font that was installed after its first use.
    """

    def unlikeness(path: str) -> tuple[bool, bool, int, str]:
        name = Path(path).stem.lower()
        styled = any(style in name for style in ("bold", "italic", "oblique", "light", "thin"))
        return styled, "sans" not in name, len(name), path

    return sorted(font_manager.findSystemFonts(), key=unlikeness)
