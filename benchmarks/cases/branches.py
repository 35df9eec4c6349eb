"""Continuation beyond blocks: on a network, and under a mean field of many degrees."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

import sctorch as sc
from benchmarks.measure import Effort, Finding, largest_gap, peak_memory
from sctorch.errors import quiet

K_RANGE = (0, 3)
MEAN_DEGREE = 10
ACCURACY = 1e-8


def run(effort: Effort) -> Iterator[Finding]:
    n = 10**4 // effort.shrink
    start = time.perf_counter()
    diagram = on_network(n)
    seconds = time.perf_counter() - start
    adjacency = network(n)
    scaled = K_RANGE[1] * adjacency * (n / adjacency.sum())
    yield checked(
        f"branches of a network of {n} nodes", diagram, seconds, lambda u: scaled @ u, n, at_most=60
    )
    yield Finding("  its memory", peak_memory(on_network, n), " GB", at_most=2)

    n = 10**5 // effort.shrink
    k = np.linspace(1, 20, n // 2).repeat(2)
    branches_of(sc.LowRankCoupling.from_degrees(k[:4]), 4)  # which compiles the kernel
    start = time.perf_counter()
    diagram = branches_of(sc.LowRankCoupling.from_degrees(k), n)
    seconds = time.perf_counter() - start
    listening = K_RANGE[1] * k / k.mean() ** 2
    label = f"branches of a mean field of {n} degrees"
    yield checked(label, diagram, seconds, lambda u: listening * (k * u).mean(), n, at_most=10)


def two_camps(n: int) -> np.ndarray:
    return np.resize([0, math.pi], n)


def network(n: int) -> Any:
    ends = np.random.default_rng(0).integers(n, size=(2, n * MEAN_DEGREE // 2))
    half = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (n, n))
    return (half + half.T).tocsr()


def branches_of(coupling: sc.Coupling, n: int) -> Any:
    with quiet():
        return sc.continuation(sc.AgentModel(sc.Population(1, two_camps(n)), coupling), K=K_RANGE)


def on_network(n: int) -> Any:
    return branches_of(sc.NetworkCoupling(network(n)), n)


def checked(label: str, diagram: Any, seconds: float, field: Any, n: int, at_most: float) -> Finding:
    """The consensus at the top of the range must be that of the plain iteration u ← H/|H|."""
    anchor = np.exp(1j * two_camps(n))
    u = np.full(n, 1j)
    for _ in range(1000):
        H = anchor + field(u)
        u = H / abs(H)
    stable = diagram.stable_z([K_RANGE[1]]).numpy()[0]
    nearest = stable[np.nanargmin(abs(stable - u.mean()))]
    gap = largest_gap({"sctorch": nearest, "iteration": u.mean()}, ACCURACY)
    detail = f"{len(diagram.branches)} branches; z within {gap:.0e}"
    return Finding(label, seconds, " s", at_most=at_most, detail=detail)
