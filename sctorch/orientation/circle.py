"""Distributions Q(φ) of first orientations, in radians."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.core.arguments import Numeric, as_angles, as_count, as_real, as_weights, normalised
from sctorch.core.distribution import Distribution, Rule, discrete_quantile, entries_at, locate, midpoints
from sctorch.core.modules import defined_by
from sctorch.errors import InputError, advice

_MOMENT_NODES = 1024  # far more than a population's, because a moment with a high k oscillates quickly
_VON_MISES_CELLS = 2**14  # in the table of its distribution function, whose inverse has no formula
_NEGLIGIBLE_E_FOLDS = 40  # a density e⁻⁴⁰ of the peak's is lost in rounding


class Orientation(Distribution):
    """A distribution of angles. Subclass it and define `quantile(u)` to make your own.

    Args:
        **parameters: Each a number or a batch `[*batch]`, which becomes a tensor under its name.

    Example:
        >>> class Arc(sc.orientation.Orientation):
        ...     def quantile(self, u):
        ...         return self.width[..., None] * (u - 0.5)
        >>> Arc(width=[1, math.pi]).moment(1).real.round(decimals=4).tolist()
        [0.9589, 0.6366]
    """

    @property
    def topics(self) -> int:
        """D, which is 2 for a distribution of angles."""
        return 2

    def moment(self, k: int) -> Tensor:
        """E[e^{ikφ}]. The first moment is the order parameter z before anyone has moved.

        Args:
            k: A whole number, of either sign.

        Returns:
            The complex moment, `[*batch]`.

        Example:
            >>> sc.orientation.WrappedCauchy(v=0.5).moment(2).item()
            (0.25+0j)
        """
        k = as_count("k", k, at_least=None)
        if defined_by(self, "_rule") is Distribution:
            # Nothing is known but its quantile function, which may jump.
            phi, weights = self._adaptive_rule(lambda phi: phi)
        else:
            phi, weights = self.quadrature(_MOMENT_NODES)
        return (normalised(weights) * torch.exp(1j * k * phi)).sum(-1)


class Quadrimodal(Orientation):
    """Four equal clusters, at ±φ₀ and opposite them. E[e^{ikφ}] is cos kφ₀ for even k, and 0 for odd k.

    Args:
        phi0: The angle φ₀, `[*batch]`. At 0 the clusters are two camps.

    Example:
        >>> sc.orientation.Quadrimodal(phi0=math.pi / 6).quadrature()[0].rad2deg().round().tolist()
        [30.0, -30.0, -150.0, 150.0]
    """

    phi0: Tensor

    def __init__(self, phi0: Numeric) -> None:
        super().__init__(phi0=as_angles("phi0", phi0))

    def quantile(self, u: Tensor) -> Tensor:
        angles, weights = self._rule(4)
        return discrete_quantile(angles, weights, u)

    def _rule(self, nodes: int) -> Rule:
        angles = torch.stack([self.phi0, -self.phi0, self.phi0 - math.pi, math.pi - self.phi0], -1)
        return angles, self.as_tensor(np.ones(4))


class Clusters(Orientation):
    """Any clusters: Q(φ) = Σ_j w_j δ(φ − φ_j).

    Args:
        angles: The φ_j, `[*batch, n]`.
        weights: The w_j in any unit, `[*batch, n]`. They are equal by default.

    Example:
        >>> round(sc.orientation.Clusters([0, math.pi], weights=[3, 1]).moment(1).real.item(), 4)
        0.5
    """

    angles: Tensor
    weights: Tensor
    _event_axes = {"angles": 1, "weights": 1}

    def __init__(self, angles: Numeric, weights: Numeric | None = None) -> None:
        listed = torch.atleast_1d(as_angles("angles", angles))
        super().__init__(angles=listed, weights=as_weights("weights", weights, listed.shape[-1]))

    def quantile(self, u: Tensor) -> Tensor:
        return discrete_quantile(self.angles, self.weights, u)

    def _rule(self, nodes: int) -> Rule:
        return self.angles, self.weights


class Uniform(Orientation):
    """Every orientation alike: Q(φ) = 1/2π, from −π to π.

    Example:
        >>> sc.orientation.Uniform().quadrature(4)[0].rad2deg().round().tolist()
        [-135.0, -45.0, 45.0, 135.0]
    """

    _turn: Tensor

    def __init__(self) -> None:
        super().__init__()
        # Held as a tensor so that `.to()` has something to move.
        self.register_buffer("_turn", as_real("turn", 2 * math.pi), persistent=False)

    def quantile(self, u: Tensor) -> Tensor:
        return self._turn * (u - 0.5)

    def moment(self, k: int) -> Tensor:
        k = as_count("k", k, at_least=None)
        return self.as_tensor(1.0 if k == 0 else 0.0) + 0j

    def _rule(self, nodes: int) -> Rule:
        return self.quantile(self.as_tensor(midpoints(nodes))), self.as_tensor(np.ones(nodes))

    def extra_repr(self) -> str:
        return ""


def _cauchy_quantile(v: Tensor, u: Tensor) -> Tensor:
    """Of a wrapped Cauchy mode at 0."""
    return 2 * torch.atan((1 - v) / (1 + v) * torch.tan(math.pi * (u - 0.5)))


def _cauchy_rule(v: Tensor, u: Tensor) -> Rule:
    """For a wrapped Cauchy mode at 0, with a node for each of the evenly spaced u.

    The nodes are spaced as a wider mode would space them, halfway between equal angles (which miss the peak)
    and equal probabilities (which miss the tails). The error falls as `wider_v**nodes`.
    """
    wider_v = v / (1 + torch.sqrt(1 - v**2))
    density_ratio = 1 / (1 + wider_v**2 + 2 * wider_v * torch.cos(2 * math.pi * u))
    return _cauchy_quantile(wider_v, u), density_ratio


class WrappedCauchy(Orientation):
    """One mode: Q(φ) ∝ 1/(1 + v² − 2v cos(φ − center)), so that E[e^{ikφ}] = v^|k| e^{ik center}.

    Args:
        v: In [0, 1), `[*batch]`. The mode is uniform at 0, and sharp as v → 1.
        center: Where it peaks, `[*batch]`.

    Example:
        >>> sc.orientation.WrappedCauchy(v=[0.2, 0.9], center=1).moment(1).abs().round(decimals=4).tolist()
        [0.2, 0.9]
    """

    v: Tensor
    center: Tensor
    _bounds = {"v": {"at_least": 0, "below": 1}}

    def __init__(self, v: Numeric, center: Numeric = 0) -> None:
        super().__init__(v=v, center=as_angles("center", center))

    def quantile(self, u: Tensor) -> Tensor:
        return self.center[..., None] + _cauchy_quantile(self.v[..., None], u)

    def moment(self, k: int) -> Tensor:
        k = as_count("k", k, at_least=None)
        return self.v ** abs(k) * torch.exp(1j * k * self.center)

    def _rule(self, nodes: int) -> Rule:
        offsets, weights = _cauchy_rule(self.v[..., None], self.as_tensor(midpoints(nodes)))
        return self.center[..., None] + offsets, weights


class BimodalCauchy(Orientation):
    """Two equal wrapped Cauchy modes at c₁ and c₂, so that E[e^{ikφ}] = v^|k| (e^{ikc₁} + e^{ikc₂})/2.

    Args:
        v: In [0, 1), `[*batch]`. The modes are uniform at 0, and sharp as v → 1.
        centers: Where they peak, `[*batch, 2]`.

    Example:
        >>> camps = sc.orientation.BimodalCauchy(v=0.8)
        >>> [round(camps.moment(k).abs().item(), 4) for k in (1, 2)]
        [0.0, 0.64]
    """

    v: Tensor
    centers: Tensor
    _event_axes = {"centers": 1}
    _bounds = {"v": {"at_least": 0, "below": 1}}
    _default_nodes = 128  # 64 for each mode

    def __init__(self, v: Numeric, centers: Numeric = (0, math.pi)) -> None:
        centers = as_angles("centers", centers)
        if centers.shape[-1:] != (2,):
            raise InputError(f"centers has shape {tuple(centers.shape)}. Give two angles, or use Mixture.")
        super().__init__(v=v, centers=centers)

    def quantile(self, u: Tensor) -> Tensor:
        mode = (u > 0.5).long()  # each has half of (0, 1)
        u_within = 2 * u - mode
        return entries_at(self.centers, mode) + _cauchy_quantile(self.v[..., None], u_within)

    def moment(self, k: int) -> Tensor:
        k = as_count("k", k, at_least=None)
        return self.v ** abs(k) * torch.exp(1j * k * self.centers).mean(-1)

    def _rule(self, nodes: int) -> Rule:
        u = self.as_tensor(midpoints(math.ceil(nodes / 2)))
        offsets, weights = _cauchy_rule(self.v[..., None], u)
        by_mode = self.centers[..., None] + offsets[..., None, :]
        return by_mode.flatten(-2), weights.tile(2)


class VonMises(Orientation):
    """One mode: Q(φ) ∝ exp(κ cos(φ − center)), so that E[e^{ikφ}] = e^{ik center} I_k(κ)/I₀(κ).

    Args:
        kappa: The concentration κ ≥ 0, `[*batch]`. The mode is uniform at 0, and sharp as κ → ∞.
        center: Where it peaks, `[*batch]`.

    Example:
        >>> round(sc.orientation.VonMises(kappa=2).moment(1).real.item(), 4)
        0.6978
    """

    kappa: Tensor
    center: Tensor
    _bounds = {"kappa": {"at_least": 0}}

    def __init__(self, kappa: Numeric, center: Numeric = 0) -> None:
        super().__init__(kappa=kappa, center=as_angles("center", center))

    def quantile(self, u: Tensor) -> Tensor:
        # The density is taken as level within each cell of a fine table.
        middles, weights = self._rule(_VON_MISES_CELLS)
        width = middles[..., 1:2] - middles[..., :1]
        shares = normalised(weights)
        upper_edges = shares.cumsum(-1)
        cell = locate(upper_edges, u)
        short_of_edge = (entries_at(upper_edges, cell) - u) / entries_at(shares, cell)
        return entries_at(middles, cell) + (0.5 - short_of_edge.clamp(0, 1)) * width

    def _rule(self, nodes: int) -> Rule:
        # The density is exp(−2κ sin²(offset/2)) of the peak's. It needs nodes only where that counts.
        kappa = self.kappa[..., None]
        squared_sine_at_end = (_NEGLIGIBLE_E_FOLDS / 2 / kappa.detach()).clamp(max=1)
        reach = 2 * torch.asin(squared_sine_at_end.sqrt())
        offsets = reach * self.as_tensor(2 * midpoints(nodes) - 1)
        density = torch.exp(-2 * kappa * torch.sin(offsets / 2) ** 2)
        return self.center[..., None] + offsets, density


class Mixture(Orientation):
    """Q(φ) = Σ_j w_j Q_j(φ). In a quadrature, each continuous component gets its own `nodes` nodes.

    Args:
        components: The n orientation distributions Q_j.
        weights: The w_j in any unit, `[*batch, n]`. They are equal by default.

    Example:
        >>> undecided, zealots = sc.orientation.Uniform(), sc.orientation.Clusters([0])
        >>> sc.orientation.Mixture([undecided, zealots], weights=[3, 1]).moment(1).item()
        (0.25+0j)
    """

    weights: Tensor
    _event_axes = {"weights": 1}

    def __init__(self, components: Sequence[Orientation], weights: Numeric | None = None) -> None:
        if not components or not all(isinstance(part, Orientation) for part in components):
            raise InputError(f"components={components!r} is not allowed. Give a list of orientations.")
        if any(part.topics > 2 for part in components):
            fix = advice(
                python="join their populations, by Population.join", command="use population=communities"
            )
            raise InputError(f"A Mixture is of angles, and so of two topics. For more topics, {fix}.")
        super().__init__(weights=as_weights("weights", weights, len(components)))
        self.components = nn.ModuleList(components)
        self._default_nodes = max(part.default_node_count for part in components)

    def _parts(self) -> list[tuple[Orientation, Tensor]]:
        """Each component with its share `[*batch, 1]`."""
        parts = cast(Sequence[Orientation], self.components)
        shares = normalised(self.weights).split(1, -1)
        return list(zip(parts, shares, strict=True))

    def quantile(self, u: Tensor) -> Tensor:
        # The components take their shares of (0, 1) in turn, and each overwrites φ from its start onward.
        rounding = torch.finfo(u.dtype).eps
        phi = torch.zeros_like(u)
        start = self.as_tensor(0.0)
        for part, share in self._parts():
            share = share.detach()  # moving a share moves agents between components, which has no gradient
            u_within = ((u - start) / share.clamp(min=rounding)).clamp(rounding, 1 - rounding)
            phi = torch.where((u > start) & (share > 0), part.quantile(u_within), phi)
            start = start + share
        return phi

    def moment(self, k: int) -> Tensor:
        k = as_count("k", k, at_least=None)
        terms = [share[..., 0] * part.moment(k) for part, share in self._parts()]
        return sum(terms, start=self.as_tensor(0.0))

    def _rule(self, nodes: int) -> Rule:
        points = []
        weights = []
        for part, share in self._parts():
            phi, weight = part.quadrature(nodes)
            points.append(phi.expand(*self.batch_shape, -1))
            weights.append((share * weight).expand(*self.batch_shape, -1))
        return torch.cat(points, -1), torch.cat(weights, -1)
