"""Sums over a survey's anchors in D dimensions, for many sets of weights at once."""

from functools import cached_property

import numpy as np

_MOST_PRODUCTS = 2**25  # 270 MB
_ROUNDING = np.finfo(float).eps
_LEAST_SQUARE = 1e-100  # stands for an |H|² of 0, so that 1/|H|³ is still a number


class Anchors:
    """A distinct anchors `[A, D]`. Each method takes B sets of weights `[B, A]`."""

    def __init__(self, vectors: np.ndarray) -> None:
        self.vectors = vectors
        self.topics = vectors.shape[1]
        self.rho = np.linalg.norm(vectors, axis=1)
        # Those without conviction have no direction, and drop out of any sum that is weighted by this.
        self.inverse_rho = np.divide(1, self.rho, out=np.zeros(len(vectors)), where=self.rho > 0)

    def unmoved(self, weight: np.ndarray) -> np.ndarray:
        """Σ w n, `[B, D]`."""
        return (weight * self.inverse_rho) @ self.vectors

    def spread(self, weight: np.ndarray) -> np.ndarray:
        """Σ w nnᵀ/ρ, `[B, D, D]`. Its trace is Σ w/ρ."""
        return self._outer(weight * self.inverse_rho**3)

    def response(self, weight: np.ndarray, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean Σ w u at rest in a social `field` `[B, D]`, and its derivative χ = Σ w (I − uuᵀ)/|H|.

        H = a + field is never formed. Its products are expanded, so that each sum is a product of matrices.
        """
        squares = (2 * field) @ self.vectors.T
        squares += self.rho**2
        squares += (field**2).sum(-1, keepdims=True)
        np.maximum(squares, _ROUNDING * self.rho**2 + _LEAST_SQUARE, out=squares)
        over_length = weight / np.sqrt(squares)
        over_cube = over_length / squares

        total = over_length.sum(-1, keepdims=True)
        mean = over_length @ self.vectors + total * field
        partner = over_cube @ self.vectors + over_cube.sum(-1, keepdims=True) * field / 2
        mixed = partner[:, :, None] * field[:, None, :]
        along = self._outer(over_cube) + mixed + mixed.swapaxes(1, 2)
        return mean, total[:, :, None] * np.eye(self.topics) - along

    def _outer(self, weight: np.ndarray) -> np.ndarray:
        """Σ w aaᵀ."""
        has_room = self.vectors.size * self.topics / 2 <= _MOST_PRODUCTS
        if len(weight) == 1 or not has_room:
            return np.array([(self.vectors.T * own) @ self.vectors for own in weight])
        products, place = self._products
        return (weight @ products)[:, place]

    @cached_property
    def _products(self) -> tuple[np.ndarray, np.ndarray]:
        """Each anchor's aᵢaⱼ for i ≤ j, and the place `[D, D]` of each pair among those."""
        rows, columns = np.triu_indices(self.topics)
        place = np.empty((self.topics, self.topics), int)
        place[rows, columns] = place[columns, rows] = np.arange(len(rows))
        products = self.vectors[:, rows]
        products *= self.vectors[:, columns]
        return products, place
