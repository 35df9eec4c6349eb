"""The model when some people hold one orientation for good, and are heard as before.

`held` `[N]` is the part of each agent that is committed: 0 or 1 for whole agents, or one share for all.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric
from sctorch.core.modules import shallow_copy
from sctorch.coupling.base import Coupling
from sctorch.coupling.block import BlockCoupling, GlobalCoupling
from sctorch.coupling.linear import network_of
from sctorch.coupling.network import NetworkCoupling
from sctorch.intervention.goal import Goal
from sctorch.models import Model
from sctorch.population import Population
from sctorch.solvers.simulate import simulate


def lasting_r_with_minority(goal: Goal, held: Tensor, angles: np.ndarray) -> np.ndarray:
    """Everybody's lasting r, for each of the `angles` at which the committed might be held."""
    model, z_of = _committed(goal, held, angles)
    quicker = _folded(goal, held, angles)
    if quicker is not None:
        model = quicker
    return goal.lasting_r(model, goal.start, z_of)


def follow_with_minority(goal: Goal, held: Tensor, angle: float, times: np.ndarray) -> np.ndarray:
    """Everybody's r at the `times`. This is the check, so it takes none of the search's short cuts."""
    model, z_of = _committed(goal, held, angle)
    run = simulate(model, times[-1], times=times, initial=goal.start, keep_states=True)
    assert run.states is not None
    return z_of(run.states).abs().numpy()


class _Committed(Coupling):
    """`inner`, when the part `held` of each agent points along `angle`."""

    angle: Tensor
    held: Tensor

    def __init__(self, inner: Coupling, held: Tensor, angle: Numeric) -> None:
        super().__init__(angle=angle)
        self.inner = inner
        self.register_buffer("held", held)

    def voices(self, phasors: Tensor) -> Tensor:
        """What is heard of each agent: its free part, and its committed one."""
        return (1 - self.held) * phasors + self.held * torch.exp(1j * self.angle[..., None])

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return self.inner(t, self.voices(phasors), population)


def _committed(goal: Goal, held: Tensor, angle: Numeric) -> tuple[Model, Callable[[Tensor], Tensor]]:
    """The model of those who still move, and everybody's z as a function of its state."""
    coupling = _Committed(goal.model.coupling, held, angle)
    model = shallow_copy(goal.model)
    model.coupling = coupling

    def z_of(state: Tensor) -> Tensor:
        return model.population.mean(coupling.voices(model.phasors(state)))

    return model, z_of


def _folded(goal: Goal, held: Tensor, angles: np.ndarray) -> Model | None:
    """The same model in a form that a compiled engine runs, if it has one.

    Under a linear coupling the field of the committed is constant, and so can become part of the anchors.
    """
    coupling = _coupling_of_the_free(goal, held)
    if coupling is None or not goal.model.has_our_equations():
        return None
    committed_voices = held * torch.exp(1j * torch.from_numpy(angles))[:, None]
    anchors = goal.model.pull(held.new_zeros(()), committed_voices)
    folded = goal.with_anchors(anchors.abs(), anchors.angle())
    folded.coupling = coupling
    return folded


def _coupling_of_the_free(goal: Goal, held: Tensor) -> Coupling | None:
    """A linear coupling without the voices of the committed. It is None for any other."""
    if goal.blocks is not None:
        blocks = goal.blocks * (1 - held[0])  # with blocks, the same share of every agent is held
        if len(blocks) == 1:
            return GlobalCoupling(blocks[0, 0])
        return BlockCoupling(blocks)

    network = network_of(goal.model.coupling, goal.model.population)
    if network is None:
        return None
    wiring = network.wiring
    free = wiring._replace(weight=wiring.weight * (1 - held[wiring.source]))
    return NetworkCoupling(free.matrix(), network.K, normalize="none")
