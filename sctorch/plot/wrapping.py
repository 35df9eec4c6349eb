"""A file's own words as the labels of a figure."""

import re
import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from os.path import commonprefix

from sctorch.plot.fonts import can_draw
from sctorch.plot.style import literal
from sctorch.population.phrases import shortened

_WIDE_LETTER = 1.9  # a Chinese character, in average Latin letters
_END_OF_WORD = re.compile(r"(?<=[ _/])")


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


def wrapped_apart(names: Sequence[object], width: int, n_lines: int, stand_ins: Sequence[str]) -> list[str]:
    """Each name `wrapped`, so that different names still read differently.

    Those that would be cut to the same label lose the words that they share instead. A name that cannot be
    drawn, or still cannot be told from another, gives way to its stand-in.
    """
    texts = [" ".join(str(name).split()) for name in names]
    labels = [wrapped(text, width, n_lines, [other]) for text, other in zip(texts, stand_ins, strict=True)]
    for places in _confused(texts, labels):
        parts = _differing_parts([texts[place] for place in places])
        for place, part in zip(places, parts, strict=True):
            labels[place] = wrapped(part, width, n_lines)
    for places in _confused(texts, labels):
        for place in places:
            labels[place] = stand_ins[place]
    return labels


def row_labels(names: Sequence[object], width: int) -> list[str]:
    """On up to two lines, for names that a table beside the figure has in full."""
    return wrapped_apart(names, width, 2, [f"Row {row + 1} of the table" for row in range(len(names))])


def _confused(texts: list[str], labels: list[str]) -> list[list[int]]:
    """For each label that stands for different texts, their places."""
    places_of = defaultdict(list)
    for place, label in enumerate(labels):
        places_of[label].append(place)
    return [places for places in places_of.values() if len({texts[place] for place in places}) > 1]


def _differing_parts(texts: list[str]) -> list[str]:
    """Each text without the words with which all begin, and those with which all end."""
    words = [_END_OF_WORD.split(text) for text in texts]
    n_first = len(commonprefix(words))
    n_last = len(commonprefix([each[n_first:][::-1] for each in words]))
    before = "…" if n_first else ""
    after = "…" if n_last else ""
    return [before + "".join(each[n_first : len(each) - n_last]).strip(" _/") + after for each in words]


def _cut(text: str, length: int) -> str:
    """Chinese has no spaces, so a cut between words could drop a whole sentence."""
    if len(text) <= length or _mean_letter_width(text) == 1:
        return shortened(text, length)
    half = (length - 1) // 2
    return f"{text[:half]}…{text[-half:]}"


def _mean_letter_width(text: str) -> float:
    widths = [_WIDE_LETTER if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text]
    return sum(widths) / len(widths) if widths else 1
