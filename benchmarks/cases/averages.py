"""How often a noisy sweep's r_average ± 2 r_error holds the truth, and how often its status is wrong."""

import math
from collections.abc import Iterator

import numpy as np

import sctorch as sc
from benchmarks.measure import Effort, Finding
from sctorch.errors import quiet
from sctorch.solvers.passage import passage_times

SEEDS = 1000  # which give a coverage of 95% a standard error of 0.7 points
LONG = 10_000  # the runs whose mean is the truth, to a thirtieth of one run's error or better
FOR_TRUTH = 0.25  # of the seeds
SADDLE = 0.342  # its r, for φ₀ = π/4, K = 1.7 and T = 0.1

# N, K and T, for four clusters with φ₀ = π/6. At T = 0.5, K_c is 1.65.
STATES = {
    "polarised": (32, 0.8, 0.5),
    "at the transition": (32, 1.65, 0.5),
    "in consensus": (32, 3.0, 0.5),
}


def clusters(n_agents: int, K: float, temperature: float, phi0: float = math.pi / 6) -> sc.AgentModel:
    population = sc.Population.sample(sc.orientation.Quadrimodal(phi0), sc.conviction.Constant(1), n_agents)
    return sc.AgentModel(population, sc.GlobalCoupling(K), temperature=temperature)


def coverage(label: str, model: sc.AgentModel, seeds: np.ndarray) -> Iterator[Finding]:
    others = len(seeds) + np.arange(math.ceil(FOR_TRUTH * len(seeds)))
    long = sc.sweep(model, t_end=LONG, seed=others)
    truth = float(long.r.mean())
    steady = sc.sweep(model, seed=seeds)
    is_stationary = steady.status == "stationary"
    misses = ((steady.r - truth) / steady.r_error).numpy()[is_stationary]
    bias = (steady.r.mean() - truth) / steady.r_error.mean()
    detail = f"{len(seeds)} seeds; the bias is {bias:.2f} errors"
    yield Finding(
        f"{label}: the truth is within 2 errors", 100 * np.mean(abs(misses) < 2), "%", 92, None, detail
    )
    yield Finding(f"{label}: called unsettled", 100 * np.mean(~is_stationary), "%", at_most=1)
    unsettled = 100 * np.mean(long.status == "unsettled")
    yield Finding(f"{label}: the same, with t_end={LONG}", unsettled, "%", at_most=2)


def drifts(seeds: np.ndarray) -> Iterator[Finding]:
    weak = sc.AgentModel(sc.Population(0.005, np.zeros(32)), sc.GlobalCoupling(0), temperature=0.001)
    relaxing = sc.sweep(weak, t_end=1000, seed=seeds, initial=np.linspace(-3, 3, 32))
    yield Finding(
        "still relaxing: called stationary", 100 * np.mean(relaxing.status == "stationary"), "%", None, 1
    )

    metastable = clusters(64, 1.7, 0.1, math.pi / 4)
    times = passage_times(metastable, 0.7, 2000, seed=seeds, kick=1e-3)
    steady = sc.sweep(metastable, t_end=2000, seed=seeds)
    is_late = np.isfinite(times) & (times > 500)
    escapes = {
        "reached consensus after the burn-in": (is_late, None),
        "and was short of the saddle then": (is_late & (steady.r_min.numpy() < SADDLE), 1),
    }
    for label, (chosen, target) in escapes.items():
        passed = 100 * np.mean(steady.status[chosen] == "stationary")
        yield Finding(f"{label}: called stationary", passed, "%", None, target, f"{chosen.sum()} runs")


def run(effort: Effort) -> Iterator[Finding]:
    seeds = np.arange(max(SEEDS // effort.shrink, 8))
    with quiet():
        findings = [
            each for label, state in STATES.items() for each in coverage(label, clusters(*state), seeds)
        ]
        findings += drifts(seeds)
    yield from findings
