"""The shortcuts for special populations: a step that is stable at any size, and merging identical agents."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import sctorch as sc
from benchmarks.measure import Effort, Finding, check_agreement, race
from benchmarks.workload import Workload
from sctorch.errors import UnsettledWarning, quiet


def run(effort: Effort) -> Iterator[Finding]:
    work = Workload.draw(2000 // effort.shrink, 0)
    for largest in (30, 5000):
        model = sc.AgentModel(sc.Population(np.r_[largest, work.rho[1:]], work.phi), sc.GlobalCoupling(2))
        runners = {"auto": partial(path, model), "mobius": partial(path, model, method="mobius", step=0.05)}
        gap = check_agreement(runners, tolerance=1e-3)
        default, mobius = race(runners, effort.repeats).values()
        label = f"mobius at 0.05 against the default, one ρ = {largest}"
        yield Finding(label, default / mobius, "×", detail=f"z within {gap:.0e}")

    K, n = np.linspace(0.02, 3, 60), len(work.rho)
    same = sc.Population.sample(sc.orientation.Quadrimodal(math.pi / 6), sc.conviction.Constant(1), n)
    distinct = sc.Population(1 + 1e-13 * np.random.default_rng(0).random(n), same.phi)
    runners = {"merged": partial(steady, same, K), "apart": partial(steady, distinct, K)}
    gap = check_agreement(runners, tolerance=1e-6)
    merged, apart = race(runners, effort.repeats).values()
    yield Finding(
        f"a sweep of four clusters, N = {n}, merged against not",
        apart / merged,
        "×",
        detail=f"r within {gap:.0e}",
    )


def path(model: sc.AgentModel, method: str = "auto", step: float | None = None) -> np.ndarray:
    return sc.simulate(model, 50, times=np.arange(1, 51), method=method, step=step).z.numpy()


def steady(population: sc.Population, K: np.ndarray) -> np.ndarray:
    with quiet(UnsettledWarning):  # one K lies on the transition
        return sc.sweep(sc.AgentModel(population, sc.GlobalCoupling(K))).r.numpy()
