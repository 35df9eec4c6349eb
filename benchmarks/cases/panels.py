"""Fits to panels of 800 with noisy or rounded answers: how often the intervals hold, and their width."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Effort, Finding
from benchmarks.panel_trials import Scenario
from sctorch.errors import quiet

TRIALS = 100
WITHOUT_INFLUENCE = {
    "noise of 1 point, rounded": Scenario(K=0, noise=1),
    "the waves swapped": Scenario(K=0, noise=1, swapped=True),
    "the noise stated": Scenario(K=0, noise=1, stated=True),
    "not rounded": Scenario(K=0, noise=1, rounded=False),
}
WITH_INFLUENCE = {
    "a cloud": Scenario(K=0.4),
    "a cloud, stronger": Scenario(K=1.5),
    "a tight cloud, for longer": Scenario(K=0.4, density="a tight cloud", elapsed=3),
    "a square": Scenario(K=0.4, density="a square"),
    "uniform": Scenario(K=0.4, density="uniform"),
    "a cloud with noise": Scenario(K=0.4, noise=1),
    "more noise in one question": Scenario(K=0.8, noise=(0.4, 1)),
    "two camps": Scenario(K=1, mu=0.4, density="two camps"),
}


def run(effort: Effort) -> Iterator[Finding]:
    trials = max(TRIALS // effort.shrink, 1)
    with quiet():
        Scenario(K=0.4).fit(0)  # compiles the kernel
        start = time.perf_counter()
        Scenario(K=0.4, noise=1).fit(0)
    yield Finding("K from a noisy panel of 800", time.perf_counter() - start, " s", at_most=5)
    for label, scenario in WITHOUT_INFLUENCE.items():
        yield from coverage(label, scenario, trials, at_least=90)
    for label, scenario in WITH_INFLUENCE.items():
        yield from coverage(label, scenario, trials, at_least=85)


def coverage(label: str, scenario: Scenario, trials: int, at_least: float) -> Iterator[Finding]:
    with quiet():
        fits = [scenario.fit(seed) for seed in range(trials)]
    for name in fits[0].estimates:
        truth = getattr(scenario, name)
        low, high = np.array([fit.intervals[name].tolist() for fit in fits]).T
        median = np.median([float(fit.estimates[name]) for fit in fits])
        width = np.median(high - low)
        detail = f"{trials} trials; median {median:.2f}, width {width:.2f}; {(low > 0).sum()} exclude 0"
        covered = 100 * np.mean((low <= truth) & (truth <= high))
        yield Finding(
            f"intervals that hold {name} = {truth:g}: {label}", covered, "%", at_least, detail=detail
        )
