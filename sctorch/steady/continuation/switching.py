"""Branch switching: the other states that lie beside a special point, or that it leads to."""

import numpy as np

from sctorch.steady.continuation.events import Events
from sctorch.steady.equations import Equations
from sctorch.steady.matrices import generic_vector, normalised, with_zero_s
from sctorch.steady.newton import newton, relax
from sctorch.steady.search import first_of_each

_WIDER_RADII = (4e-2, 0.2)  # of the sphere round a branch point, on which new branches are sought
_BLURRED_BELOW = (
    1e-8  # the stiffness across a branch at which rounding moves it by more than a seed may be off
)
_NULL_BELOW = 1e-3  # a singular value that is this small belongs to a direction in which a branch can leave
_IN_NULL_SPACE = 0.1  # a unit vector with less than this along those directions is no guide to them
_STARTS_ON_A_CIRCLE = 8  # where there are two such directions. Each further one triples them.
_MOST_FURTHER_DIRECTIONS = 3  # that count
_STEPS_ON_SPHERE = 40

BEYOND = 1e-4  # how far s passes a special point, so that the state there has surely gone
_PUSH = 2e-3  # along the mode that has turned unstable
_SLANT = 2e-4  # across it, which breaks the tie where two modes turn unstable at once

_SECOND_NULL_BELOW = 1e-6  # a second singular value this small means that a pitchfork is not simple
_AMPLITUDES = np.array([1, 2, 4]) * 2e-3  # at which a side branch is solved, for its bend
_SAME_MODE_DECIMALS = 3  # a direction that is found twice costs only time
_LOPSIDED_FROM = 1e-6  # the two sides of a pitchfork agree in s better than this


def side_branches(equations: Equations, branch_points: Events) -> tuple[np.ndarray, np.ndarray]:
    """States on the branches that leave each branch point, and their families."""
    y, origin = _on_sphere(equations, branch_points, equations.effort.radius)
    # Noise can leave a sphere so nearly solved all round that its states have no sure place.
    for radius in _WIDER_RADII if equations.is_noisy else ():
        family = branch_points.family[origin]
        stiffness, _ = equations.free_modes(equations.linearise(y, family).jacobian)
        blurred = np.unique(origin[(stiffness[:, -2] < _BLURRED_BELOW) & ~equations.isotropic[family]])
        if not len(blurred):
            break
        further, place = _on_sphere(equations, branch_points[blurred], radius)
        is_sure = ~np.isin(origin, blurred)
        y = np.concatenate([y[is_sure], further])
        origin = np.concatenate([origin[is_sure], blurred[place]])
    family = branch_points.family[origin]
    if equations.effort.sifts:
        wanted = equations.is_of_interest(y, family, equations.linearise(y, family).jacobian)
        y = y[wanted]
        family = family[wanted]
    return equations.upright(y, family), family


def _on_sphere(equations: Equations, branch_points: Events, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The states at this distance from the branch points, and which of those each belongs to."""
    origin, direction = _ways_out(equations, branch_points)
    center = branch_points.y[origin]
    family = branch_points.family[origin]

    # Newton's method, with each short step put back on the sphere.
    y = center + radius * direction
    longest = radius / 3
    active = np.arange(len(y))
    for _ in range(_STEPS_ON_SPHERE):
        linear = equations.linearise(y[active], family[active])
        outward = normalised(y[active] - center[active])
        step = equations.solve_across(linear.jacobian, outward, with_zero_s(linear.residual))
        step *= longest / np.maximum(np.linalg.norm(step, axis=-1, keepdims=True), longest)
        y[active] = center[active] + radius * normalised(y[active] - step - center[active])
        active = active[equations.excess(linear) > 1]
        if not len(active):
            break

    y, _, converged = newton(equations, y, family, normalised(y - center))
    found = converged & _is_inside_range(equations, y)
    return y[found], origin[found]


def _ways_out(equations: Equations, branch_points: Events) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors spread over the null space at each branch point, after the point that each belongs to."""
    jacobian = equations.linearise(branch_points.y, branch_points.family).jacobian
    stiffness, modes = equations.free_modes(jacobian)
    is_null = stiffness < _NULL_BELOW
    further_directions = (is_null.sum(-1) - 2).clip(0, _MOST_FURTHER_DIRECTIONS)
    n_starts = np.minimum(_STARTS_ON_A_CIRCLE * 3**further_directions, equations.effort.ways_out)
    origin = np.arange(len(jacobian)).repeat(n_starts)

    mixture = np.random.default_rng(0).normal(size=(len(origin), is_null.shape[1])) * is_null[origin]
    # A circle is covered evenly, with an offset that keeps the starts off any axis of symmetry.
    on_circle = further_directions[origin] == 0
    angle = 2 * np.pi * (np.flatnonzero(on_circle) + 0.3) / n_starts[origin[on_circle]]
    mixture[on_circle, -2] = np.cos(angle)
    mixture[on_circle, -1] = np.sin(angle)

    likely = equations.likely_ways_out()
    if likely is not None:
        degenerate = np.flatnonzero(further_directions)
        projections = np.einsum("kj,pij,pi->pki", likely, modes[degenerate], is_null[degenerate])
        place, way = np.nonzero(np.linalg.norm(projections, axis=-1) > _IN_NULL_SPACE)
        origin = np.concatenate([degenerate[place], origin])
        mixture = np.concatenate([projections[place, way], mixture])
    return origin, normalised(np.einsum("pi,pij->pj", mixture, modes[origin]))


def landings(
    equations: Equations, y: np.ndarray, family: np.ndarray, way: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where each special point leads once the parameter has passed it: the states, and their families.

    `way` is 1 for a rise and −1 for a fall. Each point is pushed to both sides.
    """
    jacobian = equations.linearise(y, family).jacobian
    mode = equations.soft_modes(jacobian).vectors[:, -1]
    push = with_zero_s(_PUSH * mode + _SLANT * equations.stride * generic_vector(mode.shape[1]))
    starts = np.concatenate([y + push, y - push])
    starts[:, -1] += way * BEYOND

    inside = _is_inside_range(equations, starts)
    family = np.tile(family, 2)[inside]
    y, _, converged = relax(equations, starts[inside], family)
    return equations.upright(y[converged], family[converged]), family[converged]


def _is_inside_range(equations: Equations, y: np.ndarray) -> np.ndarray:
    return (equations.low < y[:, -1]) & (y[:, -1] < equations.high)


def bend(equations: Equations, y: np.ndarray, family: int) -> float:
    """c in s − s₀ ≈ c a², for the side branch of a simple pitchfork; otherwise NaN.

    The amplitude a is how far the groups' z have moved from the pitchfork.
    """
    jacobian = equations.linearise(y[None], np.array([family])).jacobian
    (stiffness,), (modes,) = equations.soft_modes(jacobian)
    if (stiffness[:-1] < _SECOND_NULL_BELOW).any():
        return np.nan
    return _bend_along(equations, y, family, np.append(modes[-1], 0))


def least_bend(equations: Equations, branch_point: Events) -> float:
    """The same where several modes turn unstable at once: the least c among the side branches, or NaN."""
    (y,) = branch_point.y
    beside, _ = side_branches(equations, branch_point)
    modes = normalised(with_zero_s((beside - y)[:, :-1]))
    modes = modes[first_of_each(modes, _SAME_MODE_DECIMALS)]
    bends = np.array([_bend_along(equations, y, branch_point.family[0], mode) for mode in modes])
    return float(bends.min()) if len(bends) else np.nan


def _bend_along(equations: Equations, y: np.ndarray, family: int, mode: np.ndarray) -> float:
    amplitudes = np.outer(_AMPLITUDES, [1, -1]).ravel()
    starts = y + amplitudes[:, None] * mode
    normal = np.tile(mode, (len(starts), 1))
    on_branch, _, converged = newton(equations, starts, np.full(len(starts), family), normal, iterations=20)
    shifts = on_branch[:, -1].reshape(-1, 2) - y[-1]  # of s, `[amplitude, side]`
    if not converged.all() or abs(shifts[0, 0] - shifts[0, 1]) > _LOPSIDED_FROM:
        return np.nan
    # The constant absorbs the error in s₀, and the last term that of order a⁴.
    coefficients = np.polynomial.polynomial.polyfit(_AMPLITUDES**2, shifts.mean(1), 2)
    return float(coefficients[1]) / equations.amplitude(y, mode, family) ** 2
