"""Progress on standard error, which appears only when a run turns out to be long."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Report = Callable[[float], None]  # takes the fraction done

_PATIENCE, _BETWEEN_LINES = 2.0, 10.0  # seconds
_outermost: ContextVar[bool] = ContextVar("outermost", default=True)


@contextmanager
def progress(label: str) -> Iterator[Report]:
    """Yield a function that takes the fraction done. A terminal gets a bar, and a log a line now and then."""
    started = time.monotonic()
    due = started + _PATIENCE if _outermost.get() and not os.environ.get("TQDM_DISABLE") else float("inf")
    bar: Any = None

    def report(fraction: float) -> None:
        nonlocal bar, due
        if (now := time.monotonic()) < due or fraction >= 1:
            return
        from tqdm import tqdm

        left = f"{tqdm.format_interval((now - started) * (1 / fraction - 1)) if fraction > 0 else '?'} left"
        if not sys.stderr.isatty():
            print(f"{label} {fraction:4.0%}, {left}", file=sys.stderr)
            due = now + _BETWEEN_LINES
            return
        bar = bar or tqdm(
            desc=label, total=1, bar_format="{desc} {percentage:3.0f}%|{bar}|{postfix}", leave=False
        )
        bar.n, due = fraction, now + 0.2
        bar.set_postfix_str(left)

    token = _outermost.set(False)
    try:
        yield report
    finally:
        _outermost.reset(token)
        if bar is not None:
            bar.close()
