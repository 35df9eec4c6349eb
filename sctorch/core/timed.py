"""Any function of time, as a module."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from sctorch.core.arguments import Numeric, as_complex, as_real, holds_complex
from sctorch.core.modules import precision_of

Varying = Numeric | Callable[..., Any]  # a number, a batch, a function of time or a Variable


class Mapped(nn.Module):
    """`then(inner(t))`, with the breaks of `inner`. It makes a module of a plain function too."""

    def __init__(self, inner: Callable[[Tensor], Any], then: Callable[[Any], Any] | None = None) -> None:
        super().__init__()
        self.inner = inner
        self.then = then

    @property
    def breaks(self) -> Sequence[float] | None:
        return getattr(self.inner, "breaks", None)

    @property
    def agent_axes(self) -> int:
        """1 if it gives a value for each agent."""
        return getattr(self.inner, "agent_axes", 0)

    def forward(self, t: Tensor) -> Tensor:
        try:
            found = self.inner(t)
        except (TypeError, RuntimeError):
            if t.is_cpu:
                raise
            found = self.inner(t.cpu())  # it is written with NumPy, or keeps tensors of its own on the CPU
        dtype = t.dtype.to_complex() if holds_complex(found) else t.dtype
        value = torch.as_tensor(found, dtype=dtype, device=t.device)
        return value if self.then is None else self.then(value)


def first_value(name: str, schedule: Mapped, may_be_complex: bool = False) -> Tensor:
    """Its checked value at t = 0, which fixes its batch shape."""
    t = precision_of(schedule).new_zeros(())
    checked = as_complex if may_be_complex else as_real
    with torch.no_grad():
        return checked(f"{name} at t = 0", schedule(t))
