"""Equilibria under any coupling: run from several starts, then refine by Newton's method."""

import math
from dataclasses import dataclass
from typing import Any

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

NEUTRAL = 1e-9  # of the convictions. The eigensolver cannot tell a smaller growth rate from 0.

_DURATIONS = (30, 100, 300, 1000)  # of the parts of a run, in units of 1/ρ; Newton's method follows each
_CONSENSUS_STARTS = 4
_OFF_AXIS = 0.1  # turns those starts away from the axes, about which many populations are symmetric
_RANDOM_STARTS = 3
_KICK = 1e-3  # takes a run off a saddle
_RUN_TOLERANCE = 1e-5  # loose, since a run need only come near a state
_STEP_TOLERANCE = 1e-5  # of the linear solve in a Newton step; the next step mends its error
_AT_REST = 1e-12  # of the largest conviction: a little above rounding
_SAME_STATE = 1e-6  # in every phasor
_ROUNDING_OF_FIELD = 1e-9  # relative; a coupling that is linear and symmetric proves so to within this


@dataclass(frozen=True, eq=False)
class RestingState:
    """An equilibrium, as the model's whole state."""

    state: Tensor
    growth_rate: float


def search_by_runs(model: Model) -> tuple[list[RestingState], int]:
    """The distinct states that the starts lead to, and how many starts found no rest."""
    known: list[RestingState] = []
    # The unmoved population may well be near an unstable state, on which no run would end.
    unmoved = _identified(model, refine(model, state_at(model), iterations=12), known)
    ends = [_run_to_rest(model, theta, seed, known) for seed, theta in enumerate(_starts(model))]
    reached = [each for each in (unmoved, *ends) if each is not None]
    return list(dict.fromkeys(reached)), ends.count(None)


def _starts(model: Model) -> list[Any]:
    """The angles of the unmoved population, of consensus in a few directions, and of some random states."""
    population = model.population
    consensus = _OFF_AXIS + 2 * math.pi * np.arange(_CONSENSUS_STARTS) / _CONSENSUS_STARTS
    random = np.random.default_rng(0).uniform(0, 2 * math.pi, (_RANDOM_STARTS, len(population)))
    return [population.phi, *consensus, *random]


def _run_to_rest(model: Model, theta: Any, seed: int, known: list[RestingState]) -> RestingState | None:
    """Run from `theta` until a stable state is near. Failing that, give the last unstable one that was."""
    population = model.population
    time_unit = 1 / (float(population.mean(population.rho)) or 1)
    state = state_at(model, theta)
    found = None
    for duration in _DURATIONS:
        t_end = duration * time_unit
        with quiet():
            run = simulate(
                model,
                t_end,
                times=[t_end],
                initial=state,
                kick=_KICK,
                seed=seed,
                rtol=_RUN_TOLERANCE,
                atol=_RUN_TOLERANCE,
            )
        if run.status == "diverged":
            break
        state = run.state
        Timing.of(model, [state]).require_constant("equilibria")
        found = _identified(model, refine(model, state, iterations=8), known) or found
        if found and found.growth_rate < NEUTRAL / time_unit:
            break
    return found


def _identified(model: Model, state: Tensor | None, known: list[RestingState]) -> RestingState | None:
    """The known state that this is, or else a new one, which is added. A growth rate is costly to find."""
    if state is None:
        return None
    for other in known:
        if (model.phasors(state) - model.phasors(other.state)).abs().max() < _SAME_STATE:
            return other
    growth_rate = leading_rate(Jacobian(model, state))
    if math.isnan(growth_rate):
        return None
    known.append(RestingState(state, growth_rate))
    return known[-1]


def refine(model: Model, state: Tensor, iterations: int) -> Tensor | None:
    """The equilibrium near `state`, by Newton's method, or None."""
    at_rest = _AT_REST * max(float(model.population.rho.detach().max()), 1)
    for _ in range(iterations):
        jacobian = Jacobian(model, state)
        speed = abs(jacobian.velocity).max()
        if speed < at_rest:
            return state
        if not np.isfinite(speed):
            break
        step, _ = solve(jacobian, -jacobian.velocity, _STEP_TOLERANCE)
        step = step / max(1, abs(step).max())  # beyond a radian, the linearisation says little
        state = state + torch.as_tensor(step).to(state).reshape(state.shape)
    return None


@torch.no_grad()
def energy(model: Model, state: Tensor) -> float | None:
    """V = −Σ w Re(ū (a + field/2)), if the coupling proves linear and symmetric on random phasors."""
    if model.fitting_kernel() is None:
        return None
    population = model.population
    t = state.new_zeros(())

    def overlap(first: Tensor, second: Tensor) -> Tensor:
        return population.mean(first.conj() * model.social_field(t, second)).real

    angles = np.random.default_rng(0).uniform(0, 2 * math.pi, (2, len(population)))
    u, v = torch.exp(1j * torch.as_tensor(angles).to(state))
    asymmetry = overlap(u, v) - overlap(v, u)
    nonlinearity = overlap(u, u + 2 * v) - overlap(u, u) - 2 * overlap(u, v)
    typical_field = population.mean(model.social_field(t, u).abs())
    if max(abs(asymmetry), abs(nonlinearity)) > _ROUNDING_OF_FIELD * typical_field:
        return None

    phasors = model.phasors(state)
    loyalty = (phasors.conj() * torch.exp(1j * population.phi)).real  # cos(θ − φ)
    return -float(population.mean(population.rho * loyalty) + overlap(phasors, phasors) / 2)
