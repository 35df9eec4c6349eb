"""The few unknowns of blocks and low rank on two topics, where each mean is a complex number."""

from abc import abstractmethod

import numpy as np
from torch import Tensor

from sctorch.models import Model
from sctorch.steady.block.condensing import condensed
from sctorch.steady.block.distinct_agents import FAINTEST
from sctorch.steady.block.few_unknowns import FewUnknowns
from sctorch.steady.block.stability import TO_ROUNDING, AgentsJacobian, leading_mode
from sctorch.steady.equations import Effort
from sctorch.steady.noise.rest import mean_phasors, resting_state

MOST_GROUPS = 32  # beyond this, random starts cannot cover the groups' z

_CONSENSUS_DIRECTIONS = 8
_ZERO_ORDER = 1e-7  # a smaller |z| is the solver's error, and has no direction


def group_z(y: np.ndarray) -> np.ndarray:
    """The means `[..., G]` that are the unknowns."""
    return y[..., 0:-1:2] + 1j * y[..., 1::2]


def natural_unit(conviction: float, T: float, effect: float) -> float:
    """The change of a parameter with this `effect` on H that matters, beside a typical conviction and T."""
    scale = max(conviction, T)
    return float(scale / effect) if effect and scale > 1e3 * FAINTEST else 1.0


class MeanFields(FewUnknowns):
    """Equations z_σ = E_σ[A H/|H|], for points y = (Re z₁, Im z₁, …, s). The residual is that mean less z.

    A is 1 without noise.

    Attributes:
        n_groups: G, the number of means.
    """

    n_groups: int

    @property
    def n_unknowns(self) -> int:
        return 2 * self.n_groups

    @abstractmethod
    def agents_jacobian(self, y: np.ndarray, family: int, tolerance: float = 0.0) -> AgentsJacobian:
        """That of the distinct agents, at one point. `tolerance` is that of their `relaxation`."""

    @abstractmethod
    def pulls(self, y: np.ndarray, family: int) -> np.ndarray:
        """H for each of the population's own agents, at one point."""

    @abstractmethod
    def temperature(self, y: np.ndarray, family: int) -> float:
        """T, at one point."""

    def phasors(self, y: np.ndarray, family: int) -> np.ndarray:
        """A H/|H| for each of the population's own agents, at one point."""
        return mean_phasors(self.pulls(y, family), self.temperature(y, family))

    def _least_jacobian(self, y: np.ndarray, family: int, tolerance: float = 0.0) -> AgentsJacobian:
        """As small a one as has the agents' leading rate."""
        jacobian = self.agents_jacobian(y, family, tolerance)
        return condensed(jacobian) if self.is_noisy else jacobian

    def leading_rate(self, y: np.ndarray, family: int, tolerance: float = 0.0) -> complex:
        return leading_mode(self._least_jacobian(y, family, tolerance), tolerance or TO_ROUNDING)

    def growth_rate(self, model: Model, y: np.ndarray, family: int) -> float:
        jacobian = self._least_jacobian(y, family)
        rate = leading_mode(jacobian).real
        if model.fitting_kernel() == "phasors":  # each |α| returns to 1 at the rate |H|
            return max(rate, -jacobian.least_pull)
        return rate

    @property
    def effort(self) -> Effort:
        return Effort(breadth=self.n_groups)

    def starts(self, s: np.ndarray, family: np.ndarray, n_random: int, seed: int) -> np.ndarray:
        """Random means, consensus in eight directions, and the unmoved population."""
        z = random_means(len(s), n_random, self.n_groups, seed)
        directions = np.exp(2j * np.pi * np.arange(_CONSENSUS_DIRECTIONS) / _CONSENSUS_DIRECTIONS)
        consensus = np.tile(directions[:, None], (len(s), 1, self.n_groups))
        unmoved = group_z(self.unmoved(family))[:, None]

        z = np.concatenate([z, consensus, unmoved], 1)
        return np.dstack([z.view(float), np.broadcast_to(s[:, None], z.shape[:2])])

    def upright(self, y: np.ndarray, family: np.ndarray) -> np.ndarray:
        """An isotropic family has rings of states. Turn each until its first z that is not 0 is positive."""
        z = group_z(y)
        on_ring = self.isotropic[family]
        first_nonzero = (abs(z) > _ZERO_ORDER).argmax(-1)
        leading = z[np.arange(len(z)), first_nonzero]
        z[on_ring] *= np.exp(-1j * np.angle(leading[on_ring, None]))
        return np.column_stack([z.view(float), y[:, -1]])

    def invariants(self, y: np.ndarray, family: np.ndarray) -> np.ndarray:
        return np.column_stack([abs(group_z(y)), abs(self.order(y, family))])

    def state(self, model: Model, y: np.ndarray, family: int) -> Tensor:
        if self.is_noisy:
            return resting_state(model, self.pulls(y, family), self.temperature(y, family))
        return model.initial_state(np.angle(self.phasors(y, family)))


def random_means(n_values: int, n_random: int, n_groups: int, seed: int) -> np.ndarray:
    """`[value, start, group]`. By thirds: on the unit circles, all over the disks, and crowded near 0."""
    generator = np.random.default_rng([seed, n_random])
    shape = (n_values, n_random, n_groups)
    exponents = np.resize([0, 0.5, 2], n_random)
    radius = generator.random(shape) ** exponents[:, None]
    return radius * np.exp(2j * np.pi * generator.random(shape))
