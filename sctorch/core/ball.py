"""Points of the unit ball, `[..., D]`: an agent's direction u on its surface, or a class's α inside it."""

import math

import torch
from torch import Tensor

# Above this |α|², a recurrence in D shrinks its own errors. Below it, a series is exact in so many terms.
RECURRENCE_FROM = 0.2
SERIES_TERMS = 24


def moved(x: Tensor, b: Tensor) -> Tensor:
    """Where x goes in a time h under a fixed H, for b = tanh(|H|h/2) H/|H|. It is a Möbius map."""
    b_dot_x = (b * x).sum(-1, keepdim=True)
    x_squared = x.square().sum(-1, keepdim=True)
    b_squared = b.square().sum(-1, keepdim=True)
    numerator = (1 + 2 * b_dot_x + x_squared) * b + (1 - b_squared) * x
    return numerator / (1 + 2 * b_dot_x + b_squared * x_squared)


def turned(x: Tensor, turns: Tensor) -> Tensor:
    """x, moved along a great circle by the part of `turns` that is tangent to it. Its length is kept."""
    radius = torch.linalg.vector_norm(x, dim=-1, keepdim=True)
    direction = x / radius.masked_fill(radius == 0, 1)
    tangent = turns - (turns * direction).sum(-1, keepdim=True) * direction
    arc = torch.linalg.vector_norm(tangent, dim=-1, keepdim=True)
    return x * arc.cos() + radius * tangent * torch.sinc(arc / math.pi)


def mean_gain(squared_radius: Tensor, topics: int) -> Tensor:
    """A class's mean direction over its α: (2(D − 1)/D) ₂F₁(1, 1 − D/2; 1 + D/2; |α|²)."""
    if topics == 2:
        return torch.ones_like(squared_radius)
    near_the_centre = _by_series(squared_radius.clamp(max=RECURRENCE_FROM), topics)
    farther_out = _by_recurrence(squared_radius.clamp(min=RECURRENCE_FROM), topics)
    return torch.where(squared_radius < RECURRENCE_FROM, near_the_centre, farther_out)


def _by_series(s: Tensor, topics: int) -> Tensor:
    half = topics / 2
    total = torch.ones_like(s)
    n_terms = SERIES_TERMS if topics % 2 else min(SERIES_TERMS, topics // 2 - 1)  # for an even D it ends
    for k in reversed(range(n_terms)):
        total = 1 + (1 - half + k) / (1 + half + k) * s * total
    return (topics - 1) / half * total


def _by_recurrence(s: Tensor, topics: int) -> Tensor:
    """The gain is (D − 1) I(D/2 − 1), where I(n) = ∫₀¹ (1 − t)ⁿ (1 − st)ⁿ dt. Each I comes from I(n − 1)."""
    gap_squared = (1 - s) ** 2
    integral = torch.ones_like(s)  # I(0)
    if topics % 2:  # I(−½) = 2 atanh(√s)/√s, which at s = 1 is infinite, and is then multiplied by 0
        least = torch.finfo(s.dtype).eps ** 2
        integral = (2 * s.sqrt().log1p() - gap_squared.clamp(min=least).log() / 2) / s.sqrt()
    for dimension in range(4 - topics % 2, topics + 1, 2):
        n = dimension / 2 - 1
        integral = (1 + s - n * gap_squared * integral) / (2 * (2 * n + 1) * s)
    return (topics - 1) * integral
