"""One pass over a range of vectors. Each that makes new phasors returns the two parts of Σ w u, lane by lane.

An agent is a phasor u = x + iy, and an angle in turns. Euler–Maruyama moves the angle, and makes the phasor
from it. The Möbius scheme moves the phasor, and keeps the angle only near enough to know its whole turns.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sctorch.solvers.engines.fused.intrinsics import Pointer, inlined, kernel, shortened
from sctorch.solvers.engines.fused.normals import half_tangent, horner, phasor_of_tangent, phasor_of_turns
from sctorch.solvers.engines.fused.passes import LARGEST_SQUARE
from sctorch.solvers.engines.fused.vectors import Vector, Vectors, gathered, holds_in_all, where, zeros

PER_TURN = 1 / math.tau
STRIP = 32  # vectors. Two short loops over so few, which stay in the first cache, beat one long loop.

_NEWTON_STEPS = 4  # each cubes the error of an angle, which begins under 1.3 radians

# The Möbius step needs √(a² + (a/sinh a)²), where a = |H|h/2, and sinh is its series up to a⁷.
_SINH = (1 / 5040, 1 / 120, 1 / 6, 1.0)  # sinh(a)/a, in a²
_REACH = 1 / 8  # up to this a, five terms of a polynomial give that root to rounding
_ROOT_TAYLOR = [1, 1 / 3, -1 / 45, 2 / 945, -379 / 1814400, 13 / 680400, -2213 / 2286144000]
_ROOT = shortened(_ROOT_TAYLOR, _REACH, 5)
_NEAR = 1 / 2  # up to this a, an agent turns by under a radian, and its rough angle need not follow


class Rows(NamedTuple):
    """A pack's agents, as rows of vectors."""

    pull_x: Vectors
    pull_y: Vectors
    weight: Vectors
    x: Vectors
    y: Vectors
    angle: Vectors


@inlined
def set_phasors(rows: Rows, lo: int, hi: int) -> Any:
    """Make the phasors from the angles."""
    sum_x = sum_y = zeros()
    for n in range(lo, hi):
        x, y = phasor_of_turns(rows.angle[n])
        rows.x[n] = x
        rows.y[n] = y
        sum_x += rows.weight[n] * x
        sum_y += rows.weight[n] * y
    return sum_x, sum_y


@inlined
def exact_angles(rows: Rows, out: Vectors, lo: int, hi: int) -> None:
    """The angles of the phasors, with the whole turns of the rough ones: θ ← θ + sin(arg u − θ)."""
    for n in range(lo, hi):
        angle = rows.angle[n]
        for _ in range(_NEWTON_STEPS):
            cos, sin = phasor_of_turns(angle)
            angle += PER_TURN * (rows.y[n] * cos - rows.x[n] * sin)
        out[n] = angle


@inlined
def euler(rows: Rows, field: Any, h: float, lo: int, hi: int) -> None:
    """Add an Euler step to the angles, and leave the phasors as they were."""
    fx, fy = field
    for n in range(lo, hi):
        velocity = (rows.pull_y[n] + fy) * rows.x[n] - (rows.pull_x[n] + fx) * rows.y[n]
        rows.angle[n] += (PER_TURN * h) * velocity


@inlined
def add_noise(rows: Rows, normals: Pointer, places: Pointer, spread: Vector, lo: int, hi: int) -> None:
    """Add `spread` × ξ to the angles, and leave the phasors as they were."""
    for n in range(lo, hi):
        rows.angle[n] += spread * gathered(normals, places, n)


@inlined
def turn(
    rows: Rows, normals: Pointer, places: Pointer, spread: Vector, room: Vectors, lo: int, hi: int
) -> Any:
    """Turn the phasors by `spread` × ξ turns, and bring the rough angles up to date."""
    sum_x = sum_y = zeros()
    for first in range(lo, hi, STRIP):
        count = min(STRIP, hi - first)
        for i in range(count):
            n = first + i
            # Since the last turn an agent has drifted too little to leave any doubt of its whole turns.
            within_turn = math.copysign(0.25 - 0.25 * rows.x[n], rows.y[n])  # right to a third of a radian
            turns = spread * gathered(normals, places, n)
            rows.angle[n] = np.rint(rows.angle[n] - within_turn) + within_turn + turns
            room[2 * i], room[2 * i + 1] = half_tangent(turns)
        for i in range(count):
            n = first + i
            cos, sin = phasor_of_tangent(room[2 * i], room[2 * i + 1])
            x = rows.x[n] * cos - rows.y[n] * sin
            y = rows.y[n] * cos + rows.x[n] * sin
            rows.x[n] = x
            rows.y[n] = y
            sum_x += rows.weight[n] * x
            sum_y += rows.weight[n] * y
    return sum_x, sum_y


@inlined
def _rough_turn(x: Vector, y: Vector, vx: Vector, vy: Vector) -> Vector:
    """Twice the angle from u to v, which is acute, in turns. It is right to a seventh of a radian."""
    along = vx * x + vy * y
    across = vy * x - vx * y
    return 0.5 * across / (abs(along) + abs(across))


@kernel
def _aim_the_strong(
    rows: Rows, field: Any, k: float, is_final: bool, axes: Vectors, lo: int, hi: int
) -> None:
    """Put right the axes that are beyond the polynomial's reach. If an agent turns far, its angle follows."""
    fx, fy = field
    for n in range(lo, hi):
        hx = rows.pull_x[n] + fx
        hy = rows.pull_y[n] + fy
        squared = hx * hx + hy * hy
        is_weak = squared <= (_REACH / k) ** 2
        if holds_in_all(is_weak):
            continue
        # The axis is stretched by the series, which spares a division.
        series = horner(_SINH, min((k * k) * squared, float(LARGEST_SQUARE)))
        length = math.sqrt(squared * series * series + 1 / k**2)
        vx = series * hx + length * rows.x[n]
        vy = series * hy + length * rows.y[n]
        i = 2 * (n - lo)
        axes[i] = where(is_weak, axes[i], vx)
        axes[i + 1] = where(is_weak, axes[i + 1], vy)

        stays_near = squared <= (_NEAR / k) ** 2
        if is_final and not holds_in_all(stays_near):
            rows.angle[n] += where(stays_near, 0.0, _rough_turn(rows.x[n], rows.y[n], vx, vy))


@inlined
def mobius(
    rows: Rows, field: Any, h: float, out: Any, is_final: bool, axes: Vectors, lo: int, hi: int
) -> Any:
    """`out` = (u + b)/(1 + b̄u), where b = tanh(|H|h/2) H/|H|. If that `is_final`, the rough angles follow.

    On the unit circle this is the reflection of u in the line through u + b, or through any multiple of that,
    such as the axis v = H + u|H|/|b|. So one division is enough, and |u| stays as it is.
    """
    fx, fy = field
    out_x, out_y = out
    # |H|/|b| = root/k, as a polynomial in |H|².
    k = h / 2
    root = (_ROOT[0] * k**7, _ROOT[1] * k**5, _ROOT[2] * k**3, _ROOT[3] * k, _ROOT[4] / k)

    sum_x = sum_y = zeros()
    for first in range(lo, hi, STRIP):
        count = min(STRIP, hi - first)
        largest = zeros()
        for i in range(count):
            n = first + i
            hx = rows.pull_x[n] + fx
            hy = rows.pull_y[n] + fy
            squared = hx * hx + hy * hy
            largest = max(squared, largest)
            length = horner(root, squared)
            vx = hx + length * rows.x[n]
            vy = hy + length * rows.y[n]
            axes[2 * i] = vx
            axes[2 * i + 1] = vy
        if not holds_in_all(largest <= (_REACH / k) ** 2):
            _aim_the_strong(rows, field, k, is_final, axes, first, first + count)

        for i in range(count):
            n = first + i
            vx = axes[2 * i]
            vy = axes[2 * i + 1]
            ux = rows.x[n]
            uy = rows.y[n]
            along = vx * ux + vy * uy
            twice_shadow = (along + along) / (vx * vx + vy * vy)
            x = twice_shadow * vx - ux
            y = twice_shadow * vy - uy
            out_x[n] = x
            out_y[n] = y
            sum_x += rows.weight[n] * x
            sum_y += rows.weight[n] * y
    return sum_x, sum_y
