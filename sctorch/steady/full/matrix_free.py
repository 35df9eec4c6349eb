"""A whole state that is too large for matrices. Time and memory are linear in its size."""

import numpy as np

from sctorch.steady.equations import Effort, Linearisation, Modes
from sctorch.steady.full.flow import Flow
from sctorch.steady.full.operator import N_MODES, Operator
from sctorch.steady.full.whole_state import SPARING, WholeState
from sctorch.steady.matrices import normalised, with_zero_s

# Relative tolerances of the linear solves. The next step of Newton's method mends the error of the last.
_STEP_TOLERANCE = 1e-4
_DESCENT_TOLERANCE = 1e-2
_TANGENT_TOLERANCE = 1e-7

_SMALLEST_DIAGONAL = 0.1  # of the typical rate; an agent whose H is 0 must not outweigh the rest


class MatrixFree(WholeState):
    """`jacobian` is `[P]`, and holds an `Operator` for each point."""

    n_watched = N_MODES
    depth = 1
    n_directions = 4

    @property
    def effort(self) -> Effort:
        return SPARING

    def linearise(self, y: np.ndarray, family: np.ndarray) -> Linearisation:
        jacobian = np.empty(len(y), object)
        residual = np.empty((len(y), self.flow.size))
        for n, (state, value) in enumerate(zip(*self.states_and_values(y), strict=True)):
            jacobian[n] = self._operator(self.flow, state, value, self.scale, self.speeds)
            residual[n] = jacobian[n].residual
        return Linearisation(residual, jacobian, closeness=np.zeros(len(y)))

    def _operator(
        self, flow: Flow, state: np.ndarray, value: float, scale: np.ndarray, speeds: np.ndarray
    ) -> Operator:
        products = flow.products(state, value)
        per_velocity = 1 / (scale * self.rate)
        if products.diagonal is not None:
            speeds = np.maximum(products.diagonal / self.rate, _SMALLEST_DIAGONAL)
        return Operator(
            times=lambda vector: products.times(vector * scale) * per_velocity,
            by_s=products.by_value * self.unit * per_velocity,
            diagonal=speeds,
            residual=np.nan_to_num(products.velocity * per_velocity, nan=1, posinf=1, neginf=1),
        )

    def solve(self, jacobian: np.ndarray, right: np.ndarray, finely: bool = False) -> np.ndarray:
        steps = np.empty_like(right)
        for n, operator in enumerate(jacobian):
            steps[n] = operator.solve(right[n], _STEP_TOLERANCE)
        return with_zero_s(steps)

    def solve_across(self, jacobian: np.ndarray, normal: np.ndarray, right: np.ndarray) -> np.ndarray:
        steps = np.empty_like(right)
        for n, operator in enumerate(jacobian):
            is_tangent = right[n, -1] != 0
            tolerance = _TANGENT_TOLERANCE if is_tangent else _STEP_TOLERANCE
            steps[n] = operator.solve_across(normal[n], right[n], tolerance)
        return steps

    def implicit_step(self, jacobian: np.ndarray, residual: np.ndarray, inverse_dt: np.ndarray) -> np.ndarray:
        steps = np.empty_like(residual)
        for n, operator in enumerate(jacobian):
            steps[n] = operator.solve(-residual[n], _DESCENT_TOLERANCE, shift=inverse_dt[n])
        return with_zero_s(np.nan_to_num(steps))

    def heading(self, y: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        heading = np.zeros_like(y)
        heading[:, -1] = 1
        return heading

    def least_stiffness(self, jacobian: np.ndarray) -> np.ndarray:
        return self.without_neutral(abs(self.eigenvalues(jacobian)).min(-1))

    def soft_modes(self, jacobian: np.ndarray) -> Modes:
        """Those among the leading modes."""
        stiffness = np.empty((len(jacobian), N_MODES))
        vectors = np.empty((len(jacobian), N_MODES, self.flow.size))
        for n, operator in enumerate(jacobian):
            values, modes = operator.spectrum
            order = np.argsort(-abs(values))
            stiffness[n] = abs(values[order])
            # The two of a complex pair give the real and the imaginary part, which span their plane.
            vectors[n] = np.where(values.imag[:, None] < 0, modes.imag, modes.real)[order]
        return Modes(stiffness, normalised(vectors))

    def free_modes(self, jacobian: np.ndarray) -> Modes:
        stiffness, soft = self.soft_modes(jacobian)
        vectors = np.zeros((len(jacobian), N_MODES + 1, self.flow.size + 1))
        vectors[:, :-1, :-1] = soft
        for n, operator in enumerate(jacobian):
            along = np.nan_to_num(operator.solve(-operator.by_s, _STEP_TOLERANCE))
            softest = soft[n, -1]
            vectors[n, -1] = np.append(along - (along @ softest) * softest, 1)
        return Modes(with_zero_s(stiffness), normalised(vectors))

    def largest_gain(self, jacobian: np.ndarray) -> np.ndarray:
        return np.array([operator.rough_growth() for operator in jacobian])

    def eigenvalues(self, jacobian: np.ndarray) -> np.ndarray:
        return np.array([operator.spectrum.values for operator in jacobian]).reshape(-1, N_MODES)

    def eigenvalues_of(self, flow: Flow, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The leading one is exact, since it is reported."""
        ones = np.ones(flow.size)
        speeds = np.median(self.speeds) * ones
        rates = []
        for state, value in zip(states, values, strict=True):
            operator = self._operator(flow, state, value, ones, speeds)
            rates.append(operator.refined(operator.spectrum, 1).values)
        return np.array(rates)
