"""Exact results for four equal clusters, at ±φ₀ and π ± φ₀, as one community or as two."""

import math

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.theory.roots import root


def _together(**arguments: Numeric) -> tuple[Tensor, ...]:
    tensors = {name: as_real(name, value).double() for name, value in arguments.items()}
    common_shape({name: tensor.shape for name, tensor in tensors.items()})
    device = next((x.device for x in tensors.values() if x.device.type != "cpu"), "cpu")
    return torch.broadcast_tensors(*(x.to(device) for x in tensors.values()))


def community_polarization(phi0: Numeric, K: Numeric, mu: Numeric) -> Tensor:
    """z₁ = −z₂ in the polarised state of two communities, at ±φ₀ and π ± φ₀, with ρ = 1.

    It solves r = (R + cos φ₀)/√(1 + R² + 2R cos φ₀), where R = K(1 − μ)r/2, on the branch that starts
    from cos φ₀ at K = 0.
    """
    phi0, K, mu = _together(phi0=phi0, K=K, mu=mu)
    c, s = phi0.cos().abs(), phi0.sin()

    def excess(r: Tensor) -> Tensor:
        along = K * (1 - mu) * r / 2 + c
        return along / torch.hypot(along, s) - r

    return phi0.cos().sign() * root(excess, torch.zeros_like(c), torch.ones_like(c))


def community_critical_coupling(phi0: Numeric, mu: Numeric) -> Tensor:
    """The least K at which that polarised state is unstable; `inf` for μ ≤ 0.

    With S = 1 + R² + 2R cos φ₀, the communities swing together, across their axis, when
    K(1 + μ)(R + cos φ₀)² = 2S^{3/2}. One wins the other over, along it, when K(1 + μ) sin²φ₀ = 2S^{3/2}.
    The first comes first for φ₀ ≤ π/4 and μ ≤ 1.
    """
    phi0, given = _together(phi0=phi0, mu=mu)
    c, s2, mu = phi0.cos().abs(), phi0.sin() ** 2, torch.where(given > 0, given, 1)

    def onset(R: Tensor, share: Tensor, exists: Tensor) -> Tensor:
        K = 2 * ((R + c) ** 2 + s2) ** 1.5 / ((1 + mu) * torch.where(exists, share, 1))
        return torch.where(exists & (given > 0), K, math.inf)

    # Eliminating K leaves 2μR² + (3μ − 1)R cos φ₀ − (1 − μ) = 0 for the first, and a cubic for the second.
    b = (3 * mu - 1) * c
    discriminant = b**2 + 8 * mu * (1 - mu)
    R = (torch.where(discriminant > 0, discriminant, 1).sqrt() - b) / (4 * mu)
    across = onset(R, (R + c) ** 2, (discriminant > 0) & (R + c > 0))

    def cubic(R: Tensor) -> Tensor:
        return (1 - mu) * (R + c) * ((R + c) ** 2 + s2) - (1 + mu) * s2 * R

    lowest = ((2 * mu * s2 / (3 * (1 - mu).clamp(min=1e-6))).sqrt() - c).clamp(min=0).detach()
    R = root(cubic, torch.where(mu > 1, -c, 0), torch.where(mu > 1, 0, lowest))
    along = onset(R, s2, (s2 > 0) & ((mu > 1) | (cubic(lowest) <= 0)))
    return torch.minimum(across, along)


def self_consistent_r(phi0: Numeric, K: Numeric, rho: Numeric = 1) -> Tensor:
    """The strongest consensus along the imaginary axis under global coupling, or 0 if there is none.

    It is the largest root of r = ½ Σ± (Kr ± ρ sin φ₀)/√(ρ² + (Kr)² ± 2Krρ sin φ₀).
    """
    phi0, K, rho = _together(phi0=phi0, K=K, rho=as_real("rho", rho, above=0))
    c, s, k = phi0.cos(), phi0.sin().abs(), K / rho

    def gain(x: Tensor) -> Tensor:
        """The right-hand side over x = Kr/ρ. It has one peak."""
        a, b = x + s, x - s
        A, B = torch.hypot(a, c), torch.hypot(b, c)
        # Below x = s the two terms cancel, so that their sum needs another form.
        near = 2 * s * c**2 / (A * B * torch.where(x < s, a * B - b * A, 1))
        return torch.where(x < s, near, (a / A + b / B) / (2 * x))

    with torch.no_grad():
        low, high = torch.full_like(k, 1e-12), torch.full_like(k, 2)
        for _ in range(60):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            rising = gain(left) < gain(right)
            low, high = torch.where(rising, left, low), torch.where(rising, high, right)
    exists = k * gain(high) > 1 + 1e-15
    k = torch.where(exists, k, 3)
    return torch.where(exists, root(lambda x: k * gain(x) - 1, high, k) / k, 0)
