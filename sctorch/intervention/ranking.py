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
    share: np.ndarray  # each one's part of the weight
    n_people: int  # in the whole population; 1 in the limit N → ∞
    has_view: Tensor  # [N]: 0 for a respondent at the midpoint, whose φ is arbitrary, and otherwise 1

    def columns(self, gradient: np.ndarray, order: np.ndarray | None = None) -> dict[str, Any]:
        """The fields of a `Ranking`, with the units in this order."""
        if order is None:
            order = np.arange(len(self.names))
        members = np.where(self.share > 0, self.n_people * self.share, np.nan)
        return {
            "unit": self.kind,
            "names": [self.names[place] for place in order],
            "gradient": gradient[order],
            "share": self.share[order],
            "per_person": (gradient / members)[order],
        }


def _units(goal: Goal) -> _Units:
    population = goal.model.population
    n_agents = len(population)
    has_view = torch.ones_like(population.rho) if population.survey is None else population.rho.sign()
    if goal.by_agent:
        weight = population.weight.numpy()
        return _Units("node", population.ids.tolist(), torch.arange(n_agents), weight, n_agents, has_view)
    n_people = 1 if population.limit_of else n_agents
    shares = population.group_weights().numpy()
    return _Units("group", population.group_names, population.group, shares, n_people, has_view)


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
        return Ranking("undefined", message, **units.columns(np.zeros(len(gradient))))
    if len(gradient) == 1:
        message = (
            f"There is one {unit}, so nothing ranks. For everybody's conviction, ∂r/∂ρ = {gradient[0]:.4g}."
        )
        return Ranking("undefined", message, **units.columns(gradient))
    return _checked_answer(goal, units, gradient, at_corner)


def _checked_answer(goal: Goal, units: _Units, gradient: np.ndarray, at_corner: bool) -> Ranking:
    order, _ = _by_falling_size(gradient)
    message = f"The {units.kind}s by ∂r/∂ρ: {_listing(units.names, gradient)}"
    if units.kind == "group":
        message += _for_each_person(units, gradient)
    if at_corner:
        message += " r is 0 by symmetry, so it rises at these rates whichever way a conviction changes."

    if not units.has_view.all():
        message += " People at the midpoint have no view to hold more firmly, and count as 0."

    leader = (units.of_agent == order[0]) * units.has_view  # [N]: 1 for its members
    predicted = gradient[order[0]]
    measured = _finite_difference(goal, leader)
    confirmed = bool(abs(measured - predicted) <= _AGREEMENT * abs(predicted))
    added, plan = _plan(goal, leader, should_raise=predicted > 0 and not at_corner)
    message += f" A finite difference gives {measured:+.4g} for {units.kind} {units.names[order[0]]}. {plan}"

    check = _comparison(goal, added)
    effect = abs(check.plan[-1] - check.nothing[-1])
    if effect > _TIPPING * abs(predicted * float(added[leader > 0].mean())):
        message += (
            " That moves r far more than the gradient predicts: it tips the population into another state."
        )
    return Ranking("found", message, confirmed, check, **units.columns(gradient, order))


def _by_falling_size(slopes: np.ndarray) -> tuple[np.ndarray, int]:
    """Their order, and how many tie for the lead."""
    size = np.nan_to_num(abs(slopes) / np.nanmax(abs(slopes))).round(_TIE_DIGITS)
    return np.argsort(-size, kind="stable"), int(np.count_nonzero(size == 1))


def _listing(names: list[Any], slopes: np.ndarray) -> str:
    order, n_leaders = _by_falling_size(slopes)
    entries = [f"{names[place]} ({slopes[place]:+.4g})" for place in order[:_UNITS_LISTED]]
    ending = ", …" if len(names) > _UNITS_LISTED else "."
    listing = ", ".join(entries) + ending
    if n_leaders > 1:
        listing += f" The first {n_leaders} tie."
    return listing


def _for_each_person(units: _Units, gradient: np.ndarray) -> str:
    """The ranking again, without the effect of size, unless the groups have one size."""
    if np.allclose(units.share, units.share[0]):
        return ""
    per_person = units.columns(gradient)["per_person"]
    each = "each unit of weight" if units.n_people == 1 else "each person"
    return f" A large group can lead by its size alone. For {each}: {_listing(units.names, per_person)}"


def _mean_conviction(goal: Goal) -> float:
    """The scale of ρ. It is 1 where nobody has any."""
    population = goal.model.population
    return float(population.mean(population.rho)) or 1.0


def _slope_of_z(goal: Goal, units: _Units) -> np.ndarray:
    """∂z/∂ρ, for the same amount added to the conviction of each unit's every member."""
    population = goal.model.population
    with torch.enable_grad():
        added = population.rho.new_zeros(len(units.names), requires_grad=True)
        model = goal.with_anchors(population.rho + added[units.of_agent] * units.has_view, population.phi)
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


def _plan(goal: Goal, leader: Tensor, should_raise: bool) -> tuple[Tensor, str]:
    """What is added to each agent's conviction `[N]` in the plan that is drawn, and that in words."""
    own = goal.model.population.rho * leader
    if not own.any():
        added = _CHANGE * _mean_conviction(goal) * leader
        return added, f"It has no conviction, so the plan is to give it {_CHANGE:.0%} of the mean."
    if should_raise:
        return _CHANGE * own, f"The plan is to raise its conviction by {_CHANGE:.0%}."
    return -_CHANGE * own, f"The plan is to lower its conviction by {_CHANGE:.0%}."


def _comparison(goal: Goal, added: Tensor) -> Comparison:
    """Naively, the same total is spread over everybody, in proportion to their convictions."""
    population = goal.model.population
    times = goal.check_times()

    def follow(change: Tensor | float) -> np.ndarray:
        return goal.follow(goal.with_anchors(population.rho + change, population.phi), times)

    fraction = float(population.mean(added)) / _mean_conviction(goal)
    return Comparison(
        times,
        plan=follow(added),
        naive=follow(fraction * population.rho),
        nothing=follow(0),
        naive_plan="the same change spread over everybody",
    )
