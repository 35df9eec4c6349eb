"""Progress on standard error, which appears only when a run turns out to be long."""

import os
import sys
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Progress = Callable[[float], None]  # takes the fraction done

# In seconds.
_PATIENCE = 2.0  # work that is done sooner shows nothing
_BETWEEN_LINES = 10.0  # of a log, which keeps them all
_BETWEEN_FRAMES = 0.2  # of a terminal's bar
_LEAST_WATCH = 4.0  # before this, the pace of the work says nothing

_STEADY = 1.5  # the most by which the pace may have changed, for it to foretell the rest


class Meter:
    """The work done against the time spent on it."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.started = time.monotonic()
        self.due = _PATIENCE  # when it is next shown
        # Its history: by each of these seconds, that fraction was done.
        self.seconds: list[float] = []
        self.fractions: list[float] = []
        self.bar: Any = None

    def report(self, fraction: float) -> None:
        """Note the fraction done, and show it if that is due."""
        now = time.monotonic() - self.started
        if not self.seconds or now >= self.seconds[-1] + _BETWEEN_FRAMES:
            self.seconds.append(now)
            self.fractions.append(fraction)
        if now >= self.due and fraction < 1:
            self.due = now + self._show(fraction)

    def seconds_left(self) -> float | None:
        """At the recent pace, if that is the pace of the work before it too. Otherwise it is unknown."""
        last = len(self.seconds) - 1
        middle = bisect_left(self.seconds, (self.seconds[0] + self.seconds[last]) / 2)
        if self.seconds[last] - self.seconds[0] < _LEAST_WATCH or middle == last:
            return None
        early_pace = self._pace(0, middle)
        recent_pace = self._pace(middle, last)
        is_steady = 0 < early_pace / _STEADY <= recent_pace <= early_pace * _STEADY
        if not is_steady:
            return None
        return (1 - self.fractions[last]) / recent_pace

    def _pace(self, first: int, last: int) -> float:
        """The fraction done in a second, between two entries of the history."""
        return (self.fractions[last] - self.fractions[first]) / (self.seconds[last] - self.seconds[first])

    def _show(self, fraction: float) -> float:
        """A terminal gets a bar, and a log a line. Returns the time until the next."""
        from tqdm import tqdm  # which a short run never has to load

        seconds = self.seconds_left()
        left = "" if seconds is None else f"{tqdm.format_interval(seconds)} left"
        if not sys.stderr.isatty():
            print(f"{self.label} {fraction:4.0%}, {left}".rstrip(", "), file=sys.stderr)
            return _BETWEEN_LINES
        if self.bar is None:
            layout = "{desc} {percentage:3.0f}%|{bar}|{postfix}"
            self.bar = tqdm(desc=self.label, total=1, bar_format=layout, leave=False)
        self.bar.n = fraction
        self.bar.set_postfix_str(left)
        return _BETWEEN_FRAMES


def _ignore(fraction: float) -> None:
    pass


# The one meter that is shown, and where the next piece of work within it is to report.
_outermost: ContextVar[Meter | None] = ContextVar("outermost", default=None)
_within: ContextVar[Progress] = ContextVar("within", default=_ignore)


@contextmanager
def progress(label: str) -> Iterator[Progress]:
    """Yield a function that takes the fraction done. Work within other work shows nothing of its own."""
    if _outermost.get() or os.environ.get("TQDM_DISABLE"):
        report = _within.get()
        with reporting_to(_ignore):  # or work within this would report its own fraction as this one's
            yield report
        return
    meter = Meter(label)
    token = _outermost.set(meter)
    try:
        yield meter.report
    finally:
        _outermost.reset(token)
        if meter.bar is not None:
            meter.bar.close()


def share_of(report: Progress, first: float, last: float) -> Progress:
    """For a piece of the work, which takes the whole from the fraction `first` to `last`."""
    return lambda fraction: report(first + fraction * (last - first))


@contextmanager
def reporting_to(report: Progress) -> Iterator[None]:
    """Let the one piece of work in this block pass on its progress."""
    token = _within.set(report)
    try:
        yield
    finally:
        _within.reset(token)


@contextmanager
def off_the_clock() -> Iterator[None]:
    """For what happens once, as compiling does, and so says nothing of the pace."""
    began = time.monotonic()
    yield
    meter = _outermost.get()
    if meter is not None:
        meter.started += time.monotonic() - began
