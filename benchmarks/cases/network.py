"""Euler steps on a random weighted network, against a SciPy sparse loop; and the memory of a large one."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

import sctorch as sc
from benchmarks.measure import Effort, Finding, check_agreement, peak_memory, race
from benchmarks.workload import STEP, Workload


def run(effort: Effort) -> Iterator[Finding]:
    work = Workload.draw(10**5 // effort.shrink, steps=200)
    A = network(len(work.rho))
    runners = {"sctorch": ours(work, A), "SciPy": scipy_loop(work, A)}
    gap = check_agreement(runners, tolerance=1e-10)
    own, theirs = race(runners, effort.repeats).values()
    label, detail = f"{len(work.rho)} nodes, {A.nnz} edges, 200 steps", f"{own:.3g} s against {theirs:.3g} s"
    yield Finding(
        f"{label}, against SciPy", theirs / own, "×", at_least=3, detail=f"{detail}; z within {gap:.0e}"
    )
    n = 10**6 // effort.shrink
    yield Finding(f"{n} nodes, {10 * n} edges, 20 steps", peak_memory(simulate, n), " GB", at_most=2)


def network(n: int, degree: int = 10) -> Any:
    random = np.random.default_rng(1)
    return sparse.csr_array(
        (random.random(degree * n), random.integers(n, size=(2, degree * n), dtype=np.int32)), shape=(n, n)
    )


def ours(work: Workload, A: Any) -> Callable[[], np.ndarray]:
    model = sc.AgentModel(sc.Population(work.rho, work.phi), sc.NetworkCoupling(A, K=work.K))
    return lambda: sc.simulate(model, work.t_end, times=[work.t_end], method="euler", step=STEP).z[-1].numpy()


def scipy_loop(work: Workload, A: Any) -> Callable[[], np.ndarray]:
    x, y, scaled = work.rho * np.cos(work.phi), work.rho * np.sin(work.phi), A * (work.K[0] / A.sum(1).mean())

    def run() -> np.ndarray:
        theta = work.phi.copy()
        for _ in range(work.steps):
            cos, sin = np.cos(theta), np.sin(theta)
            theta += STEP * ((y + scaled @ sin) * cos - (x + scaled @ cos) * sin)
        return np.array([np.exp(1j * theta).mean()])

    return run


def simulate(n: int) -> None:
    ours(Workload.draw(n, 20), network(n))()
