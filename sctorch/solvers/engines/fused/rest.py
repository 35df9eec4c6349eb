"""A shortcut to the stability of members at rest, from their compliance. It holds only for real blocks."""

import numpy as np

from sctorch.solvers.resting import LIMITS, feedback
from sctorch.solvers.status import Status

_HUGE_COMPLIANCE = 1e50  # `passes.compliance` exceeds this only if an agent points against its H


def judge_rest(
    status: np.ndarray, matrix: np.ndarray, compliance: np.ndarray, gain: np.ndarray, rest: float, n_bits: int
) -> np.ndarray:
    """Mark in `status` the members that rest on an unstable state, and return those that need a closer look.

    `status` and `gain` are `[M]`, `matrix` is `[M, B, B]`, and `compliance` is `[M, B, 3]`, as `feedback`
    takes it. `n_bits` is the precision of the state.
    """
    resting = np.flatnonzero(status == Status.SETTLED)
    if not len(resting):
        return resting
    matrix = matrix[resting]
    compliance = compliance[resting]
    limits = LIMITS[n_bits]

    # The feedback holds only if every agent points along its H. Below 1, it then shows stability.
    # Above 1, it shows instability only for a symmetric matrix.
    is_aligned = compliance.max(axis=(1, 2)) < _HUGE_COMPLIANCE
    margin = 1 - feedback(matrix, compliance)
    is_symmetric = (matrix == matrix.swapaxes(1, 2)).all(axis=(1, 2))
    is_unstable = (margin < -limits.least_gain) & is_aligned & is_symmetric
    status[resting[is_unstable]] = Status.UNSTABLE

    # An agent that passes for still may be this far from its H, and the feedback multiplies that.
    total_compliance = compliance[..., 0].sum(axis=-1)
    slack = rest * (1 + gain[resting] * total_compliance)
    is_surely_at_rest = is_aligned & (slack < limits.farthest * margin)
    return resting[~(is_surely_at_rest | is_unstable)]
