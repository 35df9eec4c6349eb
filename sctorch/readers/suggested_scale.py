"""The scale that a column seems to have. It is for a user to check, and nothing here applies it."""

import re
from typing import Any

import pandas as pd

from sctorch.readers import likert
from sctorch.readers.cells import Column, fold, is_name_of_id
from sctorch.readers.non_answers import is_non_answer
from sctorch.readers.scales import as_answer
from sctorch.readers.tally import FEWEST_FOR_A_GAP, Entry, Tally, codes_far_above
from sctorch.readers.worded_ends import find_worded_ends
from sctorch.readers.wording import words_of

_FEWEST_POINTS = 3  # two bare codes are a yes and a no
_MOST_POINTS = 11  # from 0 to 10
_THERMOMETER = (0, 100)
_REACH_OF_A_SCORE = 0.5  # a score from −1 to 1 passes this on both sides, unlike small differences
_MOST_WORDED_ANCHORS = 3  # the two ends and the middle

# By such a name or title, bare numbers are categories, counts or part of the sample's design.
_NOT_AN_OPINION = re.compile(
    r"(^|[\W_\d])(w|wt|wgt|weights?|sex|gender|race|ethnicity|religion|region|state|country|district|city"
    r"|marital|occupation|party|group|condition|treatment|mode|status|type|code|wave|round|year|month|day"
    r"|hours?|minutes?|age|stratum|strata|cluster|psu|progress|duration|number of|count)($|[\W_\d])"
    r"|(weight|wght|wgt)$"
)
_RATING = re.compile(
    r"thermometer|\b(rate|rating|scale|agree|feel|trust|approv|support|oppos|favou?r|satisf)"
)


def suggested_scale(column: Column, tally: Tally) -> list[Any] | None:
    """Its two ends, or all its answers in order. None unless there are signs that it measures one thing."""
    if len(tally.given) < 2 or column.cells.dtype.kind in "bmM":
        return None
    ends = find_worded_ends(column, tally)
    if ends is not None and not any(entry.has_code and entry.words for entry in tally.given):
        return [ends.low, ends.high] if len(ends.between) + 2 <= _MOST_POINTS else None
    dtype = column.cells.dtype
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        return _of_ordered_categories(dtype.categories.tolist(), tally)

    if not any(entry.has_code for entry in tally.given):
        return likert.in_order([entry.words or entry.value for entry in tally.given])
    if not all(entry.has_code or likert.is_beside_the_scale(entry.words) for entry in tally.given):
        return None
    points = _points([entry for entry in tally.answers if entry.has_code])
    if len(points) < 2:
        return None
    if any(entry.words for entry in points):
        return _of_labelled_codes(points)
    if _is_named_as_no_opinion(column):
        return None
    return _of_bare_numbers(points)


def left_out(scale: list[Any], tally: Tally) -> list[Entry]:
    """The answers that are not on a suggested scale, such as "Other party"."""
    if len(scale) == 2 and not any(isinstance(end, str) for end in scale):
        low, high = sorted(scale)
        return [entry for entry in tally.given if not low <= entry.code <= high]
    return [entry for entry in tally.given if place_on(scale, entry) is None]


def place_on(scale: list[Any], entry: Entry) -> float | None:
    """Where an answer stands in a list of them. Bare numbers stand between two words."""
    for place, point in enumerate(scale):
        has_its_words = bool(entry.words) and fold(words_of(point)) == fold(entry.words)
        if has_its_words or as_answer(point) == as_answer(entry.value):
            return place
    return 0.5 if len(scale) == 2 and entry.has_code else None


def _is_named_as_no_opinion(column: Column) -> bool:
    """A column named "party" holds categories, but "Feeling towards the Labour Party" does not."""
    texts = [fold(column.name), fold(column.title)]
    if any(map(_RATING.search, texts)):
        return False
    return any(is_name_of_id(text) or _NOT_AN_OPINION.search(text) for text in texts)


def _of_ordered_categories(categories: list[Any], tally: Tally) -> list[Any] | None:
    codes = [entry.value for entry in tally.non_answers]
    answers = [each for each in categories if each not in codes and not is_non_answer(str(each))]
    scale = [each if isinstance(each, int | float) else str(each) for each in answers]
    # pandas takes the codes of a Stata file for an order, although they may be alphabetical.
    words = [each for each in scale if isinstance(each, str)]
    if scale == sorted(words):
        return _in_order_of_words(words)
    return scale


def _in_order_of_words(words: list[str]) -> list[str]:
    """As they are, unless they are known to have another order."""
    ordered = likert.in_order(words)
    return words if ordered is None or ordered[::-1] == words else ordered


def _points(entries: list[Entry]) -> list[Entry]:
    """Without what follows a scale's last point, such as "7 Other party" or "55 Would not vote"."""
    far_above = codes_far_above(entries)
    points = [entry for entry in entries if entry.code not in far_above]
    while points and likert.is_beside_the_scale(points[-1].words):
        points.pop()
    return points


def _of_labelled_codes(points: list[Entry]) -> list[Any] | None:
    first = points[0]
    last = points[-1]
    span = last.code - first.code
    codes = [entry.value for entry in points]
    labels = [entry.words for entry in points if entry.words]
    if not (first.words and last.words) or len(set(codes)) < len(codes):
        return None

    has_words_at_anchors_only = len(labels) <= _MOST_WORDED_ANCHORS and len(labels) < len(points)
    if has_words_at_anchors_only:
        is_rating = span < _MOST_POINTS or (first.code, last.code) == _THERMOMETER
        return [first.value, last.value] if is_rating else None
    if len(labels) < len(points) or len(points) > _MOST_POINTS:
        return None

    has_no_gap = span == len(points) - 1
    ordered = likert.in_order(labels)
    if ordered is not None and set(ordered) == set(labels):
        if has_no_gap and labels in (ordered, ordered[::-1]):
            return [first.value, last.value]
        # Survey tools keep a code when its answer is moved, so codes need not be in order.
        return [codes[labels.index(label)] for label in ordered]
    if has_no_gap and len(points) >= _FEWEST_POINTS and likert.speak_of_degrees(labels):
        return [first.value, last.value]
    return None


def _of_bare_numbers(points: list[Entry]) -> list[Any] | None:
    low = points[0].code
    high = points[-1].code
    if (low, high) == _THERMOMETER:
        return list(_THERMOMETER)
    if not all(entry.code.is_integer() for entry in points):
        is_score = -1 <= low < -_REACH_OF_A_SCORE and _REACH_OF_A_SCORE < high <= 1
        return [-1, 1] if is_score else None

    if high in (8, 9) and points[-2].code < high - 1:  # too few people to tell an end from a refusal
        return None
    n_points = high - low + 1
    starts_as_a_scale = low in (0, 1) or low == -high
    n_people = sum(entry.count for entry in points)
    has_true_gap = len(points) < n_points and n_people >= FEWEST_FOR_A_GAP * n_points
    counts_rows = n_people == len(points) == n_points
    if starts_as_a_scale and _FEWEST_POINTS <= n_points <= _MOST_POINTS and not (has_true_gap or counts_rows):
        return [int(low), int(high)]
    return None
