"""The questions behind a survey's opinions, by which results are told in the survey's own words."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class DroppedAnswer:
    """One value in a column that did not count as an answer.

    Attributes:
        code: The value as the file has it, or "" for an empty cell.
        label: The words that the file attaches to it, if any.
        count: How many rows hold it, of those that pass the filters.
        reason: Why it does not count, such as "off the scale".
    """

    code: str
    label: str
    count: int
    reason: str


@dataclass(frozen=True)
class Item:
    """One column of answers, on its scale.

    Attributes:
        column: Its name in the file.
        title: The question as the file words it, or "" if it does not.
        scale: As the user gave it.
        low: The answer that stands for −1, in words where the file has them.
        high: The one that stands for +1.
        ends: The numbers that stand for −1 and +1. A list of words or codes counts from 1.
        n_points: How many evenly spaced answers it has, or None if any number between the ends is one.
        dropped: The values that did not count.
    """

    column: str
    title: str
    scale: tuple[object, ...]
    low: str
    high: str
    ends: tuple[float, float]
    n_points: int | None = None
    dropped: tuple[DroppedAnswer, ...] = ()

    @property
    def wording(self) -> str:
        """The best words for it that there are."""
        return self.title or self.column


@dataclass(frozen=True)
class Question:
    """What one opinion measures: a single item, or an index, which is the mean of several."""

    items: tuple[Item, ...]

    @property
    def is_index(self) -> bool:
        return len(self.items) > 1

    @property
    def name(self) -> str:
        """By its columns."""
        return " + ".join(item.column for item in self.items)

    @property
    def wording(self) -> str:
        """By the file's words, as far as it has them."""
        if self.is_index:
            return "Index of " + "; ".join(item.wording for item in self.items)
        return self.items[0].wording

    def end(self, sign: float) -> str:
        """The answer that stands for +1, or for −1. For an index, each item's, without repeats."""
        answers = [item.high if sign > 0 else item.low for item in self.items]
        return " / ".join(dict.fromkeys(answers))

    @property
    def ends(self) -> tuple[float, float]:
        """The numbers for −1 and +1. An index has its first item's if all span the same, and else ±1."""
        spans = {frozenset(item.ends) for item in self.items}
        if len(spans) > 1:
            return -1.0, 1.0
        return self.items[0].ends

    def on_own_scale(self, opinions: np.ndarray) -> np.ndarray:
        """Opinions between −1 and +1, as the numbers that respondents would give."""
        first, last = self.ends
        return (first + last) / 2 + opinions * (last - first) / 2
