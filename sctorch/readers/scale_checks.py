"""Whether a scale fits the labels and the values of its column. If not, a warning names the one that does."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sctorch.errors import ScaleWarning, warn
from sctorch.readers.answers import Answers
from sctorch.readers.cells import fold, to_number
from sctorch.readers.non_answers import is_non_answer
from sctorch.readers.wording import describe_answers, listing, spelt, words_of

# Fewer people than this may all answer on one half of a scale by chance.
_FEWEST_FOR_ONE_HALF = 30
# In a smaller sample, codes without labels do not tell a wrong scale from a few slips and refusals.
_FEWEST_FOR_BARE_CODES = 50
# A bare code next to the scale continues it if so many people hold it, both in all and beside its neighbour.
_FEWEST_AT_A_CODE = 3
_LEAST_SHARE_OF_NEIGHBOUR = 0.03
# An end is not empty by chance if this many people were to be expected there: e⁻¹⁰ is 1 in 22,000.
_EXPECTED_AT_AN_END = 10
# So many different numbers beyond the scale are answers, and not a codebook's few codes for a refusal.
_FEWEST_STRAYS = 4
_MOST_POINTS = 1001  # a scale with more is as good as continuous

# Answers that a codebook puts after the last point of a scale, and that are not on it.
_BESIDE_THE_SCALE = re.compile(
    r"other|something else|none of|neither|both|(it )?depends|not sure|unsure|undecided|no preference"
    r"|apolitical|does not apply|(did not|didn't|would not|wouldn't) vote"
)
_CODE_FOR_MISSING = re.compile(r"9+\d|([5-8])\1+")  # 98, 997, 77 and 888


def check_scale(answers: Answers) -> None:
    """Warn of each way in which an item's scale does not fit."""
    _check_for_shifted_codes(answers)
    _check_for_non_answers(answers)
    span = _Span.of(answers)
    complaint = _listed_ends_unused(answers) if span is None else span.complaint()
    if _lie_on_one_half(answers):
        details = complaint or describe_answers(answers.column)
        warn(f"Every answer lies on one half of its scale, so check that scale. {details}", ScaleWarning)
    elif complaint:
        warn(complaint, ScaleWarning)


def _check_for_shifted_codes(answers: Answers) -> None:
    """Survey tools often store the answers 0 to 10 as the codes 1 to 11."""
    scale = answers.scale
    if not scale.ends or any(words_of(point) for point in scale.given):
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
        fix = f"Give missing={_typed(codes)}"
    else:
        taken = set(answers.opinions[found])
        points = zip(answers.scale.given, answers.scale.points, strict=True)
        rest = [given for given, point in points if answers.scale.opinion_of_point(point) not in taken]
        fix = f"Unless that is meant, give it the scale {_typed(rest)}"
    warn(
        f"In column {answers.column.name!r}, non-answers lie on the scale, and count as opinions: "
        f"{_counted(answers, found)}. {fix}.",
        ScaleWarning,
    )


@dataclass(frozen=True)
class _Span:
    """A scale that takes every code from `low` to `high`, with what the file says of codes near it.

    Attributes:
        labels: The words of each code that has any, in a cell or in a value label.
    """

    answers: Answers
    low: float
    high: float
    labels: dict[float, str]

    @classmethod
    def of(cls, answers: Answers) -> "_Span | None":
        """None for a list of words, or of codes that are out of order or have gaps."""
        scale = answers.scale
        codes = [point for point in scale.points if isinstance(point, float)]
        if scale.has_words or (scale.ends is None and set(np.diff(codes)) not in ({1}, {-1})):
            return None
        in_cells = {answers.codes[place]: label for place, label in answers.labels.items()}
        labels = {
            float(code): words_of(label)
            for code, label in (in_cells | dict(answers.column.value_labels)).items()
            if not isinstance(code, str) and not math.isnan(code) and words_of(label)
        }
        return cls(answers, min(codes), max(codes), labels)

    def complaint(self) -> str | None:
        low, high = self._fitting_ends()
        if (low, high) == (self.low, self.high) or low >= high:
            return None
        answers = self.answers
        signs = []
        is_lost = (low <= answers.codes) & (answers.codes <= high) & self._is_off_the_scale()
        if is_lost.any():
            signs.append(f"it drops {_counted(answers, np.flatnonzero(is_lost))}")
        unused = [spelt(end) for end in (self.low, self.high) if not low <= end <= high]
        if unused:
            signs.append(f"nobody's answer is {' or '.join(unused)}")
        if not signs:
            signs.append("the file has labels for answers beyond it")

        first, last = answers.scale.points[0], answers.scale.points[-1]
        fitting = [low, high] if first == self.low else [high, low]
        otherwise = ", or list in missing the codes that are not answers" if is_lost.any() else ""
        return (
            f"The scale {_typed([first, last])} does not fit column {answers.column.name!r}: "
            f"{', and '.join(signs)}. Its answers run from {self._shown(low)} to {self._shown(high)}. "
            f"Check the codebook, and give it the scale {_typed(fitting)}{otherwise}."
        )

    def _fitting_ends(self) -> tuple[float, float]:
        low, high = self.low, self.high
        used = self.answers.codes[self.answers.is_answer]
        has_whole_points = low.is_integer() and high.is_integer() and high - low < _MOST_POINTS
        if has_whole_points and (used == used.round()).all():
            low = self._fitting_end(self.low, outwards=-1)
            high = self._fitting_end(self.high, outwards=+1)
        strays = self._strays()
        return float(strays.min(initial=low)), float(strays.max(initial=high))

    def _fitting_end(self, end: float, outwards: int) -> float:
        further = end
        while self._continues_the_scale(further + outwards, further):
            further += outwards
        if further != end:
            return further

        # The codes from this end inwards, and how many in the whole file give each as an answer.
        codes = end - outwards * np.arange(self.high - self.low + 1)
        counts = self._answers_at(codes)
        if counts[0] or self._has_answers_label(end) or not counts.any():
            return end
        is_in_use = (counts > 0) | [self._has_answers_label(code) for code in codes]
        outermost = int(is_in_use.argmax())
        if self._labels_end_at(codes[outermost]) or _stops_short(counts):
            return float(codes[outermost])
        return end

    def _continues_the_scale(self, code: float, neighbour: float) -> bool:
        answers = self.answers
        holds_it = answers.codes == code
        if answers.is_listed[holds_it].any():
            return False
        if code in self.labels:
            is_beside = _BESIDE_THE_SCALE.match(fold(self.labels[code]))
            is_declared = answers.column.declared_missing is not None and not holds_it.any()
            return self._has_answers_label(code) and not is_beside and not is_declared
        # Below a scale from 0 or 1, negative codes mean missing, unless they mirror it, as −3 does 3.
        if code < 0 <= self.low and not answers.counts[answers.codes == -self.high].any():
            return False
        if any(self._has_answers_label(other) for other in self._run_of_codes(code, code - neighbour)):
            return True
        count = answers.counts[holds_it].sum()
        beside_it = answers.counts[answers.codes == neighbour].sum()
        least = max(_FEWEST_AT_A_CODE, _LEAST_SHARE_OF_NEIGHBOUR * beside_it)
        return bool(count >= least and answers.counts.sum() >= _FEWEST_FOR_BARE_CODES)

    def _run_of_codes(self, code: float, step: float) -> Iterable[float]:
        """From this one on, as long as some row holds each."""
        while self.answers.counts[self.answers.codes == code].any():
            yield code
            code += step

    def _strays(self) -> np.ndarray:
        """The numbers off the scale, if they are too many and too varied to be codes for a refusal."""
        answers = self.answers
        codes = np.unique(answers.codes[self._is_off_the_scale()])
        codes = codes[np.isfinite(codes) & ~np.isin(codes, list(self.labels))]
        is_whole = codes == codes.round()
        is_negative_code = is_whole & (codes < 0)
        if self.low < 0:  # then only the ones that look it
            is_negative_code = np.zeros(len(codes), dtype=bool)
        looks_missing = is_negative_code.copy()
        looks_missing[is_whole] |= np.array(
            [bool(_CODE_FOR_MISSING.fullmatch(spelt(abs(code)))) for code in codes[is_whole]], dtype=bool
        )
        # One-digit codes such as 7, 8 and 9 are left to the walk from the end of the scale.
        looks_missing |= is_whole & (np.abs(codes) < 10)
        strays = codes[~looks_missing]
        return strays if len(strays) >= _FEWEST_STRAYS else np.empty(0)

    def _is_off_the_scale(self) -> np.ndarray:
        answers = self.answers
        is_outside = (answers.codes < self.low) | (answers.codes > self.high)
        return is_outside & np.isnan(answers.opinions) & ~answers.is_listed & (answers.counts > 0)

    def _answers_at(self, codes: np.ndarray) -> np.ndarray:
        """How many rows of the whole file hold each of these codes of the scale, as an answer."""
        answers = self.answers
        counts = answers.counts_in_file * answers.is_answer
        for place, label in answers.labels.items():
            if is_non_answer(label):
                counts[place] = 0
        held = counts > 0
        places = (answers.codes[held] - self.low).round().astype(int)
        by_code = np.bincount(places, counts[held], minlength=len(codes))
        return by_code[(codes - self.low).astype(int)]

    def _has_answers_label(self, code: float) -> bool:
        return code in self.labels and not is_non_answer(self.labels[code])

    def _labels_end_at(self, code: float) -> bool:
        """Whether the file's codebook names this answer and another. Cells name only those given."""
        named = [each for each in self.answers.column.value_labels if self._has_answers_label(each)]
        return code in named and len(named) > 1

    def _shown(self, code: float) -> str:
        return f"{code:g} (“{self.labels[code]}”)" if code in self.labels else f"{code:g}"


def _stops_short(counts: np.ndarray) -> bool:
    """Whether these counts, from an end of a scale inwards, begin with an empty point and not by chance."""
    first = int((counts > 0).argmax())
    if first == 0 or counts.sum() < _FEWEST_FOR_BARE_CODES:
        return False
    last, before_last = np.append(counts, 0)[first : first + 2]
    # A tail thins out ever faster, so let the fall to the empty point be the square of the one before it.
    fall = last / max(last, before_last)
    return bool(last * fall**2 >= _EXPECTED_AT_AN_END)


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
        if _stops_short(inwards) and fold(words_of(scale.given[end])) not in in_codebook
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
    if answers.counts_in_file @ answers.is_answer < _FEWEST_FOR_ONE_HALF:
        return False
    opinions = answers.opinions[answers.is_answer]
    return not opinions.min() < 0 < opinions.max()


def _counted(answers: Answers, places: Iterable[int]) -> str:
    in_order = sorted(places, key=lambda place: answers.codes[place])
    return listing([(answers.shown(place), int(answers.counts[place])) for place in in_order])


def _typed(values: Iterable[object]) -> str:
    """A list as both Python and the command line take it."""
    return f"[{','.join(repr(each) if isinstance(each, str) else spelt(each) for each in values)}]"
