"""The stability of equilibria under block coupling, at a cost that is linear in the number of agents.

Scaled by √w, the agents' Jacobian is −diag|H| + U M Uᵀ, where U holds each agent's √w t, t being its
tangent, in the two columns of its group.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sctorch.core.eigenvalues import leading_eigenpair
from sctorch.steady.block.system import System

MARGIN = 1e-12  # a state that is neutral to within rounding counts as stable
_ENOUGH_FOR_A_SIGN = 1e-6  # the tolerance of an eigenvalue of which only the sign is wanted
_DENSE_UP_TO = 48  # distinct agents; a reduced basis would be no smaller
_MOST_REFINEMENTS = 12
_LEAST_GAP = 1e-15  # stands for |H| + λ where a guess of λ hits a pole exactly


class _Group(NamedTuple):
    """One group's part of the Jacobian."""

    pull: np.ndarray  # [n]: |H|
    tangents: np.ndarray  # [n, 2]: its columns of U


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


def is_stable(system: System, y: np.ndarray, family: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """With an energy, a state is stable exactly if no gain is positive.

    Without one, an odd number of positive gains still means a saddle. An even number says nothing, since the
    agents may spiral in or out, and so their own Jacobian must decide.
    """
    n_positive = (gains > MARGIN).sum(-1)
    stable = n_positive == 0
    undecided = ~system.has_energy[family] & (n_positive % 2 == 0)
    for n in np.flatnonzero(undecided):
        stable[n] = leading_mode(system, y[n], family[n], _ENOUGH_FOR_A_SIGN).real <= MARGIN
    return stable


def stable_among(system: System, y: np.ndarray, family: np.ndarray) -> np.ndarray:
    """The same, where the gains are not at hand."""
    gains = loop_gains(system.linearise(y, family).jacobian)
    return is_stable(system, y, family, gains)


def leading_mode(system: System, y: np.ndarray, family: int, tolerance: float = 1e-13) -> complex:
    """The eigenvalue of the agents' Jacobian with the largest real part, at one point."""
    agents, H = system.pulls(y, family)
    pull = abs(H)
    tangents = np.sqrt(agents.weight)[:, None] * np.stack([-H.imag, H.real], -1) / pull[:, None]
    groups = [_Group(pull[agents.group == g], tangents[agents.group == g]) for g in range(system.n_groups)]
    matrix = np.kron(system.matrix(y, family), np.eye(2))

    if len(pull) <= _DENSE_UP_TO:
        rate = _leading_within([np.eye(len(group.pull)) for group in groups], groups, matrix)
    else:
        rate = _leading_by_refinement(groups, matrix, pull.min(), tolerance)

    # Identical agents can also part from each other, and return at the rate |H|.
    parting_rate = -pull[agents.stands_for_several].min(initial=np.inf)
    return rate if rate.real >= parting_rate else complex(parting_rate)


def _leading_within(bases: list[np.ndarray], groups: list[_Group], matrix: np.ndarray) -> complex:
    """The leading eigenvalue of the Jacobian, projected on an orthonormal basis for each group."""
    pairs = list(zip(bases, groups, strict=True))
    restoring = block_diag(*((basis.T * group.pull) @ basis for basis, group in pairs))
    U = block_diag(*(basis.T @ group.tangents for basis, group in pairs))
    return leading_eigenpair(U @ matrix @ U.T - restoring)[0]


def _leading_by_refinement(
    groups: list[_Group], matrix: np.ndarray, least_pull: float, tolerance: float
) -> complex:
    """A mode has the form U c/(|H| + λ), so a few guesses of λ span it, and each result is a better guess."""
    # The first guesses crowd towards the pole at −min|H|, from as far above it as an eigenvalue can lie.
    reach = least_pull + abs(matrix).sum(-1).max()
    guesses = list(reach * np.geomspace(1e-5, 1, 8) - least_pull + 0j)
    # The coupling has rank 2G, so it can move no more than that many of the slowest agents' modes away.
    n_slowest = 2 * len(groups) + 2
    rate = complex(np.inf)
    for _ in range(_MOST_REFINEMENTS):
        previous = rate
        rate = _leading_within([_basis(group, guesses, n_slowest) for group in groups], groups, matrix)
        if abs(rate - previous) <= tolerance * reach:
            break
        guesses.append(rate)
    return rate


def _basis(group: _Group, guesses: list[complex], n_slowest: int) -> np.ndarray:
    """Orthonormal columns for one group: its slowest agents alone, and the others' response at each guess."""
    n_agents = len(group.pull)
    if n_agents <= n_slowest + 2 * len(guesses):
        return np.eye(n_agents)
    slowest = np.argpartition(group.pull, n_slowest)[:n_slowest]
    others = np.delete(np.arange(n_agents), slowest)

    gaps = group.pull[others, None] + np.array(guesses)
    factors = 1 / np.where(gaps == 0, _LEAST_GAP, gaps)
    is_complex = np.imag(guesses) != 0
    factors = np.hstack([factors.real, factors.imag[:, is_complex]])
    responses = np.hstack([factors * group.tangents[others, part, None] for part in (0, 1)])
    columns = np.linalg.qr(responses)[0]

    basis = np.zeros((n_agents, n_slowest + columns.shape[1]))
    basis[slowest, np.arange(n_slowest)] = 1
    basis[others, n_slowest:] = columns
    return basis
