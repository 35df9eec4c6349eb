"""The averages that the theory needs at T > 0, and batches that mix such members with ones at T = 0."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.conviction import Conviction
from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.core.memory import require_memory
from sctorch.core.von_mises import free_energy_slopes, responses
from sctorch.orientation import Orientation
from sctorch.population import Population
from sctorch.theory.ensemble import Ensemble, ensemble_of
from sctorch.theory.response import Response

Formula = Callable[[Any], Tensor]

_FIRMEST = 1e100  # a conviction above this, or an infinite one, responds no less for all that rounding shows
_JUST_ABOVE_ZERO = 1e-30  # a temperature at which to take the slope in T of a member with T = 0
_BYTES_PER_TERM = 256  # for each member and conviction
_BYTES_PER_COMPONENT = 16  # of each agent's direction


class ThermalEnsemble:
    """An ensemble at T > 0, in float64. At K = 0 each agent rests in a von Mises law about its anchor.

    Attributes:
        cold: The same people without noise.
        T: `[*batch, 1]`.
        rho: The convictions `[*batch, n]`.
        weight: Their weights.
        batch_shape: Of the people and the temperatures together.
    """

    def __init__(self, cold: Ensemble, T: Tensor) -> None:
        self.cold = cold
        self.T = T.double()[..., None]
        self.rho = cold.rho.double().clamp(max=_FIRMEST)
        self.weight = cold.weight.double()
        self.batch_shape = torch.Size(np.broadcast_shapes(T.shape, cold.batch_shape))
        n_members = self.batch_shape.numel()
        require_memory(
            _BYTES_PER_TERM * n_members * self.rho.shape[-1]
            + _BYTES_PER_COMPONENT * n_members * cold.n_terms,
            f"The theory of {n_members:,} noisy populations",
            "Use fewer temperatures.",
        )

    def mean(self, values: Tensor) -> Tensor:
        """From a value for each conviction."""
        return (self.weight * values).sum(-1)

    def imbalance(self) -> Tensor:
        """|E[A n]|, which is r at K = 0."""
        across, _ = responses(self.rho, self.T, topics=self.cold.topics)
        return self.cold.net_length(self.weight * across * self.rho)

    def response(self) -> Response:
        # χ⊥ − χ∥ would lose its digits where ρ ≪ T, and with them the axis. The slopes keep them.
        scale = self.rho + self.T
        slopes = free_energy_slopes(self.rho, self.T, self.cold.topics)
        across = slopes[..., 0] / scale
        difference = -slopes[..., 1] * (self.rho / scale) ** 2 / scale
        aligned = self.cold.aligned(self.weight * difference)
        return self.cold.response_from(self.mean(across), self.mean(difference), aligned)


class Members:
    """A batch of ensembles, each at its own temperature. Those at T = 0 keep to their closed forms.

    Attributes:
        cold: The people, without noise.
        is_cold: Which temperatures are 0.
        shapes: The batches of the people and of the temperatures, by name.
    """

    def __init__(
        self, source: Orientation | Population, conviction: Conviction | None, temperature: Numeric
    ) -> None:
        self.cold = ensemble_of(source, conviction)
        self._T = as_real("temperature", temperature, at_least=0).to(self.cold.rho.device)
        self.is_cold = self._T == 0
        self.shapes = {"temperature": self._T.shape, "the population's batch": self.cold.batch_shape}
        common_shape(self.shapes)

    def each(self, cold: Formula, warm: Formula | None = None, event_axes: int = 0) -> Tensor:
        """`cold` of the `Ensemble` where T = 0; elsewhere `warm`, or the same, of the `ThermalEnsemble`.

        Their results have `event_axes` axes behind those of the batch.
        """

        def with_noise(T: Tensor) -> Tensor:
            people = ThermalEnsemble(self.cold, T + _JUST_ABOVE_ZERO * self.is_cold)
            return (warm or cold)(people).to(self.cold.rho.dtype)

        if not self.is_cold.any():
            return with_noise(self._T)
        exact = cold(self.cold)
        is_cold = self.is_cold.reshape(self.is_cold.shape + (1,) * event_axes)
        if self._T.requires_grad and torch.is_grad_enabled():
            # The closed forms know nothing of T, so their slope in it comes from just above 0.
            values = with_noise(self._T)
            slope_only = values - with_noise(self._T.detach())
            return torch.where(is_cold, exact + slope_only.nan_to_num(), values)
        return torch.where(is_cold, exact, exact if self.is_cold.all() else with_noise(self._T))

    def imbalance(self) -> Tensor:
        """r at K = 0, which is |E[A n]|."""
        return self.each(lambda people: people.imbalance())
