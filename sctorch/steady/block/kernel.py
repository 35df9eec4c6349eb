"""The one pass over the agents that equilibria need, compiled."""

import math

from numpy import ndarray

from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import larger, vectorised


@vectorised
def response(agents: ndarray, fx: float, fy: float, lo: int, hi: int) -> tuple[float, ...]:
    """E[u] and the three entries of E[(1 − u uᵀ)/|H|], where u = H/|H|; and the largest 1/|H|."""
    x = y = xx = xy = yy = softest = 0.0
    for n in range(lo, hi):
        hx, hy = agents[0, n] + fx, agents[1, n] + fy
        inverse = 1 / math.sqrt(hx * hx + hy * hy + 1e-60)
        ux, uy, share = hx * inverse, hy * inverse, agents[2, n] * inverse
        x, y = x + agents[2, n] * ux, y + agents[2, n] * uy
        xx, xy, yy = xx + share * (1 - ux * ux), xy - share * ux * uy, yy + share * (1 - uy * uy)
        softest = larger(softest, inverse)
    return x, y, xx, xy, yy, softest


@vectorised
def _isotropic_response(agents: ndarray, fx: float, fy: float, lo: int, hi: int) -> tuple[float, ...]:
    """The same for a group that stands for a uniform circle: its response along the real axis, turned."""
    size = math.sqrt(fx * fx + fy * fy)
    x, _, along, _, _, softest = response(agents, size, 0.0, lo, hi)
    if size * softest < 1e-4:  # where x/size would be mostly rounding
        return along * fx, along * fy, along, 0.0, along, softest
    c, s, across = fx / size, fy / size, x / size
    return (
        x * c,
        x * s,
        along * c * c + across * s * s,
        (along - across) * c * s,
        along * s * s + across * c * c,
        softest,
    )


@cached
def linearise(
    agents: ndarray,
    edges: ndarray,
    population: ndarray,
    isotropic: ndarray,
    base: ndarray,
    slope: ndarray,
    points: ndarray,
    rows: ndarray,
    residual: ndarray,
    jacobian: ndarray,
    closeness: ndarray,
) -> None:
    """Fill the last three arrays, as `System.linearise` describes them, for each of the `points`."""
    groups = len(edges) - 1
    for p in range(len(points)):
        row, y = rows[p], points[p]
        closeness[p] = 0
        for g in range(groups):
            fx = fy = dx = dy = 0.0
            for h in range(groups):
                heard = base[row, g, h] + y[-1] * slope[row, g, h]
                fx, fy = fx + heard * y[2 * h], fy + heard * y[2 * h + 1]
                dx, dy = dx + slope[row, g, h] * y[2 * h], dy + slope[row, g, h] * y[2 * h + 1]
            own, lo, hi = agents[population[row]], edges[g], edges[g + 1]
            if isotropic[row]:
                ux, uy, xx, xy, yy, softest = _isotropic_response(own, fx, fy, lo, hi)
            else:
                ux, uy, xx, xy, yy, softest = response(own, fx, fy, lo, hi)
            closeness[p] = max(closeness[p], softest * math.sqrt(fx * fx + fy * fy))
            residual[p, 2 * g], residual[p, 2 * g + 1] = ux - y[2 * g], uy - y[2 * g + 1]
            for i, (by_x, by_y) in enumerate(((xx, xy), (xy, yy))):
                for h in range(groups):
                    heard = base[row, g, h] + y[-1] * slope[row, g, h]
                    jacobian[p, 2 * g + i, 2 * h] = by_x * heard
                    jacobian[p, 2 * g + i, 2 * h + 1] = by_y * heard
                jacobian[p, 2 * g + i, 2 * g + i] -= 1
                jacobian[p, 2 * g + i, 2 * groups] = by_x * dx + by_y * dy
