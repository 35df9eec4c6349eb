"""Run a kernel on torch's own threads.

Between two operations those threads spin, waiting for the next, so threads of ours would fight them for the
cores. Where torch's OpenMP library cannot be reached, as on Windows, a kernel runs on one thread.
"""

import ctypes
import os
from collections.abc import Callable
from functools import cache
from typing import Any

import torch

_NUMBERS_FOR_A_THREAD = 2**15  # as in torch; fewer do not repay waking it
_TASK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@cache
def _parallel_region() -> Any:
    """The function that calls a task once on each thread, or None."""
    try:
        library = ctypes.CDLL("libgomp.so.1", os.RTLD_NOLOAD)  # only if torch has loaded it
    except (OSError, AttributeError):
        return None
    region = library.GOMP_parallel
    region.argtypes = [_TASK, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint]
    region.restype = None
    return region


class Crew:
    """Calls `kernel((rank, size), *arguments)` for each rank. No result depends on how many there are."""

    def __init__(self, n_numbers: int) -> None:
        self.size = max(1, min(torch.get_num_threads(), n_numbers // _NUMBERS_FOR_A_THREAD))
        if self.size > 1 and _parallel_region() is None:
            self.size = 1

    def run(self, kernel: Any, *arguments: Any) -> None:
        if self.size == 1:
            kernel((0, 1), *arguments)
            return
        if not kernel.overloads:
            kernel((0, 0), *arguments)  # no work, so that it compiles here, where Ctrl-C can reach
        _on_all_threads(lambda rank: kernel((rank, self.size), *arguments), self.size)


def _on_all_threads(work: Callable[[int], object], n_ranks: int) -> None:
    waiting = iter(range(n_ranks))
    done = []
    errors: list[BaseException] = []

    def task(_: object) -> None:
        try:
            for rank in waiting:  # whichever thread is free takes the next
                work(rank)
                done.append(rank)
        except BaseException as error:  # which could not pass through C
            errors.append(error)

    _parallel_region()(_TASK(task), None, 0, 0)
    if errors:
        raise errors[0]
    if len(done) < n_ranks:  # only a signal can strike outside the `try`
        raise KeyboardInterrupt
