"""How a case measures and reports."""

import math
import multiprocessing
import re
import resource
import time
from collections.abc import Callable, Container, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

SLOW = 2.0  # seconds; a peer that takes longer is timed once

Runner = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Effort:
    """How often to repeat a measurement, by what factor to cut its number of agents, and where to run it."""

    repeats: int
    shrink: int = 1
    device: str = "cpu"


@dataclass(frozen=True)
class Finding:
    """One measured figure, and its target if it has one."""

    label: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    complete: bool = True  # False if a peer that the target needs is missing

    def line(self, judged: bool) -> str:
        target = ""
        if judged and self.at_least is not None:
            target = f"≥ {self.at_least:g}{self.unit} {'met' if self.value >= self.at_least else 'MISSED'}"
        if judged and self.at_most is not None:
            target = f"≤ {self.at_most:g}{self.unit} {'met' if self.value <= self.at_most else 'MISSED'}"
        if target and not self.complete:
            target = "NOT JUDGED"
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


@dataclass(frozen=True)
class Trial:
    """A runner, with the answer and the time of one run."""

    runner: Callable[[], np.ndarray]
    answer: np.ndarray
    seconds: float

    @classmethod
    def of(cls, runner: Callable[[], np.ndarray]) -> "Trial":
        start = time.perf_counter()
        answer = runner()
        return cls(runner, answer, time.perf_counter() - start)


def best_times(
    trials: Mapping[str, Trial], repeats: int, own: Container[str] = ("sctorch",)
) -> dict[str, float]:
    """Race sctorch and the quick peers. A slow peer, which must be compiled already, keeps its one time."""
    again = {name: t.runner for name, t in trials.items() if name in own or t.seconds < SLOW}
    return {name: trial.seconds for name, trial in trials.items()} | race(again, repeats)


def against_fastest(own: float, peers: Mapping[str, float], target: float, missing: list[str]) -> Finding:
    fastest = min(peers, key=peers.__getitem__)
    detail = fastest + (f"; missing: {', '.join(missing)}" if missing else "")
    ratio = peers[fastest] / own
    return Finding("  against the fastest peer", ratio, "×", target, detail=detail, complete=not missing)


def against(
    label: str, own: Runner, peer: Runner, tolerance: float, effort: Effort, target: float | None = None
) -> Finding:
    """How many times as fast as one peer, whose answer must agree."""
    trials = {"sctorch": Trial.of(own), "the peer": Trial.of(peer)}
    gap = largest_gap({name: trial.answer for name, trial in trials.items()}, tolerance)
    mine, theirs = best_times(trials, effort.repeats).values()
    detail = f"{mine:.3g} s against {theirs:.3g} s; answers within {gap:.0e}"
    return Finding(label, theirs / mine, "×", at_least=target, detail=detail)


def check_agreement(runners: Mapping[str, Callable[[], np.ndarray]], tolerance: float) -> float:
    """Run each once, which warms it up, and return the largest gap from the first one's answer."""
    return largest_gap({name: runner() for name, runner in runners.items()}, tolerance)


def largest_gap(answers: Mapping[str, np.ndarray], tolerance: float) -> float:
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
