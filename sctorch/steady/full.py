"""Equilibria under any coupling: run from several starts, then refine by Newton's method."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from sctorch.core.eigenvalues import leading_rate
from sctorch.errors import quiet
from sctorch.models import Model
from sctorch.models.jacobian import Jacobian, solve
from sctorch.models.timing import Timing
from sctorch.models.trial_states import state_at
from sctorch.solvers.simulate import simulate

_LEGS = (30, 100, 300, 1000)  # in units of 1/ρ; Newton's method is tried after each
_DIRECTIONS, _RANDOM = 4, 3


def refine(model: Model, state: Tensor, t: float = 0.0, iterations: int = 25) -> Tensor | None:
    """The equilibrium near `state`, or None."""
    scale = float(model.population.rho.detach().max()) + 1e-300
    for _ in range(iterations):
        jacobian = Jacobian(model, state, t)
        speed = abs(jacobian.velocity).max()
        if speed < 1e-12 * max(scale, 1):
            return state
        if not np.isfinite(speed):
            break
        step, _ = solve(jacobian, -jacobian.velocity, 1e-5)
        state = state + torch.as_tensor(step / max(1, abs(step).max())).to(state).reshape(state.shape)
    return None


def reached(model: Model) -> Iterator[tuple[Tensor, float] | None]:
    """For each start, the state that it leads to and its growth rate, or None if it found no rest."""
    n, generator = len(model.population), np.random.default_rng(0)
    phi, unit = model.population.phi, 1 / (float(model.population.mean(model.population.rho)) or 1)
    known: list[tuple[Tensor, float]] = []

    def judged(state: Tensor | None) -> tuple[Tensor, float] | None:
        if state is None:
            return None
        for other, rate in known:
            if (model.phasors(state) - model.phasors(other)).abs().max() < 1e-6:
                return other, rate
        if math.isnan(rate := leading_rate(Jacobian(model, state))):
            return None
        known.append((state, rate))
        return known[-1]

    if unmoved := judged(refine(model, state_at(model), iterations=12)):
        yield unmoved  # it may well be unstable, and then no run would end on it
    starts = [phi, *(0.1 + 2 * math.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)]
    for seed, theta in enumerate([*starts, *generator.uniform(0, 2 * math.pi, (_RANDOM, n))]):
        state, found = state_at(model, theta), None
        for leg in _LEGS:
            with quiet():
                run = simulate(
                    model,
                    leg * unit,
                    times=[leg * unit],
                    initial=state,
                    kick=1e-3,
                    seed=seed,
                    rtol=1e-5,
                    atol=1e-5,
                )
            if run.status == "diverged":
                break
            state = run.state
            Timing.of(model, [state]).require_constant("equilibria")
            found = judged(refine(model, state, iterations=8)) or found
            if found and found[1] < 1e-9 / unit:
                break
        yield found


@torch.no_grad()
def energy(model: Model, state: Tensor) -> float | None:
    """V = −Σ w Re(ū (a + field/2)), if the coupling proves linear and symmetric on random phasors."""
    if model.fitting_kernel() is None:
        return None
    population, t = model.population, state.new_zeros(())
    angles = np.random.default_rng(0).uniform(0, 2 * math.pi, (2, len(population)))
    u, v = torch.exp(1j * torch.as_tensor(angles).to(state))

    def overlap(first: Tensor, second: Tensor) -> Tensor:
        return population.mean(first.conj() * model.social_field(t, second)).real

    gaps = [overlap(u, v) - overlap(v, u), overlap(u, u + 2 * v) - overlap(u, u) - 2 * overlap(u, v)]
    if max(map(abs, gaps)) > 1e-9 * population.mean(model.social_field(t, u).abs()):
        return None
    phasors = model.phasors(state)
    own = population.mean(population.rho * (phasors.conj() * torch.exp(1j * population.phi)).real)
    return -float(own + overlap(phasors, phasors) / 2)
