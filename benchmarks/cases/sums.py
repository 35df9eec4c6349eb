"""A ring plus a global field, against the ring alone. Answers are checked against torchdiffeq's."""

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
    people = sc.Population(work.rho, work.phi)
    ring = nx.to_scipy_sparse_array(nx.cycle_graph(n))

    def with_global(K: np.ndarray) -> sc.AgentModel:
        return sc.AgentModel(people, sc.NetworkCoupling(ring, K) + sc.GlobalCoupling(0.5))

    models = {"alone": sc.AgentModel(people, sc.NetworkCoupling(ring, work.K)), "sum": with_global(work.K)}
    for method, options in METHODS.items():
        gap = gap_from_reference(with_global(work.K[-1:]), work.t_end, options)
        runners = {name: partial(sc.simulate, model, work.t_end, **options) for name, model in models.items()}
        alone, both = race(runners, effort.repeats).values()
        detail = f"{both:.3g} s against {alone:.3g} s; z within {gap:.0e}"
        yield Finding(f"{len(work.K)} K, N = {n}, {method}", both / alone, "×", at_most=1.3, detail=detail)
