"""`FokkerPlanck` at rest under any coupling, with each class's mean phasor u as the unknown, and no modes.

A coupling or a variable sees only those means. So with the concentration κ = H/T as a complex number,

    u = A(|κ|) κ/|κ|

is the condition for rest. The flow here is that of u towards its right side. It has the hierarchy's states
of rest, folds and branch points, but not its rates, which `NoisyFlow.hierarchy_at` gives.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import block_diag, csr_array, eye_array
from torch import Tensor

from sctorch.core.arguments import Numeric
from sctorch.core.variables import variables_of
from sctorch.models import Model
from sctorch.models.jacobian import Jacobian
from sctorch.models.packing import unpack
from sctorch.steady.full.arnoldi import Times
from sctorch.steady.full.compression import compressed
from sctorch.steady.full.flow import Flow, Products
from sctorch.steady.linear_terms import LinearTerms
from sctorch.steady.matrices import TINY
from sctorch.steady.noise.relaxation import relaxation
from sctorch.steady.noise.rest import mean_phasors, static_responses
from sctorch.steady.variation import Variation


class Concentrations(Model):
    """Stands in for a `FokkerPlanck`. Its state is each u, and its `forward` gives κ and not a velocity."""

    _own_parameters = ("temperature",)
    temperature: Tensor

    @classmethod
    def of(cls, model: Model) -> "Concentrations":
        parts = (model.population, model.coupling, model.conviction_factor)
        return cls(*parts, anchors=getattr(model, "anchors", None), temperature=model.temperature)

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (len(self.population), 2)

    def initial_state(self, theta: Numeric | None = None) -> Tensor:
        return torch.view_as_real(torch.exp(1j * self.first_angles(theta)))

    def phasors(self, state: Tensor) -> Tensor:
        return torch.complex(state[..., 0], state[..., 1])

    def turn(self, state: Tensor, angles: Tensor) -> Tensor:
        return torch.view_as_real(self.phasors(state) * torch.exp(1j * angles))

    def forward(self, t: Tensor, state: Tensor) -> Tensor:
        return torch.view_as_real(self.pull(t, self.phasors(state)) / self.temperature[..., None])

    def rests_in_von_mises(self) -> bool:
        return not variables_of(self)


class Hierarchy(NamedTuple):
    """The hierarchy's Jacobian at rest, −diag(rates) + driven · outputs · spread.

    Its entries are the amplitudes of the classes' modes of `relaxation`, and then any variables.
    """

    rates: np.ndarray
    spread: csr_array  # from those entries to a state of the flow
    outputs: Times  # from that to each κ and the variables' velocities
    driven: csr_array  # and from those back to the entries
    unseen_rate: float  # as in a `Relaxation`

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self.driven @ self.outputs(self.spread @ vector) - self.rates * vector

    def matrix(self) -> np.ndarray:
        columns = [self.outputs(unit) for unit in np.eye(self.spread.shape[0])]
        return self.driven @ np.transpose(columns) @ self.spread - np.diag(self.rates)


class NoisyFlow(Flow):
    """The variation is of `Concentrations`, whose outputs are each κ, and then any variables' velocities."""

    def __init__(self, variation: Variation) -> None:
        super().__init__(variation)
        self._n_means = 2 * len(variation.model.population)  # they come first in a state
        self._is_of_low_rank = True

    # The outputs, and their derivatives in the state.

    def outputs(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        return super().velocities(states, values)

    def output_matrices(self, states: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs, and their derivatives `[P, size, size + 1]`."""
        return super().matrices(states, values)

    def output_products(self, state: np.ndarray, value: float) -> tuple[np.ndarray, Times]:
        with torch.inference_mode(False):
            jacobian = Jacobian(self.variation.at(value), self.tensor_of(state))
        times = compressed(jacobian, np.zeros(self.size)) if self._is_of_low_rank else None
        self._is_of_low_rank = times is not None
        return jacobian.velocity, times or jacobian.matvec

    def temperatures(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        def temperature(model: Model, state: Tensor) -> Tensor:
            held, opinions = unpack(model, state)
            return held.model.temperature.expand(opinions.shape[:-2])

        return self.each(temperature, states, values)[:, 0]

    def concentrations(self, outputs: np.ndarray) -> np.ndarray:
        """κ `[..., N]`."""
        return np.ascontiguousarray(outputs[..., : self._n_means]).view(complex)

    # The flow.

    def velocities(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._velocities_from(states, self.outputs(states, values))

    def _velocities_from(self, states: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        velocities = outputs.copy()
        resting = mean_phasors(self.concentrations(outputs), 1.0)
        velocities[..., : self._n_means] = resting.view(float) - states[..., : self._n_means]
        return velocities

    def _responses(self, outputs: np.ndarray) -> np.ndarray:
        """The derivative of each class's resting u in its κ, `[..., N, 2, 2]`."""
        kappa = self.concentrations(outputs)
        across, along = (each[..., None, None] for each in static_responses(kappa, 1.0))
        direction = np.exp(1j * np.angle(kappa))[..., None].view(float)
        return across * np.eye(2) + (along - across) * direction[..., :, None] * direction[..., None, :]

    def matrices(self, states: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outputs, derivative = self.output_matrices(states, values)
        of_means = derivative[:, : self._n_means]
        by_class = of_means.reshape(len(states), self._n_means // 2, 2, self.size + 1)
        of_means[:] = (self._responses(outputs) @ by_class).reshape(of_means.shape)
        of_means -= np.eye(self._n_means, self.size + 1)
        return self._velocities_from(states, outputs), derivative

    def products(self, state: np.ndarray, value: float) -> Products:
        outputs, output_times = self.output_products(state, value)
        (xx, xy), (_, yy) = self._responses(outputs).transpose(1, 2, 0).copy()
        x = slice(0, self._n_means, 2)
        y = slice(1, self._n_means, 2)

        def times(vector: np.ndarray) -> np.ndarray:
            change = output_times(vector)
            product = change.copy()
            product[x] = xx * change[x] + xy * change[y] - vector[x]
            product[y] = xy * change[x] + yy * change[y] - vector[y]
            return product

        (by_value,) = self.slopes(state[None], np.array([value]))
        return Products(self._velocities_from(state, outputs), times, by_value)

    def hierarchy_at(self, state: np.ndarray, value: float, tolerance: float) -> Hierarchy:
        """About a state of rest. `tolerance` is that of the `relaxation`."""
        outputs, output_times = self.output_products(state, value)
        T = max(self.temperatures(state[None], np.array([value])).item(), TINY)
        modes = relaxation(T * self.concentrations(outputs), T, tolerance)

        entries = 2 * modes.owner[:, None] + np.arange(2)
        row_starts = np.arange(0, entries.size + 1, 2)
        shifts = csr_array((modes.shift.ravel(), entries.ravel(), row_starts))
        variables = eye_array(self.size - self._n_means)
        return Hierarchy(
            rates=np.append(modes.rate, np.zeros(variables.shape[0])),
            spread=block_diag([shifts.T, variables], "csr"),
            outputs=output_times,
            # A change of T acts just as the change of H that would give the same κ.
            driven=block_diag([T * shifts, variables], "csr"),
            unseen_rate=modes.unseen_rate,
        )


class LinearNoisyFlow(NoisyFlow):
    """Under a linear field, such as a network's, which is its own derivative and needs no autograd."""

    def __init__(self, variation: Variation, terms: LinearTerms) -> None:
        self._terms = terms
        super().__init__(variation)

    def temperatures(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.variation.temperature_at(values)

    def outputs(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        H = self._terms.pulls(self.variation, np.ascontiguousarray(states).view(complex), values)
        return (H / self.temperatures(states, values)[:, None]).view(float)

    def output_matrices(self, states: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        derivative = np.zeros((len(states), self.size, self.size + 1))
        if not len(states):
            return states, derivative
        for matrix, value in zip(derivative, values, strict=True):
            columns = self._field_at(value)(np.eye(self.size).view(complex).T)
            matrix[0::2, :-1] = columns.real
            matrix[1::2, :-1] = columns.imag
        derivative[..., -1] = self.differenced(self.outputs, states, values)
        return self.outputs(states, values), derivative

    def output_products(self, state: np.ndarray, value: float) -> tuple[np.ndarray, Times]:
        field = self._field_at(value)
        (outputs,) = self.outputs(state[None], np.array([value]))
        return outputs, lambda vector: field(np.ascontiguousarray(vector).view(complex)).view(float)

    def _field_at(self, value: float) -> Times:
        """The field over T, of phasors `[N, ...]`."""
        terms = self._terms
        values = np.array([value])
        (T,) = self.variation.temperature_at(values)
        (strengths,) = terms.strengths(values) / T
        edges = csr_array((self.size // 2, self.size // 2), dtype=complex)
        for strength, network in zip(strengths, terms.networks, strict=True):
            edges += strength * network
        if not len(terms.listening):
            return edges.dot
        listening = terms.listening.T @ terms.matrix(values)[0] / T
        speaking = terms.speaking * self.variation.weight(values) + 0j
        return lambda phasors: edges @ phasors + listening @ (speaking @ phasors)
