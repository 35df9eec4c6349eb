"""The stability of equilibria under blocks or low rank, at a cost that is linear in the number of agents.

Scaled by √w, the agents' Jacobian is −diag|H| + L M Rᵀ, where L and R have two columns for each mean. Under
block coupling both hold each agent's √w t, t being its tangent, in the two columns of its group.

With noise, each mode of a class's `relaxation` counts as an agent, whose |H| is its rate and whose t is its
shift.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sctorch.core.eigenvalues import leading_eigenpair
from sctorch.steady.equations import Equations

TO_ROUNDING = 1e-13  # the least tolerance of an eigenvalue that refinement can meet

_DENSE_UP_TO = 48  # distinct agents; a reduced basis would be no smaller
_MOST_REFINEMENTS = 12
_LEAST_GAP = 1e-15  # stands for |H| + λ where a guess of λ hits a pole exactly


class Part(NamedTuple):
    """Some agents who have columns of L and R to themselves, as a group does."""

    pull: np.ndarray  # [n]: |H|
    listening: np.ndarray  # [n, columns], of L
    speaking: np.ndarray  # [n, columns], of R


@dataclass(frozen=True)
class AgentsJacobian:
    """−diag|H| + L M Rᵀ, for the distinct agents."""

    parts: list[Part]
    matrix: np.ndarray  # M, scaled so that it bounds the size of the second term
    parting_rate: float  # identical agents can also part from each other, and return at the rate |H|

    @property
    def least_pull(self) -> float:
        return float(min(part.pull.min(initial=np.inf) for part in self.parts))


def loop_gains(jacobian: np.ndarray) -> np.ndarray:
    """By how much a shift of z returns on itself, less 1, for each mode; largest first.

    These are the real parts of the eigenvalues of the equations' Jacobian at a fixed s.
    """
    if jacobian.shape[1] == 2:  # one group, for which the closed form is much quicker
        (a, b), (c, d) = jacobian[:, :, :2].transpose(1, 2, 0)
        mean = (a + d) / 2
        spread = np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0))
        return np.stack([mean + spread, mean - spread], -1)
    gains = np.linalg.eigvals(np.nan_to_num(jacobian[:, :, :-1])).real
    return -np.sort(-gains)


def stable_among(equations: Equations, y: np.ndarray, family: np.ndarray) -> np.ndarray:
    """Whether each point is stable, where the gains are not at hand."""
    gains = equations.gains(y, family, equations.linearise(y, family).jacobian)
    return equations.is_stable(y, family, gains)


def leading_mode(jacobian: AgentsJacobian, tolerance: float = TO_ROUNDING) -> complex:
    """The eigenvalue with the largest real part."""
    sizes = [len(part.pull) for part in jacobian.parts]
    if sum(sizes) <= _DENSE_UP_TO:
        rate = _leading_within([np.eye(size) for size in sizes], jacobian)
    else:
        rate = _leading_by_refinement(jacobian, tolerance)
    return rate if rate.real >= jacobian.parting_rate else complex(jacobian.parting_rate)


def _leading_within(bases: list[np.ndarray], jacobian: AgentsJacobian) -> complex:
    """The leading eigenvalue of the Jacobian, projected on an orthonormal basis for each part."""
    pairs = list(zip(bases, jacobian.parts, strict=True))
    restoring = block_diag(*((basis.T * part.pull) @ basis for basis, part in pairs))
    L = block_diag(*(basis.T @ part.listening for basis, part in pairs))
    R = block_diag(*(basis.T @ part.speaking for basis, part in pairs))
    return leading_eigenpair(L @ jacobian.matrix @ R.T - restoring)[0]


def _leading_by_refinement(jacobian: AgentsJacobian, tolerance: float) -> complex:
    """A mode has the form L c/(|H| + λ), so a few guesses of λ span it, and each result is a better guess."""
    # The first guesses crowd towards the pole at −min|H|, from as far above it as an eigenvalue can lie.
    least_pull = jacobian.least_pull
    reach = least_pull + abs(jacobian.matrix).sum(-1).max()
    guesses = list(reach * np.geomspace(1e-5, 1, 8) - least_pull + 0j)
    # The coupling has the rank of M, so it can move no more than that many of the slowest agents' modes away.
    n_slowest = len(jacobian.matrix) + 2
    rate = complex(np.inf)
    for _ in range(_MOST_REFINEMENTS):
        previous = rate
        rate = _leading_within([_basis(part, guesses, n_slowest) for part in jacobian.parts], jacobian)
        if abs(rate - previous) <= tolerance * reach:
            break
        guesses.append(rate)
    return rate


def _basis(part: Part, guesses: list[complex], n_slowest: int) -> np.ndarray:
    """Orthonormal columns for one part: its slowest agents alone, and the others' response at each guess."""
    n_agents = len(part.pull)
    if n_agents <= n_slowest + part.listening.shape[1] * len(guesses):
        return np.eye(n_agents)
    slowest = np.argpartition(part.pull, n_slowest)[:n_slowest]
    others = np.delete(np.arange(n_agents), slowest)

    gaps = part.pull[others, None] + np.array(guesses)
    factors = 1 / np.where(gaps == 0, _LEAST_GAP, gaps)
    is_complex = np.imag(guesses) != 0
    factors = np.hstack([factors.real, factors.imag[:, is_complex]])
    responses = np.hstack([factors * column[:, None] for column in part.listening[others].T])
    columns = np.linalg.qr(responses)[0]

    basis = np.zeros((n_agents, n_slowest + columns.shape[1]))
    basis[slowest, np.arange(n_slowest)] = 1
    basis[others, n_slowest:] = columns
    return basis
