"""A user's ring and triadic field with N = 2000, against engine="torchdiffeq" and a NumPy loop."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

import sctorch as sc
from benchmarks.measure import Effort, Finding, Trial, best_times, largest_gap, race
from benchmarks.workload import STEP, Workload

ANY_DEVICE = True
K2 = 1.0
EULER: dict[str, Any] = {"method": "euler", "step": STEP}

Runner = Callable[[], np.ndarray]


class Ring(sc.Coupling):
    def forward(self, t: Tensor, phasors: Tensor, population: sc.Population) -> Tensor:
        return self.K[..., None] * (phasors.roll(1, -1) + phasors.roll(-1, -1)) / 2


class Triads(sc.Coupling):
    K2: Tensor

    def forward(self, t: Tensor, phasors: Tensor, population: sc.Population) -> Tensor:
        z = population.mean(phasors)
        return (self.K * z + self.K2 * z * z * z.conj())[..., None]


def ring_field(K: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x = K / 2 * (np.roll(cos, 1, -1) + np.roll(cos, -1, -1))
    y = K / 2 * (np.roll(sin, 1, -1) + np.roll(sin, -1, -1))
    return x, y


def triadic_field(K: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x = cos.mean(-1, keepdims=True)
    y = sin.mean(-1, keepdims=True)
    gain = K + K2 * (x * x + y * y)
    return gain * x, gain * y


COUPLINGS: dict[str, Any] = {
    "ring": (Ring, ring_field),
    "triads": (lambda K: Triads(K, K2=K2), triadic_field),
}


def run(effort: Effort) -> Iterator[Finding]:
    steps = 1000 // effort.shrink
    for name, (make, field) in COUPLINGS.items():
        for members in 1, 64:
            work = Workload.draw(2000 // effort.shrink, steps, members, effort.device)
            K = work.K if members > 1 else work.K[0]
            model = sc.AgentModel(sc.Population(work.rho, work.phi), make(K)).to(effort.device)
            label = f"{name}, {members} K"
            yield from euler(label, work, model, numpy_loop(work, field), effort)
        yield default_method(label, work, model, effort)


def euler(label: str, work: Workload, model: sc.Model, loop: Runner, effort: Effort) -> Iterator[Finding]:
    sc.simulate(model, STEP, **EULER)  # compiles
    trials = {
        "sctorch": Trial.of(simulation(work, model, **EULER)),
        "torchdiffeq": Trial.of(simulation(work, model, engine="torchdiffeq", **EULER)),
        "NumPy": Trial.of(loop),
    }
    gap = largest_gap({name: trial.answer for name, trial in trials.items()}, tolerance=1e-10)
    times = best_times(trials, effort.repeats)
    own = times["sctorch"]
    for peer, target in ("torchdiffeq", 4), ("NumPy", 2):
        detail = f"{own:.3g} s against {times[peer]:.3g} s; z within {gap:.0e}"
        yield Finding(f"{label}, Euler, against {peer}", times[peer] / own, "×", target, detail=detail)
    share = race({"forward": forward_alone(work, model)}, effort.repeats)["forward"] / own
    yield Finding("  as many plain calls of forward take", 100 * share, "%")


def default_method(label: str, work: Workload, model: sc.Model, effort: Effort) -> Finding:
    sc.simulate(model, STEP)  # compiles
    trials = {
        "sctorch": Trial.of(simulation(work, model)),
        "torchdiffeq": Trial.of(simulation(work, model, engine="torchdiffeq")),
    }
    gap = largest_gap({name: trial.answer for name, trial in trials.items()}, tolerance=1e-7)
    own, theirs = best_times(trials, effort.repeats).values()
    detail = f"{own:.3g} s against {theirs:.3g} s; z within {gap:.0e}"
    return Finding(f"{label}, default method, against torchdiffeq", theirs / own, "×", 8, detail=detail)


def simulation(work: Workload, model: sc.Model, **options: Any) -> Runner:
    """With the default 201 records."""
    return lambda: sc.simulate(model, work.t_end, **options).z[-1].cpu().numpy()


def forward_alone(work: Workload, model: sc.Model) -> Callable[[], None]:
    phasors = model.phasors(model.initial_state())
    t = phasors.real.new_zeros(())

    @torch.no_grad()
    def run() -> None:
        for _ in range(work.steps):
            model.coupling.forward(t, phasors, model.population)

    return run


def numpy_loop(work: Workload, field: Callable[..., tuple[np.ndarray, np.ndarray]]) -> Runner:
    """It works on real arrays, and records nothing until the end."""
    anchor_x, anchor_y = work.anchors
    K = work.K[:, None]

    def run() -> np.ndarray:
        theta = np.tile(work.phi, (len(K), 1))
        for _ in range(work.steps):
            cos = np.cos(theta)
            sin = np.sin(theta)
            x, y = field(K, cos, sin)
            theta += STEP * ((anchor_y + y) * cos - (anchor_x + x) * sin)
        return np.exp(1j * theta).mean(-1)

    return run
