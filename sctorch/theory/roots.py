"""Roots for a whole batch at once, with gradients. SciPy's would carry none."""

from collections.abc import Callable

import torch
from torch import Tensor


def root(f: Callable[[Tensor], Tensor], positive: Tensor, negative: Tensor) -> Tensor:
    """The x with f(x) = 0, between an end where f is `positive` and one where it is `negative`.

    Bisection finds it, and the implicit function theorem gives its gradient: dx = −df/f′.
    """
    with torch.no_grad():
        for _ in range(64):
            x = (positive + negative) / 2
            above = f(x) > 0
            positive, negative = torch.where(above, x, positive), torch.where(above, negative, x)
    x = ((positive + negative) / 2).detach()
    value = f(x)
    if not value.requires_grad:
        return x
    probe = x.clone().requires_grad_()
    (slope,) = torch.autograd.grad(f(probe).sum(), probe)
    return x - (value - value.detach()) / torch.where(slope.abs() > 0, slope, torch.inf)
