"""Distributions P(ρ) of conviction."""

import math

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_number, as_real, as_weights
from sctorch.core.distribution import Distribution, discrete_quantile, midpoints

__all__ = ["Constant", "Conviction", "Discrete", "InversePowerLaw", "LogNormal", "PowerLaw", "TwoPoint"]


class Conviction(Distribution):
    """A distribution of ρ ≥ 0. Subclass it and define `quantile(u)` to make your own."""

    _default_nodes = 32
    is_discrete = False

    def moment(self, k: float) -> Tensor:
        """E[ρ^k], of shape `batch_shape`, and `inf` where it diverges."""
        k = as_number("k", k)
        rho, weight = self.fine_rule()
        total = (weight * rho**k).nan_to_num(posinf=0).sum(-1)
        # Beyond the rule's ends, ρ^k grows as (distance to the end)^(−p), and is integrable only if p < 1.
        low, high = self._gaps
        for gap, u in (low, [low, 8 * low]), (high, [1 - high, 1 - 8 * high]):
            end, inside = (self.quantile(self._tensor(u)) ** k).unbind(-1)
            finite = (end > 0) & (inside > 0) & end.isfinite()
            p = (torch.where(finite, end, 1) / torch.where(finite, inside, 1)).log() / math.log(8)
            total = total + _finite_where(end.isfinite() & (p < 1 - 1e-6), gap * end, 1 - p)
        return total

    def fine_rule(self) -> tuple[Tensor, Tensor]:
        """Points and weights that integrate to rounding error, even where f(ρ) is singular at an end."""
        return self._adaptive_rule(lambda rho: rho.clamp(min=1e-30).log())


class _Atoms(Conviction):
    """Finitely many convictions, which a subclass lists in `_rule`."""

    is_discrete = True

    def quantile(self, u: Tensor) -> Tensor:
        return discrete_quantile(*self.quadrature(), u)

    def moment(self, k: float) -> Tensor:
        k = as_number("k", k)
        rho, weight = self.quadrature()
        return (weight * torch.where((weight > 0) | (rho > 0), rho, 1) ** k).sum(-1)

    def fine_rule(self) -> tuple[Tensor, Tensor]:
        return self.quadrature()


class Constant(_Atoms):
    """Everyone has conviction `rho`."""

    rho: Tensor
    _bounds = {"rho": {"at_least": 0}}

    def __init__(self, rho: Numeric) -> None:
        super().__init__(rho=rho)

    def quantile(self, u: Tensor) -> Tensor:
        return self.rho[..., None] * torch.ones_like(u)

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        return self.rho[..., None], self._tensor([1.0])


class Discrete(_Atoms):
    """The convictions `values`, with equal weights unless given."""

    values: Tensor
    weights: Tensor
    _event_axes = {"values": 1, "weights": 1}
    _bounds = {"values": {"at_least": 0}}

    def __init__(self, values: Numeric, weights: Numeric | None = None) -> None:
        listed = torch.atleast_1d(as_real("values", values))
        super().__init__(values=listed, weights=as_weights("weights", weights, listed.shape[-1]))

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        return self.values, self.weights


class TwoPoint(_Atoms):
    """ρ = s with probability s/(1 + s), and otherwise 1/s, so that E[1/ρ] = 1 for every s."""

    s: Tensor
    _bounds = {"s": {"above": 0}}

    def __init__(self, s: Numeric) -> None:
        super().__init__(s=s)

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        return torch.stack([1 / self.s, self.s], -1), torch.stack([torch.ones_like(self.s), self.s], -1)


def _power_rule(power: Tensor, exact_inverse: Tensor, nodes: int) -> tuple[Tensor, Tensor]:
    """The Gauss rule for the density x^power on (0, 1), exact for 1/x too where `exact_inverse` is set.

    SciPy has this rule, but its nodes would carry no gradient. These are the eigenvalues of the Jacobi
    matrix (Golub and Welsch).
    """
    shift = exact_inverse[..., None].to(power.dtype)
    b = power[..., None] - shift
    n = torch.arange(1, nodes, dtype=b.dtype, device=b.device)
    diagonal = torch.cat([b / (b + 2), b**2 / ((2 * n + b) * (2 * n + b + 2))], -1)
    beside = 2 * n * (n + b) / ((2 * n + b) * torch.sqrt((2 * n + b) ** 2 - 1))
    jacobi = diagonal.diag_embed() + beside.diag_embed(1) + beside.diag_embed(-1)
    roots, vectors = torch.linalg.eigh(jacobi)
    x = (roots + 1) / 2
    return x, vectors[..., 0, :] ** 2 * x**shift


def _finite_where(converges: Tensor, numerator: Tensor, denominator: Tensor) -> Tensor:
    return torch.where(converges, numerator / torch.where(converges, denominator, 1), math.inf)


class PowerLaw(Conviction):
    """P ∝ ρ^exponent on (0, rho_max]."""

    exponent: Tensor
    rho_max: Tensor
    _bounds = {"exponent": {"above": -1}, "rho_max": {"above": 0}}

    def __init__(self, exponent: Numeric, rho_max: Numeric) -> None:
        super().__init__(exponent=exponent, rho_max=rho_max)

    def quantile(self, u: Tensor) -> Tensor:
        return self.rho_max[..., None] * u ** (1 / (self.exponent[..., None] + 1))

    def moment(self, k: float) -> Tensor:
        k = as_number("k", k)
        a = self.exponent + 1
        return _finite_where(a + k > 0, a * self.rho_max**k, a + k)

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        x, weights = _power_rule(self.exponent, self.exponent > 1e-3, nodes)
        return self.rho_max[..., None] * x, weights


class InversePowerLaw(Conviction):
    """P ∝ ρ^(−exponent) on [rho_min, ∞)."""

    exponent: Tensor
    rho_min: Tensor
    _bounds = {"exponent": {"above": 1}, "rho_min": {"above": 0}}

    def __init__(self, exponent: Numeric, rho_min: Numeric) -> None:
        super().__init__(exponent=exponent, rho_min=rho_min)

    def quantile(self, u: Tensor) -> Tensor:
        return self.rho_min[..., None] * (1 - u) ** (-1 / (self.exponent[..., None] - 1))

    def moment(self, k: float) -> Tensor:
        k = as_number("k", k)
        a = self.exponent - 1
        return _finite_where(a > k, a * self.rho_min**k, a - k)

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        x, weights = _power_rule(self.exponent - 2, self.exponent > 2.4, nodes)  # x = rho_min/ρ
        return self.rho_min[..., None] / x, weights


class LogNormal(Conviction):
    """log ρ is normal with standard deviation `sigma`, and E[ρ] = `mean`."""

    mean: Tensor
    sigma: Tensor
    _bounds = {"mean": {"above": 0}, "sigma": {"at_least": 0}}

    def __init__(self, mean: Numeric, sigma: Numeric) -> None:
        super().__init__(mean=mean, sigma=sigma)

    def _at(self, normal: Tensor) -> Tensor:
        sigma = self.sigma[..., None]
        return self.mean[..., None] * torch.exp(sigma * normal - sigma**2 / 2)

    def quantile(self, u: Tensor) -> Tensor:
        return self._at(torch.special.ndtri(u))

    def moment(self, k: float) -> Tensor:
        k = as_number("k", k)
        return self.mean**k * torch.exp(k * (k - 1) * self.sigma**2 / 2)

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        # Gauss–Hermite would add weightless nodes so far out that they make every run stiff.
        reach = min(math.sqrt(math.pi * nodes), 7.5)
        normal = self._tensor(reach * (2 * midpoints(nodes) - 1))
        return self._at(normal), torch.exp(-(normal**2) / 2)
