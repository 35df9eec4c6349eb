"""A file's own words as the labels of a figure."""

import textwrap
from collections.abc import Sequence

from matplotlib import font_manager, rcParams

from sctorch.plot.style import literal
from sctorch.population.phrases import shortened


def wrapped(text: object, width: int, n_lines: int, instead: Sequence[str]) -> str:
    """The text on a few lines; or, if the fonts lack its letters, the first of `instead` that they have."""
    choices = [" ".join(str(choice).split()) for choice in (text, *instead)]
    words = next(choice for choice in choices if can_draw(choice))
    length = width * n_lines
    lines = textwrap.wrap(shortened(words, length), width)
    while len(lines) > n_lines:
        length -= 1
        lines = textwrap.wrap(shortened(words, length), width)
    return literal("\n".join(lines))


def can_draw(text: str) -> bool:
    """Whether each letter is in one of the fonts that matplotlib's `font.family` names."""
    families = [font_manager.FontProperties(family=[name]) for name in rcParams["font.family"]]
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    return all(any(font.get_char_index(ord(letter)) for font in fonts) for letter in set(text))
