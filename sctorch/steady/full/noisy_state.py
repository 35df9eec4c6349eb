"""The equations of a `NoisyFlow`. Its gains show folds and branch points, and the hierarchy gives rates."""

from typing import cast

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.models import Model
from sctorch.models.packing import Held, unpack
from sctorch.steady.full.dense import Dense
from sctorch.steady.full.matrix_free import MatrixFree
from sctorch.steady.full.merging import Merged
from sctorch.steady.full.noisy_flow import NoisyFlow
from sctorch.steady.full.operator import Operator
from sctorch.steady.full.whole_state import WholeState
from sctorch.steady.noise.rest import mean_phasors, resting_state

_DENSE_UP_TO = 200  # modes. Beyond, ARPACK is quicker than all the eigenvalues.
_ENOUGH_FOR_A_SIGN = 1e-6  # the tolerance of a rate of which only the sign is wanted


class NoisyState(WholeState):
    """What the dense and the matrix-free equations share. `merged` is of plain flows of `Concentrations`."""

    is_noisy = True
    gains_are_rates = False
    flow: NoisyFlow

    def __init__(self, flow: NoisyFlow, merged: Merged | None) -> None:
        if merged:
            merged = merged.mapped(lambda outputs: NoisyFlow(outputs.variation))
        super().__init__(flow, merged, on_circle=False)

    @torch.no_grad()
    def _unmoved_state(self, value: float) -> np.ndarray:
        state = super()._unmoved_state(value)
        held, opinions = unpack(self.flow.variation.at(value), self.flow.tensor_of(state))
        anchor = as_array(held.model.anchor_pull(opinions.new_zeros(())))
        state[: opinions.numel()] = mean_phasors(anchor, float(held.model.temperature)).view(float)
        return state

    @torch.no_grad()
    def state(self, model: Model, y: np.ndarray, family: int) -> Tensor:
        entries, value = self.states_and_values(y)
        flow = self._agents_flow
        state = flow.tensor_of(entries[self._merged.to_agents] if self._merged else entries)
        stand_in, means = unpack(flow.variation.at(value), state)
        H = stand_in.model.pull(state.new_zeros(()), stand_in.model.phasors(means))

        values = {name: each.to(model.population.phi) for name, each in stand_in.values.items()}
        held = Held.at(model, values, stand_in.shapes)
        return held.pack(resting_state(held.model, as_array(H), float(stand_in.model.temperature)))

    def _is_possible(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A temperature that is a variable may have solutions below 0."""
        return self.flow.temperatures(states, values) > 0

    def is_stable(self, y: np.ndarray, family: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """As under blocks: without an energy, only an odd number of positive gains tells."""
        n_positive = (gains > 0).sum(-1)
        stable = n_positive == 0
        if not self.has_energy[0]:
            for n in np.flatnonzero((n_positive % 2 == 0) | self.is_beyond_count(gains)):
                rates = self._hierarchy_rates(y[n], _ENOUGH_FOR_A_SIGN)
                stable[n] = (rates.real <= 0).all()
        return stable

    def critical_rate(self, y: np.ndarray, family: int) -> complex:
        rates = self._hierarchy_rates(y)
        return complex(rates[np.where(rates != 0, abs(rates.real), np.inf).argmin()])

    def growth_rate(self, model: Model, y: np.ndarray, family: int) -> float:
        return float(self._hierarchy_rates(y).real.max())

    def _hierarchy_rates(self, y: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        """Some eigenvalues of the hierarchy's Jacobian, the leading ones among them. Neutral ones are 0."""
        state, value = self.states_and_values(y)
        flow = self.flow
        if self._merged:
            flow = cast(NoisyFlow, self._merged.halves)
            state = state[self._merged.to_halves]
        hierarchy = flow.hierarchy_at(state, float(value), tolerance)

        if len(hierarchy.rates) <= _DENSE_UP_TO:
            rates = np.linalg.eigvals(np.nan_to_num(hierarchy.matrix()))
        else:
            blank = np.zeros(len(hierarchy.rates))
            operator = Operator(hierarchy.times, by_s=blank, diagonal=hierarchy.rates, residual=blank)
            spectrum = operator.spectrum if tolerance else operator.refined(operator.spectrum, 1)
            rates = spectrum.values
        rates = np.where(abs(rates) < self.neutral * np.median(hierarchy.rates), 0, rates)
        return np.append(rates, -hierarchy.unseen_rate)


class NoisyDense(NoisyState, Dense):
    """For a few classes."""


class NoisyMatrixFree(NoisyState, MatrixFree):
    """For many."""
