"""One pass over the agents lo … hi, each a plain loop that the compiler vectorises.

`agents` has three rows: the anchor's real and imaginary parts, and the weight. On a network, the first two
also hold what the agent hears, and two more rows keep the anchor itself. `work` has a row for each
number that an agent needs. Indices are unsigned, which spares numba's test for negative ones.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.fused.intrinsics import (
    Row,
    inlined,
    larger,
    phasor,
    small_phasor,
    tiny_phasor,
    vectorised,
)


@vectorised
def set_anchors(agents: ndarray, lo: int, hi: int) -> None:
    """Turn the first two rows from ρ and φ into ρe^{iφ}."""
    for n in range(lo, hi):
        rho, (c, s) = agents[0, n], phasor(agents[1, n])
        agents[0, n], agents[1, n] = rho * c, rho * s


@vectorised
def set_phasors(agents: ndarray, theta: Row, cos: Row, sin: Row, lo: int, hi: int) -> Any:
    """Store e^{iθ}, and return Σ w e^{iθ}."""
    x = y = agents.dtype.type(0)
    for n in range(lo, hi):
        c, s = phasor(theta[n])
        cos[n], sin[n] = c, s
        x += agents[2, n] * c
        y += agents[2, n] * s
    return x, y


@vectorised
def sum_phasors(agents: ndarray, re: Row, im: Row, lo: int, hi: int) -> Any:
    """Σ w u."""
    x = y = agents.dtype.type(0)
    for n in range(lo, hi):
        x += agents[2, n] * re[n]
        y += agents[2, n] * im[n]
    return x, y


@vectorised
def angle_velocity(
    agents: ndarray, fx: float, fy: float, cos: Row, sin: Row, out: Row, lo: int, hi: int
) -> None:
    """dθ/dt = Im(H e^{−iθ})."""
    for n in range(lo, hi):
        out[n] = (agents[1, n] + fy) * cos[n] - (agents[0, n] + fx) * sin[n]


@vectorised
def phasor_velocity(agents: ndarray, fx: float, fy: float, u: Any, out: Any, lo: int, hi: int) -> None:
    """du/dt = (H − H̄u²)/2, for u = ᾱ. `u` and `out` are pairs of rows."""
    half = agents.dtype.type(0.5)
    for n in range(lo, hi):
        hx, hy = half * (agents[0, n] + fx), half * (agents[1, n] + fy)
        x, y = u[0][n], u[1][n]
        px, py = x * x - y * y, (x + x) * y
        out[0][n] = hx - (hx * px + hy * py)
        out[1][n] = hy - (hx * py - hy * px)


@vectorised
def euler_turn(
    agents: ndarray, field: Any, h: float, rows: Any, tiny: bool, equal: bool, lean: bool, lo: int, hi: int
) -> Any:
    """A whole Euler step on the rows θ, cos θ and sin θ. Turning a phasor is cheaper than a new sine.

    Returns Σ w e^{iθ}, and the largest squared turn, by which the caller knows if the phasors are right.
    The flags say that the turns should be `tiny`, that the weights are `equal`, and that the pass is `lean`:
    it keeps no phasors, because a new sine costs less than fetching one from beyond the cache.
    """
    (fx, fy), (theta, cos, sin) = field, rows
    x = y = largest = agents.dtype.type(0)
    for n in range(lo, hi):
        c, s = phasor(theta[n]) if lean else (cos[n], sin[n])
        turn = h * ((agents[1, n] + fy) * c - (agents[0, n] + fx) * s)
        theta[n] += turn
        largest = larger(largest, turn * turn)
        a, b = tiny_phasor(turn) if tiny else small_phasor(turn)
        c, s = c * a - s * b, s * a + c * b
        if not lean:
            cos[n], sin[n] = c, s
        x += c if equal else agents[2, n] * c
        y += s if equal else agents[2, n] * s
    share = agents[2, lo] if equal else agents.dtype.type(1)
    return share * x, share * y, largest


@vectorised
def mobius(agents: ndarray, fx: float, fy: float, h: float, u: Any, out: Any, lo: int, hi: int) -> None:
    """out = (u + b)/(1 + b̄u), as `solvers.mobius` describes it. `u` and `out` are pairs of rows."""
    real = agents.dtype.type
    for n in range(lo, hi):
        bx, by = real(h / 2) * (agents[0, n] + fx), real(h / 2) * (agents[1, n] + fy)
        squared = bx * bx + by * by
        capped = min(squared, real(400))
        series = real(1) + capped * (real(1 / 6) + capped * (real(1 / 120) + capped * real(1 / 5040)))
        scale = series / np.sqrt(real(1) + squared * series * series)
        bx, by, x, y = scale * bx, scale * by, u[0][n], u[1][n]
        dx, dy = real(1) + bx * x + by * y, bx * y - by * x
        inverse = real(1) / (dx * dx + dy * dy)
        out[0][n] = ((x + bx) * dx + (y + by) * dy) * inverse
        out[1][n] = ((y + by) * dx - (x + bx) * dy) * inverse


@vectorised
def interleave(re: Row, im: Row, pairs: ndarray, lo: int, hi: int) -> None:
    """Put each phasor's parts side by side, so that a neighbour reads both from one cache line."""
    for n in range(lo, hi):
        pairs[n, 0], pairs[n, 1] = re[n], im[n]


@inlined
def hear(agents: ndarray, network: Any, K: float, lo: int, hi: int) -> None:
    """Set the first two rows to H = anchor + K Σ A u/c. Rows are short, so vectors would not pay."""
    offsets, source, weight, scale, pairs = network
    for n in range(lo, hi):
        x = y = 0.0  # in float32, a hub's sum would stop growing
        for edge in range(offsets[n], offsets[n + np.uint64(1)]):
            x += weight[edge] * pairs[source[edge], 0]
            y += weight[edge] * pairs[source[edge], 1]
        agents[0, n], agents[1, n] = agents[3, n] + K * scale[n] * x, agents[4, n] + K * scale[n] * y


@vectorised
def combine(start: Row, weights: Any, slopes: Any, out: Row, lo: int, hi: int) -> None:
    """out = start + Σ weight × slope, for tuples of weights and rows."""
    for n in range(lo, hi):
        total = weights[0] * slopes[0][n]
        for j in range(1, len(weights)):
            total += weights[j] * slopes[j][n]
        out[n] = start[n] + total


@vectorised
def worst_error(state: Row, weights: Any, slopes: Any, rtol: float, atol: float, lo: int, hi: int) -> Any:
    """The largest |Σ weight × slope|, in units of the tolerance."""
    worst = atol - atol
    for n in range(lo, hi):
        total = weights[0] * slopes[0][n]
        for j in range(1, len(weights)):
            total += weights[j] * slopes[j][n]
        worst = larger(worst, abs(total) / (atol + rtol * abs(state[n])))
    return worst


@vectorised
def worst_speed(agents: ndarray, velocity: Row, gain: float, lo: int, hi: int) -> Any:
    """The largest speed, relative to the most that the agent can be pulled."""
    worst = agents.dtype.type(0)
    for n in range(lo, hi):
        worst = larger(worst, abs(velocity[n]) / (np.sqrt(agents[0, n] ** 2 + agents[1, n] ** 2) + gain))
    return worst


@vectorised
def compliance(agents: ndarray, fx: float, fy: float, re: Row, im: Row, lo: int, hi: int) -> Any:
    """Σ w/|H| and the two parts of Σ w u²/|H| at rest. They are huge if an agent points against its H."""
    total = x = y = 0.0
    for n in range(lo, hi):
        share = agents[2, n] / max((agents[0, n] + fx) * re[n] + (agents[1, n] + fy) * im[n], 1e-100)
        total += share
        x += share * (re[n] * re[n] - im[n] * im[n])
        y += share * 2 * re[n] * im[n]
    return total, x, y


@inlined
def add_by_label(agents: ndarray, label: ndarray, rows: Any, angles: bool, sums: ndarray) -> None:
    """Add w u to each label's row of `sums`. The two `rows` hold u or, for `angles`, the first holds θ."""
    for n in range(np.uint64(len(label))):
        x, y = phasor(rows[0][n]) if angles else (rows[0][n], rows[1][n])
        sums[label[n], 0] += agents[2, n] * x
        sums[label[n], 1] += agents[2, n] * y


@vectorised
def project(on_circle: Row, re: Row, im: Row, lo: int, hi: int, real: Any) -> None:
    """Put back on the unit circle the phasors that belong there."""
    for n in range(lo, hi):
        scale = real(1) / np.sqrt(re[n] * re[n] + im[n] * im[n]) if on_circle[n] else real(1)
        re[n], im[n] = scale * re[n], scale * im[n]


@vectorised
def copy(source: Row, out: Row, lo: int, hi: int) -> None:
    for n in range(lo, hi):
        out[n] = source[n]
