"""A model's Jacobian at one state, for any coupling, by autograd and without a dense matrix."""

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator, lgmres
from torch import Tensor

from sctorch.models.base import Velocity


class Jacobian(LinearOperator):
    """Acts on flat NumPy vectors, so that SciPy's iterative solvers take it."""

    @torch.enable_grad()
    def __init__(self, model: Velocity, state: Tensor, t: float = 0.0) -> None:
        super().__init__(np.float64, (state.numel(), state.numel()))
        self._state = state.detach().requires_grad_()
        self._velocity = model(state.new_tensor(t), self._state)
        self.velocity = self._flat(self._velocity)
        # Jᵀu is linear in u, so its own gradient in u gives J v.
        self._u = torch.zeros_like(self._velocity, requires_grad=True)
        (self._pulled,) = torch.autograd.grad(self._velocity, self._state, self._u, create_graph=True)

    def _flat(self, values: Tensor) -> np.ndarray:
        return values.detach().cpu().double().numpy().ravel()

    def _product(self, output: Tensor, wrt: Tensor, vector: np.ndarray) -> np.ndarray:
        along = torch.as_tensor(np.array(vector, float)).to(output).reshape(output.shape)
        return self._flat(torch.autograd.grad(output, wrt, along, retain_graph=True)[0])

    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        return self._product(self._pulled, self._u, vector)

    def _rmatvec(self, vector: np.ndarray) -> np.ndarray:
        return self._product(self._velocity, self._state, vector)


def solve(operator: LinearOperator, right: np.ndarray, tolerance: float) -> tuple[np.ndarray, bool]:
    """x with operator @ x = right, and whether the iteration reached the relative tolerance."""
    x, failed = lgmres(operator, right, rtol=tolerance, atol=0, inner_m=40, maxiter=40)
    return x, not failed
