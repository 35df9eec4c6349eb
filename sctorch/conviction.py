"""Distributions P(ρ) of conviction: how strongly an agent is pulled back to its first orientation."""

import math

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_number, as_real, as_weights
from sctorch.core.distribution import Distribution, Rule, discrete_quantile, midpoints

__all__ = ["Constant", "Conviction", "Discrete", "InversePowerLaw", "LogNormal", "PowerLaw", "TwoPoint"]

_LEAST_RHO = 1e-30  # stands for 0 under a logarithm
_TAIL_STRETCH = 8  # a tail's exponent is read from two points, one this much farther from the end
_DIVERGING_TAIL = 1 - 1e-6  # an exponent of 1 diverges, and rounding may show it as a little less

# A power law's rule is made exact for E[1/ρ], or for E[ρ], only some way from where that moment diverges.
# Nearer, the rule would have a node almost at ρ = 0, or at a huge ρ.
_EXACT_INVERSE_ABOVE = 1e-3  # the exponent of a `PowerLaw`, whose E[1/ρ] diverges at 0
_EXACT_MEAN_ABOVE = 2.4  # that of an `InversePowerLaw`, whose E[ρ] diverges at 2

_MOST_DEVIATIONS = 7.5  # a normal distribution has less than 1e-13 of its weight beyond


class Conviction(Distribution):
    """A distribution of ρ ≥ 0. Subclass it and define `quantile(u)` to make your own.

    Args:
        **parameters: Each a number or a batch `[*batch]`, which becomes a tensor under its name.

    Example:
        >>> class Exponential(sc.conviction.Conviction):
        ...     def quantile(self, u):
        ...         return -self.scale[..., None] * torch.log1p(-u)
        >>> Exponential(scale=[1, 2]).moment(2).round(decimals=4).tolist()
        [2.0, 8.0]
    """

    is_discrete = False  # internal: whether its quadrature lists every conviction that occurs
    has_one_value = False  # internal: whether all agents have the same
    _default_nodes = 32

    def moment(self, k: float) -> Tensor:
        """E[ρ^k]. The onset of consensus depends on E[1/ρ].

        Args:
            k: Any real number.

        Returns:
            The moment `[*batch]`, which is `inf` where it diverges.

        Example:
            >>> sc.conviction.PowerLaw(exponent=[0, 1], rho_max=1).moment(-1).tolist()
            [inf, 2.0]
        """
        k = as_number("k", k)
        rho, weights = self.fine_rule()
        # If ρ^k overflows at an end, the tail there says so.
        within_rule = (weights * rho**k).nan_to_num(posinf=0).sum(-1)
        low_gap, high_gap = self._gaps
        low_tail = self._tail(k, low_gap, [low_gap, _TAIL_STRETCH * low_gap])
        high_tail = self._tail(k, high_gap, [1 - high_gap, 1 - _TAIL_STRETCH * high_gap])
        return within_rule + low_tail + high_tail

    def fine_rule(self) -> Rule:
        """Internal: a rule that integrates to rounding error, even where f(ρ) is singular at an end."""
        return self._adaptive_rule(lambda rho: rho.clamp(min=_LEAST_RHO).log())

    def _tail(self, k: float, gap: float, u: list[float]) -> Tensor:
        """The integral of ρ^k over the `gap` that the fine rule leaves at one end of (0, 1).

        There ρ^k grows as (distance to the end)^(−p), and is integrable only if p < 1. The two `u`, at the
        end of the rule and further inside, give p.
        """
        at_end, inside = (self.quantile(self.as_tensor(u)) ** k).unbind(-1)
        has_ratio = (at_end > 0) & (inside > 0) & at_end.isfinite()
        ratio = torch.where(has_ratio, at_end, 1) / torch.where(has_ratio, inside, 1)
        p = ratio.log() / math.log(_TAIL_STRETCH)
        converges = at_end.isfinite() & (p < _DIVERGING_TAIL)
        return _ratio_or_inf(converges, gap * at_end, 1 - p)


def _ratio_or_inf(converges: Tensor, numerator: Tensor, denominator: Tensor) -> Tensor:
    # A division by 0 would spoil the gradient, even where its result is not chosen.
    safe_denominator = torch.where(converges, denominator, 1)
    return torch.where(converges, numerator / safe_denominator, math.inf)


class _Atoms(Conviction):
    """Finitely many convictions, which a subclass lists in `_rule`."""

    is_discrete = True

    def quantile(self, u: Tensor) -> Tensor:
        rho, weights = self.quadrature()
        return discrete_quantile(rho, weights, u)

    def moment(self, k: float) -> Tensor:
        k = as_number("k", k)
        rho, weights = self.quadrature()
        # A weightless atom at ρ = 0 must add nothing, and not 0 × inf.
        rho = torch.where((weights > 0) | (rho > 0), rho, 1)
        return (weights * rho**k).sum(-1)

    def fine_rule(self) -> Rule:
        return self.quadrature()


class Constant(_Atoms):
    """Everyone has the same conviction.

    Args:
        rho: That conviction, at least 0, `[*batch]`.

    Example:
        >>> sc.conviction.Constant(rho=2).sample(3).tolist()
        [2.0, 2.0, 2.0]
    """

    rho: Tensor
    has_one_value = True
    _bounds = {"rho": {"at_least": 0}}

    def __init__(self, rho: Numeric) -> None:
        super().__init__(rho=rho)

    def quantile(self, u: Tensor) -> Tensor:
        return self.rho[..., None] * torch.ones_like(u)

    def _rule(self, nodes: int) -> Rule:
        return self.rho[..., None], self.as_tensor([1.0])


class Discrete(_Atoms):
    """Several convictions: P(ρ) = Σ_j w_j δ(ρ − ρ_j).

    Args:
        values: The ρ_j, each at least 0, `[*batch, n]`.
        weights: The w_j in any unit, `[*batch, n]`. They are equal by default.

    Example:
        >>> sc.conviction.Discrete([1, 2], weights=[1, 3]).moment(1).item()
        1.75
    """

    values: Tensor
    weights: Tensor
    _event_axes = {"values": 1, "weights": 1}
    _bounds = {"values": {"at_least": 0}}

    def __init__(self, values: Numeric, weights: Numeric | None = None) -> None:
        listed = torch.atleast_1d(as_real("values", values))
        super().__init__(values=listed, weights=as_weights("weights", weights, listed.shape[-1]))

    def _rule(self, nodes: int) -> Rule:
        return self.values, self.weights


class TwoPoint(_Atoms):
    """ρ = s with probability s/(1 + s), and otherwise 1/s, so that E[1/ρ] = 1 for every s.

    Args:
        s: One of the two convictions, above 0, `[*batch]`.

    Example:
        >>> rho, weight = sc.conviction.TwoPoint(s=4).quadrature()
        >>> rho.tolist(), weight.tolist()
        ([0.25, 4.0], [0.2, 0.8])
    """

    s: Tensor
    _bounds = {"s": {"above": 0}}

    def __init__(self, s: Numeric) -> None:
        super().__init__(s=s)

    def _rule(self, nodes: int) -> Rule:
        rho = torch.stack([1 / self.s, self.s], -1)
        weights = torch.stack([torch.ones_like(self.s), self.s], -1)
        return rho, weights


def _power_rule(power: Tensor, exact_inverse: Tensor, nodes: int) -> Rule:
    """The Gauss rule for the density x^power on (0, 1), exact for 1/x too where `exact_inverse` is set.

    SciPy has this rule, but its nodes would carry no gradient. These are the eigenvalues of the Jacobi
    matrix (Golub and Welsch).
    """
    # The rule for x^(power − 1), with each weight multiplied by its x, is exact for 1/x.
    shift = exact_inverse[..., None].to(power.dtype)
    beta = power[..., None] - shift

    # The recurrence of the polynomials that are orthogonal under (1 + y)^β on (−1, 1).
    n = torch.arange(1, nodes, dtype=beta.dtype, device=beta.device)
    m = 2 * n + beta
    diagonal = torch.cat([beta / (beta + 2), beta**2 / (m * (m + 2))], -1)
    off_diagonal = 2 * n * (n + beta) / (m * torch.sqrt(m**2 - 1))
    jacobi = diagonal.diag_embed() + off_diagonal.diag_embed(1) + off_diagonal.diag_embed(-1)

    roots, vectors = torch.linalg.eigh(jacobi)
    x = (roots + 1) / 2
    weights = vectors[..., 0, :] ** 2
    return x, weights * x**shift


class PowerLaw(Conviction):
    """P(ρ) ∝ ρ^exponent on (0, rho_max]. With a = exponent + 1, E[ρ^k] = a rho_max^k/(a + k) for k > −a.

    Args:
        exponent: Above −1, `[*batch]`. The smaller it is, the more agents have almost no conviction.
        rho_max: The greatest conviction, above 0, `[*batch]`.

    Example:
        >>> sc.conviction.PowerLaw(exponent=3, rho_max=1.25).moment(1).item()
        1.0
    """

    exponent: Tensor
    rho_max: Tensor
    _bounds = {"exponent": {"above": -1}, "rho_max": {"above": 0}}

    def __init__(self, exponent: Numeric, rho_max: Numeric) -> None:
        super().__init__(exponent=exponent, rho_max=rho_max)

    def quantile(self, u: Tensor) -> Tensor:
        a = self.exponent[..., None] + 1
        return self.rho_max[..., None] * u ** (1 / a)

    def moment(self, k: float) -> Tensor:
        k = as_number("k", k)
        a = self.exponent + 1
        return _ratio_or_inf(a + k > 0, a * self.rho_max**k, a + k)

    def _rule(self, nodes: int) -> Rule:
        x, weights = _power_rule(self.exponent, self.exponent > _EXACT_INVERSE_ABOVE, nodes)
        return self.rho_max[..., None] * x, weights


class InversePowerLaw(Conviction):
    """P(ρ) ∝ ρ^−exponent on [rho_min, ∞). With a = exponent − 1, E[ρ^k] = a rho_min^k/(a − k) for k < a.

    Args:
        exponent: Above 1, `[*batch]`. The smaller it is, the more agents have a huge conviction.
        rho_min: The least conviction, above 0, `[*batch]`.

    Example:
        >>> sc.conviction.InversePowerLaw(exponent=[2, 3], rho_min=0.5).moment(1).tolist()
        [inf, 1.0]
    """

    exponent: Tensor
    rho_min: Tensor
    _bounds = {"exponent": {"above": 1}, "rho_min": {"above": 0}}

    def __init__(self, exponent: Numeric, rho_min: Numeric) -> None:
        super().__init__(exponent=exponent, rho_min=rho_min)

    def quantile(self, u: Tensor) -> Tensor:
        a = self.exponent[..., None] - 1
        return self.rho_min[..., None] * (1 - u) ** (-1 / a)

    def moment(self, k: float) -> Tensor:
        k = as_number("k", k)
        a = self.exponent - 1
        return _ratio_or_inf(a > k, a * self.rho_min**k, a - k)

    def _rule(self, nodes: int) -> Rule:
        # x = rho_min/ρ has the density x^(exponent − 2) on (0, 1).
        x, weights = _power_rule(self.exponent - 2, self.exponent > _EXACT_MEAN_ABOVE, nodes)
        return self.rho_min[..., None] / x, weights


class LogNormal(Conviction):
    """log ρ is normal with standard deviation σ, so that E[ρ^k] = mean^k exp(k(k − 1)σ²/2).

    Args:
        mean: E[ρ], and not the mean of its logarithm. It is above 0, `[*batch]`.
        sigma: σ ≥ 0, `[*batch]`.

    Example:
        >>> round(sc.conviction.LogNormal(mean=1, sigma=0.5).moment(-1).item(), 4)
        1.284
    """

    mean: Tensor
    sigma: Tensor
    _bounds = {"mean": {"above": 0}, "sigma": {"at_least": 0}}

    def __init__(self, mean: Numeric, sigma: Numeric) -> None:
        super().__init__(mean=mean, sigma=sigma)

    def quantile(self, u: Tensor) -> Tensor:
        return self._from_standard_normal(torch.special.ndtri(u))

    def moment(self, k: float) -> Tensor:
        k = as_number("k", k)
        return self.mean**k * torch.exp(k * (k - 1) * self.sigma**2 / 2)

    def _rule(self, nodes: int) -> Rule:
        # Gauss–Hermite would add weightless nodes so far out that they make every run stiff. These are evenly
        # spaced, and a reach of √(π nodes) loses as much to their spacing as to the tails that it leaves out.
        reach = min(math.sqrt(math.pi * nodes), _MOST_DEVIATIONS)
        normal = self.as_tensor(reach * (2 * midpoints(nodes) - 1))
        return self._from_standard_normal(normal), torch.exp(-(normal**2) / 2)

    def _from_standard_normal(self, normal: Tensor) -> Tensor:
        sigma = self.sigma[..., None]
        return self.mean[..., None] * torch.exp(sigma * normal - sigma**2 / 2)
