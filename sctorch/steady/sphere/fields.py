"""The equations of an equilibrium on D topics under blocks and low rank, with D unknowns for a channel:

y_q = Σ_n V[q, n] w_n H_n/|H_n|,    H_n = a_n + Σ_q U[q, n] (C y)_q.
"""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.steady.block.few_unknowns import FewUnknowns
from sctorch.steady.block.mean_fields import natural_unit
from sctorch.steady.block.stability import loop_gains, stable_among
from sctorch.steady.continuation.curves import SAME_SIGNATURE_DECIMALS
from sctorch.steady.equations import Effort, Linearisation
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.matrices import normalised, with_zero_s
from sctorch.steady.search import FLAT, first_of_each
from sctorch.steady.sphere import images
from sctorch.steady.sphere.agents import SphereAgents
from sctorch.steady.sphere.energy import energy_at_rest
from sctorch.steady.sphere.starts import effort_for, likely_directions, random_means
from sctorch.steady.sphere.steps import along_spheres, solved, solved_across
from sctorch.steady.sphere.symmetry import may_be_symmetric
from sctorch.steady.variation import Variation

MOST_UNKNOWNS = 256  # each point takes several factorisations of a matrix of this size

_EVERY_STATE_UP_TO = 8  # unknowns. With more, there are too many saddles to follow all.
_DEPTH = 2  # then, the most directions in which a state of interest is unstable

_REACH = 0.05  # of a descent's step, where the residual is so small that it is otherwise undamped


class SphereFields(FewUnknowns):
    """The equations of one family, for points y = (y₁, y₂, …, s). Each y_q is at most 1 long."""

    continuum = "r > 0 stands for a whole sphere of states"
    least_crossing = 3 * FLAT

    def __init__(self, variation: Variation, terms: LinearTerms) -> None:
        self._shape = (len(terms.listening), variation.model.population.topics)
        if self.n_unknowns > MOST_UNKNOWNS:
            raise InputError(
                f"These steady states have {self.n_unknowns} unknowns, the topics times the groups or the "
                f"rank. The limit is {MOST_UNKNOWNS}. Use fewer of either, or sweep."
            )
        self._agents = SphereAgents(variation, terms)
        self._channels = self._agents.channels
        self._probes = variation.probes
        self.isotropic = np.array([self._agents.pole is not None])
        self.unit = self._natural_unit()
        self.low = variation.low / self.unit
        self.high = variation.high / self.unit
        self.has_energy = np.array([self._channels.has_energy(self._probes)])
        self.negative = self._channels.repels(self._probes)

        (rho,), (direction,), (weight,) = self._agents.numbers(self._probes[[len(self._probes) // 2]])
        self._has_images = may_be_symmetric(rho * direction, weight)
        self._likely_directions = likely_directions(direction, weight, self._has_images)
        self._depth = self.n_unknowns if self.n_unknowns <= _EVERY_STATE_UP_TO else _DEPTH

    def _natural_unit(self) -> float:
        """The change of the parameter that can change an agent's H by a typical conviction."""
        values = self._probes
        weight = self._agents.variation.weight
        conviction = self._agents.typical_conviction(values[-1])
        effect = abs(self._channels.matrix.slope(values)).sum((1, 2)).max()
        effect += (np.linalg.norm(self._agents.anchor_slopes(values), axis=1) @ weight(values)[-1]).max()
        effect += conviction * abs(weight.slope(values)).sum(-1).max()
        return natural_unit(conviction, 0, effect)

    @property
    def n_unknowns(self) -> int:
        return self._shape[0] * self._shape[1]

    @cached_property
    def rounding(self) -> float:
        return 4e-15 * (1 + len(self._agents) ** 0.5 / 10)  # it grows as the root of the terms in a mean

    def _means(self, y: np.ndarray) -> np.ndarray:
        """The unknowns, as `[P, channel, D]`."""
        return y[:, :-1].reshape(len(y), *self._shape)

    def _points(self, means: np.ndarray, s: np.ndarray) -> np.ndarray:
        return np.column_stack([means.reshape(len(s), self.n_unknowns), s])

    def _values_and_heard(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = y[:, -1] * self.unit
        return values, self._channels.matrix(values) @ self._means(y)

    # Residuals.

    def linearise(self, y: np.ndarray, family: np.ndarray) -> Linearisation:
        values, heard = self._values_and_heard(y)
        sums = self._agents.sums(values, heard)
        matrix = self._channels.matrix

        # The chain rule, through the change of what is heard with the means and with s.
        by_means = matrix(values).swapaxes(1, 2)[:, None, None] @ sums.by_heard
        by_value = sums.by_value + np.einsum(
            "pqdke,pke->pqd", sums.by_heard, matrix.slope(values) @ self._means(y)
        )

        flat = (len(y), self.n_unknowns)
        jacobian = np.empty((*flat, self.n_unknowns + 1))
        jacobian[..., :-1] = by_means.reshape(*flat, self.n_unknowns) - np.eye(self.n_unknowns)
        jacobian[..., -1] = self.unit * by_value.reshape(flat)
        return Linearisation(sums.means.reshape(flat) - y[:, :-1], jacobian, sums.closeness)

    # Linear solves, and steps.

    def solve(self, jacobian: np.ndarray, right: np.ndarray, finely: bool = False) -> np.ndarray:
        return with_zero_s(solved(jacobian[..., :-1], right))

    def solve_across(self, jacobian: np.ndarray, normal: np.ndarray, right: np.ndarray) -> np.ndarray:
        return solved_across(jacobian, normal, right)

    def implicit_step(self, jacobian: np.ndarray, residual: np.ndarray, inverse_dt: np.ndarray) -> np.ndarray:
        shifted = inverse_dt[:, None, None] * np.eye(self.n_unknowns) - jacobian[..., :-1]
        return with_zero_s(solved(shifted, residual))

    def damping(self, residual: np.ndarray) -> np.ndarray:
        return np.minimum(super().damping(residual), np.linalg.norm(residual, axis=-1) / _REACH)

    def moved(self, y: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self._points(along_spheres(self._means(y), self._means(steps)), y[:, -1])

    # Stability.

    def gains(self, y: np.ndarray, family: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Those along a continuum of states are exactly 0."""
        gains = self._loop_gains(jacobian)
        return np.where(abs(gains) < FLAT, 0, gains)

    def largest_gain(self, jacobian: np.ndarray) -> np.ndarray:
        return self._loop_gains(jacobian)[:, 0]

    def _loop_gains(self, jacobian: np.ndarray) -> np.ndarray:
        n_channels, _ = self._shape
        if n_channels > 1:
            return loop_gains(jacobian)
        return np.linalg.eigvalsh(np.nan_to_num(jacobian[..., :-1]))[:, ::-1]  # one channel's is symmetric

    def leading_rate(self, y: np.ndarray, family: int, tolerance: float = 0.0) -> complex:
        (value,), (heard,) = self._values_and_heard(y[None])
        rate = self._agents.resting(value, heard).leading_rate(tolerance)
        return 0j if abs(rate) < FLAT * self._agents.typical_conviction(value) else rate

    def growth_rate(self, model: Model, y: np.ndarray, family: int) -> float:
        rate = self.leading_rate(y, family).real
        if self.isotropic[0] and abs(y[:-1]).max() > images.ZERO_ORDER:
            # The state turns freely, though the quadrature's own rate for that is not quite 0.
            return 0.0 if stable_among(self, y[None], np.zeros(1, int))[0] else max(rate, 0.0)
        if model.stands_for_spreads():  # each |α| returns to 1 at the rate |H|
            (value,), (heard,) = self._values_and_heard(y[None])
            return float(np.maximum(rate, -self._agents.resting(value, heard).pull.min()))
        return rate

    # Where to look.

    @property
    def effort(self) -> Effort:
        return effort_for(len(self._agents), *self._shape)

    def blind_spots(self) -> list[str]:
        spots = super().blind_spots()
        if self._depth < self.n_unknowns:
            spots.append(f"states with r > 0 that are unstable in more than {self._depth} directions")
        if self._has_images:
            listed = "branch" if self.high > self.low else "unstable state"
            spots.append(f"the images of a listed {listed} under a symmetry of the anchors")
        return spots

    def _consensus_along(self, directions: np.ndarray) -> np.ndarray:
        """The means `[k, channel, D]` of agents who all point one way."""
        share = self._channels.speaking @ self._agents.variation.weight(self._probes)[-1]
        return np.where(share < 0, -1, 1)[:, None] * directions[:, None]

    @cached_property
    def _likely(self) -> np.ndarray:
        """Points of consensus. A diagram needs only one of each set of images."""
        means = self._consensus_along(self._likely_directions)
        y = self._points(means, np.full(len(means), self.high))
        return y[self._first_of_images(y)] if self.high > self.low or self.isotropic[0] else y

    def starts(self, s: np.ndarray, family: np.ndarray, n_random: int, seed: int) -> np.ndarray:
        """Random means. In the first round, also the likely points and the unmoved population."""
        means = random_means(len(s), n_random, *self._shape, seed).reshape(len(s), n_random, -1)
        if seed == 0:
            known = np.concatenate([self._likely, self.unmoved(family[:1])])[:, :-1]
            means = np.concatenate([means, np.tile(known, (len(s), 1, 1))], 1)
        return np.dstack([means, np.broadcast_to(s[:, None], means.shape[:2])])

    def likely_ways_out(self) -> np.ndarray:
        return normalised(with_zero_s(self._likely[:, :-1]))

    def is_of_interest(self, y: np.ndarray, family: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        is_shallow = (self._loop_gains(jacobian) > FLAT).sum(-1) <= self._depth
        return is_shallow | (abs(y[:, :-1]).max(-1) < images.ZERO_ORDER)

    # Which points are one state.

    def upright(self, y: np.ndarray, family: np.ndarray) -> np.ndarray:
        return self._points(images.upright(self._agents, self._means(y)), y[:, -1])

    def invariants(self, y: np.ndarray, family: np.ndarray) -> np.ndarray:
        return images.invariants(self._agents, self._means(y), y[:, -1] * self.unit)

    def signatures(self, y: np.ndarray) -> np.ndarray | None:
        return self.invariants(y, np.zeros(len(y), int)) if self._has_images else None

    def _first_of_images(self, y: np.ndarray) -> np.ndarray:
        signatures = self.signatures(y)
        return np.arange(len(y)) if signatures is None else first_of_each(signatures, SAME_SIGNATURE_DECIMALS)

    def plainness(self, y: np.ndarray) -> np.ndarray:
        return images.plainness(y[:, :-1])

    def worth_listing(self, y: np.ndarray) -> np.ndarray:
        """Every stable state, since a run may end on any, and one of each set of unstable images."""
        y = y[np.argsort(-self.plainness(y), kind="stable")]
        is_stable = stable_among(self, y, np.zeros(len(y), int))
        unstable = y[~is_stable]
        return np.concatenate([y[is_stable], unstable[self._first_of_images(unstable)]])

    # The way back to the model.

    def order(self, y: np.ndarray, family: np.ndarray | int) -> np.ndarray:
        sums, _ = self._agents.group_sums(*self._values_and_heard(y.reshape(-1, y.shape[-1])))
        return sums.sum(1).reshape(*y.shape[:-1], self._shape[1])

    def group_orders(self, y: np.ndarray, family: int) -> np.ndarray:
        sums, shares = self._agents.group_sums(*self._values_and_heard(y))
        return sums / shares

    def amplitude(self, y: np.ndarray, mode: np.ndarray, family: int) -> float:
        return self.change_of_groups(y, mode, family)

    def state(self, model: Model, y: np.ndarray, family: int) -> Tensor:
        (value,), (heard,) = self._values_and_heard(y[None])
        u = self._agents.resting(value, heard).u[self._agents.classes.label]
        return torch.from_numpy(u).to(model.population.rho)

    def energy(self, y: np.ndarray, family: int) -> float | None:
        (value,), (heard,) = self._values_and_heard(y[None])
        return energy_at_rest(self._agents, value, heard)
