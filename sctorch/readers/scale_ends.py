"""Where the labels and the values of a column say that its scale ends."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sctorch.readers.answers import Answers
from sctorch.readers.cells import fold
from sctorch.readers.non_answers import is_non_answer
from sctorch.readers.wording import spelt, words_of

# In a smaller sample, codes without labels do not tell a wrong scale from a few slips and refusals.
_FEWEST_FOR_BARE_CODES = 50
# A bare code next to the scale continues it if so many people hold it, in number and as a share of its
# neighbour's. For the digits that often stand for a refusal or "Don't know", it is a share of everyone.
_FEWEST_AT_A_CODE = 3
_LEAST_SHARE = 0.03
_DIGITS_FOR_MISSING = [{7, 8, 9}, {7, 8}, {8, 9}, {8}, {9}]
# An end is not empty by chance if this many people were to be expected there: e⁻¹⁰ is 1 in 22,000.
_EXPECTED_AT_AN_END = 10
# So many different numbers beyond the scale are answers, and not a codebook's few codes for a refusal.
_FEWEST_STRAYS = 4
_CODE_FOR_MISSING = re.compile(r"9*\d|([5-8])\1+")  # 8, 98, 997, 77 and 888
_MOST_POINTS = 1001  # a scale with more is as good as continuous

# Answers that a codebook puts after the last point of a scale, and that are not on it.
_BESIDE_THE_SCALE = re.compile(
    r"other|something else|none of|neither|both|(it )?depends|not sure|unsure|undecided|no preference"
    r"|apolitical|does not apply|(did not|didn't|would not|wouldn't) vote"
)


@dataclass(frozen=True)
class Span:
    """A scale that takes every code from `low` to `high`, and the answers that were read by it."""

    answers: Answers
    low: float
    high: float

    @classmethod
    def of(cls, answers: Answers) -> "Span | None":
        """None for a list of words, or of codes that are out of order or have gaps."""
        scale = answers.scale
        if scale.has_words:
            return None
        codes = np.array(scale.points, dtype=float)
        is_consecutive = set(np.diff(codes)) in ({1}, {-1})
        if scale.ends is None and not is_consecutive:
            return None
        return cls(answers, float(codes.min()), float(codes.max()))

    def fitting_ends(self) -> tuple[float, float]:
        """The lower and the higher. They are the scale's own, unless there is good evidence for others."""
        low = self.low
        high = self.high
        has_whole_ends = low.is_integer() and high.is_integer()
        if has_whole_ends and high - low < _MOST_POINTS and self.answers.are_whole_steps_from(low):
            low = self._fitting_end(self.low, outwards=-1)
            high = self._fitting_end(self.high, outwards=+1)

        strays = [code for code in self._counts_beyond if self._is_stray(code)]
        if len(strays) < _FEWEST_STRAYS:
            return low, high
        low = min(low, strays[0])
        high = max(high, strays[-1])
        if all(code.is_integer() for code in strays):
            return low, high
        unit = 10.0 ** math.floor(math.log10(high - low))  # a continuous scale ends at round numbers
        return math.floor(low / unit) * unit, math.ceil(high / unit) * unit

    @cached_property
    def labels(self) -> dict[float, str]:
        """The words of each code that has any, in a cell or in a value label."""
        answers = self.answers
        in_cells = {answers.codes[place]: label for place, label in answers.labels.items()}
        return {
            float(code): words_of(label)
            for code, label in (in_cells | dict(answers.column.value_labels)).items()
            if not isinstance(code, str) and not math.isnan(code) and words_of(label)
        }

    @cached_property
    def beyond(self) -> np.ndarray:
        """The places of the values that are dropped for lying outside, among rows that pass the filters."""
        answers = self.answers
        places = np.flatnonzero(np.isnan(answers.opinions))
        places = places[(answers.counts[places] > 0) & ~answers.is_listed[places]]
        codes = answers.codes[places]
        return places[np.isfinite(codes) & ((codes < self.low) | (codes > self.high))]

    @cached_property
    def _counts_beyond(self) -> dict[float, int]:
        """By their codes, which rise."""
        codes, same = np.unique(self.answers.codes[self.beyond], return_inverse=True)
        counts = np.bincount(same, self.answers.counts[self.beyond]).astype(int)
        return dict(zip(codes.tolist(), counts.tolist(), strict=True))

    def _is_stray(self, code: float) -> bool:
        """Whether a number beyond the scale looks more like an answer than like a code for none."""
        if not code.is_integer():
            return True
        may_mean_missing = code < 0 <= self.low or _CODE_FOR_MISSING.fullmatch(spelt(abs(code)))
        return code not in self.labels and not may_mean_missing

    def _fitting_end(self, end: float, outwards: int) -> float:
        further = self._continuation(end, outwards)
        if further != end:
            return further

        codes = end - outwards * np.arange(self.high - self.low + 1)  # from this end inwards
        counts = self._answers_by_code[::-outwards]
        is_in_use = (counts > 0) | [self._is_labelled_as_answer(code) for code in codes]
        outermost = float(codes[is_in_use.argmax()])
        if self._codebook_names(outermost) or stops_short(counts):
            return outermost
        return end

    def _continuation(self, end: float, outwards: int) -> float:
        """The last of the codes next to this end that seem to be answers too, or the end itself."""
        run: list[float] = []
        while self._may_continue(end + outwards * (len(run) + 1)):
            run.append(end + outwards * (len(run) + 1))
        labelled = [code for code in run if code in self.labels]
        if labelled:
            return labelled[-1]

        answers = self.answers
        if not run or answers.counts.sum() < _FEWEST_FOR_BARE_CODES:
            return end
        neighbours = answers.counts[answers.codes == end].sum()
        for n, code in enumerate(run):
            may_mean_missing = outwards > 0 and code < 10 and set(run[n:]) in _DIGITS_FOR_MISSING
            measure = answers.counts.sum() if may_mean_missing else neighbours
            if self._counts_beyond[code] < max(_FEWEST_AT_A_CODE, _LEAST_SHARE * measure):
                return code - outwards
            neighbours = self._counts_beyond[code]
        return run[-1]

    def _may_continue(self, code: float) -> bool:
        """Whether this code beyond the scale is dropped or was offered, and nothing says it is no answer."""
        if code not in self._counts_beyond and not self._is_only_in_codebook(code):
            return False
        if code in self.labels:
            return self._is_labelled_as_answer(code) and not _BESIDE_THE_SCALE.match(fold(self.labels[code]))
        # Below a scale from 0 or 1, negative codes mean missing, unless they mirror it, as −3 does 3.
        return not code < 0 <= self.low or -self.high in self._counts_beyond

    def _is_only_in_codebook(self, code: float) -> bool:
        column = self.answers.column
        if code not in self.labels or self.answers.missing.intersection([code, fold(self.labels[code])]):
            return False
        is_declared = column.declared_missing is not None and (column.declared_missing == code).any()
        return not is_declared and code not in self.answers.codes

    @cached_property
    def _answers_by_code(self) -> np.ndarray:
        """How many rows give each answer from `low` to `high`. A filter may leave one empty, so all count."""
        answers = self.answers
        is_answer = answers.is_answer.copy()
        is_answer[[place for place, label in answers.labels.items() if is_non_answer(label)]] = False
        steps = (answers.codes[is_answer] - self.low).astype(int)
        return np.bincount(steps, answers.counts_in_file[is_answer], minlength=int(self.high - self.low) + 1)

    def _is_labelled_as_answer(self, code: float) -> bool:
        return code in self.labels and not is_non_answer(self.labels[code])

    def _codebook_names(self, code: float) -> bool:
        """Whether value labels name this answer and another. Cells can name only those that were given."""
        named = [each for each in self.answers.column.value_labels if self._is_labelled_as_answer(each)]
        return code in named and len(named) > 1


def stops_short(counts: np.ndarray) -> bool:
    """Whether these counts, from an end of a scale inwards, begin with an empty point and not by chance."""
    first = int((counts > 0).argmax())
    if first == 0 or counts.sum() < _FEWEST_FOR_BARE_CODES:
        return False
    last, before_last = np.append(counts, 0)[first : first + 2]
    # A tail thins out ever faster, so let the fall to the empty point be the square of the one before it.
    fall = last / max(last, before_last)
    return bool(last * fall**2 >= _EXPECTED_AT_AN_END)
