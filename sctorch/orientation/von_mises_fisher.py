"""One mode on the sphere. It is built about the first topic's axis, the pole, and turned to its centre."""

import math
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_array, as_count, as_real
from sctorch.core.distribution import Rule, entries_at, locate, midpoints
from sctorch.core.memory import require_memory
from sctorch.core.von_mises import responses
from sctorch.errors import InputError
from sctorch.orientation.circle import Orientation, VonMises
from sctorch.orientation.covers import even_axes, spread_ranks
from sctorch.orientation.sphere import BYTES_PER_COMPONENT, MOST_TOPICS, Moments, SphereOrientation

_CELLS = 2**14  # in the table of the angle from the centre, whose quantile has no formula
_NEGLIGIBLE_E_FOLDS = 40  # a share of e⁻⁴⁰ is lost in rounding

_DEFAULT_RINGS = 32
_MOST_RINGS = 128  # Gauss's rule is made from a finer one, which needs several times as many points
_FINE_POINTS = 1024

_NEARLY_OPPOSITE = -0.9  # a cosine. The turn from the pole to a centre is singular at −1.


class VonMisesFisher(SphereOrientation):
    """One mode among D topics: Q(n) ∝ exp(κ n·center). For two topics it is `VonMises`.

    A stratified sample has pairs that mirror each other in the centre, so that its mean lies along that. At
    κ = 0 they are opposite pairs, and E[nnᵀ] = I/D exactly if its size is even and at least 2D.

    A quadrature has `nodes` rings about the centre, by default 32, with `nodes` or 2(D − 1) directions on
    each, whichever is more. It is Gauss's rule in n·center, and exact for cubics across it. That suits K_c,
    growth rates, and every state whose mean lies along the centre. For other states and D > 3 it is only as
    good as a sample of its size.

    Args:
        kappa: The concentration κ ≥ 0, `[*batch]`. The mode is uniform at 0, and sharp as κ → ∞.
        center: The direction in which it peaks, `[*batch, D]`, of any length but 0. D is from 2 to 1000.

    Example:
        >>> mode = sc.orientation.VonMisesFisher(kappa=2, center=[0, 0, 1])
        >>> directions, weights = mode.quadrature()
        >>> mode.topics, round((weights @ directions)[2].item(), 4)  # coth κ − 1/κ
        (3, 0.5373)
    """

    kappa: Tensor
    center: Tensor
    _event_axes = {"center": 1}
    _bounds = {"kappa": {"at_least": 0}}

    def __init__(self, kappa: Numeric, center: Numeric) -> None:
        super().__init__(kappa=kappa, center=center)

    def _assign(self, name: str, value: Any) -> None:
        if name == "center":
            _check_center(as_real(name, value))
        super()._assign(name, value)

    @property
    def topics(self) -> int:
        """D."""
        return self.center.shape[-1]

    @property
    def _unit_center(self) -> Tensor:
        center = self.center / self.center.detach().abs().amax(
            -1, keepdim=True
        )  # so that no square overflows
        return center / center.norm(dim=-1, keepdim=True)

    def from_uniform(self, points: Tensor) -> Tensor:
        # Each point keeps its bearing from the pole, and the share of the people who are nearer to it.
        cosine = points[..., 0].double()
        across = points[..., 1:].double()
        sine = across.norm(dim=-1)
        share = _share_within(torch.atan2(sine, cosine), self.topics)
        angle = _angle_holding(share, self.kappa.double(), self.topics)
        return self._about_center(angle, across / sine[..., None])

    def even_pairs(self, n_pairs: int) -> np.ndarray:
        generator = np.random.default_rng(0)  # the cover is always the same one
        is_uniform = as_array(self.kappa) == 0
        if is_uniform.all():
            return _opposite_pairs(n_pairs, self.topics, generator)
        mirrored = _mirrored_pairs(n_pairs, self.topics, generator)
        if not is_uniform.any():
            return mirrored
        opposite = _opposite_pairs(n_pairs, self.topics, np.random.default_rng(0))
        return np.where(is_uniform[..., None, None, None], opposite, mirrored)

    def direction_moments(self) -> Moments:
        # Every direction across the centre varies least, with E[c²] = A/κ. The higher moments take the next
        # ratio of Bessel functions too, which is the A of two more topics.
        kappa = self.kappa[..., None]
        across, _ = responses(kappa, 1.0, topics=self.topics)
        next_across, _ = responses(kappa, 1.0, topics=self.topics + 2)
        center = self._unit_center
        mean = kappa * across * center
        along = mean[..., :, None] * (kappa * next_across * center)[..., None, :]
        second = along + torch.diag_embed(across * torch.ones_like(center))
        return Moments(mean, second, skew=next_across * mean, fourth=3 * (across * next_across)[..., 0])

    def _direction_rule(self, nodes: int | None) -> Rule:
        n_rings = as_count("nodes", nodes or _DEFAULT_RINGS, at_most=_MOST_RINGS)
        n_axes = max(math.ceil(n_rings / 2), self.topics - 1)
        count = n_rings * 2 * n_axes
        size = BYTES_PER_COMPONENT * count * self.topics * self.batch_shape.numel()
        require_memory(size, f"A quadrature of {count:,} directions", "Use fewer nodes.")

        # Rings that are opposite at κ = 0 share their bearings, so that every direction has its opposite.
        generator = np.random.default_rng(0)
        axes = [even_axes(n_axes, self.topics - 1, generator) for _ in range(math.ceil(n_rings / 2))]
        on_rings = np.stack([axes[min(ring, n_rings - 1 - ring)] for ring in range(n_rings)])
        bearings = np.concatenate([on_rings, -on_rings], 1).reshape(count, -1)

        angles, weights = _gauss_rule(self.kappa.double(), self.topics, n_rings)
        points = self._about_center(angles.repeat_interleave(2 * n_axes, -1), angles.new_tensor(bearings))
        return points, (weights / (2 * n_axes)).repeat_interleave(2 * n_axes, -1).to(points.dtype)

    def _about_center(self, angle: Tensor, bearing: Tensor) -> Tensor:
        """Directions `[*batch, n, D]` at these angles from the centre, on the bearings `[..., n, D − 1]`."""
        points = torch.cat([angle.cos()[..., None], angle.sin()[..., None] * bearing], -1)
        center = self._unit_center.double()[..., None, :]
        center = center / center.norm(dim=-1, keepdim=True)  # in float32 it was not quite 1

        # Half a turn about the bisector takes the pole to the centre, or else to its opposite.
        side = torch.where(center[..., :1] < _NEARLY_OPPOSITE, -1, 1)
        bisector = side * center + center.new_tensor(np.eye(1, self.topics))
        along = (points * bisector).sum(-1, keepdim=True) / bisector.square().sum(-1, keepdim=True)
        return self.as_tensor(side * (2 * along * bisector - points))

    def _on_circle(self) -> Orientation:
        x, y = self.center.unbind(-1)
        return VonMises(self.kappa.clone(), torch.atan2(y, x))


def _check_center(center: Tensor) -> None:
    topics = center.shape[-1] if center.ndim else 1
    if not 2 <= topics <= MOST_TOPICS:
        raise InputError(
            f"center needs a number for each of 2 to {MOST_TOPICS} topics, and it has {topics}. "
            "Give a direction, such as [1, 0, 0]."
        )
    if not center.any(-1).all():
        raise InputError("center is 0, which is no direction. Give one such as [1, 0, 0], even for kappa=0.")


def _opposite_pairs(n_pairs: int, topics: int, generator: np.random.Generator) -> np.ndarray:
    axes = even_axes(n_pairs, topics, generator)
    return np.stack([axes, -axes])


def _mirrored_pairs(n_pairs: int, topics: int, generator: np.random.Generator) -> np.ndarray:
    """One pair in each stratum of the angle from the pole, on opposite bearings."""
    shares = torch.from_numpy(midpoints(n_pairs)[spread_ranks(n_pairs)])
    angles = _angle_holding(shares, shares.new_zeros(()), topics).numpy()[:, None]
    across = np.sin(angles) * even_axes(n_pairs, topics - 1, generator)
    return np.stack([np.hstack([np.cos(angles), across]), np.hstack([np.cos(angles), -across])])


# The law of the angle ϑ from the centre, whose density is ∝ exp(κ cos ϑ) sin^(D − 2) ϑ.


def _reach(kappa: Tensor, topics: int) -> Tensor:
    """The angle `[*batch, 1]` beyond which there is nobody. κ(1 − cos ϑ) has at most a gamma law's tail."""
    shape = (topics - 1) / 2
    greatest = shape + math.sqrt(2 * shape * _NEGLIGIBLE_E_FOLDS) + _NEGLIGIBLE_E_FOLDS
    squared_sine = (greatest / 2 / kappa.detach()[..., None]).clamp(max=1)
    return 2 * torch.asin(squared_sine.sqrt())


def _log_density(angles: Tensor, kappa: Tensor, topics: int) -> Tensor:
    return (topics - 2) * angles.sin().log() - 2 * kappa[..., None] * torch.sin(angles / 2) ** 2


def _table(kappa: Tensor, topics: int) -> tuple[Tensor, Tensor]:
    """The width `[*batch, 1]` of its cells, and their shares. The density is taken as level within each."""
    reach = _reach(kappa, topics)
    middles = reach * reach.new_tensor(midpoints(_CELLS))
    return reach / _CELLS, _log_density(middles, kappa, topics).softmax(-1)


def _share_within(angle: Tensor, topics: int) -> Tensor:
    """The distribution function at κ = 0."""
    width, shares = _table(angle.new_zeros(()), topics)
    cell = (angle / width).long().clamp(max=_CELLS - 1)
    short_of_edge = cell + 1 - angle / width
    return shares.cumsum(-1)[cell] - short_of_edge * shares[cell]


def _angle_holding(share: Tensor, kappa: Tensor, topics: int) -> Tensor:
    """The quantile function."""
    width, shares = _table(kappa, topics)
    upper_edges = shares.cumsum(-1)
    cell = locate(upper_edges, share)
    short_of_edge = (entries_at(upper_edges, cell) - share) / entries_at(shares, cell)
    return (cell + 1 - short_of_edge.clamp(0, 1)) * width


def _gauss_rule(kappa: Tensor, topics: int, nodes: int) -> Rule:
    """Angles and weights that are exact for polynomials in cos ϑ, after Stieltjes, and Golub and Welsch."""
    reach = _reach(kappa, topics)
    fine_points, fine_weights = (reach.new_tensor(values) for values in _fine_rule())
    angles = reach * fine_points
    shares = (_log_density(angles, kappa, topics) + fine_weights.log()).softmax(-1)
    unit = torch.sin(reach / 2)
    x = (torch.sin(angles / 2) / unit) ** 2  # linear in cos ϑ, with all its digits however sharp the mode

    # The recurrence of the polynomials in x that are orthonormal under these shares.
    diagonal = []
    norms = [torch.zeros_like(reach)]
    previous = torch.zeros_like(x)
    polynomial = torch.ones_like(x)
    for _ in range(nodes):
        diagonal.append((shares * x * polynomial**2).sum(-1, keepdim=True))
        following = (x - diagonal[-1]) * polynomial - norms[-1] * previous
        norms.append((shares * following**2).sum(-1, keepdim=True).sqrt())
        previous = polynomial
        polynomial = following / norms[-1]
    off_diagonal = torch.cat(norms, -1)[..., 1:-1]
    jacobi = torch.cat(diagonal, -1).diag_embed() + off_diagonal.diag_embed(1) + off_diagonal.diag_embed(-1)

    roots, vectors = torch.linalg.eigh(jacobi)
    return 2 * torch.asin(unit * roots.sqrt()), vectors[..., 0, :] ** 2


@cache
def _fine_rule() -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre on (0, 1)."""
    from scipy.special import roots_legendre

    roots, weights = roots_legendre(_FINE_POINTS)
    return (roots + 1) / 2, weights / 2
