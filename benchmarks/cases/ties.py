"""Adaptive ties on a random network, against a NumPy and SciPy loop; their memory; and a small sweep."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import RK45

import sctorch as sc
from benchmarks.measure import (
    Effort,
    Finding,
    Runner,
    against,
    peak_memory,
    race,
)
from benchmarks.workload import STEP, Workload

HOMOPHILY = 0.6
RATE = 0.5
EDGES_FOR_A_NODE = 10
T_END = 5  # of the run with default arguments


def run(effort: Effort) -> Iterator[Finding]:
    n = 10**5 // effort.shrink
    work = Workload.draw(n, steps=200)
    for is_mutual, kind in (False, "directed"), (True, "undirected"):
        peer = Peer(work, is_mutual)
        ours = euler(work, model_of(work, peer.adjacency))
        ours()  # which may compile
        label = f"{n} nodes, {len(peer.weight)} {kind} edges, 200 steps"
        yield against(label, ours, peer.euler, 1e-10, effort, target=3)

    model = model_of(work, peer.adjacency)
    label = f"  by default to t = {T_END}, against SciPy's RK45"
    yield against(label, lambda: sc.simulate(model, T_END).z.numpy(), peer.adaptive, 1e-7, effort)
    yield Finding("  peak memory, 200 steps", peak_memory(weigh, n, False), " GB", at_most=1)
    yield Finding("  peak memory, by default", peak_memory(weigh, n, True), " GB", at_most=1)

    denser = euler(work, model_of(work, Peer(work, True, 4 * EDGES_FOR_A_NODE).adjacency))
    few, many = race({"few": ours, "many": denser}, effort.repeats).values()
    yield Finding("  the time for four times the edges", many / few, "×", at_most=4.8)

    camps = sc.Population(1, [0, math.pi])
    coupling = sc.AdaptiveCoupling(sc.GlobalCoupling(np.linspace(1, 4, 60)), HOMOPHILY, RATE)
    sweep = {"sweep": lambda: sc.sweep(sc.AgentModel(camps, coupling), direction="both")}
    yield Finding("two camps, 60 values of K, up and down", race(sweep, effort.repeats)["sweep"], " s")


def model_of(work: Workload, adjacency: Any) -> sc.Model:
    coupling = sc.AdaptiveCoupling(sc.NetworkCoupling(adjacency, K=work.K[0]), HOMOPHILY, RATE)
    return sc.AgentModel(sc.Population(work.rho, work.phi), coupling)


def euler(work: Workload, model: sc.Model) -> Runner:
    return lambda: sc.simulate(model, work.t_end, times=[work.t_end], method="euler", step=STEP).z[-1].numpy()


def weigh(n: int, by_default: bool) -> None:
    work = Workload.draw(n, steps=200)
    model = model_of(work, Peer(work, is_mutual=True).adjacency)
    if by_default:
        sc.simulate(model, T_END)
    else:
        euler(work, model)()


class Peer:
    """It takes no sine on an edge, and keeps one tie for both directions of an undirected edge."""

    def __init__(self, work: Workload, is_mutual: bool, edges_for_a_node: int = EDGES_FOR_A_NODE) -> None:
        n = len(work.rho)
        random = np.random.default_rng(1)
        ends = random.integers(n, size=(2, edges_for_a_node * n), dtype=np.int32)
        if is_mutual:
            ends.sort(axis=0)
        self.matrix = sparse.csr_array((random.random(ends.shape[1]), ends), shape=(n, n))
        self.adjacency = self.matrix + self.matrix.T if is_mutual else self.matrix.copy()
        self.weight = self.matrix.data * (work.K[0] * n / self.adjacency.sum())
        self.source = self.matrix.indices.astype(np.intp)
        self.degree = np.diff(self.matrix.indptr)
        self.is_mutual = is_mutual
        self.work = work
        self.anchors = work.rho * np.exp(1j * work.phi)

    def rates(self, theta: np.ndarray, ties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u = np.cos(theta) + 1j * np.sin(theta)
        relative = u.take(self.source)
        relative *= u.conj().repeat(self.degree)

        torques = self.matrix.data
        np.multiply(self.weight, ties, out=torques)
        torques *= relative.imag
        everyone = np.ones(len(theta))
        turning = (self.anchors * u.conj()).imag + self.matrix @ everyone
        if self.is_mutual:
            turning -= self.matrix.T @ everyone

        change = relative.real * (HOMOPHILY / 2)
        change += 1 - HOMOPHILY / 2
        change -= ties
        return turning, change  # the second is still to be multiplied by the rate

    def euler(self) -> np.ndarray:
        theta = self.work.phi.copy()
        ties = np.ones(len(self.weight))
        for _ in range(self.work.steps):
            turning, change = self.rates(theta, ties)
            theta += STEP * turning
            change *= STEP * RATE
            ties += change
        return np.exp(1j * theta).mean()

    def adaptive(self) -> np.ndarray:
        """z at 201 times. The tolerances are the same, but hold for the mean error and not for the worst."""
        n = len(self.anchors)

        def velocity(t: float, state: np.ndarray) -> np.ndarray:
            turning, change = self.rates(state[:n], state[n:])
            return np.concatenate([turning, RATE * change])

        start = np.concatenate([self.work.phi, np.ones(len(self.weight))])
        solver = RK45(velocity, 0, start, T_END, rtol=1e-9, atol=1e-9)
        times = np.linspace(0, T_END, 201)
        z: list[complex] = []
        while len(z) < len(times):
            solver.step()
            state_at = solver.dense_output()
            for t in times[len(z) : np.searchsorted(times, solver.t, "right")]:
                z.append(np.exp(1j * state_at(t)[:n]).mean())
        return np.array(z)
