"""Roots for a whole batch at once, with gradients. SciPy's would carry none."""

from collections.abc import Callable

import torch
from torch import Tensor

_BISECTIONS = 64  # float64 has 53 bits, so this closes a bracket to rounding
_LAST_STEP = 1e-11  # relative. The secant method converges so fast that the next would be rounding.


def root(f: Callable[[Tensor], Tensor], positive: Tensor, negative: Tensor) -> Tensor:
    """The x with f(x) = 0, bisected between an end where f is `positive` and one where it is `negative`."""
    with torch.no_grad():
        for _ in range(_BISECTIONS):
            middle = (positive + negative) / 2
            is_positive = f(middle) > 0
            positive = torch.where(is_positive, middle, positive)
            negative = torch.where(is_positive, negative, middle)
    return with_gradient(f, (positive + negative) / 2)


@torch.no_grad()
def root_of_concave(f: Callable[[Tensor], Tensor], low: Tensor, high: Tensor, resolution: Tensor) -> Tensor:
    """The root of a rising, concave f between `low` > 0 and `high`; or `low`, if f is not negative there.

    For an f that is too costly to bisect, this takes about ten secant steps. Where one would leave the
    bracket, the bracket is halved in its logarithm. It stops within `resolution`, and gives no gradient.
    """
    last = low
    f_last = f(low)
    is_done = ~(f_last < 0)
    x = torch.where(is_done, low, high)
    for _ in range(_BISECTIONS):
        if is_done.all():
            break
        f_x = f(x)
        low = torch.where(f_x < 0, x, low)
        high = torch.where(f_x < 0, high, x)
        secant = x - f_x * (x - last) / (f_x - f_last)
        following = torch.where((low <= secant) & (secant <= high), secant, (low * high).sqrt())
        last = x
        f_last = f_x
        x = torch.where(is_done, x, following)
        is_done = is_done | ((x - last).abs() <= _LAST_STEP * x + resolution)
    return x


def with_gradient(f: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """A root x of f, with the gradient that the implicit function theorem gives it: dx = −df/f′."""
    x = x.detach()
    value = f(x)
    if not value.requires_grad:
        return x

    probe = x.clone().requires_grad_()
    (slope,) = torch.autograd.grad(f(probe).sum(), probe)
    slope = torch.where(slope.abs() > 0, slope, torch.inf)  # where f is flat, the gradient is 0 and not NaN
    df = value - value.detach()  # 0, but with the gradient of f in its parameters
    return x - df / slope
