"""The state from which a run starts, and the kick that it is given."""

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_number, as_real, as_seeds, common_shape
from sctorch.core.modules import is_ours
from sctorch.core.variables import variables_of
from sctorch.coupling.tie_classes import shared_classes
from sctorch.errors import warn
from sctorch.models import Model
from sctorch.models.contract import require_model
from sctorch.models.packing import at_start, unpack


def checked_start(model: Model, initial: Numeric | None) -> tuple[Tensor | None, torch.Size]:
    """The user's first state, if any, and the batch that it makes with the model."""
    require_model(model)
    if initial is None:
        return None, model.batch_shape
    state = as_real("initial", initial).to(model.population.rho)
    held = at_start(model)
    if held.values and state.shape[-1:] == model.state_shape:  # it gives the variables too
        held, state = unpack(model, state)
    opinions = held.model.check_state(state)
    own_batch = opinions.shape[: -len(held.model.state_shape)]
    batch_shape = common_shape({"initial's batch": own_batch, "the model's": model.batch_shape})
    return held.pack(opinions), batch_shape


def first_state(model: Model, start: Tensor | None, batch_shape: torch.Size) -> Tensor:
    """A state for the whole batch, which the caller owns."""
    state = model.initial_state() if start is None else start
    held, opinions = unpack(model, state)
    for variable in variables_of(model).values():
        variable.value.check_start(held.model, opinions)
    shape = (*batch_shape, *model.state_shape)
    if start is None and state.shape == shape and is_ours(type(model)):
        return state  # it is new already, and a large one has no room for a copy
    return state.expand(shape).clone(memory_format=torch.contiguous_format)


def kick_stream(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 1])  # apart from the stream that draws a sample


class Kicks:
    """Nudges a state's angles by a new draw of normals at each call. Members with one seed share a draw.

    Agents who share their ties must stay together. Each gets the weighted mean of the draws of its class, so
    the field that they make is that of separate kicks, but for terms in the square of the kick.
    """

    def __init__(self, model: Model, kick: float, seed: Numeric) -> None:
        self.model = model
        self.size = as_number("kick", kick, at_least=0)
        self.seeds = as_seeds(seed)
        self.classes = shared_classes(model)
        self.restart()

    def restart(self) -> None:
        """The next call gives the first draw again."""
        self.streams = [kick_stream(seed) for seed in self.seeds.flat] if self.size else []

    def batch_with(self, batch_shape: torch.Size) -> torch.Size:
        """The batch of a run, to which the seeds may add axes."""
        whole = common_shape({"the model's batch": batch_shape, "seed": self.seeds.shape})
        if not (self.size or self.model.has_temperature()) and whole.numel() > batch_shape.numel():
            warn("seed has several values, but with kick=0 they all give the same run. Give a kick.")
        return whole

    def angles(self, like: Tensor) -> Tensor:
        """The next draw, `[..., *turn_shape]`, with the batch of the seeds and of any classes' weights."""
        shape = self.model.turn_shape
        draws = [stream.normal(0, self.size, shape) for stream in self.streams]
        angles = torch.from_numpy(np.reshape(draws, (*self.seeds.shape, *shape))).to(like)
        if self.classes is None:
            return angles
        weight = self.model.population.weight
        if len(shape) == 1:
            return self.classes.spread(self.classes.means(angles, weight))
        by_topic = self.classes.means(angles.mT, weight[..., None, :])
        return self.classes.spread(by_topic).mT

    def __call__(self, state: Tensor) -> Tensor:
        if not self.size:
            return state
        return self.model.turn(state, self.angles(state)).contiguous()
