"""What a population remembers of each item: its ends in words, its points, and the values dropped."""

import math
from collections.abc import Iterator

import numpy as np

from sctorch.population.questions import DroppedAnswer, Item
from sctorch.readers.answers import Answers
from sctorch.readers.wording import spelt, words_of

_MOST_DROPPED = 30  # values listed for each reason. Beyond a codebook's few, they come of a wrong column.

# Answers such as 0, 25 … 100, or 0, 0.17 … 1, are taken for the points of a scale if these hold.
_MOST_POINTS = 21
_FEWEST_ANSWERS = 100  # fewer might miss the numbers in between by chance
_TWO_DECIMALS = 0.011  # how far rounding to them moves an opinion on the scale [0, 1]


def item_of(answers: Answers) -> Item:
    scale = answers.scale
    return Item(
        column=answers.column.name,
        title=answers.column.title,
        scale=scale.given,
        low=_end_in_words(answers, 0),
        high=_end_in_words(answers, -1),
        ends=scale.ends or (1.0, float(len(scale.points))),
        n_points=_number_of_points(answers),
        dropped=tuple(_dropped(answers)),
    )


def _end_in_words(answers: Answers, end: int) -> str:
    """The user's words, or else the file's, or else the number."""
    given = answers.scale.given[end]
    point = answers.scale.points[end]
    in_cells = [label for place, label in answers.labels.items() if answers.codes[place] == point]
    for label in given, answers.column.value_labels.get(point, ""), *in_cells:
        words = words_of(label)
        if words:
            return words
    return spelt(point)


def _number_of_points(answers: Answers) -> int | None:
    ends = answers.scale.ends
    if ends is None:
        return len(answers.scale.points)

    if answers.n_answers >= _FEWEST_ANSWERS and answers.index is not None:
        used = np.unique(answers.opinions[answers.is_answer])
        even = np.linspace(-1, 1, len(used))
        if 2 < len(used) <= _MOST_POINTS and np.abs(used - even).max() <= _TWO_DECIMALS:
            return len(used)

    span = abs(ends[1] - ends[0])
    if span.is_integer() and answers.are_whole_steps_from(ends[0]):
        return int(span) + 1
    return None


def _dropped(answers: Answers) -> Iterator[DroppedAnswer]:
    places = np.flatnonzero(np.isnan(answers.opinions) & (answers.counts > 0))
    is_empty = np.isnan(answers.codes[places]) & ~np.isin(places, list(answers.labels))
    held = places[~is_empty]
    is_listed = answers.is_listed[held]
    yield from _capped(answers, held[~is_listed], "off the scale")
    yield from _capped(answers, held[is_listed], "listed in missing")

    declared = list(_declared(answers))
    yield from declared
    n_empty = int(answers.counts[places[is_empty]].sum()) - sum(each.count for each in declared)
    if n_empty:
        yield DroppedAnswer("", "", n_empty, "empty")


def _capped(answers: Answers, places: np.ndarray, reason: str) -> Iterator[DroppedAnswer]:
    """These values by their codes, and then by their counts. The rarest of a long list are told as one."""
    places, counts = _without_repeats(answers, places)
    commonest = np.argsort(-counts, kind="stable")
    shown = commonest[:_MOST_DROPPED]
    for n in shown[np.argsort(answers.codes[places[shown]], kind="stable")]:
        code = answers.codes[places[n]]
        label = answers.words(places[n])
        if math.isnan(code):  # the file has the words themselves in the cell
            yield DroppedAnswer(label, "", int(counts[n]), reason)
        else:
            yield DroppedAnswer(spelt(code), label, int(counts[n]), reason)

    rest = commonest[_MOST_DROPPED:]
    if len(rest):
        yield DroppedAnswer("…", f"{len(rest):,} more", int(counts[rest].sum()), reason)


def _without_repeats(answers: Answers, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(places, counts), where values with one code, such as 99 and 99.0, are the same."""
    _, first, same = np.unique(answers.codes[places], return_index=True, return_inverse=True, equal_nan=False)
    return places[first], np.bincount(same, answers.counts[places]).astype(int)


def _declared(answers: Answers) -> Iterator[DroppedAnswer]:
    codes = answers.column.declared_missing
    if codes is None:
        return
    if answers.chosen is not None:
        codes = codes[answers.chosen]
    for code, count in codes.value_counts().sort_index().items():
        label = words_of(answers.column.value_labels.get(code, ""))
        yield DroppedAnswer(spelt(code), label, int(count), "declared missing")
