"""Letters that matplotlib's font lacks, such as Chinese: another font draws them, or a warning says so."""

import unicodedata
from contextlib import suppress
from dataclasses import replace
from functools import cache

import matplotlib
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, FontProperties, fontManager
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

from sctorch.errors import FontWarning, warn

_BOX = "□"  # stands for a letter that no font has
_REGULAR = 400  # a font's weight
_JOINS_LETTERS = matplotlib.__version_info__ >= (3, 11)
_RIGHT_TO_LEFT = ("R", "AL")  # Unicode's classes of Hebrew and of Arabic letters


class LayoutWithFonts(ConstrainedLayoutEngine):
    """Finds the fonts first, since a layout measures every label. So it serves labels that are added late."""

    def execute(self, fig: Figure) -> None:
        add_fallback_fonts(fig)
        super().execute(fig)


def add_fallback_fonts(artist: Artist) -> None:
    """Give each text in a figure, or in its axes, the system's fonts for the letters that its own lack."""
    for text in artist.findobj(Text):
        if text.get_text().isascii():
            continue
        text.set_text(drawable(text.get_text()))
        families = list(text.get_fontfamily())
        for letter in sorted(set(text.get_text())):
            if not _is_in(families, letter):
                families += filter(None, [_fallback_for(letter)])
        text.set_fontfamily(families)


def drawable(text: str) -> str:
    """The text, with a box for each letter that no font has."""
    if can_draw(text):
        return text
    return "".join(letter if _has_a_font(letter) else _BOX for letter in text)


def can_draw(text: str) -> bool:
    """Whether some font has each letter. If not, it warns, always in the same words: so they show once."""
    if not _JOINS_LETTERS and runs_right_to_left(text):
        warn("This matplotlib draws Arabic and Hebrew backwards. Run: pip install -U matplotlib", FontWarning)
    if all(map(_has_a_font, set(text))):
        return True
    warn(
        "No font here has the letters of some labels, so the figures use stand-ins. "
        "Install one that has, such as Noto (on Debian: apt install fonts-noto-core fonts-noto-cjk).",
        FontWarning,
    )
    return False


def runs_right_to_left(text: str) -> bool:
    """Whether any of it does."""
    return any(unicodedata.bidirectional(letter) in _RIGHT_TO_LEFT for letter in text)


def _has_a_font(letter: str) -> bool:
    return _is_in(matplotlib.rcParams["font.family"], letter) or _fallback_for(letter) is not None


def _is_in(families: list[str], letter: str) -> bool:
    if letter == "\n" or " " <= letter <= "~":
        return True
    paths = [font_manager.findfont(FontProperties(family=[family])) for family in families]
    return any(ord(letter) in _code_points(path) for path in paths)


@cache
def _fallback_for(letter: str) -> str | None:
    """The family of the first font that has the letter."""
    for font in _system_fonts():
        if ord(letter) in _code_points(font.fname):
            return _as_own_family(font)
    return None


@cache
def _as_own_family(font: FontEntry) -> str:
    """A name that finds just this file. Asked for a family with no regular weight, matplotlib complains."""
    name = f"{font.name} (fallback)"
    fontManager.ttflist.append(replace(font, name=name, weight=_REGULAR))
    return name


@cache
def _system_fonts() -> list[FontEntry]:
    """The upright ones, plainest first. Matplotlib's own list lacks those installed since its first use."""
    known = {font.fname for font in fontManager.ttflist}
    for path in set(font_manager.findSystemFonts()) - known:
        with suppress(OSError, RuntimeError, ValueError):  # a damaged file, or a font of bitmaps
            fontManager.addfont(path)
    # Last Resort has every letter, but draws each as a box.
    fonts = [
        font for font in fontManager.ttflist if font.style == "normal" and "Last Resort" not in font.name
    ]
    return sorted(fonts, key=lambda font: (font.weight != _REGULAR, "Sans" not in font.name, font.fname))


@cache
def _code_points(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # removed since matplotlib listed it
        return frozenset()
