"""Functions of time, for K, μ or a factor on the convictions.

Any module or function from a time to a tensor `[*batch]` will do. Give it `breaks`, the times at which it
jumps or bends, and no step will cross one.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from sctorch.core.arguments import Numeric, as_real
from sctorch.core.modules import describe, store
from sctorch.core.parameters import Parametrised
from sctorch.core.timed import Mapped
from sctorch.errors import InputError

__all__ = ["PerAgent", "PiecewiseLinear", "Pulse", "Ramp"]


class _Window(Parametrised):
    """A change that begins at `start` and takes `duration`. All arguments broadcast to a batch."""

    start: Tensor
    duration: Tensor
    _bounds = {"duration": {"above": 0}}

    @property
    def breaks(self) -> list[float]:
        return [*self.start.flatten().tolist(), *(self.start + self.duration).flatten().tolist()]


class Ramp(_Window):
    """`first` until `start`, then a straight line that reaches `last` after `duration`, and stays there."""

    first: Tensor
    last: Tensor
    _names = ("first", "last", "duration", "start")  # which older pickles do not list

    def __init__(self, first: Numeric, last: Numeric, duration: Numeric, start: Numeric = 0) -> None:
        super().__init__(first=first, last=last, duration=duration, start=start)

    def forward(self, t: Tensor) -> Tensor:
        return self.first + (self.last - self.first) * ((t - self.start) / self.duration).clamp(0, 1)


class Pulse(_Window):
    """`peak` from `start` for `duration`, and `base` before and after."""

    base: Tensor
    peak: Tensor
    _names = ("base", "peak", "duration", "start")  # which older pickles do not list

    def __init__(self, base: Numeric, peak: Numeric, duration: Numeric, start: Numeric = 0) -> None:
        super().__init__(base=base, peak=peak, duration=duration, start=start)

    def forward(self, t: Tensor) -> Tensor:
        return torch.where((self.start <= t) & (t < self.start + self.duration), self.peak, self.base)


class PiecewiseLinear(nn.Module):
    """Straight lines through `values` `[*batch, n]` at the rising `times` `[n]`, and level beyond them."""

    times: Tensor
    values: Tensor

    def __init__(self, times: Numeric, values: Numeric) -> None:
        super().__init__()
        times, values = as_real("times", times), as_real("values", values)
        if times.ndim != 1 or len(times) < 2 or (times.diff() <= 0).any():
            raise InputError(
                "times is out of order or too short. Give two or more that rise, without repeats."
            )
        if values.shape[-1:] != times.shape:
            raise InputError(
                f"values has shape {tuple(values.shape)} for {len(times)} times. Give one for each."
            )
        store(self, "times", times)
        store(self, "values", values)

    @property
    def breaks(self) -> list[float]:
        return self.times.tolist()

    def forward(self, t: Tensor) -> Tensor:
        done = ((t - self.times[:-1]) / self.times.diff()).clamp(0, 1)
        return self.values[..., 0] + (self.values.diff() * done).sum(-1)

    def extra_repr(self) -> str:
        return describe(self)


class PerAgent(Mapped):
    """A model's `conviction_factor` that differs from agent to agent.

    Args:
        function: From a time to the factors `[*batch, N]`. It may have `breaks`, as any schedule may.

    Example:
        >>> people = sc.Population(rho=1, phi=[0, 2])
        >>> first_gives_way = sc.schedule.PerAgent(sc.schedule.Ramp(1, [0, 1], duration=5))
        >>> sc.AgentModel(people, sc.GlobalCoupling(1), first_gives_way).batch_shape
        torch.Size([])
    """

    agent_axes = 1

    def __init__(self, function: Callable[[Tensor], Any]) -> None:
        if not callable(function):
            raise InputError("PerAgent takes a function of time. For constant factors, multiply rho.")
        super().__init__(function)
