"""Functions of time, for K, μ, any other parameter of the equations, or a factor on the convictions.

Any module or function from a time to a tensor `[*batch]` will do. Give it `breaks`, the times at which it
jumps or bends, and no step will cross one.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from sctorch.core.arguments import Numeric, as_array, as_real
from sctorch.core.knots import Knots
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
        """The times at which the change begins or ends, for any member of the batch."""
        end = self.start + self.duration
        return self.start.flatten().tolist() + end.flatten().tolist()


class Ramp(_Window):
    """`first` until `start`, then a straight line that reaches `last` after `duration`, and stays there.

    Args:
        first: The value before, `[*batch]`.
        last: The value after, `[*batch]`.
        duration: How long the change takes, above 0, `[*batch]`.
        start: When it begins, `[*batch]`.

    Example:
        >>> K = sc.schedule.Ramp(first=0, last=[2, 4], duration=10)
        >>> K(5.0).tolist()
        [1.0, 2.0]
        >>> sc.GlobalCoupling(K).batch_shape
        torch.Size([2])
    """

    first: Tensor
    last: Tensor
    _names = ("first", "last", "duration", "start")  # which older pickles do not list

    def __init__(self, first: Numeric, last: Numeric, duration: Numeric, start: Numeric = 0) -> None:
        super().__init__(first=first, last=last, duration=duration, start=start)

    def forward(self, t: Tensor) -> Tensor:
        """first + (last − first) (t − start)/duration, with that fraction kept between 0 and 1.

        Args:
            t: One time.

        Returns:
            The value then, `[*batch]`.
        """
        fraction_done = ((t - self.start) / self.duration).clamp(0, 1)
        return self.first + (self.last - self.first) * fraction_done

    def knots(self) -> Knots:
        """Internal: the same function, by its corners."""
        return Knots.through([self.start, self.start + self.duration], [self.first, self.last])


class Pulse(_Window):
    """`peak` from `start` for `duration`, and `base` before and after.

    Args:
        base: The value before and after, `[*batch]`.
        peak: The value meanwhile, `[*batch]`. It may be the lower of the two.
        duration: How long it lasts, above 0, `[*batch]`.
        start: When it begins, `[*batch]`.

    Example:
        >>> K = sc.schedule.Pulse(base=1, peak=3, duration=2, start=4)
        >>> [K(t).item() for t in (0.0, 4.0, 6.0)]
        [1.0, 3.0, 1.0]
    """

    base: Tensor
    peak: Tensor
    _names = ("base", "peak", "duration", "start")  # which older pickles do not list

    def __init__(self, base: Numeric, peak: Numeric, duration: Numeric, start: Numeric = 0) -> None:
        super().__init__(base=base, peak=peak, duration=duration, start=start)

    def forward(self, t: Tensor) -> Tensor:
        """`peak` if start ≤ t < start + duration, and otherwise `base`.

        Args:
            t: One time.

        Returns:
            The value then, `[*batch]`.
        """
        is_on = (self.start <= t) & (t < self.start + self.duration)
        return torch.where(is_on, self.peak, self.base)

    def knots(self) -> Knots:
        """Internal: the same function, by its corners."""
        end = self.start + self.duration
        return Knots.through([self.start, self.start, end, end], [self.base, self.peak, self.peak, self.base])


class PiecewiseLinear(nn.Module):
    """Straight lines through given points, and level before the first and after the last.

    Args:
        times: Two or more that rise, `[n]`. All members of a batch share them.
        values: The value at each, `[*batch, n]`.

    Example:
        >>> K = sc.schedule.PiecewiseLinear(times=[0, 10, 20], values=[0, 4, 1])
        >>> [K(t).item() for t in (5.0, 15.0, 99.0)]
        [2.0, 2.5, 1.0]
    """

    times: Tensor
    values: Tensor

    def __init__(self, times: Numeric, values: Numeric) -> None:
        super().__init__()
        times = as_real("times", times)
        values = as_real("values", values)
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
        """The times at which it bends."""
        return self.times.tolist()

    def forward(self, t: Tensor) -> Tensor:
        """The first value, plus as much of each line's rise as lies before t.

        Args:
            t: One time.

        Returns:
            The value then, `[*batch]`.
        """
        fractions_done = ((t - self.times[:-1]) / self.times.diff()).clamp(0, 1)
        return self.values[..., 0] + (self.values.diff() * fractions_done).sum(-1)

    def knots(self) -> Knots:
        """Internal: the same function, by its corners."""
        return Knots(as_array(self.times), as_array(self.values))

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
