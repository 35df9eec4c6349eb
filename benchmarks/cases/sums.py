"""A ring plus a global field, against the ring alone. Answers are checked against torchdiffeq's.
The field changes the motion, and so the number of adaptive steps. Euler's show what a step costs."""

from collections.abc import Iterator
from functools import partial

import networkx as nx
import numpy as np

import sctorch as sc
from benchmarks.measure import Effort, Finding, race
from benchmarks.variants import METHODS, gap_from_reference
from benchmarks.workload import Workload


def run(effort: Effort) -> Iterator[Finding]:
    n = 2000 // effort.shrink
    work = Workload.draw(n, steps=1000 // effort.shrink, members=max(64 // effort.shrink, 2))
    for method, options in METHODS.items():
        runners = {
            name: partial(sc.simulate, model, work.t_end, **options)
            for name, model in models(work, work.K).items()
        }
        seconds = race(runners, effort.repeats)
        alone = seconds.pop("none")
        for name, own in seconds.items():
            gap = gap_from_reference(models(work, work.K[-1:])[name], work.t_end, options)
            label = f"A field of {name}, {len(work.K)} K, N = {n}, {method}"
            detail = f"{own:.3g} s against {alone:.3g} s; z within {gap:.0e}"
            yield Finding(label, own / alone, "×", at_most=1.3, detail=detail)


def models(work: Workload, K: np.ndarray) -> dict[str, sc.AgentModel]:
    """By the strength of the global field."""
    people = sc.Population(work.rho, work.phi)
    ring = sc.NetworkCoupling(nx.to_scipy_sparse_array(nx.cycle_graph(len(people))), K)
    couplings = {"none": ring, "0.5": ring + sc.GlobalCoupling(0.5), "K": ring + sc.GlobalCoupling(K)}
    return {name: sc.AgentModel(people, coupling) for name, coupling in couplings.items()}
