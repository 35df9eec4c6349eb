"""A shortcut to the stability of members at rest, from their compliance. It holds only for real blocks."""

from dataclasses import dataclass

import numpy as np

from sctorch.solvers.resting import LIMITS, feedback
from sctorch.solvers.status import Status

_HUGE_COMPLIANCE = 1e50  # `passes.compliance` exceeds this only if an agent points against its H


@dataclass(frozen=True)
class Response:
    """How each of some still members answers a small shift of its blocks' means."""

    is_aligned: np.ndarray  # whether every agent points along its H
    is_symmetric: np.ndarray  # the block matrix
    feedback: np.ndarray  # the most that the shift can return on itself
    give: np.ndarray  # the strongest social field, times Σ w/|H|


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
    response = Response(
        is_aligned=compliance.max(axis=(1, 2)) < _HUGE_COMPLIANCE,
        is_symmetric=(matrix == matrix.swapaxes(1, 2)).all(axis=(1, 2)),
        feedback=feedback(matrix, compliance),
        give=gain[resting] * compliance[..., 0].sum(axis=-1),
    )
    return judge_by_response(status, resting, response, rest, n_bits)


def judge_by_response(
    status: np.ndarray, resting: np.ndarray, response: Response, rest: float, n_bits: int
) -> np.ndarray:
    """As `judge_rest`, for any number of topics, from the `response` of the members `resting`."""
    limits = LIMITS[n_bits]

    # The feedback holds only if every agent points along its H. Below 1, it then shows stability.
    # Above 1, it shows instability only for a symmetric matrix.
    margin = 1 - response.feedback
    is_unstable = (margin < -limits.least_gain) & response.is_aligned & response.is_symmetric
    status[resting[is_unstable]] = Status.UNSTABLE

    # An agent that passes for still may be this far from its H, and the feedback multiplies that.
    slack = rest * (1 + response.give)
    is_surely_at_rest = response.is_aligned & (slack < limits.farthest * margin)
    return resting[~(is_surely_at_rest | is_unstable)]
