"""Finish a member's approach to rest by Newton's method, if the flow is proven to end in the same state.

Let θ* be a steady state in which each agent points along its H*, and let a = |H*|. Write δ = θ − θ*,
r² = Σ w δ², and p = Σ w δ ie^{iθ*} over each block. With the matrix M and the blocks' weights W, let c² be
the largest of the sums Σ M² W along a row or down a column. No field is then further than c r from its
value at θ*. Let r₀ bound the present r, and let ε ≤ 1 bound both every present |δ| and 1.2 c r₀/a.

1. While r ≤ r₀, no |δ| can pass ε, since a sin ε ≥ c r₀. So δ sin δ ≥ k δ², with k = 1 − ε²/6.
2. As |e^{iδ} − 1 − iδ| ≤ δ²/2, the equations give r dr/dt ≤ −k Σ w a δ² + p·M p + 1.5 c r³.
3. Suppose that b = k a − 1.5 c r₀ − λ is positive, and that Σ w b δ² ≥ p·M p for every δ. Then dr/dt ≤ −λ r.
   That inequality says that the `resting.feedback` is at most 1, with b in the place of |H|.
4. So r stays below r₀, and the flow ends at θ*, which is stable. Each |δ| is below e^{−λt}, and each speed
   below 2 a e^{−λt}.

Nothing here needs M to be symmetric or positive. λ is chosen so that the member would be still by the
deadline, and so its status too is what the flow would give. The root is exact to `_ROUNDING`, and classes
must be as near to the unit circle, on which they are agents.
"""

import math
from typing import Any, NamedTuple

from numpy import ndarray

from sctorch.solvers.engines.fused.intrinsics import inlined, kernel, larger, vectorised
from sctorch.solvers.engines.fused.lanes.layout import ANCHOR_X, ANCHOR_Y, WEIGHT, Scratch

_ROUNDING = 1e-12  # above that of a sum over the agents, and below any speed that counts as motion
_LEAST_RATE = 1e-6  # of the gain. A residual of `_ROUNDING` then leaves the root right to a millionth.
_MOST_ITERATIONS = 8  # from a state that is near enough for the proof, about four reach the root
_ARC_PER_CHORD = 1.05  # at most, for arcs up to 1
_LEAST_STIFFNESS = 1e-100  # stands in for one that is not positive, and so gives a huge compliance
_TINY = 1e-300  # keeps a block without weight from dividing by 0


class Member(NamedTuple):
    """One member's equations, from the arrays of the same names in a `Batch`."""

    agents: ndarray  # [3, S]
    bounds: ndarray
    matrix: ndarray  # [B, B]
    gain: float
    hearing: float


@inlined
def _field(matrix: ndarray, sums: ndarray, block: int) -> tuple[float, float]:
    x = y = 0.0
    for other in range(len(matrix)):
        x += matrix[block, other] * sums[2 * other]
        y += matrix[block, other] * sums[2 * other + 1]
    return x, y


@vectorised
def _sum(agents: ndarray, phasors: ndarray, lo: int, hi: int) -> tuple[float, float]:
    x = y = 0.0
    for n in range(lo, hi):
        x += agents[WEIGHT, n] * phasors[0, n]
        y += agents[WEIGHT, n] * phasors[1, n]
    return x, y


@kernel
def set_sums(member: Member, phasors: ndarray, sums: ndarray) -> None:
    for block in range(len(member.matrix)):
        x, y = _sum(member.agents, phasors, member.bounds[block], member.bounds[block + 1])
        sums[2 * block] = x
        sums[2 * block + 1] = y


@vectorised
def _compliance(
    agents: ndarray, field: Any, phasors: ndarray, k: float, shift: float, lo: int, hi: int
) -> Any:
    xx = xy = yy = 0.0
    for n in range(lo, hi):
        x = phasors[0, n]
        y = phasors[1, n]
        alignment = (agents[ANCHOR_X, n] + field[0]) * x + (agents[ANCHOR_Y, n] + field[1]) * y
        share = agents[WEIGHT, n] / max(k * alignment - shift, _LEAST_STIFFNESS)
        xx += share * y * y
        xy -= share * x * y
        yy += share * x * x
    return xx, xy, yy


@kernel
def set_compliance(
    member: Member, phasors: ndarray, sums: ndarray, k: float, shift: float, out: ndarray
) -> None:
    """Fill `out` `[B, 3]` with the entries xx, xy and yy of C = Σ w t tᵀ/(k H·u − shift), where t = iu."""
    for block in range(len(member.matrix)):
        field = _field(member.matrix, sums, block)
        lo = member.bounds[block]
        hi = member.bounds[block + 1]
        out[block, 0], out[block, 1], out[block, 2] = _compliance(
            member.agents, field, phasors, k, shift, lo, hi
        )


@vectorised
def _align(agents: ndarray, field: Any, out: ndarray, lo: int, hi: int) -> tuple[float, float, float]:
    """Store H/|H|. Returns its weighted sum, and the largest 1/|H|."""
    x = y = softest = 0.0
    for n in range(lo, hi):
        hx = agents[ANCHOR_X, n] + field[0]
        hy = agents[ANCHOR_Y, n] + field[1]
        softness = 1 / math.sqrt(hx * hx + hy * hy)
        softest = larger(softest, softness)
        out[0, n] = hx * softness
        out[1, n] = hy * softness
        x += agents[WEIGHT, n] * hx * softness
        y += agents[WEIGHT, n] * hy * softness
    return x, y, softest


@kernel
def _eliminate(system: ndarray) -> bool:
    """Solve for the last column, in place. Returns whether every pivot was positive.

    For a symmetric matrix, that is whether it is positive definite.
    """
    size = len(system)
    is_positive = True
    for pivot in range(size):
        is_positive &= system[pivot, pivot] > 0
        per_pivot = 1 / system[pivot, pivot]
        for row in range(size):
            if row != pivot:
                factor = system[row, pivot] * per_pivot
                for column in range(pivot + 1, size + 1):
                    system[row, column] -= factor * system[pivot, column]
    for row in range(size):
        system[row, size] /= system[row, row]
    return is_positive


@inlined
def _set_newton_matrix(matrix: ndarray, compliance: ndarray, system: ndarray) -> None:
    """I − C M. Entry (i, j) of a block of C is its number i + j."""
    for row in range(len(system)):
        for column in range(len(system)):
            loop = compliance[row // 2, row % 2 + column % 2] * matrix[row // 2, column // 2]
            system[row, column] = (row == column) - loop


@inlined
def _find_root(member: Member, scratch: Scratch) -> float:
    """Solve sums = Σ w H/|H|, starting from the present sums. Returns the least |H|, or 0 on failure."""
    sums = scratch.sums
    system = scratch.system
    set_sums(member, scratch.phasors, sums)
    last_residual = math.inf
    for _ in range(_MOST_ITERATIONS):
        residual = softest = 0.0
        for block in range(len(member.matrix)):
            field = _field(member.matrix, sums, block)
            lo = member.bounds[block]
            hi = member.bounds[block + 1]
            x, y, softness = _align(member.agents, field, scratch.root, lo, hi)
            softest = max(softest, softness)
            system[2 * block, -1] = x - sums[2 * block]
            system[2 * block + 1, -1] = y - sums[2 * block + 1]
            residual += abs(system[2 * block, -1]) + abs(system[2 * block + 1, -1])
        if residual <= _ROUNDING:
            return 1 / softest
        if not residual < last_residual:
            break
        last_residual = residual

        set_compliance(member, scratch.root, sums, 1.0, 0.0, scratch.compliance)
        _set_newton_matrix(member.matrix, scratch.compliance, system)
        _eliminate(system)  # a poor pivot can only keep it from converging
        for row in range(len(sums)):
            sums[row] += system[row, -1]
    return 0.0


@inlined
def _feedback_is_below_one(matrix: ndarray, compliance: ndarray, system: ndarray) -> bool:
    """Whether I − √C M √C is positive definite. `compliance` is overwritten with √C."""
    for block in range(len(matrix)):
        xx = compliance[block, 0]
        xy = compliance[block, 1]
        yy = compliance[block, 2]
        root_of_det = math.sqrt(max(xx * yy - xy * xy, 0.0))
        scale = 1 / math.sqrt(xx + yy + 2 * root_of_det + _TINY)
        compliance[block, 0] = scale * (xx + root_of_det)
        compliance[block, 1] = scale * xy
        compliance[block, 2] = scale * (yy + root_of_det)

    for row in range(len(system)):
        for column in range(len(system)):
            g, i = divmod(row, 2)
            h, j = divmod(column, 2)
            product = compliance[g, i] * compliance[h, j] + compliance[g, i + 1] * compliance[h, j + 1]
            system[row, column] = (row == column) - product * (matrix[g, h] + matrix[h, g]) / 2
    return _eliminate(system)


@vectorised
def _distances(agents: ndarray, phasors: ndarray, root: ndarray) -> tuple[float, float, float]:
    """Bounds on r and on every |δ|, and how far the phasors are from the unit circle."""
    mean = largest = off_circle = 0.0
    for n in range(phasors.shape[1]):
        x = phasors[0, n]
        y = phasors[1, n]
        gap_x = x - root[0, n]
        gap_y = y - root[1, n]
        squared_chord = gap_x * gap_x + gap_y * gap_y
        mean += agents[WEIGHT, n] * squared_chord
        largest = larger(largest, squared_chord)
        off_circle = larger(off_circle, abs(1 - x * x - y * y))
    return _ARC_PER_CHORD * math.sqrt(mean), _ARC_PER_CHORD * math.sqrt(largest), off_circle


@kernel
def finish(member: Member, scratch: Scratch, time_left: float, rest: float) -> bool:
    """Whether the flow from `scratch.phasors` surely rests, in the time left, at what is put in `root`."""
    least_pull = _find_root(member, scratch)
    if not least_pull > 0:
        return False
    r, largest_turn, off_circle = _distances(member.agents, scratch.phasors, scratch.root)
    epsilon = max(largest_turn, 1.2 * member.hearing * r / least_pull)
    k = 1 - epsilon * epsilon / 6
    rate = max(math.log(2 / rest) / time_left, _LEAST_RATE * member.gain)
    shift = 1.5 * member.hearing * r + rate
    if not (off_circle <= _ROUNDING and epsilon <= 1 and k * least_pull > shift):
        return False
    set_compliance(member, scratch.root, scratch.sums, k, shift, scratch.compliance)
    return _feedback_is_below_one(member.matrix, scratch.compliance, scratch.system)
