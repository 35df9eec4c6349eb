"""Whether a scale fits the labels and the values of its column. If not, a warning names the one that does."""

import math
from collections.abc import Iterable

import numpy as np

from sctorch.errors import ScaleWarning, warn
from sctorch.readers.answers import Answers
from sctorch.readers.cells import fold, to_number
from sctorch.readers.label_order import check_order
from sctorch.readers.non_answers import is_non_answer
from sctorch.readers.scale_ends import Span, stops_short
from sctorch.readers.tally import tally
from sctorch.readers.worded_ends import find_worded_ends
from sctorch.readers.wording import describe_answers, listing, spelt, typed, words_of

# Fewer people than this may all answer on one half of a scale by chance.
_FEWEST_FOR_ONE_HALF = 30
_MOST_LISTED = 10  # of the values that a scale drops


def check_scale(answers: Answers) -> None:
    """Warn of each way in which an item's scale does not fit."""
    _check_for_shifted_codes(answers)
    _check_for_non_answers(answers)
    span = Span.of(answers)
    check_order(answers, span)
    complaint = _listed_ends_unused(answers) if span is None else _ends_misplaced(span)
    if _lie_on_one_half(answers):
        details = complaint or describe_answers(answers.column)
        warn(f"Every answer lies on one half of its scale, so check that scale. {details}", ScaleWarning)
    elif complaint:
        warn(complaint, ScaleWarning)


def _check_for_shifted_codes(answers: Answers) -> None:
    """Survey tools often store the answers 0 to 10 as the codes 1 to 11."""
    scale = answers.scale
    numbers = [point for point in scale.given if not words_of(point)]
    if not numbers or not (scale.ends or scale.has_words):
        return
    for code, label in answers.column.value_labels.items():
        number = to_number(fold(label))
        if isinstance(code, str) or number == code:
            continue
        is_on_scale = not math.isnan(scale.opinion_of(number))
        if is_on_scale:
            warn(
                f"In column {answers.column.name!r}, the code {code:g} is labelled {label!r}. A scale of "
                "numbers means the codes, not the labels, so check that you gave the codes of its ends.",
                ScaleWarning,
            )
            return


def _check_for_non_answers(answers: Answers) -> None:
    counted = [place for place in answers.labels if answers.is_answer[place] and answers.counts[place]]
    found = [place for place in counted if is_non_answer(answers.labels[place])]
    if not found:
        return
    found.sort(key=lambda place: answers.codes[place])
    if answers.scale.ends:
        codes = dict.fromkeys(answers.codes[found])
        fix = f"Give missing={typed(codes)}"
    else:
        taken = set(answers.opinions[found])
        points = zip(answers.scale.given, answers.scale.points, strict=True)
        rest = [given for given, point in points if answers.scale.opinion_of_point(point) not in taken]
        fix = f"Unless that is meant, give it the scale {typed(rest)}"
    warn(
        f"In column {answers.column.name!r}, non-answers lie on the scale, and count as opinions: "
        f"{_counted(answers, found)}. {fix}.",
        ScaleWarning,
    )


def _ends_misplaced(span: Span) -> str | None:
    """For a scale of numbers."""
    answers = span.answers
    unplaced = _unplaced_words(answers)
    low, high = span.fitting_ends()
    if unplaced:
        complaint = _ends_in_words(span, unplaced, is_narrower=low > span.low or high < span.high)
        if complaint:
            return complaint
    if low >= high or (math.isclose(low, span.low) and math.isclose(high, span.high)):
        return None
    codes = answers.codes[span.beyond]
    lost = span.beyond[(low <= codes) & (codes <= high)]
    unused = [spelt(end) for end in (span.low, span.high) if not low <= end <= high]
    signs = []
    if len(lost) > _MOST_LISTED:
        extremes = f"{answers.codes[lost].min():g} to {answers.codes[lost].max():g}"
        signs.append(f"it drops {answers.counts[lost].sum():,} answers, from {extremes}")
    elif len(lost):
        signs.append(f"it drops {_counted(answers, lost)}")
    if unused:
        signs.append(f"nobody's answer is {' or '.join(unused)}")
    if not signs:
        signs.append("the file labels answers beyond it")

    given = answers.scale.points[0], answers.scale.points[-1]
    fitting = [low, high] if given[0] == span.low else [high, low]
    labelled = [f"{spelt(end)} is labelled “{span.labels[end]}”" for end in fitting if end in span.labels]
    reason = f", where {' and '.join(labelled)}" if labelled else ""
    otherwise = " Or, if those are not answers, list them in missing." if len(lost) else ""
    return (
        f"The scale {typed(given)} does not fit column {answers.column.name!r}: {', and '.join(signs)}. "
        f"If the codebook agrees, give it the scale {typed(fitting)}{reason}.{otherwise}"
    )


def _unplaced_words(answers: Answers) -> list[int]:
    """The places of the words that have no code, and may be answers all the same."""
    return [
        place
        for place, label in answers.labels.items()
        if math.isnan(answers.codes[place]) and not answers.is_listed[place] and not is_non_answer(label)
    ]


def _ends_in_words(span: Span, unplaced: list[int], is_narrower: bool) -> str | None:
    """Such words may be the true ends, so the numbers alone are no reason for a narrower scale."""
    answers = span.answers
    cause = (
        f"The scale {typed(answers.scale.given)} does not fit column {answers.column.name!r}: it drops "
        f"{_counted(answers, unplaced)}, which may be its ends."
    )
    ends = find_worded_ends(answers.column, tally(answers.column), answers.missing)
    if ends is not None:
        words = [ends.low, ends.high]
        if answers.scale.points[0] != span.low:
            words.reverse()
        return f"{cause} If so, give it the scale {typed(words)}, which takes in the numbers between them."
    if is_narrower:
        return f"{cause} If so, list every answer in order, words and numbers. If not, list them in missing."
    return None


def _listed_ends_unused(answers: Answers) -> str | None:
    """For a scale that lists its answers."""
    scale = answers.scale
    n_points = len(scale.points)
    places = ((answers.opinions[answers.is_answer] + 1) / 2 * (n_points - 1)).round().astype(int)
    counts = np.bincount(places, answers.counts_in_file[answers.is_answer], minlength=n_points)
    in_codebook = {fold(words_of(label)) for label in answers.column.value_labels.values()}
    unused = [
        scale.given[end]
        for end, inwards in ((0, counts), (-1, counts[::-1]))
        if stops_short(inwards) and fold(words_of(scale.given[end])) not in in_codebook
    ]
    if not unused:
        return None
    return (
        f"Nobody's answer in column {answers.column.name!r} is {' or '.join(map(repr, unused))}, where its "
        f"scale ends. Check the codebook, and list only the answers that were offered, as it spells them. "
        f"{describe_answers(answers.column)}"
    )


def _lie_on_one_half(answers: Answers) -> bool:
    """That is the sign of a wrong scale, such as [1, 7] for an item that runs from 1 to 4."""
    if answers.n_answers < _FEWEST_FOR_ONE_HALF:
        return False
    halves = answers.opinions < 0, answers.opinions > 0
    return not all((half & answers.is_answer).any() for half in halves)


def _counted(answers: Answers, places: Iterable[int]) -> str:
    in_order = sorted(places, key=lambda place: answers.codes[place])
    return listing([(answers.shown(place), int(answers.counts[place])) for place in in_order])
