"""The stability of equilibria under block coupling, at a cost that is linear in the number of agents.

Scaled by √w, the agents' Jacobian is −diag|H| + U M Uᵀ, where U holds each agent's √w t, t being its
tangent, in the two columns of its group.
"""

import numpy as np
from scipy.linalg import block_diag

from sctorch.core.eigenvalues import leading_eigenpair
from sctorch.steady.block.system import System

MARGIN = 1e-12  # a state that is neutral to within rounding counts as stable
_DENSE_UP_TO = 48


def loop_gains(jacobian: np.ndarray) -> np.ndarray:
    """By how much a shift of z returns on itself, less 1, for each mode; largest first."""
    if jacobian.shape[1] == 2:
        (a, b), (c, d) = jacobian[:, :, :2].transpose(1, 2, 0)
        spread = np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0))
        return np.stack([(a + d) / 2 + spread, (a + d) / 2 - spread], -1)
    return -np.sort(-np.linalg.eigvals(np.nan_to_num(jacobian[:, :, :-1])).real)


def is_stable(system: System, y: np.ndarray, row: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """With an energy, a state is stable exactly if no gain is positive. An odd count means a saddle."""
    index = (gains > MARGIN).sum(-1)
    stable = index == 0
    for n in np.flatnonzero(~system.has_energy[row] & (index % 2 == 0)):
        stable[n] = leading_mode(system, y[n], row[n], tolerance=1e-6).real <= MARGIN
    return stable


def leading_mode(system: System, y: np.ndarray, row: int, tolerance: float = 1e-13) -> complex:
    """The eigenvalue of the agents' Jacobian with the largest real part."""
    classes, H = system.pulls(y, row)
    pull, matrix = abs(H), np.kron(system.matrix(y, row), np.eye(2))
    tangents = np.sqrt(classes.weight)[:, None] * np.stack([-H.imag, H.real], -1) / pull[:, None]
    parts = [(pull[classes.group == g], tangents[classes.group == g]) for g in range(system.groups)]

    def leading(bases: list[np.ndarray]) -> complex:
        own = block_diag(*((Q.T * h) @ Q for Q, (h, _) in zip(bases, parts, strict=True)))
        U = block_diag(*(Q.T @ t for Q, (_, t) in zip(bases, parts, strict=True)))
        return leading_eigenpair(U @ matrix @ U.T - own)[0]

    if len(pull) <= _DENSE_UP_TO:
        rate = leading([np.eye(len(h)) for h, _ in parts])
    else:
        # A mode has the form U c/(|H| + λ), so a few guesses of λ span it, and each result is a better one.
        reach = pull.min() + abs(matrix).sum(-1).max()
        shifts, rate = list(reach * np.geomspace(1e-5, 1, 8) - pull.min() + 0j), complex(np.inf)
        for _ in range(12):
            rate, before = leading([_basis(h, t, shifts, 2 * system.groups + 2) for h, t in parts]), rate
            if abs(rate - before) <= tolerance * reach:
                break
            shifts.append(rate)
    # Identical agents can also part from each other, and return at the rate |H|.
    apart = -pull[classes.crowded].min(initial=np.inf)
    return rate if rate.real >= apart else complex(apart)


def _basis(pull: np.ndarray, tangents: np.ndarray, shifts: list[complex], slowest: int) -> np.ndarray:
    """Orthonormal columns for one group: its slowest agents alone, and the others' response at each shift."""
    if len(pull) <= slowest + 2 * len(shifts):
        return np.eye(len(pull))
    alone = np.argpartition(pull, slowest)[:slowest]
    others = np.delete(np.arange(len(pull)), alone)
    gaps = pull[others, None] + np.array(shifts)
    factors = 1 / np.where(gaps == 0, 1e-15, gaps)
    factors = np.hstack([factors.real, factors.imag[:, np.imag(shifts) != 0]])
    columns = np.linalg.qr(np.hstack([factors * tangents[others, i, None] for i in (0, 1)]))[0]
    basis = np.zeros((len(pull), slowest + columns.shape[1]))
    basis[alone, np.arange(slowest)], basis[others, slowest:] = 1, columns
    return basis
