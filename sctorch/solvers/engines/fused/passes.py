"""One pass over the agents lo … hi − 1, each a plain loop that the compiler vectorises.

A complex number is two real ones, `x` and `y`, or two rows, `re` and `im`. An agent feels H = pull + field:
its pull is in `agents`, and the field (fx, fy) is that on its whole block. Indices are unsigned, which spares
numba's test for negative ones. Constants pass through `real`, so that float32 is not widened.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.fused.intrinsics import (
    Pointer,
    inlined,
    larger,
    phasor,
    small_phasor,
    tiny_phasor,
    vectorised,
)

# The rows of `agents`. The pull is the anchor ρe^{iφ}, plus what the agent alone hears.
PULL_X = 0
PULL_Y = 1
WEIGHT = 2
# These two keep the anchor itself, and exist only if the pull changes.
ANCHOR_X = 3
ANCHOR_Y = 4

LARGEST_SQUARE = 400  # of |H|h/2 in the series for sinh. Its tanh is 1 by then, and more could overflow.
_LEAST_ALIGNMENT = 1e-100  # stands in for H·u where that is not positive, and so gives a huge compliance


@vectorised
def set_anchors(agents: ndarray, lo: int, hi: int) -> None:
    """Turn the rows of the pull from ρ and φ, as they are loaded, into ρe^{iφ}."""
    for n in range(lo, hi):
        rho = agents[PULL_X, n]
        phi = agents[PULL_Y, n]
        c, s = phasor(phi)
        x = rho * c
        y = rho * s
        agents[PULL_X, n] = x
        agents[PULL_Y, n] = y


@vectorised
def set_phasors(agents: ndarray, theta: Pointer, cos: Pointer, sin: Pointer, lo: int, hi: int) -> Any:
    """Store e^{iθ}, and return Σ w e^{iθ}."""
    x = y = agents.dtype.type(0)
    for n in range(lo, hi):
        c, s = phasor(theta[n])
        cos[n] = c
        sin[n] = s
        x += agents[WEIGHT, n] * c
        y += agents[WEIGHT, n] * s
    return x, y


@vectorised
def sum_phasors(agents: ndarray, re: Pointer, im: Pointer, lo: int, hi: int) -> Any:
    """Σ w u."""
    x = y = agents.dtype.type(0)
    for n in range(lo, hi):
        x += agents[WEIGHT, n] * re[n]
        y += agents[WEIGHT, n] * im[n]
    return x, y


@vectorised
def angle_velocity(
    agents: ndarray, fx: float, fy: float, cos: Pointer, sin: Pointer, out: Pointer, lo: int, hi: int
) -> None:
    """dθ/dt = Im(H e^{−iθ})."""
    for n in range(lo, hi):
        out[n] = (agents[PULL_Y, n] + fy) * cos[n] - (agents[PULL_X, n] + fx) * sin[n]


@vectorised
def phasor_velocity(agents: ndarray, fx: float, fy: float, u: Any, out: Any, lo: int, hi: int) -> None:
    """du/dt = (H − H̄u²)/2, for u = ᾱ. `u` and `out` are pairs of rows."""
    half = agents.dtype.type(0.5)
    for n in range(lo, hi):
        half_hx = half * (agents[PULL_X, n] + fx)
        half_hy = half * (agents[PULL_Y, n] + fy)
        x = u[0][n]
        y = u[1][n]
        square_x = x * x - y * y
        square_y = (x + x) * y
        out[0][n] = half_hx - (half_hx * square_x + half_hy * square_y)
        out[1][n] = half_hy - (half_hx * square_y - half_hy * square_x)


@vectorised
def euler_turn(
    agents: ndarray, field: Any, h: float, rows: Any, lo: int, hi: int, tiny: bool, equal: bool, lean: bool
) -> Any:
    """A whole Euler step on the rows θ, cos θ and sin θ. Turning a phasor is cheaper than a new sine.

    Returns Σ w e^{iθ}, and the largest squared turn, by which the caller knows if the phasors are right.
    The flags say that the turns should be `tiny`, that the weights are `equal`, and that the pass is `lean`:
    it keeps no phasors, because a new sine costs less than fetching one from beyond the cache.
    """
    fx, fy = field
    theta, cos, sin = rows
    x = y = largest_square = agents.dtype.type(0)
    for n in range(lo, hi):
        if lean:
            c, s = phasor(theta[n])
        else:
            c = cos[n]
            s = sin[n]
        turn = h * ((agents[PULL_Y, n] + fy) * c - (agents[PULL_X, n] + fx) * s)
        theta[n] += turn
        largest_square = larger(largest_square, turn * turn)

        cos_turn, sin_turn = tiny_phasor(turn) if tiny else small_phasor(turn)
        new_c = c * cos_turn - s * sin_turn
        new_s = s * cos_turn + c * sin_turn
        if not lean:
            cos[n] = new_c
            sin[n] = new_s
        x += new_c if equal else agents[WEIGHT, n] * new_c
        y += new_s if equal else agents[WEIGHT, n] * new_s
    common_weight = agents[WEIGHT, lo] if equal else agents.dtype.type(1)
    return common_weight * x, common_weight * y, largest_square


@vectorised
def euler_preview(agents: ndarray, field: Any, h: float, rows: Any, lo: int, hi: int, lean: bool) -> Any:
    """What `euler_turn` would return, with nothing changed. Unless it is `lean`, any turn is right."""
    fx, fy = field
    theta, cos, sin = rows
    x = y = largest_square = agents.dtype.type(0)
    for n in range(lo, hi):
        if lean:
            c, s = phasor(theta[n])
        else:
            c = cos[n]
            s = sin[n]
        turn = h * ((agents[PULL_Y, n] + fy) * c - (agents[PULL_X, n] + fx) * s)
        if lean:
            largest_square = larger(largest_square, turn * turn)
            cos_turn, sin_turn = small_phasor(turn)
            x += c * cos_turn - s * sin_turn
            y += s * cos_turn + c * sin_turn
        else:
            new_c, new_s = phasor(theta[n] + turn)
            x += agents[WEIGHT, n] * new_c
            y += agents[WEIGHT, n] * new_s
    common_weight = agents[WEIGHT, lo] if lean else agents.dtype.type(1)
    return common_weight * x, common_weight * y, largest_square


@vectorised
def tanh_ratio(squared: float, real: Any) -> float:
    """tanh(a)/a from a², by tanh = sinh/√(1 + sinh²) and a series for sinh(a)/a, which vectorises."""
    capped = min(squared, real(LARGEST_SQUARE))
    series = real(1) + capped * (real(1 / 6) + capped * (real(1 / 120) + capped * real(1 / 5040)))
    return series / np.sqrt(real(1) + squared * series * series)


@vectorised
def mobius(agents: ndarray, fx: float, fy: float, h: float, u: Any, out: Any, lo: int, hi: int) -> None:
    """out = (u + b)/(1 + b̄u), where b = tanh(|H|h/2) H/|H|. `u` and `out` are pairs of rows."""
    real = agents.dtype.type
    for n in range(lo, hi):
        # a = Hh/2
        ax = real(h / 2) * (agents[PULL_X, n] + fx)
        ay = real(h / 2) * (agents[PULL_Y, n] + fy)
        scale = tanh_ratio(ax * ax + ay * ay, real)
        bx = scale * ax
        by = scale * ay

        # d = 1 + b̄u, and out = (u + b) d̄/|d|².
        x = u[0][n]
        y = u[1][n]
        dx = real(1) + bx * x + by * y
        dy = bx * y - by * x
        inverse = real(1) / (dx * dx + dy * dy)
        out[0][n] = ((x + bx) * dx + (y + by) * dy) * inverse
        out[1][n] = ((y + by) * dx - (x + bx) * dy) * inverse


@vectorised
def interleave(re: Pointer, im: Pointer, pairs: ndarray, lo: int, hi: int) -> None:
    """Put each phasor's parts side by side, so that a neighbour reads both from one cache line."""
    for n in range(lo, hi):
        x = re[n]
        y = im[n]
        pairs[n, 0] = x
        pairs[n, 1] = y


@vectorised
def reset_pull(agents: ndarray, factor: float, lo: int, hi: int) -> None:
    """Set the pull to the anchor, times the factor on the convictions."""
    for n in range(lo, hi):
        x = factor * agents[ANCHOR_X, n]
        y = factor * agents[ANCHOR_Y, n]
        agents[PULL_X, n] = x
        agents[PULL_Y, n] = y


@inlined
def hear_network(agents: ndarray, ties: Any, network: int, K: float, lo: int, hi: int) -> None:
    """Add K Σ A u/c to the pull. An agent has few neighbours, so vectors would not pay."""
    offsets = ties.offsets
    source = ties.source
    weight = ties.weight
    pairs = ties.pairs
    for n in range(lo, hi):
        x = y = 0.0  # in float32, a hub's sum would stop growing
        for edge in range(offsets[network, n], offsets[network, n + np.uint64(1)]):
            x += weight[edge] * pairs[source[edge], 0]
            y += weight[edge] * pairs[source[edge], 1]
        agents[PULL_X, n] += K * x
        agents[PULL_Y, n] += K * y


@vectorised
def sum_channel(agents: ndarray, V: Pointer, re: Pointer, im: Pointer, lo: int, hi: int) -> Any:
    """Σ V w u, for one column of a low-rank field's V."""
    x = y = agents.dtype.type(0)
    for n in range(lo, hi):
        loudness = V[n] * agents[WEIGHT, n]
        x += loudness * re[n]
        y += loudness * im[n]
    return x, y


@vectorised
def hear_channel(agents: ndarray, U: Pointer, x: float, y: float, lo: int, hi: int) -> None:
    """Add U (x + iy) to the pull, for one column of a low-rank field's U."""
    for n in range(lo, hi):
        pull_x = agents[PULL_X, n] + U[n] * x
        pull_y = agents[PULL_Y, n] + U[n] * y
        agents[PULL_X, n] = pull_x
        agents[PULL_Y, n] = pull_y


@vectorised
def combine(start: Pointer, weights: Any, slopes: Any, out: Pointer, lo: int, hi: int) -> None:
    """out = start + Σ weight × slope, for tuples of weights and rows."""
    for n in range(lo, hi):
        total = weights[0] * slopes[0][n]
        for j in range(1, len(weights)):
            total += weights[j] * slopes[j][n]
        out[n] = start[n] + total


@vectorised
def worst_error(state: Pointer, weights: Any, slopes: Any, rtol: float, atol: float, lo: int, hi: int) -> Any:
    """The largest |Σ weight × slope|, in units of the tolerance."""
    worst = atol - atol  # 0, in the precision of the state
    for n in range(lo, hi):
        error = weights[0] * slopes[0][n]
        for j in range(1, len(weights)):
            error += weights[j] * slopes[j][n]
        worst = larger(worst, abs(error) / (atol + rtol * abs(state[n])))
    return worst


@vectorised
def worst_speed(agents: ndarray, velocity: Pointer, gain: float, lo: int, hi: int) -> Any:
    """The largest speed, relative to the most that the agent can be pulled."""
    worst = agents.dtype.type(0)
    for n in range(lo, hi):
        speed = abs(velocity[n])
        pull = np.sqrt(agents[PULL_X, n] ** 2 + agents[PULL_Y, n] ** 2)
        worst = larger(worst, speed / (pull + gain))
    return worst


@vectorised
def compliance(agents: ndarray, fx: float, fy: float, re: Pointer, im: Pointer, lo: int, hi: int) -> Any:
    """Σ w/|H| and the two parts of Σ w u²/|H| at rest. They are huge if an agent points against its H."""
    total = x = y = 0.0
    for n in range(lo, hi):
        weight = agents[WEIGHT, n]
        alignment = (agents[PULL_X, n] + fx) * re[n] + (agents[PULL_Y, n] + fy) * im[n]  # H·u, which is ±|H|
        share = weight / max(alignment, _LEAST_ALIGNMENT)
        total += share
        x += share * (re[n] * re[n] - im[n] * im[n])
        y += share * 2 * re[n] * im[n]
    return total, x, y


@inlined
def add_by_label(agents: ndarray, label: ndarray, rows: Any, angles: bool, sums: ndarray) -> None:
    """Add w u to each label's row of `sums`. The two `rows` hold u or, for `angles`, the first holds θ."""
    for n in range(np.uint64(len(label))):
        if angles:
            x, y = phasor(rows[0][n])
        else:
            x = rows[0][n]
            y = rows[1][n]
        sums[label[n], 0] += agents[WEIGHT, n] * x
        sums[label[n], 1] += agents[WEIGHT, n] * y


@vectorised
def project(on_circle: Pointer, re: Pointer, im: Pointer, lo: int, hi: int, real: Any) -> None:
    """Put back on the unit circle the phasors that belong there."""
    for n in range(lo, hi):
        scale = real(1)
        if on_circle[n]:
            scale = real(1) / np.sqrt(re[n] * re[n] + im[n] * im[n])
        x = scale * re[n]
        y = scale * im[n]
        re[n] = x
        im[n] = y


@vectorised
def copy(source: Pointer, out: Pointer, lo: int, hi: int) -> None:
    for n in range(lo, hi):
        out[n] = source[n]
