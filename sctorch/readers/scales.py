"""The scale of a survey item, which says where between −1 and +1 each answer lies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sctorch.errors import InputError
from sctorch.readers.cells import fold, to_number

# Rounding can move an answer this far from the midpoint or an end, as it does 0.4 on [0.1, 0.7].
ROUNDING = 1e-12
_NOT_ANSWERS = frozenset(["", "nan", "inf", "-inf"])

Answer = float | str  # in the form in which answers are compared: a number, or folded words


def as_answer(value: object) -> Answer:
    """An answer that the user lists, in a scale or as missing, in the form in which it is compared."""
    text = fold(value)
    number = to_number(text)
    return text if math.isnan(number) else number


@dataclass(frozen=True)
class Scale:
    """An item's two ends, or all its answers in order. The first is −1 and the last is +1."""

    points: tuple[Answer, ...]
    given: tuple[object, ...] = field(compare=False)  # as the user wrote it

    @classmethod
    def parse(cls, argument: str, given: Iterable[object]) -> "Scale":
        """The scale that a user has `given`. An error names it as `argument`."""
        is_ordered = isinstance(given, Iterable) and not isinstance(given, str | set | dict)
        listed = list(given) if is_ordered else []
        points = tuple(as_answer(point) for point in listed)
        has_repeats = len(set(points)) < len(points)
        # None is looked for before folding, since the word "None" can be an answer.
        has_gaps = any(point is None for point in listed) or _NOT_ANSWERS.intersection(points)
        if len(points) < 2 or has_repeats or has_gaps:
            raise InputError(
                f"{argument}={given!r} is not a scale. Give its two different ends, as in [1,7], "
                "or each answer once and in order, as in [Disagree,Neutral,Agree]."
            )
        plain = [point.item() if isinstance(point, np.generic) else point for point in listed]
        return cls(points, tuple(plain))

    @property
    def ends(self) -> tuple[float, float] | None:
        """The two ends, if every number between them is an answer."""
        if len(self.points) != 2:
            return None
        first, last = self.points
        if isinstance(first, float) and isinstance(last, float):
            return first, last
        return None

    @property
    def has_words(self) -> bool:
        return any(isinstance(point, str) for point in self.points)

    def opinions_of(self, numbers: np.ndarray) -> np.ndarray:
        """The opinions that numbers stand for, NaN off the scale."""
        if self.ends is not None:
            return _rescaled(numbers, *self.ends)
        opinions = np.full(len(numbers), np.nan)
        for point in self.points:
            if isinstance(point, float):
                opinions[numbers == point] = self.opinion_of_point(point)
        return opinions

    def opinion_of(self, number: float) -> float:
        """The same for one number."""
        return self.opinions_of(np.array([number]))[0]

    def opinion_of_point(self, point: Answer) -> float:
        """The opinion at one of `points`, which are evenly spaced."""
        steps = len(self.points) - 1
        return (2 * self.points.index(point) - steps) / steps


def _rescaled(numbers: np.ndarray, first: float, last: float) -> np.ndarray:
    """(2x − first − last) / (last − first), or NaN beyond ±1. It works in place, as columns are long."""
    opinions = numbers * 2.0
    opinions -= first + last
    opinions /= last - first
    size = np.abs(opinions)
    np.putmask(opinions, size < ROUNDING, 0.0)  # the midpoint is exact, and never −0
    np.putmask(opinions, size > 1 + ROUNDING, np.nan)
    return opinions.clip(-1, 1, out=opinions)
