"""Roots for a whole batch at once, with gradients. SciPy's would carry none."""

from collections.abc import Callable

import torch
from torch import Tensor

_BISECTIONS = 64  # float64 has 53 bits, so this closes a bracket to rounding


def root(f: Callable[[Tensor], Tensor], positive: Tensor, negative: Tensor) -> Tensor:
    """The x with f(x) = 0, between an end where f is `positive` and one where it is `negative`.

    Bisection finds it, and the implicit function theorem gives its gradient: dx = −df/f′.
    """
    with torch.no_grad():
        for _ in range(_BISECTIONS):
            middle = (positive + negative) / 2
            is_positive = f(middle) > 0
            positive = torch.where(is_positive, middle, positive)
            negative = torch.where(is_positive, negative, middle)
    x = ((positive + negative) / 2).detach()
    value = f(x)
    if not value.requires_grad:
        return x

    probe = x.clone().requires_grad_()
    (slope,) = torch.autograd.grad(f(probe).sum(), probe)
    slope = torch.where(slope.abs() > 0, slope, torch.inf)  # where f is flat, the gradient is 0 and not NaN
    df = value - value.detach()  # 0, but with the gradient of f in its parameters
    return x - df / slope
