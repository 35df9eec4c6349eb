"""The linearisation of a batch of flows, by Arnoldi's method on finite differences.

It needs no gradients, so it serves any `forward`. SciPy's solvers take one member at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array

_STEPS, _FEWEST_STEPS = 48, 8
_RESTARTS = 25  # of ARPACK, which needs thousands where the rates spread widely
_POWER_STEPS = 12
_BYTES = 2**28  # for the bases


def members_at_once(size: int) -> int:
    """How many members, with states of this size, fit in memory together."""
    return max(1, _BYTES // (8 * size * min(size, _STEPS)))


def generic_vector(size: int, like: Tensor) -> Tensor:
    """It has a share in every mode, and is the same on every run."""
    return (torch.arange(size, dtype=like.dtype, device=like.device) ** 2 + 1).sin()


@dataclass(frozen=True)
class Spectrum:
    """Estimates `[member, k]` of the outermost eigenvalues, and the residual of each."""

    values: np.ndarray
    doubt: np.ndarray
    exact: bool  # the state is so small that these are all of them

    def sure_growth(self) -> np.ndarray:
        """The largest real part that is not lost in its doubt, or 0."""
        return np.where(self.doubt < 10 * self.values.real, self.values.real, 0).max(-1)

    def possible_growth(self) -> np.ndarray:
        """How large the leading real part may be."""
        leading = self.values.real.argmax(-1, keepdims=True)
        return np.take_along_axis(self.values.real + self.doubt, leading, -1)[:, 0]


class Flow:
    """A velocity near `state`, whose members do not hear each other."""

    def __init__(self, velocity: Callable[[Tensor], Tensor], state: Tensor, members: int) -> None:
        self.velocity = velocity
        self.state = state
        self.members = members
        self.size = state.numel() // members
        self.rounding = torch.finfo(state.dtype).eps

    def product(self, vectors: Tensor) -> Tensor:
        """The Jacobian times a vector of length 1 for each member, `[member, size]`."""
        # This balances the error of the difference against rounding, for a vector that is spread evenly.
        nudge = self.rounding ** (1 / 3) * self.size**0.5 / 4
        shift = (nudge * vectors).reshape(self.state.shape)
        change = self.velocity(self.state + shift) - self.velocity(self.state - shift)
        return change.reshape(vectors.shape) / (2 * nudge)

    def spectrum(self) -> Spectrum:
        hessenberg = self._arnoldi(generic_vector(self.size, self.state).expand(self.members, -1))
        values, modes = np.linalg.eig(hessenberg[:, :-1])
        doubt = np.abs(hessenberg[:, -1, -1:] * modes[:, -1])
        # The columns that follow an exhausted space are empty, and each adds a 0 that is no eigenvalue.
        values = np.where(values == 0, values.real.min(-1, keepdims=True), values)
        return Spectrum(values, doubt, exact=values.shape[-1] == self.size)

    def distance_to_rest(self) -> np.ndarray:
        """The root mean square of a step of Newton's method, for each member."""
        velocity = self.velocity(self.state).reshape(self.members, self.size)
        hessenberg = self._arnoldi(velocity)[:, :-1]
        # A mode slower than the differences can resolve is neutral, as on a ring of states.
        unresolved = 10 * self.rounding ** (2 / 3)
        left, sizes, _ = np.linalg.svd(hessenberg)
        step = left[:, 0] / (sizes + unresolved)
        return np.linalg.norm(step, axis=-1) * as_array(velocity.norm(dim=-1)) / self.size**0.5

    def leading_rate(self) -> float:
        """The largest real part in a batch of one, by ARPACK, or NaN if that is not soon sure of it."""
        from scipy.sparse.linalg import LinearOperator

        from sctorch.core.eigenvalues import leading_rate

        def times(vector: np.ndarray) -> np.ndarray:
            length = np.linalg.norm(vector) or 1.0
            unit = self.state.new_tensor(vector.reshape(1, -1) / length)
            return length * as_array(self.product(unit)[0])

        operator = LinearOperator((self.size, self.size), times, dtype=float)
        return leading_rate(operator, tolerance=self.rounding**0.5, restarts=_RESTARTS)

    def fastest_rate(self) -> np.ndarray:
        """For each member, the size of the largest eigenvalue, by power iteration. It may be somewhat low.

        It is 0 where the velocity is not smooth, as when it is noisy, and differences measure nothing.
        """
        vector = generic_vector(self.size, self.state).expand(self.members, -1)
        gains = []
        for _ in range(_POWER_STEPS):
            direction = (vector / vector.norm(dim=-1, keepdim=True)).nan_to_num(0, 0, 0)
            vector = self.product(direction)
            gains.append(vector.norm(dim=-1))
        # In an oscillation the gain alternates, so it takes the mean over the later steps.
        rate = torch.stack(gains[_POWER_STEPS // 2 :]).log().mean(0).exp()
        is_linear = (2 * self.product(direction / 2) - vector).norm(dim=-1) <= 0.1 * gains[-1]
        return as_array(rate.where(is_linear, 0).nan_to_num(0, 0, 0))

    def _arnoldi(self, start: Tensor) -> np.ndarray:
        """The Jacobian `[member, k + 1, k]` in an orthonormal basis of the vectors that `start` leads to."""
        steps = min(self.size, _STEPS, max(_FEWEST_STEPS, _BYTES // (8 * self.size)))
        basis = start.new_zeros(self.members, steps + 1, self.size)
        hessenberg = start.new_zeros(self.members, steps + 1, steps)
        basis[:, 0] = (start / start.norm(dim=-1, keepdim=True)).nan_to_num(0, 0, 0)
        for j in range(steps):
            vector = self.product(basis[:, j])[:, None]
            before = vector.norm(dim=-1)
            for _ in range(2):  # once leaves too much rounding error
                overlap = vector @ basis[:, : j + 1].mT
                vector = vector - overlap @ basis[:, : j + 1]
                hessenberg[:, : j + 1, j] += overlap[:, 0]
            length = vector.norm(dim=-1)
            length = torch.where(length > self.rounding**0.6 * before, length, 0)  # or the space is exhausted
            hessenberg[:, j + 1, j] = length[:, 0]
            if length.is_cpu and not length.any():  # elsewhere, to ask would make the host wait
                break
            basis[:, j + 1] = (vector[:, 0] / length).nan_to_num(0, 0, 0)
        return as_array(hessenberg.nan_to_num(0, 0, 0))
