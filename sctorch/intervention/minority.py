"""The search for the smallest committed minority.

Its size is a number of agents, who are taken in some `order`; or, where there is no order, a share of every
agent. `held` `[N]` is the part of each agent that is committed.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.intervention.answers import Comparison, Minority
from sctorch.intervention.commitment import follow_with_minority, lasting_r_with_minority
from sctorch.intervention.goal import Goal
from sctorch.intervention.search import TIE_DIGITS, least_effort
from sctorch.population import Population
from sctorch.population.phrases import lean

_SHARES = np.array([0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5])  # the ladder: a minority ends at half
_N_ANGLES = 36
_ANGLES = np.arange(_N_ANGLES) * math.tau / _N_ANGLES

# The angle is refined twice. Each time the search spans the last one's spacing either way, in 11 angles.
_REFINED_SPANS = (math.tau / _N_ANGLES, math.tau / _N_ANGLES / 5)
_REFINED_OFFSETS = np.linspace(-1, 1, 11)
_JUST_BELOW = 0.99  # of the best share so far: a better angle seldom saves more

_MOST_NAMED = 8  # agents, in a message
_NO_WEIGHT = 1e-12  # a weight, or an error in a sum of them, that counts as none


@dataclass(frozen=True)
class _Candidate:
    """The smallest minority of some kind that reaches the target or, if none does, the largest."""

    held: Tensor
    angle: float
    failing_r: float | None = None  # the best that the largest does, if even that fails


def smallest_minority(goal: Goal) -> Minority:
    """The least share of the population that reaches the goal by holding one orientation, and its check."""
    if goal.is_met:
        return Minority("unneeded", "None is needed: the target is met without one.", share=0.0)
    population = goal.model.population
    random = np.random.default_rng(goal.seed)
    if goal.by_agent:
        best = _search_among_agents(goal, random.permutation(len(population)))
    else:
        best = _search(goal, None, _ANGLES)

    if best.failing_r is not None:
        subject = "No minority that was tried" if goal.by_agent else "No minority"
        message = f"{subject} reaches r = {goal.target:g}: the largest gives r = {best.failing_r:.4f}."
        return Minority("unreachable", message)
    return _checked_answer(goal, best.held, best.angle, random)


def _checked_answer(goal: Goal, held: Tensor, angle: float, random: np.random.Generator) -> Minority:
    population = goal.model.population
    share = float(population.mean(held))
    times = goal.check_times()
    plan = follow_with_minority(goal, held, angle, times)

    in_time = f"to reach the target by t = {goal.t_end:g}"
    if population.survey is None:
        view = None
        where = f"at {angle:.3f} rad ({math.degrees(angle):.1f}°), {in_time}"
    else:
        view = lean(population.survey.questions, cmath.exp(1j * angle))
        where = f"at one view, {in_time}. That view leans {view}"
    if goal.by_agent:
        n_held = int(held.sum())
        ids = population.ids[held.numpy() > 0].tolist()
        message = (
            f"Hold {n_held} of the {len(population)} agents ({share:.2%}) {where}. "
            f"They are {_some(ids)}. Another choice of agents may need fewer."
        )
        naive_plan = "as many agents at random"
        held_at_random = _held(population, random.permutation(len(population)), n_held)
        naive = follow_with_minority(goal, held_at_random, angle, times)
    else:
        ids = None
        message = f"Hold {100 * share:.4g}% of the people, drawn evenly from all, {where}."
        naive_plan = "the same share at the commonest view"
        naive = follow_with_minority(goal, held, _commonest_view(population), times)

    check = Comparison(times, plan, naive, goal.follow(goal.model, times), naive_plan)
    return Minority("found", message, goal.is_confirmed_by(plan), check, share, angle, ids, view)


def _some(ids: list[Any]) -> str:
    named = ", ".join(map(repr, ids[:_MOST_NAMED]))
    n_more = len(ids) - _MOST_NAMED
    return f"{named} and {n_more:,} more" if n_more > 0 else named


def _held(population: Population, order: np.ndarray | None, size: float) -> Tensor:
    """The first `size` agents in `order` or, without one, that share of each agent."""
    if order is None:
        return torch.full_like(population.phi, size)
    chosen = torch.from_numpy(order[: int(size)])
    return torch.zeros_like(population.phi).index_fill(0, chosen, 1)


def _ladder(population: Population, order: np.ndarray | None) -> np.ndarray:
    """The sizes to try first: the shares themselves, or the most agents in `order` that fit within each."""
    if order is None:
        return _SHARES
    weight_so_far = population.weight.numpy()[order].cumsum()
    return np.unique(np.searchsorted(weight_so_far, _SHARES + _NO_WEIGHT, "right"))


def _search(goal: Goal, order: np.ndarray | None, angles: np.ndarray) -> _Candidate:
    """The least size that succeeds at one of the `angles`, and then at angles near that one."""
    population = goal.model.population
    whole = order is not None

    def attempt(size: float, angles: np.ndarray) -> np.ndarray:
        return lasting_r_with_minority(goal, _held(population, order, size), angles)

    ladder = _ladder(population, order)
    best = least_effort(attempt, goal.target, ladder, angles, whole)
    if best is None:
        largest = ladder[-1]
        r = attempt(largest, angles)
        return _Candidate(_held(population, order, largest), angles[r.argmax()], failing_r=r.max())

    for span in _REFINED_SPANS:
        nearby = best.option + span * _REFINED_OFFSETS
        smaller = best.effort - 1 if whole else _JUST_BELOW * best.effort
        best = least_effort(attempt, goal.target, [smaller, best.effort], nearby, whole) or best
    return _Candidate(_held(population, order, best.effort), math.remainder(best.option, math.tau))


def _search_among_agents(goal: Goal, shuffled: np.ndarray) -> _Candidate:
    """The better of two choices: the most heard, and those whose turning would change the most."""
    population = goal.model.population
    heard = _how_much_heard(goal)
    most_heard = _search(goal, _highest_first(heard, shuffled), _ANGLES)

    # For each unit of its weight, an agent counts once in z itself, and again through those who hear it.
    angle = most_heard.angle
    turn = 1 - np.cos(goal.model.angles(goal.idle.state).numpy() - angle)
    sway = 1 + heard / population.weight.numpy().clip(_NO_WEIGHT) / (abs(heard).sum() or 1)
    most_changed = _search(goal, _highest_first(turn * sway, shuffled), np.array([angle]))

    def merit(candidate: _Candidate) -> tuple[float, float]:
        """To succeed, or else to come near, counts first; and to be small second."""
        reach = 1 if candidate.failing_r is None else candidate.failing_r
        return reach, -float(population.mean(candidate.held))

    return max(most_heard, most_changed, key=merit)


def _how_much_heard(goal: Goal) -> np.ndarray:
    """How much each agent adds to everybody's field: the gradient of the mean field in its phasor."""
    model = goal.model
    voices = torch.ones_like(model.population.phi, requires_grad=True)
    with torch.enable_grad():
        field = model.social_field(voices.new_zeros(()), voices + 0j)
        # The second term gives a gradient, of 0, even to a coupling that hears nobody.
        total = model.population.mean(field).real + 0 * voices.sum()
        (gradient,) = torch.autograd.grad(total, voices)
    return gradient.numpy()


def _highest_first(score: np.ndarray, shuffled: np.ndarray) -> np.ndarray:
    """The agents by falling score. Those who tie keep their `shuffled` order, which favours no group."""
    rounded = (score / (abs(score).max() or 1)).round(TIE_DIGITS)
    return shuffled[np.argsort(-rounded[shuffled], kind="stable")]


def _commonest_view(population: Population) -> float:
    """The mean orientation within the heaviest sector."""
    phi = population.phi.numpy()
    weight = population.weight.numpy()
    sector = np.round(phi * _N_ANGLES / math.tau).astype(int) % _N_ANGLES
    inside = sector == np.bincount(sector, weight).argmax()
    return float(np.angle((weight * np.exp(1j * phi))[inside].sum()))
