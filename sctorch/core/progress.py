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

_PATIENCE, _BETWEEN_LINES, _BETWEEN_FRAMES = 2.0, 10.0, 0.2  # seconds
_LEAST_WATCH = 4.0  # seconds of work, before which its pace says nothing
_STEADY = 1.5  # the most by which the pace may have changed, for it to foretell the rest


class Meter:
    """The work done against the time spent on it."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.started = time.monotonic()
        self.due = _PATIENCE
        self.seconds: list[float] = []
        self.fractions: list[float] = []
        self.bar: Any = None

    def report(self, fraction: float) -> None:
        now = time.monotonic() - self.started
        if not self.seconds or now >= self.seconds[-1] + _BETWEEN_FRAMES:
            self.seconds.append(now)
            self.fractions.append(fraction)
        if now >= self.due and fraction < 1:
            self.due = now + self._show(fraction)

    def seconds_left(self) -> float | None:
        """At the recent pace, if that is the pace of the work before it too. Otherwise it is unknown."""
        seconds, fractions = self.seconds, self.fractions
        middle = bisect_left(seconds, (seconds[0] + seconds[-1]) / 2)
        if seconds[-1] - seconds[0] < _LEAST_WATCH or middle == len(seconds) - 1:
            return None
        early = (fractions[middle] - fractions[0]) / (seconds[middle] - seconds[0])
        recent = (fractions[-1] - fractions[middle]) / (seconds[-1] - seconds[middle])
        if not 0 < early / _STEADY <= recent <= early * _STEADY:
            return None
        return (1 - fractions[-1]) / recent

    def _show(self, fraction: float) -> float:
        """A terminal gets a bar, and a log a line. Returns the time until the next."""
        from tqdm import tqdm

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


_outermost: ContextVar[Meter | None] = ContextVar("outermost", default=None)


def _ignore(fraction: float) -> None:
    pass


_within: ContextVar[Progress] = ContextVar("within", default=_ignore)


@contextmanager
def progress(label: str) -> Iterator[Progress]:
    """Yield a function that takes the fraction done. Work within other work shows nothing of its own."""
    if _outermost.get() or os.environ.get("TQDM_DISABLE"):
        report = _within.get()
        with reporting_to(_ignore):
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
    if meter := _outermost.get():
        meter.started += time.monotonic() - began
