"""How a case measures and reports."""

import math
import multiprocessing
import re
import resource
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Effort:
    """How often to repeat a measurement, and by what factor to cut its number of agents."""

    repeats: int
    shrink: int = 1


@dataclass(frozen=True)
class Finding:
    """One measured figure, and its target if it has one."""

    label: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    def line(self, judged: bool) -> str:
        target = ""
        if judged and self.at_least is not None:
            target = f"≥ {self.at_least:g}{self.unit} {'met' if self.value >= self.at_least else 'MISSED'}"
        if judged and self.at_most is not None:
            target = f"≤ {self.at_most:g}{self.unit} {'met' if self.value <= self.at_most else 'MISSED'}"
        return f"  {self.label:<56}{self.value:8.2f}{self.unit:<4} {target:<15}{self.detail}".rstrip()


def race(runners: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Each runner's best time in seconds. They take turns, so that a busy spell slows them all."""
    best = dict.fromkeys(runners, math.inf)
    for _ in range(repeats):
        for name, runner in runners.items():
            turn_ends = time.perf_counter() + 0.2  # a short run is repeated, as `timeit` would repeat it
            while (start := time.perf_counter()) < turn_ends:
                runner()
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def check_agreement(runners: Mapping[str, Callable[[], np.ndarray]], tolerance: float) -> float:
    """Run each once, which warms it up, and return the largest gap from the first one's answer."""
    answers = {name: runner() for name, runner in runners.items()}
    first, reference = next(iter(answers.items()))
    gaps = {name: float(np.abs(answer - reference).max()) for name, answer in answers.items()}
    for name, gap in gaps.items():
        if not gap <= tolerance:
            raise SystemExit(f"{name} differs from {first} by {gap:.1e}, and {tolerance:.0e} is allowed.")
    return max(gaps.values())


def peak_memory(work: Callable[..., object], *arguments: object) -> float:
    """The peak resident memory, in GB, of a new process that calls `work(*arguments)`, imports included."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_work_and_weigh, work, *arguments).result()


def _work_and_weigh(work: Callable[..., object], *arguments: object) -> float:
    work(*arguments)
    # On Linux, ru_maxrss starts from the parent's peak. On macOS it is this process's own, in bytes.
    status = Path("/proc/self/status")
    if status.exists() and (peak := re.search(r"VmHWM:\s*(\d+) kB", status.read_text())):
        return int(peak[1]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
