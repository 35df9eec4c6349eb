"""The steady consensus of a nearly balanced population in which everyone has ρ = 1."""

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.errors import BeyondTheoryWarning, InputError, warn
from sctorch.orientation import Orientation
from sctorch.theory.ensemble import warn_of_imbalance


def _second_moment(orientation: Orientation) -> Tensor:
    if not isinstance(orientation, Orientation):
        raise InputError(f"orientation={orientation!r} is not allowed. Give one from sctorch.orientation.")
    warn_of_imbalance(orientation.moment(1))
    return orientation.moment(2)


def imbalance_singularities(orientation: Orientation) -> tuple[Tensor, Tensor]:
    """The K at which the response diverges: K_c = 2/(1 + b) and K₂ = 2/(1 − b), with b = |E[e^{2iφ}]|."""
    b = _second_moment(orientation).abs()
    return 2 / (1 + b), 2 / _snapped(1 - b)


def imbalance_response(orientation: Orientation, K: Numeric, c: Numeric, gamma: Numeric) -> Tensor:
    """The steady r, to first order in c, when a share c of a balanced population moves to the angle γ.

    r = c √(cos²γ′/(1 − K/K₂)² + sin²γ′/(1 − K/K_c)²), where γ′ is γ measured from the camps' axis.
    """
    m = _second_moment(orientation)
    K, c, gamma = (
        x.to(m.real) for x in (as_real("K", K), as_real("c", c, at_least=0), as_real("gamma", gamma))
    )
    common_shape({"orientation": m.shape, "K": K.shape, "c": c.shape, "gamma": gamma.shape})
    b, turned = m.abs(), gamma - m.angle() / 2
    parts = []
    for push, stiffness in (turned.cos(), 1 - K / 2 * (1 - b)), (turned.sin(), 1 - K / 2 * (1 + b)):
        stiffness = _snapped(stiffness)
        absent = (stiffness == 0) & (_snapped(c * push) == 0)  # no push in the singular direction
        parts.append(push / torch.where(absent, 1, stiffness))
    r = c * torch.hypot(*parts)
    if (stiffness <= 0).any() or (r > 1).any():
        warn(
            "The response to an imbalance holds only below K_c, and while r is small. Some K is beyond that.",
            BeyondTheoryWarning,
        )
    return r


def _snapped(x: Tensor) -> Tensor:
    """0 for what is 0 but for rounding, so that a singularity gives `inf` and not a huge number."""
    return torch.where(x.abs() < 8 * torch.finfo(x.dtype).eps, 0, x)
