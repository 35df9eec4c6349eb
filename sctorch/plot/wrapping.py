"""A file's own words as the labels of a figure."""

import textwrap
import unicodedata
from collections.abc import Sequence

from sctorch.plot.fonts import can_draw
from sctorch.plot.style import literal
from sctorch.population.phrases import shortened

_WIDE_LETTER = 1.9  # a Chinese character, in average Latin letters


def wrapped(text: object, width: int, n_lines: int, instead: Sequence[str] = ()) -> str:
    """The text on a few lines, each as long as `width` Latin letters.

    If no font has its letters, it is the first of `instead` that can be drawn.
    """
    choices = [" ".join(str(choice).split()) for choice in (text, *instead)]
    words = next(filter(can_draw, choices), choices[0])
    width = round(width / _mean_letter_width(words))
    length = width * n_lines
    lines = textwrap.wrap(_cut(words, length), width)
    while len(lines) > n_lines:
        length -= 1
        lines = textwrap.wrap(_cut(words, length), width)
    return literal("\n".join(lines))


def _cut(text: str, length: int) -> str:
    """Chinese has no spaces, so a cut between words could drop a whole sentence."""
    if len(text) <= length or _mean_letter_width(text) == 1:
        return shortened(text, length)
    half = (length - 1) // 2
    return f"{text[:half]}…{text[-half:]}"


def _mean_letter_width(text: str) -> float:
    widths = [_WIDE_LETTER if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text]
    return sum(widths) / len(widths) if widths else 1
