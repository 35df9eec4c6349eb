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
from sctorch.theory.ensemble import Ensemble, Response

Formula = Callable[[Any], Tensor]

_FIRMEST = 1e100  # a conviction above this, or an infinite one, responds no less for all that rounding shows
_JUST_ABOVE_ZERO = 1e-30  # a temperature at which to take the slope in T of a member with T = 0
_BYTES_PER_TERM = 256  # for each member and conviction


class ThermalEnsemble:
    """An ensemble at T > 0, in float64. At K = 0 each agent rests in a von Mises law about its φ.

    Attributes:
        cold: The same people without noise.
        T: `[*batch, 1]`.
        rho: The convictions `[*batch, n]`.
        batch_shape: Of the people and the temperatures together.
    """

    def __init__(self, cold: Ensemble, T: Tensor) -> None:
        self.cold = cold
        self.T = T.double()[..., None]
        self.rho = cold.rho.double().clamp(max=_FIRMEST)
        self.batch_shape = torch.Size(np.broadcast_shapes(T.shape, cold.batch_shape))
        n_members = self.batch_shape.numel()
        require_memory(
            _BYTES_PER_TERM * n_members * self.rho.shape[-1],
            f"The theory of {n_members:,} noisy populations",
            "Use fewer temperatures.",
        )

    def weights(self, k: int) -> Tensor:
        """The weight of each conviction times the mean of e^{ikφ} there. It is real for k = 0."""
        weight = self.cold.weight.double()
        return weight * self.cold.phases(k) if k else weight

    def mean(self, values: Tensor, k: int = 0) -> Tensor:
        """E[values · e^{ikφ}], from a value for each conviction."""
        return (self.weights(k) * values).sum(-1)

    def imbalance(self) -> Tensor:
        """E[A e^{iφ}], which is z at K = 0."""
        across, _ = responses(self.rho, self.T)
        return self.mean(across * self.rho, 1)

    def response(self) -> Response:
        # χ⊥ − χ∥ would lose its digits where ρ ≪ T, and with them the axis. The slopes keep them.
        scale = self.rho + self.T
        slopes = free_energy_slopes(self.rho, self.T)
        across = slopes[..., 0] / scale
        difference = -slopes[..., 1] * (self.rho / scale) ** 2 / scale
        total = self.mean(2 * across - difference)
        return Response(total, self.mean(difference, 2) / total)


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
        self.cold = Ensemble(source, conviction)
        self._T = as_real("temperature", temperature, at_least=0).to(self.cold.rho.device)
        self.is_cold = self._T == 0
        self.shapes = {"temperature": self._T.shape, "the population's batch": self.cold.batch_shape}
        common_shape(self.shapes)

    def each(self, cold: Formula, warm: Formula | None = None) -> Tensor:
        """`cold` of the `Ensemble` where T = 0; elsewhere `warm`, or the same, of the `ThermalEnsemble`."""

        def with_noise(T: Tensor) -> Tensor:
            people = ThermalEnsemble(self.cold, T + _JUST_ABOVE_ZERO * self.is_cold)
            return (warm or cold)(people).to(self.cold.rho.dtype)

        if not self.is_cold.any():
            return with_noise(self._T)
        exact = cold(self.cold)
        if self._T.requires_grad and torch.is_grad_enabled():
            # The closed forms know nothing of T, so their slope in it comes from just above 0.
            values = with_noise(self._T)
            slope_only = values - with_noise(self._T.detach())
            return torch.where(self.is_cold, exact + slope_only.nan_to_num(), values)
        return torch.where(self.is_cold, exact, exact if self.is_cold.all() else with_noise(self._T))

    def imbalance(self) -> Tensor:
        """r at K = 0, which is |E[A e^{iφ}]|."""
        return self.each(lambda people: people.harmonic(1, 0).abs(), lambda people: people.imbalance().abs())
