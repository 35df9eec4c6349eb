"""The coefficients of the Runge–Kutta methods that the kernels have."""

import numpy as np

_N_COLUMNS = 6  # as many as dopri5 needs. With the same for every method, one compiled loop serves them all.


def _tableau(*rows: list[float]) -> np.ndarray:
    """Each row makes the next stage from the slopes so far, and the last makes the new state."""
    tableau = np.zeros((len(rows), _N_COLUMNS))
    for stage, weights in enumerate(rows):
        tableau[stage, : len(weights)] = weights
    return tableau


TABLEAUS = {
    "euler": _tableau([1]),
    "mobius": _tableau([1]),  # only its length matters
    "rk4": _tableau(  # the 3/8 rule, as in torchdiffeq
        [1 / 3],
        [-1 / 3, 1],
        [1, -1, 1],
        [1 / 8, 3 / 8, 3 / 8, 1 / 8],
    ),
    "dopri5": _tableau(
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ),
}

# The difference between dopri5's steps of fifth and fourth order. Its second slope has no weight in either.
ERROR_STAGES = (0, 2, 3, 4, 5, 6)
ERROR_WEIGHTS = np.array([71 / 57600, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
