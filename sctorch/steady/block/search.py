"""Look for all the equilibria at given values of the parameter."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from sctorch.steady.block.newton import newton, relax, solve_finely
from sctorch.steady.block.stability import loop_gains
from sctorch.steady.block.system import System, group_z

# Of the least singular value of the equations. Below the first, a state is at or near a bifurcation. Below
# the second, it is neutral to within rounding, as in a continuum of states.
NEARLY_SINGULAR = 1e-6
FLAT = 1e-10

_MOST_ROUNDS = 6  # each has twice the descents of the last
_DESCENTS_PER_GROUP = 24  # in the first round
_MOST_NEWTON_STARTS = 1024  # in a round
_CONSENSUS_DIRECTIONS = 8
_PLAIN_STEPS = 8

_SAME_TO_DECIMALS = 7  # two solutions of one regular state agree far better than this
# At a bifurcation, Newton's method stops anywhere within about the cube root of rounding.
_SAME_AT_A_BIFURCATION = 4e-3
_SAME_CONTINUUM = 1e-6  # in each |z|, which does not change round a ring


@dataclass(frozen=True)
class Found:
    """The distinct states that a search has reached."""

    y: np.ndarray
    family: np.ndarray
    least_singular_value: np.ndarray  # of the equations: 0 at a bifurcation, or in a continuum
    unresolved: int  # how many descents reached no state


def search(
    system: System, s: np.ndarray, family: np.ndarray, n_descents: int, n_newton: int, seed: int = 0
) -> Found:
    """The distinct states, at each pair of `s` and `family`, that descents and Newton's method reach.

    A descent finds stable states, and Newton's method unstable ones too. Both start from the unmoved
    population, from consensus in eight directions, and from the given number of random points.
    """
    starts, family_of_descent = _starts(system, s, family, n_descents, seed)
    ends, rested = _descend(system, starts, family_of_descent)

    starts, family_of_root = _starts(system, s, family, n_newton, seed)
    roots, _, converged = newton(system, starts, family_of_root, iterations=30, longest=0.5)

    y = np.concatenate([ends[rested], roots[converged]])
    family = np.concatenate([family_of_descent[rested], family_of_root[converged]])
    y, family = distinct(system, y, family)
    jacobian = system.linearise(y, family).jacobian
    return Found(y, family, least_singular_value(jacobian), unresolved=int((~rested).sum()))


def search_until_saturated(system: System) -> tuple[Found, bool]:
    """Search one model with ever more starts, until they bring no new stable state. Says if that happened."""
    s = np.array([system.low])
    n_descents = _DESCENTS_PER_GROUP * system.n_groups
    n_newton = min(8 * n_descents, _MOST_NEWTON_STARTS)
    y = np.empty((0, 2 * system.n_groups + 1))
    unresolved = 0
    n_stable: list[int] = []  # after each round
    for number in range(_MOST_ROUNDS):
        new = search(system, s, np.zeros(1, int), n_descents * 2**number, n_newton, seed=number)
        unresolved += new.unresolved
        y = np.concatenate([y, new.y])
        y, family = distinct(system, y, np.zeros(len(y), int))

        jacobian = system.linearise(y, family).jacobian
        least = least_singular_value(jacobian)
        n_stable.append(int((loop_gains(jacobian)[:, 0] < FLAT).sum()))
        # Among almost neutral states a start is as likely to end on an unstable one, so more are needed.
        almost_neutral = (least > FLAT) & (least < NEARLY_SINGULAR)
        quiet_rounds = 2 if almost_neutral.any() else 1
        recent = n_stable[-quiet_rounds - 1 :]
        saturated = len(recent) > quiet_rounds and len(set(recent)) == 1
        if saturated:
            break
    return Found(y, family, least, unresolved), saturated


def _starts(
    system: System, s: np.ndarray, family: np.ndarray, n_random: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The starting points for each pair of `s` and `family`, end to end, and the family of each."""
    generator = np.random.default_rng([seed, n_random])
    shape = (len(s), n_random, system.n_groups)
    # A third lie on the unit circles, a third fill the disks, and a third crowd near 0.
    exponents = np.resize([0, 0.5, 2], n_random)
    radius = generator.random(shape) ** exponents[:, None]
    random = radius * np.exp(2j * np.pi * generator.random(shape))

    directions = np.exp(2j * np.pi * np.arange(_CONSENSUS_DIRECTIONS) / _CONSENSUS_DIRECTIONS)
    consensus = np.tile(directions[:, None], (len(s), 1, system.n_groups))
    unmoved = group_z(system.unmoved(family))[:, None]

    z = np.concatenate([random, consensus, unmoved], 1)
    n_starts = z.shape[1]
    y = np.column_stack([z.reshape(-1, system.n_groups).view(float), s.repeat(n_starts)])
    return y, family.repeat(n_starts)


def _descend(system: System, y: np.ndarray, family: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the flow leads from each y, which is overwritten, and whether it came to rest."""
    # Plain steps are much cheaper than implicit ones. Long ones are safe only without repulsion.
    dt = 0.1 if system.negative else 0.7
    for _ in range(_PLAIN_STEPS):
        y[:, :-1] += dt * system.linearise(y, family).residual
    y, _, rested = relax(system, y, family)

    stalled = ~rested  # as where a consensus is almost neutral in direction
    if stalled.any():
        again = newton(system, y[stalled], family[stalled], iterations=100, longest=0.1, solve=solve_finely)
        y[stalled] = again.y
        rested[stalled] = again.converged
    return y, rested


def least_singular_value(jacobian: np.ndarray) -> np.ndarray:
    """That of the equations at a fixed s."""
    return np.linalg.svd(jacobian[..., :-1], compute_uv=False)[:, -1]


def first_of_each(places: np.ndarray, decimals: int) -> np.ndarray:
    """The indices, in order, of the rows that differ from all earlier ones when rounded."""
    rounded = places.round(decimals) + 0.0  # which turns −0 into 0
    return np.sort(np.unique(rounded, axis=0, return_index=True)[1])


def close_pairs(places: np.ndarray, distance: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices i < j of the rows that lie within `distance` of each other."""
    earlier, later = KDTree(places).query_pairs(distance, output_type="ndarray").T
    return earlier, later


def distinct(system: System, y: np.ndarray, family: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One point for each state. A continuum, such as a ring of consensus in any direction, counts as one."""
    y = system.upright(y, family)
    linear = system.linearise(y, family)
    # The last two columns are stretched, so that states at another s or of another family are never near.
    place = np.column_stack([y[:, :-1], 1e6 * y[:, -1], 10.0 * family])

    # Of several solutions of one state, the most exact comes first, and is kept.
    kept = np.argsort(abs(linear.residual).max(-1, initial=0), kind="stable")
    kept = kept[first_of_each(place[kept], _SAME_TO_DECIMALS)]
    y = y[kept]
    family = family[kept]
    place = place[kept]
    jacobian = linear.jacobian[kept]
    least = least_singular_value(jacobian)

    repeated = np.zeros(len(y), bool)
    earlier, later = close_pairs(place, _SAME_AT_A_BIFURCATION)
    parted_by_rounding = abs(place[earlier] - place[later]).max(-1, initial=0) < 10.0**-_SAME_TO_DECIMALS
    both_singular = np.maximum(least[earlier], least[later]) < NEARLY_SINGULAR
    repeated[later[parted_by_rounding | both_singular]] = True

    # In a continuum, the most stable state comes first, and stands for the rest.
    flat = np.flatnonzero((least < FLAT) & ~repeated)
    flat = flat[np.argsort(loop_gains(jacobian[flat])[:, 0])]
    r_groups = abs(group_z(y[flat]))
    r = abs(system.order(y[flat], family[flat]))
    _, later = close_pairs(np.column_stack([r_groups, r, place[flat, -2:]]), _SAME_CONTINUUM)
    repeated[flat[later]] = True
    return y[~repeated], family[~repeated]
