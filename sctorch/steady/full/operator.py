"""One Jacobian that is known only by its products, and the Krylov methods that work with it."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from sctorch.steady.full.arnoldi import arnoldi, gmres
from sctorch.steady.matrices import generic_vector

N_MODES = 2  # enough to see a pair cross

_RESTARTS = 4  # of a solve along a branch. One at a fixed s has none: most of those start far from any state.
_NOWHERE = 0.1  # the share of the right side that is left
_ROUGH = 1e-3  # ARPACK's tolerance where only a rate's sign matters. Those in a cluster are slow to part.
_ROUGHEST = 3e-2  # where even that is not reached
_FINE = 1e-9  # and where a rate is near 0
_DOUBT = 5e-3  # of the size of an equation: a few times the rough tolerance
_EIGEN_BASIS = 24
_EIGEN_RESTARTS = 40
_GROWTH_STEPS = 12


class Spectrum(NamedTuple):
    """The eigenvalues `[k]` that lie furthest to the right, in order, and their vectors `[k, n]`."""

    values: np.ndarray
    vectors: np.ndarray


class Operator:
    """The derivative of a residual in y.

    Args:
        times: Its part in the unknowns, times a vector.
        by_s: Its last column.
        diagonal: The size of each equation, by which it is divided for a solve.
        residual: That at the point.
    """

    def __init__(
        self,
        times: Callable[[np.ndarray], np.ndarray],
        by_s: np.ndarray,
        diagonal: np.ndarray,
        residual: np.ndarray,
    ) -> None:
        self.times = times
        self.by_s = by_s
        self.diagonal = diagonal
        self.residual = residual

    def solve(self, right: np.ndarray, tolerance: float, shift: float = 0.0) -> np.ndarray:
        """x with (J − shift) x = right, to a relative tolerance. It is NaN if the iteration gets nowhere."""
        size = self.diagonal + shift
        x, remainder = gmres(lambda x: (self.times(x) - shift * x) / size, right / size, tolerance)
        return x if remainder < _NOWHERE else np.full_like(x, np.nan)

    def solve_across(self, normal: np.ndarray, right: np.ndarray, tolerance: float) -> np.ndarray:
        """The same in all of y, with one more equation that fixes the part along `normal`."""

        def times(y: np.ndarray) -> np.ndarray:
            # The sign puts the last eigenvalue among the others, which are negative on a stable branch.
            return np.append((self.times(y[:-1]) + y[-1] * self.by_s) / self.diagonal, sign * (normal @ y))

        sign = -1.0 if normal[-1] > 0 else 1.0
        scaled = np.append(right[:-1] / self.diagonal, sign * right[-1])
        return gmres(times, scaled, tolerance, _RESTARTS)[0]

    def rough_growth(self) -> float:
        """The fastest growth within the few directions to which the residual leads."""
        *_, (_, hessenberg) = arnoldi(self.times, self.residual, _GROWTH_STEPS)
        return float(np.linalg.eigvals(hessenberg[:-1]).real.max())

    @cached_property
    def spectrum(self) -> Spectrum:
        """Rough, except for rates that are so near 0 that their signs or their zeros would be in doubt."""
        start = generic_vector(len(self.by_s)) * np.cos(np.arange(len(self.by_s)) ** 2.0)
        # ARPACK's tolerance is relative, so the rates near 0 are moved away from it.
        shift = float(np.median(self.diagonal))
        rough = self._leading(N_MODES, start, shift, _ROUGH)
        if not np.isfinite(rough.values).all():
            rough = self._leading(N_MODES, start, shift, _ROUGHEST)
        n_in_doubt = int((rough.values.real > -_DOUBT * shift).sum())
        if (abs(rough.values.real) > _DOUBT * shift).all():
            return rough
        return self.refined(rough, max(n_in_doubt, 1))

    def refined(self, rough: Spectrum, count: int) -> Spectrum:
        """With its first `count` rates exact, if they converge."""
        start = rough.vectors[:count].real.sum(0) + rough.vectors[:count].imag.sum(0)
        fine = self._leading(count, start, float(np.median(self.diagonal)), _FINE)
        if not np.isfinite(fine.values).all():
            return rough
        return Spectrum(
            np.concatenate([fine.values, rough.values[count:]]),
            np.concatenate([fine.vectors, rough.vectors[count:]]),
        )

    def _leading(self, count: int, start: np.ndarray, shift: float, tolerance: float) -> Spectrum:
        """NaN stands for each rate that does not converge."""
        size = len(start)
        shifted = LinearOperator((size, size), lambda x: self.times(x) - shift * x, dtype=float)
        values = np.zeros(0, complex)
        vectors = np.zeros((size, 0), complex)
        try:
            values, vectors = eigs(
                shifted, count, which="LR", v0=start, ncv=_EIGEN_BASIS, tol=tolerance, maxiter=_EIGEN_RESTARTS
            )
        except ArpackNoConvergence as partly:
            values = partly.eigenvalues
            vectors = partly.eigenvectors
        except ArpackError:  # the products are not finite
            pass
        order = np.argsort(-values.real)[:count]
        n_missing = count - len(order)
        return Spectrum(
            np.concatenate([values[order] + shift, np.full(n_missing, np.nan)]),
            np.concatenate([vectors.T[order], np.zeros((n_missing, size))]),
        )
