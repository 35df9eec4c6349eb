"""Small pieces of linear algebra, for many points at once. A point's last entry is its parameter s."""

import numpy as np

TINY = 1e-300  # keeps a divisor from being 0

_RIDGE = 1e-15  # of the largest diagonal entry: a few roundings, which keep the normal equations regular
_SOFTEST_SEEN = 1e-13  # of the largest singular value; a smaller one is rounding
_SOFT_DETERMINANT = 1e-5  # above it, the quick way has several digits in every direction


def normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), TINY)


def least_squares(matrix: np.ndarray, right: np.ndarray, finely: bool = False) -> np.ndarray:
    """A batch of linear systems, solved so that a singular direction gets no step.

    The quick way squares the matrix, and so cannot see a direction softer than 3e-8. `finely` can.
    """
    if finely:
        inverse = np.linalg.pinv(np.nan_to_num(matrix), _SOFTEST_SEEN)
        return (inverse @ right[..., None])[..., 0]
    transposed = matrix.swapaxes(1, 2)
    normal = transposed @ matrix
    size = matrix.shape[2]
    diagonal = normal.reshape(len(normal), size**2)[:, :: size + 1]  # a view
    diagonal += _RIDGE * diagonal.max(-1, keepdims=True, initial=_RIDGE)
    return np.linalg.solve(normal, transposed @ right[..., None])[..., 0]


def solved_with_care(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The same for square matrices whose entries are about 1: finely, where one is nearly singular."""
    solution = least_squares(matrix, right)
    is_soft = abs(np.linalg.det(np.nan_to_num(matrix))) < _SOFT_DETERMINANT
    if is_soft.any():
        solution[is_soft] = least_squares(matrix[is_soft], right[is_soft], finely=True)
    return solution


def bordered(jacobian: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The Jacobian made square by one more equation, which fixes the part of a step along `normal`."""
    return np.concatenate([jacobian, normal[:, None]], 1)


def with_zero_s(vectors: np.ndarray) -> np.ndarray:
    """Vectors `[P, n]` with a last entry of 0: a move at a fixed s, or the right side of `bordered`."""
    return np.column_stack([vectors, np.zeros(len(vectors))])


def generic_vector(size: int) -> np.ndarray:
    """A direction that has no symmetry, and is the same on every run. Its entries are about 1."""
    return np.sin(np.arange(1, size + 1))
