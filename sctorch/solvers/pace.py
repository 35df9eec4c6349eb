"""How fast a model's variables can move, by which their speeds are judged.

A variable with a rate of 10⁻¹² is slower than any threshold, however far it has to go. But it is as slow when
it is pushed aside. So its speed is compared with that, and the rate cancels.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from sctorch.core.arguments import as_array
from sctorch.core.variables import variables_of
from sctorch.models import Model
from sctorch.models.krylov import generic_vector
from sctorch.models.packing import at_start, unpack

_PUSH = 0.1  # of a variable's size, or in radians: far above rounding, and still near the state


@dataclass(frozen=True)
class Pace:
    """Each tensor is `[member, entry]`, over the entries that the variables take at the end of a state.

    Attributes:
        speed: How fast each moves.
        pushed: By how much that would change, if it or the opinions were moved by their own size.
        rate: The same as the inverse of a time. It is 0 for an entry that nothing can move.
    """

    speed: Tensor
    pushed: Tensor
    rate: Tensor

    @classmethod
    @torch.no_grad()
    def of(
        cls, model: Model, t: float, state: Tensor, quick: Callable[[Tensor], Tensor] | None = None
    ) -> "Pace":
        """In `state`, of a model that has variables. An engine may have a `quick` way to its velocity."""
        time = state.new_tensor(t)
        size = _sizes(model, state)
        n_entries = size.shape[-1]

        def velocity_in(state: Tensor) -> Tensor:
            whole = quick(state) if quick else model(time, state).expand(state.shape)
            return whole[..., -n_entries:]

        velocity = velocity_in(state)

        def greatest_change(states: Iterable[Tensor]) -> Tensor:
            changes = torch.stack([(velocity_in(each) - velocity).abs() for each in states])
            return changes.nan_to_num(0, 0, 0).amax(0) / _PUSH  # a push may leave a user's domain

        # Entries are pushed together and apart, since either may leave their velocities as they were.
        together = _PUSH * size
        apart = -together * _signs(size.shape[-1:], state)
        past_opinions = (state.shape[-1] - n_entries, 0)
        by_itself = greatest_change(state + functional.pad(push, past_opinions) for push in (together, apart))
        turn = _PUSH * _signs(torch.Size(model.turn_shape), state)
        by_opinions = greatest_change(model.turn(state.clone(), angles) for angles in (turn.abs(), turn))

        pushed = torch.maximum(by_itself, by_opinions)
        # A value that only happens to be near 0 is not made fast by that.
        rate = torch.maximum(by_itself / size, by_opinions / size.clamp(min=1))
        return cls(*(each.reshape(-1, n_entries) for each in (velocity.abs(), pushed, rate)))

    def lags(self, share: float) -> np.ndarray:
        """`[member]`: whether some entry has more than about this share of its size still to go."""
        return (self.speed > share * self.pushed).any(-1).cpu().numpy()

    def slowest(self) -> np.ndarray:
        """`[member]`: the least rate of an entry that can move; `inf` if none can."""
        is_fixed = (self.rate == 0) & (self.speed == 0)
        return as_array(self.rate.masked_fill(is_fixed, torch.inf).amin(-1))


def slowest_rate(model: Model, t: float, state: Tensor) -> np.ndarray | float:
    """For each member of the flattened batch, that of its variables; `inf` if there are none."""
    return Pace.of(model, t, state.detach()).slowest() if variables_of(model) else np.inf


def _signs(shape: torch.Size, like: Tensor) -> Tensor:
    """In no order, but beginning with +1 and −1, so that even two entries part."""
    return generic_vector(shape.numel() + 1, like)[1:].sign().reshape(shape)


def _sizes(model: Model, state: Tensor) -> Tensor:
    """`[*batch, entry]`: each variable's largest entry, now or at the start, where 0 counts as 1."""
    held, _ = unpack(model, state)
    first_values = at_start(model).values
    sizes = []
    for name, shape in held.shapes.items():
        now, first = (_largest(values[name], shape) for values in (held.values, first_values))
        size = torch.maximum(now, first.where(first > 0, 1))
        sizes.append(size[..., None].expand(*state.shape[:-1], shape.numel()))
    return torch.cat(sizes, -1)


def _largest(value: Tensor, shape: torch.Size) -> Tensor:
    return value.abs().amax(tuple(range(-len(shape), 0))) if shape else value.abs()
