"""Steps of Newton's method, where the direction of a mean matters far less than its length.

That is so for any population on many topics, since every direction meets the anchors at much the same angles.
"""

import numpy as np

from sctorch.steady.matrices import TINY, bordered, generic_vector, normalised
from sctorch.steady.search import FLAT

_SOFT = 1e6  # far below 1/FLAT, since the second right side may be nearly across a flat direction
_NO_SLOPE = 1e-11  # of s along a branch: less is rounding, on a family of states that all have one s


def solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A batch of linear systems whose entries are about 1. Only a direction that is flat gets no step."""
    # The answer to a second right side, which has no symmetry, shows which matrices are nearly singular.
    probe = np.broadcast_to(generic_vector(right.shape[1]), right.shape)
    try:
        both = np.linalg.solve(matrix, np.stack([right, probe], -1))
    except np.linalg.LinAlgError:
        return _by_singular_values(matrix, right)
    solution = both[..., 0].copy()
    is_soft = ~(abs(both).max((1, 2), initial=0) < _SOFT)  # as is one that holds NaN
    if is_soft.any():
        solution[is_soft] = _by_singular_values(matrix[is_soft], right[is_soft])
    return solution


def _by_singular_values(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    left, stiffness, modes = np.linalg.svd(np.nan_to_num(matrix))
    amplitudes = (right[:, None] @ left)[:, 0] / np.where(stiffness > FLAT, stiffness, np.inf)
    return (amplitudes[:, None] @ modes)[:, 0]


def solved_across(jacobian: np.ndarray, normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where a branch stands upright it keeps the way of `normal`, or rounding would turn it at every step."""
    step = solved(bordered(jacobian, normal), right)
    is_upright = abs(step[:, -1]) < _NO_SLOPE * abs(step).max(-1)
    step[is_upright, -1] = np.copysign(TINY, normal[is_upright, -1])
    return step


def along_spheres(means: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Vectors `[..., D]` after their shifts. A short shift across one turns it, and keeps its length."""
    length = np.linalg.norm(means, axis=-1, keepdims=True)
    new_length = length + (shifts * normalised(means)).sum(-1, keepdims=True)
    is_short = np.linalg.norm(shifts, axis=-1, keepdims=True) < length / 2
    straight = means + shifts
    return np.where(is_short, new_length * normalised(straight), straight)
