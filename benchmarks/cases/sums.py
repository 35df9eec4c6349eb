"""A ring plus a global field, against the ring alone. Answers are checked against torchdiffeq's.
The field changes the motion, and so the number of adaptive steps. Euler's show what a step costs."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

import sctorch as sc
from benchmarks.measure import Effort, Finding
from benchmarks.variants import against_the_first
from benchmarks.workload import Workload


def run(effort: Effort) -> Iterator[Finding]:
    n = 2000 // effort.shrink
    work = Workload.draw(n, steps=1000 // effort.shrink, members=max(64 // effort.shrink, 2))
    yield from against_the_first(models, work, 1.3, effort)


def models(work: Workload, K: np.ndarray) -> dict[str, sc.AgentModel]:
    people = sc.Population(work.rho, work.phi)
    ring = sc.NetworkCoupling(nx.to_scipy_sparse_array(nx.cycle_graph(len(people))), K)
    couplings = {
        "Alone": ring,
        "A field of 0.5": ring + sc.GlobalCoupling(0.5),
        "A field of K": ring + sc.GlobalCoupling(K),
    }
    return {name: sc.AgentModel(people, coupling) for name, coupling in couplings.items()}
