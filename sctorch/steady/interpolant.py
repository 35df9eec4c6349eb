"""An array that depends smoothly on one number, as a Chebyshev series that is exact to rounding."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

# Where in the range a series is tried. No symmetry maps one to another, and none is a node.
PROBES = np.array([0.1372, 0.4519, 0.8243])

_DEGREES = (1, 4, 8, 16, 32, 64)
_FITS_WITHIN = 1e-12  # of the largest entry


@dataclass(frozen=True)
class Interpolant:
    """Beyond its range it goes straight on, since Newton's method may step there."""

    coefficients: np.ndarray  # [degree + 1, *shape]
    low: float
    high: float

    @classmethod
    def fit(cls, function: Callable[[float], np.ndarray], low: float, high: float) -> "Interpolant | None":
        """That of the least degree which fits, or None if the function is not smooth enough."""
        probes = low + (high - low) * PROBES
        expected = np.array([function(value) for value in probes])
        first = function(low)
        if (expected == first).all() and (function(high) == first).all():
            return cls(first[None], low, high)

        for degree in _DEGREES:
            nodes = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
            values = np.array([function(low * (1 - node) + high * node) for node in nodes])
            inverse = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, degree))
            series = cls(np.tensordot(inverse, values, 1), low, high)
            if abs(series(probes) - expected).max() <= _FITS_WITHIN * abs(values).max():
                return series
        return None

    @property
    def is_constant(self) -> bool:
        return len(self.coefficients) == 1

    def mapped(self, linear_map: Callable[[np.ndarray], np.ndarray]) -> "Interpolant":
        """The series of a linear function of the array."""
        return replace(self, coefficients=np.array([linear_map(each) for each in self.coefficients]))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """`[P, *shape]` at values `[P]`. A constant is given once, as `[1, *shape]`."""
        if self.is_constant:
            return self.coefficients
        x = self._on_unit_interval(values)
        inside = x.clip(-1, 1)
        basis = self._basis(inside)
        if (x != inside).any():
            basis += (x - inside)[:, None] * (basis[:, :-1] @ self._derivative)
        return self._summed(basis)

    def slope(self, values: np.ndarray) -> np.ndarray:
        """The derivative, in the same shape."""
        if self.is_constant:
            return np.zeros_like(self.coefficients)
        basis = self._basis(self._on_unit_interval(values).clip(-1, 1))
        return self._summed(basis[:, :-1] @ self._derivative * (2 / (self.high - self.low)))

    def _on_unit_interval(self, values: np.ndarray) -> np.ndarray:
        return 2 * (values - self.low) / (self.high - self.low) - 1

    def _basis(self, x: np.ndarray) -> np.ndarray:
        if len(self.coefficients) == 2:  # the usual case, without the rounding of a cosine
            return np.column_stack([np.ones_like(x), x])
        return np.cos(np.arccos(x)[:, None] * np.arange(len(self.coefficients)))

    @cached_property
    def _derivative(self) -> np.ndarray:
        """The matrix that takes coefficients to those of the derivative."""
        return chebyshev.chebder(np.eye(len(self.coefficients)))

    def _summed(self, basis: np.ndarray) -> np.ndarray:
        n_terms, *shape = self.coefficients.shape
        return (basis @ self.coefficients.reshape(n_terms, -1)).reshape(len(basis), *shape)
