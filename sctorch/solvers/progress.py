"""A progress bar that appears only when a run turns out to be long."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 2.0  # seconds


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done."""
    started = time.monotonic()
    bars: list[Any] = []

    def report(fraction: float) -> None:
        if not bars and time.monotonic() - started > _PATIENCE:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
            bars.append(
                tqdm(desc=label, total=1, initial=fraction, bar_format=layout, leave=False, mininterval=0.5)
            )
        for bar in bars:
            bar.update(max(0.0, min(fraction, 1.0) - bar.n))

    try:
        yield report
    finally:
        for bar in bars:
            bar.close()
