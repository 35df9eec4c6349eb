"""Distributions Q(φ) of first orientations."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.core.arguments import Numeric, as_count, as_real, as_weights, normalised
from sctorch.core.distribution import Distribution, discrete_quantile, locate, midpoints, pick
from sctorch.errors import InputError

__all__ = [
    "BimodalCauchy",
    "Clusters",
    "Mixture",
    "Orientation",
    "Quadrimodal",
    "Uniform",
    "VonMises",
    "WrappedCauchy",
]


class Orientation(Distribution):
    """A distribution of angles. Subclass it and define `quantile(u)` to make your own."""

    def moment(self, k: int) -> Tensor:
        """E[e^{ikφ}], complex, of shape `batch_shape`."""
        k = as_count("k", k, at_least=None)
        has_own_rule = type(self)._rule is not Distribution._rule
        phi, weight = self.quadrature(1024) if has_own_rule else self._adaptive_rule(lambda phi: phi)
        return (normalised(weight) * torch.exp(1j * k * phi)).sum(-1)


class Quadrimodal(Orientation):
    """Four equal clusters, at ±φ₀ and opposite them. At φ₀ = 0 they are two camps."""

    phi0: Tensor

    def __init__(self, phi0: Numeric) -> None:
        super().__init__(phi0=phi0)

    def quantile(self, u: Tensor) -> Tensor:
        return discrete_quantile(*self._rule(4), u)

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        angles = torch.stack([self.phi0, -self.phi0, self.phi0 - math.pi, math.pi - self.phi0], -1)
        return angles, self._tensor(np.ones(4))


class Clusters(Orientation):
    """Clusters at `angles`, with equal weights unless given."""

    angles: Tensor
    weights: Tensor
    _event_axes = {"angles": 1, "weights": 1}

    def __init__(self, angles: Numeric, weights: Numeric | None = None) -> None:
        listed = torch.atleast_1d(as_real("angles", angles))
        super().__init__(angles=listed, weights=as_weights("weights", weights, listed.shape[-1]))

    def quantile(self, u: Tensor) -> Tensor:
        return discrete_quantile(self.angles, self.weights, u)

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        return self.angles, self.weights


class Uniform(Orientation):
    """Every orientation alike."""

    _turn: Tensor

    def __init__(self) -> None:
        super().__init__()
        # Held as a tensor so that `.to()` has something to move.
        self.register_buffer("_turn", as_real("turn", 2 * math.pi), persistent=False)

    def quantile(self, u: Tensor) -> Tensor:
        return self._turn * (u - 0.5)

    def moment(self, k: int) -> Tensor:
        k = as_count("k", k, at_least=None)
        return self._tensor(float(k == 0)) + 0j

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        return self.quantile(self._tensor(midpoints(nodes))), self._tensor(np.ones(nodes))

    def extra_repr(self) -> str:
        return ""


def _cauchy_quantile(v: Tensor, u: Tensor) -> Tensor:
    return 2 * torch.atan((1 - v) / (1 + v) * torch.tan(math.pi * (u - 0.5)))


def _cauchy_rule(mode: Distribution, v: Tensor, nodes: int) -> tuple[Tensor, Tensor]:
    """Nodes for a wrapped Cauchy mode at 0.

    They are spaced as a wider mode would space them, halfway between equal angles (which miss the peak)
    and equal probabilities (which miss the tails). The error falls as `wide**nodes`.
    """
    wide = v / (1 + torch.sqrt(1 - v**2))
    u = mode._tensor(midpoints(nodes))
    return _cauchy_quantile(wide, u), 1 / (1 + wide**2 + 2 * wide * torch.cos(2 * math.pi * u))


class WrappedCauchy(Orientation):
    """One mode at `center`, with E[e^{iφ}] = v e^{i center}: uniform at v = 0, and sharp as v → 1."""

    v: Tensor
    center: Tensor
    _bounds = {"v": {"at_least": 0, "below": 1}}

    def __init__(self, v: Numeric, center: Numeric = 0) -> None:
        super().__init__(v=v, center=center)

    def quantile(self, u: Tensor) -> Tensor:
        return self.center[..., None] + _cauchy_quantile(self.v[..., None], u)

    def moment(self, k: int) -> Tensor:
        k = as_count("k", k, at_least=None)
        return self.v ** abs(k) * torch.exp(1j * k * self.center)

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        offsets, weights = _cauchy_rule(self, self.v[..., None], nodes)
        return self.center[..., None] + offsets, weights


class BimodalCauchy(Orientation):
    """Two equal wrapped Cauchy modes."""

    v: Tensor
    centers: Tensor
    _event_axes = {"centers": 1}
    _bounds = {"v": {"at_least": 0, "below": 1}}
    _default_nodes = 128

    def __init__(self, v: Numeric, centers: Numeric = (0, math.pi)) -> None:
        centers = as_real("centers", centers)
        if centers.shape[-1:] != (2,):
            raise InputError(f"centers has shape {tuple(centers.shape)}. Give two angles, or use Mixture.")
        super().__init__(v=v, centers=centers)

    def quantile(self, u: Tensor) -> Tensor:
        mode = (u > 0.5).long()
        return pick(self.centers, mode) + _cauchy_quantile(self.v[..., None], 2 * u - mode)

    def moment(self, k: int) -> Tensor:
        k = as_count("k", k, at_least=None)
        return self.v ** abs(k) * torch.exp(1j * k * self.centers).mean(-1)

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        offsets, weights = _cauchy_rule(self, self.v[..., None], (nodes + 1) // 2)
        return (self.centers[..., None] + offsets[..., None, :]).flatten(-2), weights.tile(2)


class VonMises(Orientation):
    """Q ∝ exp(κ cos(φ − center))."""

    kappa: Tensor
    center: Tensor
    _bounds = {"kappa": {"at_least": 0}}
    _cells = 2**14  # of the table that `quantile` inverts

    def __init__(self, kappa: Numeric, center: Numeric = 0) -> None:
        super().__init__(kappa=kappa, center=center)

    def quantile(self, u: Tensor) -> Tensor:
        middles, weights = self._rule(self._cells)
        weights = normalised(weights)
        edges = weights.cumsum(-1)
        cell = locate(edges, u)
        short_of_edge = ((pick(edges, cell) - u) / pick(weights, cell)).clamp(0, 1)
        return pick(middles, cell) + (0.5 - short_of_edge) * (middles[..., 1:2] - middles[..., :1])

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        kappa = self.kappa[..., None]
        # A sharp mode needs nodes only where its density is above e⁻⁴⁰ of the peak.
        reach = 2 * torch.asin((20 / kappa.detach()).clamp(max=1).sqrt())
        offsets = reach * self._tensor(2 * midpoints(nodes) - 1)
        return self.center[..., None] + offsets, torch.exp(-2 * kappa * torch.sin(offsets / 2) ** 2)


class Mixture(Orientation):
    """A weighted mixture of orientation distributions. Each continuous one gets its own `nodes` nodes."""

    weights: Tensor
    _event_axes = {"weights": 1}

    def __init__(self, components: Sequence[Orientation], weights: Numeric | None = None) -> None:
        if not components or not all(isinstance(part, Orientation) for part in components):
            raise InputError(f"components={components!r} is not allowed. Give a list of orientations.")
        super().__init__(weights=as_weights("weights", weights, len(components)))
        self.components = nn.ModuleList(components)
        self._default_nodes = max(part._default_nodes for part in components)

    def _parts(self) -> list[tuple[Orientation, Tensor]]:
        """Each component with its share `[*batch, 1]`."""
        parts = [part for part in self.components if isinstance(part, Orientation)]
        return list(zip(parts, normalised(self.weights).split(1, -1), strict=True))

    def quantile(self, u: Tensor) -> Tensor:
        phi, start = torch.zeros_like(u), self._tensor(0.0)
        tiny = torch.finfo(u.dtype).eps
        for part, share in self._parts():
            share = share.detach()  # moving a share moves agents between components, which has no gradient
            within = ((u - start) / share.clamp(min=tiny)).clamp(tiny, 1 - tiny)
            phi = torch.where((u > start) & (share > 0), part.quantile(within), phi)
            start = start + share
        return phi

    def moment(self, k: int) -> Tensor:
        k = as_count("k", k, at_least=None)
        return sum((share[..., 0] * part.moment(k) for part, share in self._parts()), self._tensor(0.0))

    def _rule(self, nodes: int) -> tuple[Tensor, Tensor]:
        points, weights = [], []
        for part, share in self._parts():
            phi, weight = part.quadrature(nodes)
            points.append(phi.expand(*self.batch_shape, -1))
            weights.append((share * weight).expand(*self.batch_shape, -1))
        return torch.cat(points, -1), torch.cat(weights, -1)
