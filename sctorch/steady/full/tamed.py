"""A flow with the same states of rest as a model's, whose equations are fit for Newton's method.

Two things stand in the way. A slow variable makes every state look neutral, and nearly solved. And a unit
vector has one entry too many: nothing holds its length, which is no mode of the opinions.
"""

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.models import Model
from sctorch.models.packing import unpack
from sctorch.steady.full.flow import Flow
from sctorch.steady.variation import Variation

_SLOW = 1e-2  # of the opinions' speed. The descents' tolerances suit any variable that is faster.
_TRIALS = 10
_FIRMNESS = 4  # times an agent's greatest speed, so that the return of its length is never the leading mode


class Tamed(Flow):
    """The velocity at the nearest state of unit vectors, with some entries sped up, and a pull back to it.

    To speed up a variable leaves the folds and the branch points in place, but changes the rates.

    Args:
        variation: The models.
        haste: `[size]`, the factor on each entry's velocity.
        firmness: `[size]`, the rate of that pull, or None if the state has no unit vectors.
    """

    def __init__(self, variation: Variation, haste: np.ndarray, firmness: np.ndarray | None) -> None:
        self.haste = haste
        self.firmness = firmness
        self.is_hastened = bool((haste != 1).any())
        self.n_lengths = 0 if firmness is None else len(variation.model.population)
        super().__init__(variation)

    def velocity_of(self, model: Model, state: Tensor) -> Tensor:
        haste = self.tensor_of(self.haste)
        if self.firmness is None:
            return haste * super().velocity_of(model, state)
        held, vectors = unpack(model, state)
        nearest = held.pack(held.model.project(vectors, vectors.new_ones((), dtype=torch.bool)))
        return haste * super().velocity_of(model, nearest) + self.tensor_of(self.firmness) * (nearest - state)


@torch.no_grad()
def tamed(flow: Flow, slow: float = _SLOW, to: float = 1.0) -> Flow:
    """The flow itself, if it needs nothing. A variable slower than `slow` is sped up `to` that pace."""
    variation = flow.variation
    held, opinions = unpack(variation.model, flow.tensor_of(flow.unmoved_state(variation.low)))
    has_unit_vectors = not held.model.stands_for_spreads() and held.model.on_circle(opinions) is not None
    if not (held.values or has_unit_vectors):
        return flow

    states, values = flow.trials(_TRIALS)
    speeds = np.nan_to_num(abs(flow.velocities(states, values)), posinf=0).max(0)
    of_opinions = speeds[: flow.n_opinions]
    typical = np.median(of_opinions[of_opinions > 0]) if of_opinions.any() else 1.0

    haste = np.ones(flow.size)
    places, _ = unpack(variation.model, flow.tensor_of(np.arange(flow.size)))
    for part in places.values.values():
        entries = as_array(part).ravel().astype(int)
        pace = speeds[entries].max(initial=0) / abs(states[:, entries]).max(initial=1) / typical
        if 0 < pace < slow:
            haste[entries] = to / pace

    if not has_unit_vectors:
        return Tamed(variation, haste, None) if (haste != 1).any() else flow
    of_agents = np.linalg.norm(of_opinions.reshape(opinions.shape), axis=-1)
    firmness = np.zeros(flow.size)
    firmness[: flow.n_opinions] = _FIRMNESS * np.maximum(of_agents, typical).repeat(variation.topics)
    return Tamed(variation, haste, firmness)
