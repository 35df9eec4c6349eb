"""Look for all the equilibria at given values of the parameter."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sctorch.steady.equations import Equations
from sctorch.steady.newton import newton, relax

# Of the least stiffness of the equations. Below the first, a state is at or near a bifurcation. Below the
# second, it is neutral to within rounding, as in a continuum of states.
NEARLY_SINGULAR = 1e-6
FLAT = 1e-10

_DESCENTS = 24  # in the first round, for each unit of breadth. Each round has twice those of the last.
_MOST_NEWTON_STARTS = 1024  # in a round
_PLAIN_STEPS = 8
_ON_THE_WAY = (0.25, 0.5, 0.75)  # from one stable state to another, where a saddle is sought

_SAME_TO_DECIMALS = 7  # two solutions of one regular state agree far better than this
# At a bifurcation, Newton's method stops anywhere within about the cube root of rounding.
_SAME_AT_A_BIFURCATION = 4e-3
SAME_CONTINUUM = 1e-6  # in each of the invariants


@dataclass(frozen=True)
class Found:
    """The distinct states that a search has reached."""

    y: np.ndarray
    family: np.ndarray
    least_stiffness: np.ndarray  # of the equations: 0 at a bifurcation, or in a continuum
    is_of_interest: np.ndarray
    unresolved: int  # how many descents reached no state


def search(
    equations: Equations, s: np.ndarray, family: np.ndarray, n_descents: int, n_newton: int, seed: int = 0
) -> Found:
    """The distinct states, at each pair of `s` and `family`, that descents and Newton's method reach.

    A descent finds stable states, and Newton's method unstable ones too. Both start from the equations'
    likely points, and from the given number of random ones.
    """
    starts, family_of_descent = _starts(equations, s, family, n_descents, seed)
    ends, rested = _descend(equations, starts, family_of_descent)

    starts, family_of_root = _starts(equations, s, family, n_newton, seed)
    roots, _, converged = newton(equations, starts, family_of_root, iterations=30, longest=0.5)

    y = np.concatenate([ends[rested], roots[converged]])
    family = np.concatenate([family_of_descent[rested], family_of_root[converged]])
    y, family = distinct(equations, y, family)
    jacobian = equations.linearise(y, family).jacobian
    least = equations.least_stiffness(jacobian)
    return Found(y, family, least, equations.is_of_interest(y, family, jacobian), int((~rested).sum()))


def search_until_saturated(equations: Equations) -> tuple[Found, bool]:
    """Search one model with ever more starts, until they bring no new stable state. Says if that happened."""
    s = np.array([equations.low])
    n_descents = math.ceil(_DESCENTS * equations.effort.breadth)
    n_newton = min(8 * n_descents, _MOST_NEWTON_STARTS)
    y = equations.unmoved(np.zeros(1, int))[:0]
    unresolved = 0
    n_stable: list[int] = []  # after each round
    for number in range(equations.effort.rounds):
        new = search(equations, s, np.zeros(1, int), n_descents * 2**number, n_newton, seed=number)
        unresolved += new.unresolved
        y = np.concatenate([y, new.y[new.is_of_interest]])
        y, family = distinct(equations, y, np.zeros(len(y), int))

        jacobian = equations.linearise(y, family).jacobian
        least = equations.least_stiffness(jacobian)
        is_stable = equations.gains(y, family, jacobian)[:, 0] < FLAT
        n_stable.append(int(is_stable.sum()))
        # Among almost neutral states a start is as likely to end on an unstable one, so more are needed.
        almost_neutral = (least > FLAT) & (least < NEARLY_SINGULAR)
        quiet_rounds = 2 if almost_neutral.any() else 1
        recent = n_stable[-quiet_rounds - 1 :]
        saturated = len(recent) > quiet_rounds and len(set(recent)) == 1
        if saturated:
            break

    saddles = _saddles_between(equations, y[is_stable][: equations.effort.passes])
    if len(saddles):
        y = np.concatenate([y, saddles])
        y, family = distinct(equations, y, np.zeros(len(y), int))
        least = equations.least_stiffness(equations.linearise(y, family).jacobian)
    return Found(y, family, least, np.ones(len(y), bool), unresolved), saturated


def _saddles_between(equations: Equations, stable: np.ndarray) -> np.ndarray:
    """The states that Newton's method reaches from the line between each stable state and the nearest."""
    if len(stable) < 2:
        return stable[:0]
    places = equations.places(stable)
    _, neighbours = KDTree(places).query(places, 2)
    first, second = np.unique(np.sort(neighbours), axis=0).T
    chords = equations.nearest_copy(stable[second], stable[first]) - stable[first]
    starts = np.concatenate([stable[first] + fraction * chords for fraction in _ON_THE_WAY])

    family = np.zeros(len(starts), int)
    y, linear, converged = newton(equations, starts, family, iterations=30, longest=0.1)
    y = y[converged]
    return y[equations.is_of_interest(y, family[converged], linear.jacobian[converged])]


def _starts(
    equations: Equations, s: np.ndarray, family: np.ndarray, n_random: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The starting points for each pair of `s` and `family`, end to end, and the family of each."""
    starts = equations.starts(s, family, n_random, seed)
    _, n_starts, size = starts.shape
    return starts.reshape(-1, size), family.repeat(n_starts)


def _descend(equations: Equations, y: np.ndarray, family: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the flow leads from each y, which is overwritten, and whether it came to rest."""
    if equations.plain_step:  # which is much cheaper than an implicit one
        for _ in range(_PLAIN_STEPS):
            y[:, :-1] += equations.plain_step * equations.linearise(y, family).residual
    y, _, rested = relax(equations, y, family)

    stalled = ~rested  # as where a consensus is almost neutral in direction
    if stalled.any():
        again = newton(equations, y[stalled], family[stalled], iterations=100, longest=0.1, finely=True)
        y[stalled] = again.y
        rested[stalled] = again.converged
    return y, rested


def first_of_each(places: np.ndarray, decimals: int) -> np.ndarray:
    """The indices, in order, of the rows that differ from all earlier ones when rounded."""
    rounded = np.ascontiguousarray(places.round(decimals) + 0.0)  # which turns −0 into 0
    rows = rounded.view(f"V{rounded.itemsize * rounded.shape[1]}")[:, 0]  # each as one string of bytes
    return np.sort(np.unique(rows, return_index=True)[1])


def close_pairs(places: np.ndarray, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices i < j of the rows that lie within `distance` of each other."""
    earlier, later = KDTree(places).query_pairs(distance, output_type="ndarray").T
    return earlier, later


def distinct(equations: Equations, y: np.ndarray, family: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One point for each state. A continuum, such as a ring of consensus in any direction, counts as one."""
    if not len(y):
        return y, family
    y = equations.upright(y, family)
    linear = equations.linearise(y, family)
    # The last two columns are stretched, so that states at another s or of another family are never near.
    place = np.column_stack([equations.places(y)[:, :-1], 1e6 * y[:, -1], 10.0 * family])

    # Of several solutions of one state, the most exact comes first, and is kept.
    kept = np.argsort(abs(linear.residual).max(-1, initial=0), kind="stable")
    kept = kept[first_of_each(place[kept], _SAME_TO_DECIMALS)]
    y = y[kept]
    family = family[kept]
    place = place[kept]
    jacobian = linear.jacobian[kept]
    least = equations.least_stiffness(jacobian)

    repeated = np.zeros(len(y), bool)
    earlier, later = close_pairs(place, _SAME_AT_A_BIFURCATION)
    parted_by_rounding = abs(place[earlier] - place[later]).max(-1, initial=0) < 10.0**-_SAME_TO_DECIMALS
    both_singular = np.maximum(least[earlier], least[later]) < NEARLY_SINGULAR
    repeated[later[parted_by_rounding | both_singular]] = True

    # In a continuum, the most stable state comes first, and stands for the rest.
    flat = np.flatnonzero((least < FLAT) & ~repeated)
    flat = flat[np.argsort(equations.largest_gain(jacobian[flat]))]
    invariants = equations.invariants(y[flat], family[flat])
    _, later = close_pairs(np.column_stack([invariants, place[flat, -2:]]), SAME_CONTINUUM)
    repeated[flat[later]] = True
    return y[~repeated], family[~repeated]
