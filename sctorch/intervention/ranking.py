"""Whose conviction matters most: the gradient of the steady r. A unit is a group, or a node of a network."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.errors import InputError
from sctorch.intervention.answers import Comparison, Ranking
from sctorch.intervention.goal import Goal
from sctorch.solvers.sweep import sweep

_NO_CONSENSUS = 1e-8  # below this, z is 0 but for rounding, and r = |z| has a corner
_NO_EFFECT = 1e-9  # a change in r, for one of the mean conviction in ρ, that is the error of the steady state
_TIE_DIGITS = 6  # units that a symmetry makes equal agree to this many digits
_UNITS_LISTED = 5

_DIFFERENCE_STEP = 1e-4  # of the mean conviction: far above the error of a steady state
_AGREEMENT = 0.01  # between that difference and the gradient, which confirms it

_CHANGE = 0.2  # of the leader's convictions, in the plan that is drawn
_TIPPING = 3  # an effect this many times the predicted one is more than curvature


@dataclass(frozen=True)
class _Units:
    kind: str  # "group" or "node"
    names: list[Any]
    of_agent: Tensor  # [N]: each agent's place in `names`


def _units(goal: Goal) -> _Units:
    population = goal.model.population
    if goal.by_agent:
        return _Units("node", population.ids.tolist(), torch.arange(len(population)))
    return _Units("group", population.group_names, population.group)


def ranked(goal: Goal) -> Ranking:
    """The units by the size of ∂r/∂ρ, in the state that doing nothing leads to."""
    units = _units(goal)
    unit = units.kind
    if goal.idle.status != "settled":
        message = f"There is no steady r to differentiate: doing nothing ends {goal.idle.status}."
        return Ranking("undefined", message, unit=unit)
    try:
        slope_of_z = _slope_of_z(goal, units)
    except InputError as error:
        return Ranking("undefined", str(error), unit=unit)

    # At z = 0, r rises whichever way z moves. Elsewhere only the move along z counts.
    z = complex(goal.idle.z)
    at_corner = abs(z) < _NO_CONSENSUS
    gradient = abs(slope_of_z) if at_corner else (slope_of_z * z.conjugate()).real / abs(z)

    if abs(gradient).max() * _mean_conviction(goal) < _NO_EFFECT:
        cause = "by symmetry: z = 0 stays" if at_corner else "here: r stays as it is"
        message = f"Every gradient is 0 {cause} when a {unit}'s conviction changes a little. Nothing ranks."
        return Ranking("undefined", message, unit=unit, names=units.names, gradient=np.zeros(len(gradient)))
    if len(gradient) == 1:
        message = (
            f"There is one {unit}, so nothing ranks. For everybody's conviction, ∂r/∂ρ = {gradient[0]:.4g}."
        )
        return Ranking("undefined", message, unit=unit, names=units.names, gradient=gradient)
    return _checked_answer(goal, units, gradient, at_corner)


def _checked_answer(goal: Goal, units: _Units, gradient: np.ndarray, at_corner: bool) -> Ranking:
    size = (abs(gradient) / abs(gradient).max()).round(_TIE_DIGITS)
    order = np.argsort(-size, kind="stable")
    names = [units.names[n] for n in order]
    gradient = gradient[order]
    message = _listing(units.kind, names, gradient, n_leaders=int(np.count_nonzero(size == 1)))
    if at_corner:
        message += " r is 0 by symmetry, so it rises at these rates whichever way a conviction changes."

    leader = (units.of_agent == order[0]).double()  # [N]: 1 for its members
    predicted = gradient[0]
    measured = _finite_difference(goal, leader)
    confirmed = bool(abs(measured - predicted) <= _AGREEMENT * abs(predicted))
    should_raise = predicted > 0 and not at_corner
    message += (
        f" A finite difference gives {measured:+.4g} for the first. "
        f"The plan is to {'raise' if should_raise else 'lower'} its conviction by {_CHANGE:.0%}."
    )

    check = _comparison(goal, leader, change=_CHANGE if should_raise else -_CHANGE)
    effect = abs(check.plan[-1] - check.nothing[-1])
    leaders_conviction = float(goal.model.population.rho[leader > 0].mean())
    if effect > _TIPPING * abs(predicted) * _CHANGE * leaders_conviction:
        message += (
            " That moves r far more than the gradient predicts: it tips the population into another state."
        )
    return Ranking("found", message, confirmed, check, units.kind, names, gradient)


def _listing(unit: str, names: list[Any], gradient: np.ndarray, n_leaders: int) -> str:
    entries = [f"{name} ({slope:+.4g})" for name, slope in zip(names[:_UNITS_LISTED], gradient, strict=False)]
    ending = ", …" if len(names) > _UNITS_LISTED else "."
    message = f"The {unit}s by ∂r/∂ρ: {', '.join(entries)}{ending}"
    if n_leaders > 1:
        message += f" The first {n_leaders} tie."
    return message


def _mean_conviction(goal: Goal) -> float:
    """The scale of ρ. It is 1 where nobody has any."""
    population = goal.model.population
    return float(population.mean(population.rho)) or 1.0


def _slope_of_z(goal: Goal, units: _Units) -> np.ndarray:
    """∂z/∂ρ, for the same amount added to the conviction of each unit's every member."""
    population = goal.model.population
    with torch.enable_grad():
        added = population.rho.new_zeros(len(units.names), requires_grad=True)
        model = goal.with_anchors(population.rho + added[units.of_agent], population.phi)
        z = sweep(model, initial=goal.idle.state, kick=0, grad=True).z
        (slope_of_x,) = torch.autograd.grad(z.real, added, retain_graph=True)
        (slope_of_y,) = torch.autograd.grad(z.imag, added, retain_graph=True)
    return torch.complex(slope_of_x, slope_of_y).numpy()


def _finite_difference(goal: Goal, members: Tensor) -> float:
    """∂r/∂ρ of one unit: of second order, and one-sided, since r may have a corner and ρ may be 0."""
    population = goal.model.population
    step = _DIFFERENCE_STEP * _mean_conviction(goal)
    added = step * torch.arange(3, dtype=torch.float64)[:, None] * members
    model = goal.with_anchors(population.rho + added, population.phi)
    r = goal.settle(model, goal.idle.state).r
    return float(4 * r[1] - 3 * r[0] - r[2]) / (2 * step)


def _comparison(goal: Goal, leader: Tensor, change: float) -> Comparison:
    """The leader's convictions change by this fraction. Naively, the same total is spread over everybody."""
    population = goal.model.population
    times = goal.check_times()

    def follow(fraction: Tensor | float) -> np.ndarray:
        return goal.follow(goal.with_anchors(population.rho * (1 + fraction), population.phi), times)

    leaders_share = float(population.mean(population.rho * leader)) / _mean_conviction(goal)
    return Comparison(
        times,
        plan=follow(change * leader),
        naive=follow(change * leaders_share),
        nothing=follow(0),
        naive_plan="the same change spread over everybody",
    )
