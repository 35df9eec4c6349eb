"""States on which to try a user's code."""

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
        phi = model.population.phi
        angles = as_real("theta", theta).to(phi)
        if angles.shape[-1:] in ((), (1,)):
            angles = angles.expand(*angles.shape[:-1], len(model.population))
        if angles.shape[-1] != len(model.population):
            raise InputError(
                f"theta has {angles.shape[-1]} angles for {len(model.population):,} agents. "
                "Give one angle, or one for each."
            )
        state = model.initial_state(angles)
    shape = (*model.batch_shape, *model.state_shape)
    return (
        state
        if state.shape == shape
        else state.expand(common_shape({"the state": state.shape, "the model": shape}))
    )


def scattered_angles(model: Model) -> Tensor:
    """Angles `[N]` with no symmetry, which are the same on every run."""
    phi = model.population.phi
    return torch.arange(1, len(model.population) + 1, dtype=phi.dtype, device=phi.device).sqrt().sin()


def scattered_state(model: Model) -> Tensor:
    return state_at(model, scattered_angles(model))


def trial_states(model: Model) -> list[Tensor]:
    """The first state, a scattered one and a unanimous one. Code may take a different path in each."""
    return [state_at(model), scattered_state(model), state_at(model, 1.0)]
