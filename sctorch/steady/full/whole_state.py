"""The equations velocity = 0, for any model. `dense` and `matrix_free` add the linear algebra.

The unknowns are the entries of the state, scaled so that a distance is a root mean square. The residual is
the velocity in the same scale, and in units of a typical rate.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.topics import as_phasors, length
from sctorch.errors import TruncationWarning, advice, warn
from sctorch.models import Model
from sctorch.models.packing import unpack
from sctorch.steady.energy import energy_of, has_energy
from sctorch.steady.equations import Effort, Equations, Linearisation
from sctorch.steady.full.flow import Flow
from sctorch.steady.full.merging import Merged
from sctorch.steady.full.starts import likely_headings
from sctorch.steady.full.twins import state_along
from sctorch.steady.order import length_of

# A slower rate counts as 0. An almost uniform population pins its consensus more weakly than Newton's method
# can see, so there the limit is higher, and one state stands for a ring.
_NEUTRAL = 1e-10
_NEUTRAL_ON_A_RING = 1e-7

_STRIDE = 2.0  # radians
_AT_REST = 5e-14  # of the speeds that an entry can have: a little above rounding
_SOLVED_BELOW = 2e4  # times that, which leaves room for a direction that is neutral
_TRIALS = 10
_SLOWEST = 1e-6  # of the typical rate: the least by which an equation is divided, to bring all to one size
_SLIGHT = 1e-6  # more than the error of a solved state, even at a bifurcation

# For a state so large that each point is costly.
SPARING = Effort(
    breadth=1 / 16,
    rounds=2,
    passes=8,
    fractions=(0.3541, 0.7639, 0),
    seeds_at_once=1,
    events_at_once=2,
    steps=100,
    points=250,
    ways_out=4,
    fills_in=False,
)


class WholeState(Equations):
    """The equations of one family.

    Args:
        flow: That of the whole state.
        merged: That of the classes of identical agents, if they can be taken as one.
        on_circle: Whether the flow is of agents that stand for Ott–Antonsen classes with |α| = 1.
    """

    gains_are_rates = True

    n_watched: int  # how many of the leading rates are the gains
    depth: int  # a state with more unstable directions is of no interest
    n_directions: int  # of the starts from consensus
    merges_images = False  # whether one pattern stands for its images that have the same z

    def __init__(self, flow: Flow, merged: Merged | None, on_circle: bool) -> None:
        self._merged = merged
        self._on_circle = on_circle
        self._agents_flow = flow
        self.flow = merged.classes if merged else flow
        variation = self.flow.variation

        self.has_rings = variation.is_almost_uniform()
        self.neutral = _NEUTRAL_ON_A_RING if self.has_rings else _NEUTRAL
        self.least_crossing = 3 * self.neutral

        self._home = self._unmoved_state(variation.low)
        self._is_angle = self._whole_turns()
        size = np.where(self._is_angle, 1, np.maximum(abs(self._home), 1))
        self.scale = size * math.sqrt(self.flow.size)  # of each entry of the state, for a unit of y
        self.stride = _STRIDE / math.sqrt(self.flow.size)

        states, values = self.flow.trials(_TRIALS)
        speeds = np.nan_to_num(abs(self.flow.velocities(states, values)) / size, posinf=0)
        self.rate = self._typical_rate(speeds, values)
        self.speeds = np.maximum(speeds.max(0) / self.rate, _SLOWEST)  # that each entry can have
        effects = np.sqrt(np.mean(np.nan_to_num(self.flow.slopes(states, values) / size) ** 2, -1))
        self.is_idle = not effects.any()
        self.unit = self._natural_unit(float(np.median(effects)))
        self.low = variation.low / self.unit
        self.high = variation.high / self.unit
        self.has_energy = np.array([all(has_energy(variation.at(value)) for value in variation.probes)])

    def _unmoved_state(self, value: float) -> np.ndarray:
        return self.flow.unmoved_state(value)

    @torch.no_grad()
    def _whole_turns(self) -> np.ndarray:
        """The entries that a turn of 2π changes by just that."""
        model = self.flow.variation.model
        if self.flow.variation.topics > 2:
            return np.zeros(self.flow.size, bool)
        turn = torch.full_like(model.population.phi, 2 * math.pi)
        turned = as_array(model.turn(self.flow.tensor_of(self._home), turn)).ravel()
        return np.isclose(abs(turned - self._home), 2 * math.pi)

    @staticmethod
    def _typical_rate(speeds: np.ndarray, values: np.ndarray) -> float:
        """That of the slower entries, where it is least. Immovable agents cannot shift it."""
        by_value = [speeds[values == value].max(0) for value in np.unique(values)]
        rates = [np.quantile(each[each > 0], 0.25, method="lower") for each in by_value if each.any()]
        return float(min(rates, default=1.0))

    def _natural_unit(self, effect: float) -> float:
        """The change of the parameter that changes a velocity by the typical rate, and at most the range."""
        variation = self.flow.variation
        width = variation.high - variation.low
        return min(self.rate / effect, width) if effect else width or 1.0

    # From points to states, and back.

    def states_and_values(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return y[..., :-1] * self.scale, y[..., -1] * self.unit

    def state(self, model: Model, y: np.ndarray, family: int) -> Tensor:
        entries, _ = self.states_and_values(y)
        state = self._agents_flow.tensor_of(entries[self._merged.to_agents] if self._merged else entries)
        if self._on_circle:
            return state_along(model, self._agents_flow.variation.model.phasors(state))
        return state.to(model.population.rho)

    def order(self, y: np.ndarray, family: np.ndarray | int) -> np.ndarray:
        return self._orders(lambda model, state: model.order_parameter(state), y, ())

    def group_orders(self, y: np.ndarray, family: int) -> np.ndarray:
        def orders(model: Model, state: Tensor) -> Tensor:
            means = model.group_sums(state) / model.population.group_weights()[..., None]
            return as_phasors(means) if model.population.topics == 2 else means

        return self._orders(orders, y, (len(self.flow.variation.model.population.group_names),))

    def _orders(
        self, function: Callable[[Model, Tensor], Tensor], y: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        """Order parameters of this `shape` at each point. On more than two topics, each is a vector."""
        topics = self.flow.variation.topics
        shape = (*y.shape[:-1], *shape) if topics == 2 else (*y.shape[:-1], *shape, topics)
        if not y.size:
            return np.zeros(shape, complex if topics == 2 else float)
        return self.flow.each(function, *self.states_and_values(y.reshape(-1, y.shape[-1]))).reshape(shape)

    def amplitude(self, y: np.ndarray, mode: np.ndarray, family: int) -> float:
        return self.change_of_groups(y, mode, family)

    def warn_if_truncated(self, y: np.ndarray) -> None:
        model = self.flow.variation.model
        if not (len(y) and model.has_modes()):
            return
        states, _ = self.states_and_values(y)
        _, opinions = unpack(model, self.flow.tensor_of(states))
        last_mode = float(opinions[..., -1, :].abs().max())
        if last_mode > _SLIGHT:
            n_modes = opinions.shape[-2]
            key = advice(python="modes", command="model.modes")
            warn(
                f"{n_modes} modes are too few for some states: the last is {last_mode:.0e}, and r can be "
                f"wrong by that much. Set {key}={2 * n_modes}.",
                TruncationWarning,
            )

    def energy(self, y: np.ndarray, family: int) -> float | None:
        if not self.has_energy[0]:
            return None
        state, value = self.states_and_values(y)
        model = self.flow.variation.at(value)
        return energy_of(model, model.phasors(self.flow.tensor_of(state)))

    # Residuals.

    def excess(self, linear: Linearisation) -> np.ndarray:
        return (abs(linear.residual) / self.speeds).max(-1) * math.sqrt(self.flow.size) / _AT_REST

    def is_solved(self, linear: Linearisation) -> np.ndarray:
        return self.excess(linear) < _SOLVED_BELOW

    # Stability.

    @abstractmethod
    def eigenvalues(self, jacobian: np.ndarray) -> np.ndarray:
        """Those `[P, k]` that lie furthest to the right, in any order."""

    @abstractmethod
    def eigenvalues_of(self, flow: Flow, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The same for another flow, in units of the typical rate."""

    def _rates(self, y: np.ndarray, jacobian: np.ndarray | None = None) -> np.ndarray:
        """The leading eigenvalues `[P, watched]` of the whole model, in order."""
        if not len(y):
            return np.zeros((0, self.n_watched), complex)
        states, values = self.states_and_values(y)
        if self._merged:
            rates = self.eigenvalues_of(self._merged.halves, states[:, self._merged.to_halves], values)
        elif jacobian is None:
            rates = self.eigenvalues_of(self.flow, states, values)
        else:
            rates = self.eigenvalues(jacobian)
        if self._on_circle:  # each |α| returns to 1 at the rate Re(H ū)
            radial = -self.flow.alignments(states, values).min(-1) / self.rate
            rates = np.column_stack([rates, radial])
        order = np.argsort(-rates.real, kind="stable")[:, : self.n_watched]
        return np.take_along_axis(rates, order, -1)

    @property
    def n_rates(self) -> int:
        """How many there are to watch."""
        flow = self._merged.halves if self._merged else self.flow
        return flow.size - flow.n_lengths + self._on_circle

    def gains(self, y: np.ndarray, family: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        return self.without_neutral(self._rates(y, jacobian).real)

    def without_neutral(self, rates: np.ndarray) -> np.ndarray:
        return np.where(abs(rates) < self.neutral, 0, rates)

    def is_stable(self, y: np.ndarray, family: np.ndarray, gains: np.ndarray) -> np.ndarray:
        return gains[:, 0] <= 0

    def is_beyond_count(self, gains: np.ndarray) -> np.ndarray:
        return (gains[:, -1] > 0) & (self.n_watched < self.n_rates)

    def critical_rate(self, y: np.ndarray, family: int) -> complex:
        (rates,) = self._rates(y[None])
        distance = np.where(abs(rates) > self.neutral, abs(rates.real), np.inf)
        return complex(rates[distance.argmin()]) * self.rate

    def growth_rate(self, model: Model, y: np.ndarray, family: int) -> float:
        return float(self._rates(y[None])[0, 0].real) * self.rate

    # Where to look.

    def blind_spots(self) -> list[str]:
        spots = [] if self.is_noisy else ["unstable states in which an agent points against its H"]
        if self.depth < self.n_rates:
            directions = "one direction" if self.depth == 1 else f"{self.depth} directions"
            spots.append(f"states that are unstable in more than {directions}")
        if self.has_rings or self.merges_images:
            spots.append("the images of a listed branch under a symmetry")
        if self._merged:
            spots.append("states in which identical agents have parted")
        return spots

    def unmoved(self, family: np.ndarray) -> np.ndarray:
        return np.tile(np.append(self._home / self.scale, self.low), (len(family), 1))

    def starts(self, s: np.ndarray, family: np.ndarray, n_random: int, seed: int) -> np.ndarray:
        """Those of `likely_headings`, and the unmoved population."""
        values = s * self.unit
        headings = likely_headings(self.flow, values, n_random, self.n_directions, seed)
        starts = []
        for own_s, value, own_headings in zip(s, values, headings, strict=True):
            states = np.vstack([self.flow.states_at(own_headings), self._unmoved_state(value)])
            starts.append(np.column_stack([states / self.scale, np.full(len(states), own_s)]))
        return np.array(starts)

    def is_of_interest(self, y: np.ndarray, family: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        if not len(y):
            return np.zeros(0, bool)
        states, values = self.states_and_values(y)
        gains = self.gains(y, family, jacobian)
        is_aligned = self.is_noisy or self.flow.alignments(states, values).min(-1) > _SLIGHT * self.rate
        # A rate that is 0 at a branch point is positive on one of its sides.
        is_shallow = (gains >= 0).sum(-1) <= self.depth
        at_an_end = np.isin(y[:, -1], (self.low, self.high))
        unmoved = self.unmoved(family)
        is_unmoved = at_an_end & (abs(self.nearest_copy(y, unmoved) - unmoved)[:, :-1].max(-1) < _SLIGHT)
        wanted = self.is_stable(y, family, gains) | (is_aligned & is_shallow) | is_unmoved
        return wanted & self._is_possible(states, values)

    def _is_possible(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A subclass of Ott–Antonsen has solutions with |α| > 1, which stand for no population."""
        if not self._stays_in_disk:
            return np.ones(len(states), bool)
        radii = self.flow.each(lambda model, state: length(model.phasors(state)), states, values)
        return radii.max(-1) < 1 + _SLIGHT

    @cached_property
    def _stays_in_disk(self) -> bool:
        held, opinions = unpack(self.flow.variation.model, self.flow.tensor_of(self._home))
        return held.model.on_circle(opinions) is not None

    # Which points are one state.

    def upright(self, y: np.ndarray, family: np.ndarray) -> np.ndarray:
        return self.nearest_copy(y, self.unmoved(family))

    def nearest_copy(self, y: np.ndarray, others: np.ndarray) -> np.ndarray:
        turn = 2 * np.pi / math.sqrt(self.flow.size)
        return y - turn * np.append(self._is_angle, False) * np.round((y - others) / turn)

    def places(self, y: np.ndarray) -> np.ndarray:
        radius = 1 / math.sqrt(self.flow.size)
        angles = y[:, :-1][:, self._is_angle] / radius
        rest = y[:, np.append(~self._is_angle, True)]
        return np.hstack([radius * np.cos(angles), radius * np.sin(angles), rest])

    def invariants(self, y: np.ndarray, family: np.ndarray) -> np.ndarray:
        if not len(y):
            return np.zeros((0, 1))
        sizes = np.column_stack([length_of(self.group_orders(y, 0)), self.consensus(y, 0)])
        return np.column_stack([sizes, self._mean_pull(y)]) if self.has_rings else sizes

    def signatures(self, y: np.ndarray) -> np.ndarray | None:
        if self.has_rings:
            return self.invariants(y, np.zeros(len(y), int))
        if self.merges_images:
            return np.column_stack(
                [self.group_orders(y, 0).view(float).reshape(len(y), -1), self._mean_pull(y)]
            )
        return None

    def _mean_pull(self, y: np.ndarray) -> np.ndarray:
        """How hard the agents are pulled, which tells apart the patterns that have one z."""
        return self.flow.alignments(*self.states_and_values(y)).mean(-1) / self.rate
