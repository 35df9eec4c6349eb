"""Whether a user's coupling lets a class with a spread of orientations be replaced by its mean phasor.

The Ott–Antonsen model hands the coupling each class's mean ᾱ in the place of its agents' phasors. That is
exact only if all the agents of a class hear one field, and if that field takes in the others through means
of u, u², … or their conjugates, whose averages over a class are ᾱ, ᾱ², …. A term in the listener's own
phasor breaks the first condition, and one such as u/|u| or |u|²u the second.

`FokkerPlanck` hands it the mean too. Its classes have any shape, so there even u² breaks the second.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
import torch
from torch import Tensor

from sctorch.core.modules import is_users
from sctorch.core.topics import in_first_plane
from sctorch.coupling.base import Coupling, couplings_in
from sctorch.errors import warn
from sctorch.models.base import Model
from sctorch.models.packing import at_start, unpack
from sctorch.models.trial_states import scattered_angles
from sctorch.population import Population

_RADIUS = 0.4  # of the classes on which a coupling is tried
_AGENTS = 16  # for one class; the means of u and u² then miss by about 0.4¹⁴, or 3e-6
_LIGHT = 1e-4  # the weight of a class that adds next to nothing to a mean, and still more than rounding
_TOLERANCE = 2e-3  # of the field: some times what such a class adds to it
_STRAIGHT = 0.02  # of a class's effect on a listener: a function of a mean bends by far less over so little
_CLASSES, _TRIED = 32, 3  # how many are spread into agents together, and how many are tried alone
_MOST_TIMES = 8

Spread = Callable[
    [Tensor], Tensor
]  # from the means of classes to the phasors `[..., agents]` of equal agents


def warn_unless_ansatz_holds(model: Model, state: Tensor, times: Iterable[float]) -> None:
    """For a run from this state."""
    held, opinions = unpack(model, state)
    if _users_couplings(held.model) and held.model.has_spread(opinions):
        _warn_of_a_culprit(held.model, times)


def warn_unless_ansatz_holds_at_rest(*models: Model) -> None:
    """For the steady states of some variants of one model. Only a noisy class rests with a spread."""
    for model in models:
        if model.has_modes() and _users_couplings(model) and _warn_of_a_culprit(at_start(model).model, [0]):
            return


def _users_couplings(model: Model) -> list[Coupling]:
    return [part for part in couplings_in(model) if is_users(part)]


@torch.no_grad()
def _warn_of_a_culprit(model: Model, times: Iterable[float]) -> bool:
    """Returns whether there is one. Any variables must be held already."""
    population = model.population
    times = list(times)
    means = (_RADIUS * torch.exp(1j * scattered_angles(model))).expand(*model.batch_shape, -1)
    spread: Spread = _two_peaks if model.has_modes() else _wrapped_cauchy
    if population.topics > 2:  # where a class's mean of any product of u is not that product of its mean
        means = _RADIUS * in_first_plane(means.angle(), population.topics)
        spread = _two_peaks_of_vectors
    for time in times[:: math.ceil(len(times) / _MOST_TIMES)]:
        t = population.rho.new_tensor(time)
        for part in _users_couplings(model):
            if _equals_its_agents(part, t, means, population, spread):
                continue
            if not _hears_means(part, t, means, population, spread):
                warn(_complaint(model, part))
                return True
    return False


def _complaint(model: Model, coupling: Coupling) -> str:
    name = type(coupling).__name__
    if model.has_modes():
        return (
            f"FokkerPlanck gives {name} only each class's mean phasor, but its field depends on the "
            "listener's own phasor, or on more than means of the others'. So the result is not that of noisy "
            "agents. Use agents with this temperature."
        )
    return (
        f"{name} does not keep the Ott–Antonsen form: its field depends on the listener's own phasor, or on "
        "more than the others' means. With |α| < 1, the result is not that of agents. Start from radius=1, "
        "or use agents."
    )


def _two_peaks(means: Tensor) -> Tensor:
    """Half the agents lie to either side of the mean, so that their mean of u² is far from its square."""
    sides = 1 - 2 * (torch.arange(_AGENTS, device=means.device) % 2)
    return torch.exp(1j * (means.angle()[..., None] + sides * means.abs().acos()[..., None]))


def _two_peaks_of_vectors(means: Tensor) -> Tensor:
    """The same for means in the plane of the first two topics."""
    return in_first_plane(_two_peaks(torch.complex(means[0], means[1])).angle(), len(means))


def _wrapped_cauchy(means: Tensor) -> Tensor:
    turns = torch.arange(_AGENTS, dtype=means.real.dtype, device=means.device) / _AGENTS
    even = torch.exp(2j * math.pi * turns)
    return (even + means[..., None]) / (1 + means[..., None].conj() * even)


def _is_negligible(gap: Tensor, field: Tensor) -> bool:
    return not bool((gap.abs().amax(-1) > _TOLERANCE * field.abs().amax(-1)).any())


def _equals_its_agents(
    coupling: Coupling, t: Tensor, means: Tensor, population: Population, spread: Spread
) -> bool:
    """The direct test, for a field of means: spread some classes into agents, and see what each hears."""
    one_of_each_group = np.unique(population.group.cpu().numpy(), return_index=True)[1]
    chosen = np.union1d(one_of_each_group, np.arange(min(len(population), _CLASSES)))

    def field(phasors: Tensor, index: np.ndarray) -> Tensor:
        people = population.chosen(index, np.arange(len(index))).to(t.dtype)
        return coupling(t, phasors, people).expand(phasors.shape)

    try:
        on_classes = field(means[..., chosen], chosen)
        on_agents = field(spread(means[..., chosen]).flatten(-2), chosen.repeat(_AGENTS))
    except Exception:  # it holds something for each of its own N agents
        return False
    return _is_negligible(on_agents - on_classes.repeat_interleave(_AGENTS, -1), on_classes)


def _hears_means(
    coupling: Coupling, t: Tensor, means: Tensor, population: Population, spread: Spread
) -> bool:
    """The test for a field in which place matters, as on a ring: move one light class round its spread."""
    for n in np.unique(np.linspace(0, len(population) - 1, _TRIED).astype(int)).tolist():
        weight = population.weight.clone()
        weight[..., n] = _LIGHT
        light = population.with_numbers(population.rho, population.headings(), weight)
        field = coupling(t, means, light).expand(means.shape)
        bend = torch.zeros_like(field)
        effect = torch.zeros_like(field.real)
        for agent in spread(means[..., n]).unbind(-1):
            phasors = means.clone()
            phasors[..., n] = agent
            change = coupling(t, phasors, light) - field
            bend += change / _AGENTS
            effect = torch.maximum(effect, change.abs())
        rounding = 30 * torch.finfo(t.dtype).eps * field.abs().amax(-1, keepdim=True)
        hears_itself = not _is_negligible(effect[..., n : n + 1], field)
        hears_more_than_means = (bend.abs() > _STRAIGHT * effect + rounding).any()
        if hears_itself or hears_more_than_means:
            return False
    return True
