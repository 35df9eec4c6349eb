"""The equations of an equilibrium under low rank, with two real unknowns for a channel:

    y_q = Σ_n V[q, n] w_n A_n H_n/|H_n|,    H_n = a_n + Σ_q U[q, n] (C y)_q,

where A is 1 without noise.

They also serve the blocks that `System` does not: those with a phase lag, those that are not linear in the
parameter, and those of a population that changes with it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from sctorch.population.classes import classes_by
from sctorch.steady.block.channel_kernel import TILE, WORK_SHAPE, respond
from sctorch.steady.block.distinct_agents import FAINTEST, DistinctAgents
from sctorch.steady.block.mean_fields import MeanFields, group_z, natural_unit
from sctorch.steady.block.scaled_channels import ScaledChannels, or_one
from sctorch.steady.block.stability import AgentsJacobian, Part
from sctorch.steady.energy import energy_of, has_energy
from sctorch.steady.equations import Effort, Linearisation
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.noise.relaxation import relaxation
from sctorch.steady.noise.rest import mean_phasors, shift_of_means
from sctorch.steady.noise.tables import response_table
from sctorch.steady.variation import Variation

_AT_ONCE = 2**16  # agents × points, in a pass that holds numbers for each
_QUARTER_TURN = np.array([[0, -1], [1, 0]])  # i, as a real matrix

# Without an energy, each point of more than a few agents costs an eigenvalue problem. Seeds then go a few at
# a time, so that one branch is not traced from many of them.
_FEW_AGENTS = 16
_FEW_SEEDS = 2


class Channels(MeanFields):
    """The equations of one family. Each channel is scaled so that |y| is at most 1, as |z| is."""

    def __init__(self, variation: Variation, terms: LinearTerms) -> None:
        self._whole = variation
        self._classes = variation.classes(*terms.listening, *terms.speaking)
        self._agents = variation.of_classes(self._classes)
        self._group = self._agents.model.population.group.cpu().numpy()
        self.is_noisy = variation.model.rests_in_von_mises()
        self._least_rho = 0 if self.is_noisy else FAINTEST * (variation.rho(variation.probes).max() or 1)
        self.n_groups = len(terms.listening)

        weight = self._agents.weight(variation.probes).max(0)
        channels = ScaledChannels.of(terms, self._classes.first, weight)
        self._listening, self._speaking, self._matrix = channels
        is_on = (self._listening != 0) | (self._speaking != 0)
        self._is_used = np.logical_or.reduceat(is_on, np.arange(0, len(weight), TILE), -1).T.copy()

        self._fixed_table: np.ndarray | None = None
        if not self._agents.moves_agents:
            self._fixed_table = self._tables(variation.probes)

        self.isotropic = np.array([self._is_isotropic()])
        self.unit = self._natural_unit()
        self.low = variation.low / self.unit
        self.high = variation.high / self.unit
        self.has_energy = np.array([channels.has_energy(variation.probes)])
        self.negative = channels.repels(variation.probes)

    def _is_isotropic(self) -> bool:
        """Whether all who listen and speak alike stand for a uniform circle."""
        if self._agents.moves_agents:
            return False
        label = classes_by(*self._listening, *self._speaking).label
        order = np.argsort(label)
        (anchor,), (weight,) = self._anchors_and_weights(self._whole.probes)
        return DistinctAgents(
            anchor[order], weight[order], label[order], self._stands_for_several
        ).is_isotropic()

    def _natural_unit(self) -> float:
        """The change of the parameter that can change an agent's H, or T, by a typical conviction."""
        values = self._whole.probes
        anchor, weight = self._anchors_and_weights(values[-1:])
        conviction = DistinctAgents(
            anchor[0], weight[0], self._group, self._stands_for_several
        ).typical_conviction()
        effect = abs(self._matrix.slope(values)).sum((1, 2)).max()
        if self._agents.moves_agents:
            effect += (abs(self._anchor_slopes(values)) * weight).sum(-1).max()
            effect += conviction * abs(self._agents.weight.slope(values)).sum(-1).max()
        effect += abs(self._whole.temperature.slope(values)).max()
        return natural_unit(conviction, self._whole.temperature(values).mean(), effect)

    @property
    def effort(self) -> Effort:
        if self.has_energy[0] or len(self._group) <= _FEW_AGENTS:
            return super().effort
        return replace(super().effort, seeds_at_once=_FEW_SEEDS)

    @cached_property
    def rounding(self) -> float:
        return 4e-15 * (1 + len(self._group) ** 0.5 / 10)  # it grows as the root of the terms in a mean

    def linearise(self, y: np.ndarray, family: np.ndarray) -> Linearisation:
        n_points = len(y)
        values = y[:, -1] * self.unit
        matrix = self._matrix(values)
        heard = (matrix * group_z(y)[:, None]).sum(-1)
        T = self._whole.temperature_at(values)

        means = np.zeros_like(heard)
        by_T = np.zeros_like(heard)
        direct = np.zeros((n_points, self.n_groups, self.n_groups))
        mirrored = np.zeros(direct.shape, complex)
        closeness = np.zeros(n_points)
        shared = (
            self._listening,
            self._speaking,
            self._is_used,
            bool(self.isotropic[0]),
            response_table(),
            np.empty(WORK_SHAPE),
        )
        for part in self._parts(n_points) if self._agents.moves_agents else [slice(None)]:
            by_point = (array[part] for array in (heard, T, means, by_T, direct, mirrored, closeness))
            respond(self._tables(values[part]), *shared, *by_point)

        # The chain rule, through the change of what is heard with each entry of y.
        by_entry = np.empty((n_points, self.n_groups, y.shape[1]), complex)
        by_entry[..., 0:-1:2] = matrix
        by_entry[..., 1::2] = 1j * matrix
        by_entry[..., -1] = self.unit * (self._matrix.slope(values) * group_z(y)[:, None]).sum(-1)
        change = direct @ by_entry - mirrored @ by_entry.conj()
        change[..., -1] += self.unit * self._whole.temperature.slope(values)[:, None] * by_T
        if self._agents.moves_agents:
            for part in self._parts(n_points):
                change[part, :, -1] += self.unit * self._change_with_agents(y[part])

        jacobian = np.stack([change.real, change.imag], 2).reshape(n_points, y.shape[1] - 1, y.shape[1])
        jacobian -= np.eye(*jacobian.shape[1:])
        return Linearisation((means - group_z(y)).view(float), jacobian, closeness)

    @np.errstate(divide="ignore", invalid="ignore")  # a start at which some H is 0 takes no step
    def _change_with_agents(self, y: np.ndarray) -> np.ndarray:
        """The derivative of the means in the parameter, as it moves the anchors and the weights."""
        values = y[:, -1] * self.unit
        H, weight = self._pulls(y)
        T = self._whole.temperature_at(values)[:, None]
        by_weights = mean_phasors(H, T) * self._agents.weight.slope(values)
        by_anchors = weight * shift_of_means(H, T, self._anchor_slopes(values))
        return (by_weights + by_anchors) @ self._speaking.T

    def _tables(self, values: np.ndarray) -> np.ndarray:
        """The agents, as the kernel takes them."""
        if self._fixed_table is not None:
            return self._fixed_table
        anchor, weight = self._anchors_and_weights(values)
        return np.stack(np.broadcast_arrays(anchor.real, anchor.imag, weight), 1)

    def _parts(self, n_points: int) -> Iterator[slice]:
        size = max(1, _AT_ONCE // len(self._group))
        return (slice(start, start + size) for start in range(0, n_points, size))

    def _anchors_and_weights(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`[P, class]`, or `[1, class]` if the population stays as it is. Without noise no anchor is 0."""
        agents = self._agents
        rho = np.maximum(agents.rho(values), self._least_rho)
        return rho * agents.direction(values), agents.weight(values)

    def _anchor_slopes(self, values: np.ndarray) -> np.ndarray:
        rho = self._agents.rho
        direction = self._agents.direction
        return rho.slope(values) * direction(values) + rho(values) * direction.slope(values)

    def _field(self, y: np.ndarray) -> np.ndarray:
        """The social field `[P, class]`."""
        heard = (self._matrix(y[:, -1] * self.unit) * group_z(y)[:, None]).sum(-1)
        return heard @ self._listening

    def _pulls(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H `[P, class]`, and the weights."""
        anchor, weight = self._anchors_and_weights(y[:, -1] * self.unit)
        return anchor + self._field(y), weight

    def agents_jacobian(self, y: np.ndarray, family: int, tolerance: float = 0.0) -> AgentsJacobian:
        (H,), (weight,) = self._pulls(y[None])
        modes = relaxation(H, self.temperature(y, family), tolerance)
        shifts = np.sqrt(weight)[modes.owner, None] * modes.shift

        def columns(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Two for each channel, whose lengths are at most 1; and what they were divided by."""
            size = or_one(np.sqrt(factor**2 @ weight))
            return ((factor.T / size)[modes.owner, :, None] * shifts[:, None]).reshape(len(shifts), -1), size

        listening, heard = columns(self._listening)
        speaking, spoken = columns(self._speaking)
        matrix = heard[:, None] * self._matrix(y[-1:] * self.unit)[0] * spoken
        return AgentsJacobian(
            parts=[Part(modes.rate, listening, speaking)],
            matrix=np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, _QUARTER_TURN),
            parting_rate=modes.parting_rate(self._stands_for_several),
        )

    @cached_property
    def _stands_for_several(self) -> np.ndarray:
        return self._classes.sizes > 1

    def pulls(self, y: np.ndarray, family: int) -> np.ndarray:
        (H,), _ = self._pulls(y[None])
        return H[self._classes.label]

    def temperature(self, y: np.ndarray, family: int) -> float:
        return self._whole.temperature_at(y[-1:] * self.unit).item()

    def order(self, y: np.ndarray, family: np.ndarray | int) -> np.ndarray:
        sums, _ = self._group_sums(y.reshape(-1, y.shape[-1]))
        return sums.sum(-1).reshape(y.shape[:-1])

    def group_orders(self, y: np.ndarray, family: int) -> np.ndarray:
        sums, shares = self._group_sums(y)
        return sums / shares

    def _group_sums(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W z and W, `[P, group]`. The classes are in the order of their groups."""
        edges = np.flatnonzero(np.diff(self._group, prepend=-1))
        sums = np.empty((len(y), len(edges)), complex)
        shares = np.empty(sums.shape)
        for part in self._parts(len(y)):
            H, weight = self._pulls(y[part])
            T = self._whole.temperature_at(y[part, -1] * self.unit)[:, None]
            sums[part] = np.add.reduceat(weight * mean_phasors(H, T), edges, -1)
            shares[part] = np.add.reduceat(weight, edges, -1)
        return sums, shares

    def amplitude(self, y: np.ndarray, mode: np.ndarray, family: int) -> float:
        return self.change_of_groups(y, mode, family)

    def energy(self, y: np.ndarray, family: int) -> float | None:
        model = self._whole.at(y[-1] * self.unit)
        if not has_energy(model):
            return None
        return energy_of(model, torch.from_numpy(self.phasors(y, family)).to(model.population.phi.device))
