"""The smallest committed minority: people who hold one orientation for good, and are heard as before."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric
from sctorch.core.modules import shallow_copy
from sctorch.coupling.base import Coupling
from sctorch.coupling.block import BlockCoupling, GlobalCoupling
from sctorch.coupling.linear import network_of
from sctorch.coupling.network import NetworkCoupling
from sctorch.intervention.answers import Comparison, Minority
from sctorch.intervention.search import SLACK, Problem, least
from sctorch.models import Model
from sctorch.population import Population
from sctorch.solvers.simulate import simulate

_ANGLES = 36
_LADDER = np.array([0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5])


class _Committed(Coupling):
    """`inner`, when the part `held` `[N]` of each agent points along `angle`."""

    angle: Tensor
    held: Tensor

    def __init__(self, inner: Coupling, held: Tensor, angle: Numeric) -> None:
        super().__init__(angle=angle)
        self.inner = inner
        self.register_buffer("held", held)

    def voices(self, phasors: Tensor) -> Tensor:
        return (1 - self.held) * phasors + self.held * torch.exp(1j * self.angle[..., None])

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return self.inner(t, self.voices(phasors), population)


def _committed(problem: Problem, held: Tensor, angle: Numeric) -> tuple[Model, Callable[[Tensor], Tensor]]:
    """The model of those who still move, and everybody's z as a function of its state."""
    model = shallow_copy(problem.model)
    model.coupling = coupling = _Committed(model.coupling, held, angle)
    return model, lambda state: model.population.mean(coupling.voices(model.phasors(state)))


def _folded(problem: Problem, held: Tensor, angles: np.ndarray) -> Model | None:
    """The same for the fused engine: a linear coupling lets the committed become part of the anchors."""
    model, now = problem.model, held.new_zeros(())
    coupling: Coupling
    if problem.blocks is not None:
        blocks = problem.blocks * (1 - held[0])
        coupling = BlockCoupling(blocks) if len(blocks) > 1 else GlobalCoupling(blocks[0, 0])
    elif (network := network_of(model.coupling, model.population)) is not None:
        wiring = network.wiring
        free = wiring._replace(weight=wiring.weight * (1 - held[wiring.source]))
        coupling = NetworkCoupling(free.matrix(), network.K, normalize="none")
    else:
        return None
    anchors = model.pull(now, held * torch.exp(1j * torch.from_numpy(angles))[:, None])
    folded = problem.with_anchors(anchors.abs(), anchors.angle())
    folded.coupling = coupling
    return folded if model.fitting_kernel() else None


def _heard(problem: Problem) -> np.ndarray:
    """How much each agent adds to everybody's field."""
    model, voice = problem.model, torch.ones_like(problem.model.population.phi, requires_grad=True)
    with torch.enable_grad():
        total = (
            model.population.mean(model.social_field(voice.new_zeros(()), voice + 0j)).real + 0 * voice.sum()
        )
        return torch.autograd.grad(total, voice)[0].numpy()


def _held(population: Population, order: np.ndarray | None, size: float) -> Tensor:
    """The first `size` agents in `order` or, without one, that share of each agent."""
    if order is None:
        return torch.full_like(population.phi, size)
    return torch.zeros_like(population.phi).index_fill(0, torch.from_numpy(order[: int(size)]), 1)


class _Attempt(NamedTuple):
    held: Tensor
    angle: float
    short: float | None = None  # the r of the largest minority, if even that fails


def _search(problem: Problem, order: np.ndarray | None, angles: np.ndarray) -> _Attempt:
    population, ladder, whole = problem.model.population, _LADDER, order is not None
    if whole:
        ladder = np.unique(
            np.searchsorted(population.weight.numpy()[order].cumsum(), _LADDER + 1e-12, "right")
        )

    def trial(size: float, angles: np.ndarray) -> np.ndarray:
        held = _held(population, order, size)
        model, z_of = _committed(problem, held, angles)
        return problem.kept(_folded(problem, held, angles) or model, problem.start, z_of)

    if (found := least(trial, problem.target, ladder, angles, whole)) is None:
        r = trial(ladder[-1], angles)
        return _Attempt(_held(population, order, ladder[-1]), angles[r.argmax()], r.max())
    for width in math.tau / _ANGLES, math.tau / _ANGLES / 5:
        near = found[1] + width * np.linspace(-1, 1, 11)
        below = found[0] - 1 if whole else 0.99 * found[0]
        found = least(trial, problem.target, [below, found[0]], near, whole) or found
    return _Attempt(_held(population, order, found[0]), math.remainder(found[1], math.tau))


def _among_agents(problem: Problem, angles: np.ndarray, shuffled: np.ndarray) -> _Attempt:
    """The better of two choices: the most heard, and those whose turning would change the most."""
    population, heard = problem.model.population, _heard(problem)

    def by(score: np.ndarray) -> np.ndarray:
        return shuffled[np.argsort(-(score / (abs(score).max() or 1)).round(9)[shuffled], kind="stable")]

    first = _search(problem, by(heard), angles)
    turn = 1 - np.cos(problem.model.angles(problem.idle.state).numpy() - first.angle)
    sway = 1 + heard / population.weight.numpy().clip(1e-12) / (abs(heard).sum() or 1)  # own vote, and voice
    second = _search(problem, by(turn * sway), np.array([first.angle]))
    return min(
        first,
        second,
        key=lambda each: (-(1 if each.short is None else each.short), population.mean(each.held)),
    )


def smallest_minority(problem: Problem) -> Minority:
    if problem.is_met:
        return Minority("unneeded", "None is needed: the target is met without one.", share=0.0)
    population, whole = problem.model.population, problem.by_agent
    random, angles = np.random.default_rng(problem.seed), np.arange(_ANGLES) * math.tau / _ANGLES
    if whole:
        held, angle, short = _among_agents(problem, angles, random.permutation(len(population)))
    else:
        held, angle, short = _search(problem, None, angles)
    if short is not None:
        tried = " that was tried" if whole else ""
        message = f"No minority{tried} reaches r = {problem.target:g}: the largest gives r = {short:.4f}."
        return Minority("unreachable", message)

    times = problem.times()

    def follow(held: Tensor, angle: float) -> np.ndarray:
        model, z_of = _committed(problem, held, angle)
        states = simulate(model, times[-1], times=times, initial=problem.start, keep_states=True).states
        assert states is not None
        return z_of(states).abs().numpy()

    share, plan = float(population.mean(held)), follow(held, angle)
    where = f"at {angle:.3f} rad ({math.degrees(angle):.1f}°), to reach the target by t = {problem.t_end:g}"
    if whole:
        message = (
            f"Hold {held.sum():.0f} of the {len(population)} agents ({share:.2%}) {where}. "
            "Another choice of agents may need fewer."
        )
        naive, naive_plan = (
            follow(_held(population, random.permutation(len(population)), float(held.sum())), angle),
            "as many agents at random",
        )
    else:
        message = f"Hold {100 * share:.4g}% of the people, drawn evenly from all, {where}."
        naive, naive_plan = follow(held, _commonest(population)), "the same share at the commonest view"
    check = Comparison(times, plan, naive, problem.follow(problem.model, times), naive_plan)
    ids = population.ids[held.numpy() > 0].tolist() if whole else None
    return Minority("found", message, bool(plan[-1] >= problem.target - SLACK), check, share, angle, ids)


def _commonest(population: Population) -> float:
    """The mean orientation within the heaviest sector."""
    phi, weight = population.phi.numpy(), population.weight.numpy()
    sector = np.round(phi * _ANGLES / math.tau).astype(int) % _ANGLES
    inside = sector == np.bincount(sector, weight).argmax()
    return float(np.angle((weight * np.exp(1j * phi))[inside].sum()))
