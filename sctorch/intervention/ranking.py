"""Whose conviction matters most: the gradient of the steady r."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.errors import InputError
from sctorch.intervention.answers import Comparison, Ranking
from sctorch.intervention.search import PATIENCE, Problem
from sctorch.solvers.sweep import sweep

_NO_CONSENSUS = 1e-8  # below this, z is 0 but for rounding, and r = |z| has a corner
_CHANGE = 0.2  # of the leader's convictions, in the plan that is drawn


def ranked(problem: Problem) -> Ranking:
    population, unit = problem.model.population, "node" if problem.by_agent else "group"
    if problem.idle.status != "settled":
        return Ranking(
            "undefined",
            f"There is no steady r to differentiate: doing nothing ends {problem.idle.status}.",
            unit=unit,
        )
    names: list[Any] = population.ids.tolist() if problem.by_agent else population.group_names
    member = torch.arange(len(population)) if problem.by_agent else population.group
    try:
        slope = _slope_of_z(problem, member, len(names))
    except InputError as error:
        return Ranking("undefined", str(error), unit=unit)
    z, scale = complex(problem.idle.z), float(population.mean(population.rho)) or 1.0
    cornered = abs(z) < _NO_CONSENSUS
    gradient = abs(slope) if cornered else (slope * z.conjugate()).real / abs(z)
    if abs(gradient).max() * scale < 1e-9:
        cause = "by symmetry: z = 0 stays" if cornered else "here: r stays as it is"
        message = f"Every gradient is 0 {cause} when a {unit}'s conviction changes a little. Nothing ranks."
        return Ranking("undefined", message, unit=unit, names=names, gradient=np.zeros(len(names)))
    if len(names) == 1:
        message = (
            f"There is one {unit}, so nothing ranks. For everybody's conviction, ∂r/∂ρ = {gradient[0]:.4g}."
        )
        return Ranking("undefined", message, unit=unit, names=names, gradient=gradient)

    size = (abs(gradient) / abs(gradient).max()).round(6)
    order = np.argsort(-size, kind="stable")
    leader, top = (member == order[0]).double(), gradient[order[0]]
    listed = ", ".join(f"{names[n]} ({gradient[n]:+.4g})" for n in order[:5])
    message = f"The {unit}s by ∂r/∂ρ: {listed}{', …' if len(names) > 5 else '.'}"
    if (ties := np.count_nonzero(size == 1)) > 1:
        message += f" The first {ties} tie."
    if cornered:
        message += " r is 0 by symmetry, so it rises at these rates whichever way a conviction changes."
    measured = _difference(problem, leader, 1e-4 * scale)
    sign = -1 if cornered else np.sign(top)
    message += (
        f" A finite difference gives {measured:+.4g} for the first. "
        f"The plan is to {'raise' if sign > 0 else 'lower'} its conviction by {_CHANGE:.0%}."
    )
    rho, times = population.rho, problem.times()
    part = float(population.mean(rho * leader)) / scale
    plan, naive, nothing = (
        problem.follow(problem.with_anchors(rho * (1 + sign * _CHANGE * who), population.phi), times)
        for who in (leader, part, 0)
    )
    if abs(plan[-1] - nothing[-1]) > 3 * abs(top) * _CHANGE * float(rho[leader > 0].mean()):
        message += (
            " That moves r far more than the gradient predicts: it tips the population into another state."
        )
    check = Comparison(times, plan, naive, nothing, "the same change spread over everybody")
    confirmed = bool(abs(measured - top) <= 0.01 * abs(top))
    return Ranking("found", message, confirmed, check, unit, [names[n] for n in order], gradient[order])


def _slope_of_z(problem: Problem, member: Tensor, count: int) -> np.ndarray:
    """∂z/∂ρ, for the same amount added to the conviction of each unit's every member."""
    population = problem.model.population
    with torch.enable_grad():
        added = population.rho.new_zeros(count, requires_grad=True)
        model = problem.with_anchors(population.rho + added[member], population.phi)
        z = sweep(model, initial=problem.idle.state, kick=0, grad=True).z
        x, y = (torch.autograd.grad(part, added, retain_graph=True)[0] for part in (z.real, z.imag))
    return torch.complex(x, y).numpy()


def _difference(problem: Problem, who: Tensor, step: float) -> float:
    """One-sided, since r may have a corner and a conviction may be 0, and of second order."""
    population = problem.model.population
    model = problem.with_anchors(
        population.rho + step * torch.arange(3.0).double()[:, None] * who, population.phi
    )
    r = sweep(model, initial=problem.idle.state, kick=0, t_end=PATIENCE * problem.t_end).r
    return float(4 * r[1] - 3 * r[0] - r[2]) / (2 * step)
