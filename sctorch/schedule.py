"""Functions of time, for K, μ or a factor on the convictions.

Any module or function from a time to a tensor `[*batch]` will do. Give it `breaks`, the times at which it
jumps or bends, and no step will cross one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from sctorch.core.arguments import Numeric, as_real, common_shape, describe, store
from sctorch.errors import InputError

__all__ = ["PiecewiseLinear", "Pulse", "Ramp"]

Varying = Numeric | Callable[[Tensor], Any]


class _Window(nn.Module):
    """A change that begins at `start` and takes `duration`. All arguments broadcast to a batch."""

    start: Tensor
    duration: Tensor

    def __init__(self, duration: Numeric, start: Numeric, **levels: Numeric) -> None:
        super().__init__()
        tensors = {name: as_real(name, value) for name, value in levels.items()}
        tensors |= {"duration": as_real("duration", duration, above=0), "start": as_real("start", start)}
        common_shape({name: tensor.shape for name, tensor in tensors.items()})
        for name, tensor in tensors.items():
            store(self, name, tensor)

    @property
    def breaks(self) -> list[float]:
        return [*self.start.flatten().tolist(), *(self.start + self.duration).flatten().tolist()]

    def extra_repr(self) -> str:
        return describe(self)


class Ramp(_Window):
    """`first` until `start`, then a straight line that reaches `last` after `duration`, and stays there."""

    first: Tensor
    last: Tensor

    def __init__(self, first: Numeric, last: Numeric, duration: Numeric, start: Numeric = 0) -> None:
        super().__init__(duration, start, first=first, last=last)

    def forward(self, t: Tensor) -> Tensor:
        return self.first + (self.last - self.first) * ((t - self.start) / self.duration).clamp(0, 1)


class Pulse(_Window):
    """`peak` from `start` for `duration`, and `base` before and after."""

    base: Tensor
    peak: Tensor

    def __init__(self, base: Numeric, peak: Numeric, duration: Numeric, start: Numeric = 0) -> None:
        super().__init__(duration, start, base=base, peak=peak)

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


class Mapped(nn.Module):
    """`then(inner(t))`, with the breaks of `inner`. It makes a module of a plain function too."""

    def __init__(self, inner: Callable[[Tensor], Any], then: Callable[[Any], Any] | None = None) -> None:
        super().__init__()
        self.inner, self.then = inner, then

    @property
    def breaks(self) -> Sequence[float] | None:
        return getattr(self.inner, "breaks", None)

    def forward(self, t: Tensor) -> Tensor:
        try:
            found = self.inner(t)
        except (TypeError, RuntimeError):
            if t.is_cpu:
                raise
            found = self.inner(t.cpu())  # it is written with NumPy, or keeps tensors of its own on the CPU
        value = torch.as_tensor(found, dtype=t.dtype, device=t.device)
        return value if self.then is None else self.then(value)


def first_value(name: str, schedule: Mapped) -> Tensor:
    """Its checked value at t = 0, which fixes its batch shape."""
    like = next(iter([*schedule.parameters(), *schedule.buffers()]), None)
    t = torch.zeros((), dtype=torch.float64, device="cpu") if like is None else like.new_zeros(())
    with torch.no_grad():
        return as_real(f"{name} at t = 0", schedule(t))
