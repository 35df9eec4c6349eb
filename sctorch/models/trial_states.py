"""States on which to try a user's code."""

import math

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.errors import InputError
from sctorch.models.base import Model


def state_at(model: Model, theta: Numeric | None = None) -> Tensor:
    """`initial_state` for the whole batch, whether or not the model's author has thought of batches."""
    if theta is None:
        state = model.initial_state()
    else:
        angles = as_real("theta", theta).to(model.population.rho)
        if angles.shape[-1:] in ((), (1,)):
            angles = angles.expand(*angles.shape[:-1], len(model.population))
        if angles.shape[-1] != len(model.population):
            raise InputError(
                f"theta has {angles.shape[-1]} angles for {len(model.population):,} agents. "
                "Give one angle, or one for each."
            )
        state = model.facing(angles)
    shape = (*model.batch_shape, *model.state_shape)
    return (
        state
        if state.shape == shape
        else state.expand(common_shape({"the state": state.shape, "the model": shape}))
    )


def scattered_angles(model: Model) -> Tensor:
    """Angles `[N]` with no symmetry, which are the same on every run."""
    return _scattered((len(model.population),), model.population.rho)


def scattered_turns(model: Model) -> Tensor:
    """The same, in the shape that the model's `turn` takes."""
    return _scattered(model.turn_shape, model.population.rho)


def _scattered(shape: tuple[int, ...], like: Tensor) -> Tensor:
    places = torch.arange(1, math.prod(shape) + 1, dtype=like.dtype, device=like.device)
    return places.sqrt().sin().reshape(shape)


def scattered_state(model: Model) -> Tensor:
    state = state_at(model, scattered_angles(model))
    return state if model.population.topics == 2 else model.turn(state, scattered_turns(model))


def trial_states(model: Model) -> list[Tensor]:
    """The first state, a scattered one and a unanimous one. Code may take a different path in each."""
    return [state_at(model), scattered_state(model), state_at(model, 1.0)]
