"""The one pass over the agents that equilibria need, compiled.

`agents` is a table `[3, n]`, whose rows are the two parts of each anchor, and its weight within its group.
A pair such as `fx`, `fy` is the real and the imaginary part of one number.
"""

import math

from numpy import ndarray

from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import larger, vectorised
from sctorch.steady.noise.tables import responses

LEAST_H_SQUARED = 1e-60  # keeps 1/|H| finite, and is far below the faintest conviction
# Of |field|/|H|. Below it, E[u]/|field| loses digits, and the nodes of a uniform circle give that response
# across the field to rounding.
WEAK_FIELD = 1e-2


@vectorised
def response(agents: ndarray, fx: float, fy: float, start: int, stop: int) -> tuple[float, ...]:
    """How the agents from `start` to `stop` answer the social field f, with H = a + f and u = H/|H|.

    It gives the two parts of E[u]; the three entries of its symmetric derivative in f, E[(1 − u uᵀ)/|H|];
    and the largest 1/|H|.
    """
    x = y = xx = xy = yy = largest_inverse = 0.0
    for n in range(start, stop):
        hx = agents[0, n] + fx
        hy = agents[1, n] + fy
        inverse = 1 / math.sqrt(hx * hx + hy * hy + LEAST_H_SQUARED)
        ux = hx * inverse
        uy = hy * inverse
        weight = agents[2, n]
        susceptibility = weight * inverse
        x += weight * ux
        y += weight * uy
        xx += susceptibility * (1 - ux * ux)
        xy -= susceptibility * ux * uy
        yy += susceptibility * (1 - uy * uy)
        largest_inverse = larger(largest_inverse, inverse)
    return x, y, xx, xy, yy, largest_inverse


@vectorised
def _noisy_response(
    agents: ndarray, table: ndarray, T: float, fx: float, fy: float, start: int, stop: int
) -> tuple[float, ...]:
    """The same with u = A H/|H|, followed by the two parts of the derivative of E[u] in T."""
    x = y = xx = xy = yy = largest_inverse = tx = ty = 0.0
    for n in range(start, stop):
        hx = agents[0, n] + fx
        hy = agents[1, n] + fy
        squared = hx * hx + hy * hy + LEAST_H_SQUARED
        across, along_per_T, inverse = responses(table, math.sqrt(squared), T)
        weight = agents[2, n]
        across *= weight
        along_per_T *= weight
        saturation = (across - along_per_T * T) / squared
        x += across * hx
        y += across * hy
        xx += across - saturation * hx * hx
        xy -= saturation * hx * hy
        yy += across - saturation * hy * hy
        largest_inverse = larger(largest_inverse, inverse)
        tx -= along_per_T * hx
        ty -= along_per_T * hy
    return x, y, xx, xy, yy, largest_inverse, tx, ty


@vectorised
def _any_response(
    agents: ndarray, table: ndarray, T: float, fx: float, fy: float, start: int, stop: int
) -> tuple[float, ...]:
    if T > 0:
        return _noisy_response(agents, table, T, fx, fy, start, stop)
    x, y, xx, xy, yy, largest_inverse = response(agents, fx, fy, start, stop)
    return x, y, xx, xy, yy, largest_inverse, 0.0, 0.0


@vectorised
def _isotropic_response(
    agents: ndarray, table: ndarray, T: float, fx: float, fy: float, start: int, stop: int
) -> tuple[float, ...]:
    """The same for a group that stands for a uniform circle: its response along the real axis, turned."""
    strength = math.sqrt(fx * fx + fy * fy + LEAST_H_SQUARED)
    answer = _any_response(agents, table, T, strength, 0.0, start, stop)
    mean, _, along, _, across, largest_inverse, by_T, _ = answer
    if strength * largest_inverse >= WEAK_FIELD:
        across = mean / strength  # a change across the field only turns E[u]
    cos = fx / strength
    sin = fy / strength
    xx = across + (along - across) * cos * cos
    xy = (along - across) * cos * sin
    yy = across + (along - across) * sin * sin
    return across * fx, across * fy, xx, xy, yy, largest_inverse, by_T * cos, by_T * sin


@cached
def linearise(
    tables: ndarray,
    group_edges: ndarray,
    population_index: ndarray,
    isotropic: ndarray,
    base: ndarray,
    slope: ndarray,
    temperatures: ndarray,
    response_table: ndarray,
    points: ndarray,
    families: ndarray,
    residual: ndarray,
    jacobian: ndarray,
    closeness: ndarray,
) -> None:
    """Fill the last three arrays, the fields of a `Linearisation`, for each of the `points`.

    Group g hears (base + s slope)[family, g, h] times the z of group h. A row of `temperatures` holds a
    family's T at s = 0, its change with s, and its floor.
    """
    n_groups = len(group_edges) - 1
    for p in range(len(points)):
        y = points[p]
        s = y[-1]
        family = families[p]
        agents = tables[population_index[family]]
        warming = temperatures[family, 1]
        T = max(temperatures[family, 0] + s * warming, temperatures[family, 2])
        closeness[p] = 0
        for g in range(n_groups):
            # The social field on this group, and its derivative in s.
            fx = fy = dfx = dfy = 0.0
            for h in range(n_groups):
                heard = base[family, g, h] + s * slope[family, g, h]
                fx += heard * y[2 * h]
                fy += heard * y[2 * h + 1]
                dfx += slope[family, g, h] * y[2 * h]
                dfy += slope[family, g, h] * y[2 * h + 1]

            start = group_edges[g]
            stop = group_edges[g + 1]
            if isotropic[family]:
                answer = _isotropic_response(agents, response_table, T, fx, fy, start, stop)
            else:
                answer = _any_response(agents, response_table, T, fx, fy, start, stop)
            ux, uy, xx, xy, yy, largest_inverse, tx, ty = answer
            closeness[p] = max(closeness[p], largest_inverse * math.sqrt(fx * fx + fy * fy))
            residual[p, 2 * g] = ux - y[2 * g]
            residual[p, 2 * g + 1] = uy - y[2 * g + 1]

            # The chain rule, through the field, for the group's two equations.
            for part, (by_fx, by_fy, by_T) in enumerate(((xx, xy, tx), (xy, yy, ty))):
                equation = 2 * g + part
                for h in range(n_groups):
                    heard = base[family, g, h] + s * slope[family, g, h]
                    jacobian[p, equation, 2 * h] = by_fx * heard
                    jacobian[p, equation, 2 * h + 1] = by_fy * heard
                jacobian[p, equation, equation] -= 1
                jacobian[p, equation, 2 * n_groups] = by_fx * dfx + by_fy * dfy + by_T * warming
