"""95% intervals by profile likelihood: how far each unknown can go while the others make up for it.

An unknown's profile is the least cost that the others can reach while it is held at some value. Its interval
ends where that has risen above the best cost by a margin which the noise allows. All of this is in u.
"""

import math
from dataclasses import dataclass

import torch
from scipy import special
from torch import Tensor

from sctorch.fitting.objective import ACCURACY
from sctorch.fitting.search import LeastSquares, Minima, descend
from sctorch.fitting.unknowns import Unknowns

QUANTILE = 0.975  # which leaves 2.5% on each side
_LEAST_NOISE = 10 * ACCURACY  # exact data still have the solver's error
_LEAST_SENSITIVITY = 1e-6  # of the greatest: finite differences resolve no less
_FLAT_SHARE = 1e-4  # an unknown with more of itself along unresolved directions has no interval
_RIVAL = 0.9  # of the allowed rise: a minimum nearer to it may lie outside only by the error of an end

_ROUNDS = 16  # of a walk
_STEPS_IN_A_ROUND = 20  # of the descent of the other unknowns
_CLOSE_ENOUGH = 0.02  # the error that is allowed in the distance to an end, as a fraction of it
_LEAST_RISE = 1e-12  # of the allowed one: a profile may be flat, or even dip

# A profile is a parabola only near its minimum, so a walk does not trust its guesses far.
_LONGEST_FIRST_STEP = 0.5
_LONGEST_STEP = 1
_MOST_GROWTH = 4
_FAR_SHORT = 0.9  # a walk that has come less than this part of the way…
_LEAST_GROWTH = 1.2  # …goes at least this much further, so that it does not creep
_BRACKET_MARGIN = 0.1  # a guess this near an end of the bracket would hardly narrow it


def intervals(
    objective: LeastSquares, minima: Minima, noise: float | None, is_uneven: bool = False
) -> tuple[Tensor, Tensor]:
    """The ends `[2, P]` in u, infinite where the data set none, and which unknowns have a rival minimum.

    The noise `is_uneven` if it differs from one residual to the next, as it does among a panel's people.
    """
    best = minima.best
    u = minima.u[best]
    cost = minima.cost[best]

    # (JᵀJ)⁻¹ is the covariance of u for a noise of 1. A direction that is not resolved gets a finite part.
    _, singular_values, directions = torch.linalg.svd(minima.jacobian[best], full_matrices=False)
    resolution = _LEAST_SENSITIVITY * singular_values[0] + _LEAST_NOISE
    covariance = directions.T / singular_values.clamp(min=resolution) ** 2 @ directions
    allowed = _allowed_rise(minima, covariance, resolution, noise, is_uneven)

    low, high = _profile(objective, u, float(cost), covariance, allowed)
    is_flat = directions[singular_values < resolution].square().sum(0) > _FLAT_SHARE
    low[is_flat] = -torch.inf
    high[is_flat] = torch.inf

    # Another descent may have ended as low, beyond a ridge at which the walk stopped. The ends take it in.
    fits_as_well = minima.cost[:, None] - cost < _RIVAL * allowed
    is_rival = fits_as_well & ((minima.u < low) | (minima.u > high))
    rivals = minima.u.where(is_rival, u)
    low = torch.minimum(low, rivals.amin(0))
    high = torch.maximum(high, rivals.amax(0))

    may_be_negative = objective.unknowns.low < 0
    low = low.where(low.isfinite() | may_be_negative, 0)
    return torch.stack([low, high]), is_rival.any(0)


def _allowed_rise(
    minima: Minima, covariance: Tensor, resolution: Tensor, noise: float | None, is_uneven: bool
) -> Tensor:
    """The rise in cost `[P]` at which each interval ends: the variance of the noise × the quantile²."""
    cost = minima.cost[minima.best]
    residuals = minima.residuals[minima.best]
    jacobian = minima.jacobian[minima.best]
    n_values, n_unknowns = jacobian.shape
    freedom = n_values - n_unknowns

    if noise is None:
        variance = (cost / freedom).expand(n_unknowns)
        quantile = special.stdtrit(freedom, QUANTILE)
    else:
        variance = cost.new_tensor(noise**2).expand(n_unknowns)
        quantile = special.ndtri(QUANTILE)

    if is_uneven:  # each unknown takes its variance from the sandwich estimate
        influence = residuals[:, None] * jacobian @ covariance
        sandwich = influence.square().sum(0) / covariance.diagonal()
        has_effect = jacobian.norm(dim=0) > resolution
        variance = (sandwich * n_values / freedom).where(has_effect, cost / n_values)
    return float(quantile) ** 2 * variance.clamp(min=_LEAST_NOISE**2)


@dataclass
class _Walk:
    """The search for one end of one unknown's interval. Distances are from the best value, and positive."""

    index: int  # of the unknown
    sign: int  # −1 for the low end, and +1 for the high one
    centre: float  # its best value
    limit: float  # the bound of the search on this side
    allowed: float  # the rise in cost at the end
    last: Tensor  # the furthest point `[P]` that is known to lie within the interval
    heading: Tensor  # how all the unknowns `[P]` move with the distance
    distance: float  # the next to try
    inside: float = 0.0  # the distance of `last`
    outside: float = math.inf  # the least distance that is known to lie beyond the end
    end: float | None = None  # the distance of the end, once it is found

    def __post_init__(self) -> None:
        self.distance = min(self.distance, self.room)

    @property
    def room(self) -> float:
        return abs(self.limit - self.centre)

    def value_at_end(self) -> float:
        """A walk that has run out of rounds errs on the wide side."""
        distance = self.outside if self.end is None else self.end
        return self.centre + self.sign * distance

    def next_point(self, unknowns: Unknowns) -> Tensor:
        """This unknown at the next distance, and a guess at the others."""
        move = self.heading * (self.distance - self.inside)
        point = unknowns.clamped(self.last + move.clamp(-_LONGEST_STEP, _LONGEST_STEP))
        if self.distance < self.room:
            point[self.index] = self.centre + self.sign * self.distance
        else:
            point[self.index] = self.limit  # exactly, which the sum might miss by rounding
        return point

    def take_in(self, point: Tensor, rise: float, unknowns: Unknowns) -> None:
        """End the walk or choose its next distance, given the profile's `point` and `rise` at this one."""
        # If the profile is a parabola, this is how much of the way to the end the walk has come.
        part = math.sqrt(max(rise / self.allowed, _LEAST_RISE))
        if part < 1 + _CLOSE_ENOUGH and unknowns.at_edge(point).any():
            self.end = math.inf  # it is the range of the search that stops it, and not the data
            return
        is_at_floor = part < 1 and self.distance == self.room
        if abs(part - 1) < _CLOSE_ENOUGH or is_at_floor:
            self.end = min(self.distance / part, self.room)
            return

        if part < 1:
            self.heading = (point - self.last) / (self.distance - self.inside)
            self.inside = self.distance
            self.last = point
        else:
            self.outside = self.distance
        self.distance = self._next_distance(part)

    def _next_distance(self, part: float) -> float:
        furthest = min(_MOST_GROWTH * self.distance, self.distance + _LONGEST_STEP, self.room)
        guess = min(self.distance / part, furthest)
        if math.isinf(self.outside):
            if part < _FAR_SHORT:
                return min(max(guess, _LEAST_GROWTH * self.distance), self.room)
            return guess

        # The end is bracketed. While the inner side is the centre itself, the end may lie very near that.
        margin = _BRACKET_MARGIN * (self.outside - self.inside) if self.inside > 0 else 0
        if self.inside + margin < guess < self.outside - margin:
            return guess
        return (self.inside + self.outside) / 2


def _profile(objective: LeastSquares, u: Tensor, cost: float, covariance: Tensor, allowed: Tensor) -> Tensor:
    """The ends `[2, P]`, by a walk each way along every unknown. The walks' descents run as one batch."""
    unknowns = objective.unknowns
    walks = _first_walks(unknowns, u, covariance, allowed)
    only = torch.eye(len(unknowns), dtype=torch.bool)  # row n picks out unknown n
    for _ in range(_ROUNDS):
        going = [walk for walk in walks if walk.end is None]
        if not going:
            break
        points = torch.stack([walk.next_point(unknowns) for walk in going])
        fixed = torch.stack([only[walk.index] for walk in going])
        found = descend(objective, points, _STEPS_IN_A_ROUND, fixed)
        for walk, point, its_cost in zip(going, found.u, found.cost.tolist(), strict=True):
            walk.take_in(point, its_cost - cost, unknowns)
    return u.new_tensor([walk.value_at_end() for walk in walks]).view(2, len(unknowns))


def _first_walks(unknowns: Unknowns, u: Tensor, covariance: Tensor, allowed: Tensor) -> list[_Walk]:
    """Those for the low ends, and then the high ones. Each sets out for where a linear model would end."""
    distances = (allowed * covariance.diagonal()).sqrt().clamp(max=_LONGEST_FIRST_STEP)
    headings = covariance / covariance.diagonal()[:, None]
    walks = []
    for sign, limits in (-1, unknowns.low), (1, unknowns.high):
        for index in range(len(unknowns)):
            walk = _Walk(
                index,
                sign,
                centre=float(u[index]),
                limit=float(limits[index]),
                allowed=float(allowed[index]),
                last=u,
                heading=sign * headings[index],
                distance=float(distances[index]),
            )
            walks.append(walk)
    return walks
