"""Keep on the unit circle the classes of the Ott–Antonsen model that start there.

Exactly, they stay. But |α| = 1 repels while a class points against its H, as it can under a negative
coupling, and there a step's own error would grow until the class had left.
"""

import torch
from torch import Tensor

from sctorch.core.arguments import leaves_of
from sctorch.models import Model, OttAntonsen

# A state that was made or stored in float32 is this near. A narrower spread than that counts as none.
_ON_CIRCLE = 4 * torch.finfo(torch.float32).eps


@torch.no_grad()
def classes_on_circle(model: Model, state: Tensor) -> Tensor | None:
    """Which classes `[*batch, N]` belong on the circle, or None if none does."""
    if not isinstance(model, OttAntonsen):
        return None
    on_circle = (model.phasors(state).abs() - 1).abs() <= _ON_CIRCLE
    if not on_circle.any() or not (model._is_built_in() or _keeps_the_circle(model)):
        return None
    return on_circle


def has_spread(model: Model, state: Tensor) -> bool:
    """Whether some class starts inside the circle, and so stands for agents who differ."""
    return isinstance(model, OttAntonsen) and bool((model.phasors(state).abs() < 1 - _ON_CIRCLE).any())


def radius_is_differentiated(state: Tensor) -> bool:
    """Whether a gradient is wanted in something that moves the start off the circle, and not along it."""
    if not state.requires_grad:
        return False
    radii = state.square().sum(-1)
    slopes = torch.autograd.grad(radii.mean(), leaves_of(radii), retain_graph=True)
    rounding = 100 * torch.finfo(state.dtype).eps
    return any(bool(slope.abs().sum() > rounding) for slope in slopes)


def _keeps_the_circle(model: Model) -> bool:
    """Whether a subclass's equations run along the circle. One that adds diffusion leaves it by right."""
    state = model._scattered_state()
    velocity = model(state.new_zeros(()), state)
    outward = (velocity * state).sum(-1)
    return bool(outward.abs().max() <= 100 * torch.finfo(state.dtype).eps * velocity.abs().max())


def project(state: Tensor, on_circle: Tensor) -> Tensor:
    """`state` `[..., N, 2]` with those classes at radius 1."""
    squared = state.square().sum(-1)
    return state / squared.where(on_circle, 1).sqrt()[..., None]
