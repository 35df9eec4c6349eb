"""A range of numbers, where a filter or a merge takes a value."""

import re
from dataclasses import dataclass

from sctorch.errors import InputError
from sctorch.readers.cells import fold
from sctorch.readers.wording import spelt

_NUMBER = r"[+-]?\d+(?:\.\d+)?"
_RANGE = re.compile(rf"({_NUMBER}) ?\.\. ?({_NUMBER})")


@dataclass(frozen=True)
class NumberRange:
    """From `low` to `high`, both included. Python's `range` holds only the numbers at its `step`."""

    low: float
    high: float
    step: int | None = None

    @classmethod
    def of(cls, value: object) -> "NumberRange | None":
        """For `range(18, 31)` or "18..30". None for any other value."""
        if isinstance(value, range):
            low, high = sorted([value[0], value[-1]])
            return cls(low, high, abs(value.step))
        match = _RANGE.fullmatch(fold(value))
        if match is None:
            return None
        return cls(float(match[1]), float(match[2]))

    def check(self, argument: str) -> None:
        if self.low > self.high:
            rising = f"{spelt(self.high)}..{spelt(self.low)}"
            raise InputError(f"{argument} has a range that runs backwards. Write it as {rising}.")

    def __contains__(self, number: float) -> bool:
        if not self.low <= number <= self.high:
            return False
        return self.step is None or (number - self.low) % self.step == 0

    def __str__(self) -> str:
        steps = "" if self.step in (None, 1) else f" in steps of {self.step}"
        return f"from {spelt(self.low)} to {spelt(self.high)}{steps}"
