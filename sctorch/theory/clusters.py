"""Exact results for four equal clusters, at ±φ₀ and π ± φ₀, as one community or as two.

Where a formula does not apply, its inputs are replaced by harmless numbers before it is computed. A NaN in
the branch that `torch.where` does not take would still reach the gradient.
"""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.theory.roots import root

_LEAST_GAP_TO_ONE = 1e-6  # of 1 − μ, which keeps the end of a bracket finite at μ = 1
# Below this sin²φ₀, a community is one cluster, and swings across its axis before it can be won over. The
# root for winning over would lie within rounding of R = −cos φ₀, and give a false K near 0.
_ONE_CLUSTER = 1e-32

# The gain of `self_consistent_r` peaks between these x. It is 0/0 at x = 0 itself.
_LOWEST_PEAK = 1e-12
_HIGHEST_PEAK = 2
_TRISECTIONS = 60  # these leave 3e-11 of the bracket, and a peak is flat
_ROUNDING = 1e-15  # so that at K_c itself there is no consensus


def broadcast(**arguments: Numeric) -> tuple[Tensor, ...]:
    """The arguments in float64, in one shape, and on the accelerator if any of them is."""
    tensors = {name: as_real(name, value).double() for name, value in arguments.items()}
    common_shape({name: tensor.shape for name, tensor in tensors.items()})
    accelerators = [tensor.device for tensor in tensors.values() if not tensor.is_cpu]
    device = accelerators[0] if accelerators else "cpu"
    return torch.broadcast_tensors(*(tensor.to(device) for tensor in tensors.values()))


def community_polarization(phi0: Numeric, K: Numeric, mu: Numeric) -> Tensor:
    """How far apart two communities lie in their polarised state, z₁ = −z₂ = r, with ρ = 1.

        r = (R + cos φ₀)/√(1 + R² + 2R cos φ₀),   R = K(1 − μ)r/2

    The root is that of the branch which starts from cos φ₀ at K = 0.

    Args:
        phi0: φ₀ `[*batch]`. One community has its clusters at ±φ₀, and the other at π ± φ₀.
        K: The coupling within a community `[*batch]`.
        mu: The coupling between the communities, as a fraction of K `[*batch]`.

    Returns:
        z₁ `[*batch]`, which is real and has the sign of cos φ₀.

    Example:
        >>> sc.theory.community_polarization(math.pi / 4, K=[0, 2], mu=0.5).round(decimals=4).tolist()
        [0.7071, 0.8479]
    """
    phi0, K, mu = broadcast(phi0=phi0, K=K, mu=mu)
    cos = phi0.cos().abs()
    sin = phi0.sin()

    def excess(r: Tensor) -> Tensor:
        """The right-hand side, less r."""
        along = K * (1 - mu) * r / 2 + cos
        return along / torch.hypot(along, sin) - r

    r = root(excess, torch.zeros_like(cos), torch.ones_like(cos))
    return phi0.cos().sign() * r


def community_critical_coupling(phi0: Numeric, mu: Numeric) -> Tensor:
    """The least K at which the polarised state of two communities is unstable, with ρ = 1.

    With R as in `community_polarization`, and S = 1 + R² + 2R cos φ₀, the state can give way in two ways:

        K(1 + μ)(R + cos φ₀)² = 2S^{3/2}    the communities swing together, across their axis
        K(1 + μ) sin²φ₀ = 2S^{3/2}          one wins the other over, along it

    The first comes first for φ₀ ≤ π/4 and μ ≤ 1.

    Args:
        phi0: φ₀ `[*batch]`. One community has its clusters at ±φ₀, and the other at π ± φ₀.
        mu: The coupling between the communities, as a fraction of K `[*batch]`.

    Returns:
        K_c `[*batch]`, which is `inf` for μ ≤ 0.

    Example:
        >>> sc.theory.community_critical_coupling(math.pi / 4, mu=[0, 0.5, 1]).round(decimals=4).tolist()
        [inf, 2.5327, 2.0]
    """
    phi0, mu = broadcast(phi0=phi0, mu=mu)
    cos = phi0.cos().abs()
    sin_squared = phi0.sin() ** 2
    attracts = mu > 0
    mu = torch.where(attracts, mu, 1)

    def onset(R: Tensor, factor: Tensor, exists: Tensor) -> Tensor:
        """The K at which K(1 + μ) × factor = 2S^{3/2}."""
        S = (R + cos) ** 2 + sin_squared
        K = 2 * S**1.5 / ((1 + mu) * torch.where(exists, factor, 1))
        return torch.where(exists & attracts, K, math.inf)

    R, exists = _onset_across(cos, mu)
    across = onset(R, (R + cos) ** 2, exists)
    R, exists = _onset_along(cos, sin_squared, mu)
    along = onset(R, sin_squared, exists)
    return torch.minimum(across, along)


def _onset_across(cos: Tensor, mu: Tensor) -> tuple[Tensor, Tensor]:
    """The R at which the communities swing together, and whether they ever do.

    Eliminating K leaves 2μR² + (3μ − 1)R cos φ₀ − (1 − μ) = 0.
    """
    b = (3 * mu - 1) * cos
    discriminant = b**2 + 8 * mu * (1 - mu)
    is_real = discriminant > 0
    R = (torch.where(is_real, discriminant, 1).sqrt() - b) / (4 * mu)
    return R, is_real & (R + cos > 0)


def _onset_along(cos: Tensor, sin_squared: Tensor, mu: Tensor) -> tuple[Tensor, Tensor]:
    """The R at which one community wins the other over, and whether it ever does.

    Eliminating K leaves the cubic (1 − μ)(R + cos φ₀)S − (1 + μ)R sin²φ₀ = 0.
    """

    def cubic(R: Tensor) -> Tensor:
        S = (R + cos) ** 2 + sin_squared
        return (1 - mu) * (R + cos) * S - (1 + mu) * sin_squared * R

    # For μ ≤ 1, R rises from 0 with K, and meets a root only if the cubic's minimum is not above 0.
    # For μ > 1, R falls from 0, and always meets one before −cos φ₀.
    falls = mu > 1
    gap_to_one = (1 - mu).clamp(min=_LEAST_GAP_TO_ONE)
    minimum = (2 * mu * sin_squared / (3 * gap_to_one)).sqrt() - cos
    minimum = minimum.clamp(min=0).detach()
    R = root(cubic, positive=torch.where(falls, -cos, 0), negative=torch.where(falls, 0, minimum))
    has_root = falls | (cubic(minimum) <= 0)
    return R, has_root & (sin_squared > _ONE_CLUSTER)


def self_consistent_r(phi0: Numeric, K: Numeric, rho: Numeric = 1) -> Tensor:
    """The strongest consensus along the imaginary axis under global coupling. It is the largest root of

        r = ½ Σ± (Kr ± ρ sin φ₀)/√(ρ² + (Kr)² ± 2Krρ sin φ₀)

    Args:
        phi0: φ₀ `[*batch]`. The clusters lie at ±φ₀ and π ± φ₀.
        K: The global coupling `[*batch]`.
        rho: Everybody's conviction `[*batch]`, above 0.

    Returns:
        r `[*batch]`, which is 0 where there is no consensus.

    Example:
        >>> sc.theory.self_consistent_r(math.pi / 4, K=[1.5, 2.5]).round(decimals=4).tolist()
        [0.0, 0.9473]
    """
    phi0, K, rho = broadcast(phi0=phi0, K=K, rho=as_real("rho", rho, above=0))
    cos = phi0.cos()
    sin = phi0.sin().abs()
    k = K / rho
    gain = partial(consensus_gain, cos=cos, sin=sin)

    # The largest root lies beyond the peak, and below x = k, since r ≤ 1.
    peak = _peak_of(gain, torch.full_like(k, _LOWEST_PEAK), torch.full_like(k, _HIGHEST_PEAK))
    exists = k * gain(peak) > 1 + _ROUNDING
    k = torch.where(exists, k, _HIGHEST_PEAK + 1)
    x = root(lambda x: k * gain(x) - 1, peak, k)
    return torch.where(exists, x / k, 0)


def consensus_gain(x: Tensor, cos: Tensor, sin: Tensor) -> Tensor:
    """The right-hand side of `self_consistent_r` over x = Kr/ρ. At a root it is ρ/K. It has one peak."""
    # The pull on the upper and on the lower clusters: its imaginary part, and its size.
    upper = x + sin
    lower = x - sin
    upper_size = torch.hypot(upper, cos)
    lower_size = torch.hypot(lower, cos)
    plain = (upper / upper_size + lower / lower_size) / (2 * x)

    # Below x = sin φ₀ the two terms nearly cancel, so their sum needs a form with no small difference.
    cancels = x < sin
    cross = torch.where(cancels, upper * lower_size - lower * upper_size, 1)
    rationalised = 2 * sin * cos**2 / (upper_size * lower_size * cross)
    return torch.where(cancels, rationalised, plain)


@torch.no_grad()
def _peak_of(f: Callable[[Tensor], Tensor], low: Tensor, high: Tensor) -> Tensor:
    """Where f is greatest, by ternary search."""
    for _ in range(_TRISECTIONS):
        left = (2 * low + high) / 3
        right = (low + 2 * high) / 3
        is_rising = f(left) < f(right)
        low = torch.where(is_rising, left, low)
        high = torch.where(is_rising, high, right)
    return high
