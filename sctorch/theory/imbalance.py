"""The steady consensus of a nearly balanced population in which everyone has ρ = 1."""

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.errors import BeyondTheoryWarning, InputError, warn
from sctorch.orientation import Orientation
from sctorch.theory.ensemble import warn_of_imbalance

_ROUNDING_ERRORS = 8  # the most that the few operations behind a stiffness can add up to


def imbalance_singularities(orientation: Orientation) -> tuple[Tensor, Tensor]:
    """The two K at which the response to an imbalance diverges, with ρ = 1.

        K_c = 2/(1 + b),   K₂ = 2/(1 − b),   b = |E[e^{2iφ}]|

    Args:
        orientation: The distribution of φ, which should be balanced.

    Returns:
        K_c and K₂, each `[*batch]`. K₂ is `inf` for two opposite camps.

    Example:
        >>> K_c, K_2 = sc.theory.imbalance_singularities(sc.orientation.Quadrimodal(math.pi / 6))
        >>> round(K_c.item(), 4), round(K_2.item(), 4)
        (1.3333, 4.0)
    """
    b = _second_moment(orientation).abs()
    return 2 / (1 + b), 2 / _snapped(1 - b)


def imbalance_response(orientation: Orientation, K: Numeric, c: Numeric, gamma: Numeric) -> Tensor:
    """The steady r, to first order in c, when a share c of a balanced population moves to the angle γ.

        r = c √(cos²γ′/(1 − K/K₂)² + sin²γ′/(1 − K/K_c)²)

    Here γ′ is γ measured from the camps' axis, K_c and K₂ are the `imbalance_singularities`, and ρ = 1.

    Args:
        orientation: The distribution of φ before the move, which should be balanced.
        K: The global coupling `[*batch]`.
        c: The share that moves `[*batch]`.
        gamma: The angle γ to which it moves `[*batch]`, in radians.

    Returns:
        r `[*batch]`. The formula fails for K ≥ K_c and for r > 1, where it is returned with a warning.

    Example:
        >>> camps = sc.orientation.Quadrimodal(math.pi / 6)
        >>> round(sc.theory.imbalance_response(camps, K=0.5, c=0.01, gamma=math.pi / 4).item(), 4)
        0.0139
    """
    m = _second_moment(orientation)
    K = as_real("K", K).to(m.real)
    c = as_real("c", c, at_least=0).to(m.real)
    gamma = as_real("gamma", gamma).to(m.real)
    common_shape({"orientation": m.shape, "K": K.shape, "c": c.shape, "gamma": gamma.shape})

    def response(push: Tensor, stiffness: Tensor) -> Tensor:
        """In one direction. A singularity does nothing where nothing pushes that way."""
        is_idle = (stiffness == 0) & (_snapped(c * push) == 0)
        return push / torch.where(is_idle, 1, stiffness)

    b = m.abs()
    from_axis = gamma - m.angle() / 2
    stiffness_along = _snapped(1 - K / 2 * (1 - b))
    stiffness_across = _snapped(1 - K / 2 * (1 + b))
    along = response(from_axis.cos(), stiffness_along)
    across = response(from_axis.sin(), stiffness_across)
    r = c * torch.hypot(along, across)
    if (stiffness_across <= 0).any() or (r > 1).any():
        warn(
            "The response to an imbalance holds only below K_c, and while r is small. Some K is beyond that.",
            BeyondTheoryWarning,
        )
    return r


def _second_moment(orientation: Orientation) -> Tensor:
    """E[e^{2iφ}], with a warning if the orientation is not balanced."""
    if not isinstance(orientation, Orientation):
        raise InputError(f"orientation={orientation!r} is not allowed. Give one from sctorch.orientation.")
    if orientation.topics > 2:
        raise InputError(
            f"The response to an imbalance is known for two topics, and this has {orientation.topics}. "
            "For more, use spectrum for its singularities, and equilibria for the steady r."
        )
    warn_of_imbalance(orientation.moment(1))
    return orientation.moment(2)


def _snapped(x: Tensor) -> Tensor:
    """0 for what is 0 but for rounding, so that a singularity gives `inf` and not a huge number."""
    rounding = _ROUNDING_ERRORS * torch.finfo(x.dtype).eps
    return torch.where(x.abs() < rounding, 0, x)
