"""Dormand–Prince steps in all lanes at once. Each member accepts or rejects its own, and chooses the next."""

import math
from typing import Any

from sctorch.solvers.engines.fused import control
from sctorch.solvers.engines.fused.intrinsics import inlined, kernel, phasor, row_of, vectorised
from sctorch.solvers.engines.fused.lanes.layout import (
    ANCHOR_X,
    ANCHOR_Y,
    ANGLES,
    COS,
    LONGEST_STEP,
    N_STAGES,
    ON_CIRCLE,
    PER_PULL,
    SIN,
    SLOPES,
    SPEED,
    STATE,
    STEP,
    STOP,
    TIME,
    TRIAL,
    WEIGHT,
    Lanes,
    Limits,
)
from sctorch.solvers.engines.fused.tableaus import ERROR_STAGES, ERROR_WEIGHTS, TABLEAUS
from sctorch.solvers.engines.fused.vectors import (
    N_LANES,
    Vector,
    Vectors,
    as_vectors,
    largest_of_lanes,
    sum_of_lanes,
    where,
    zeros,
)

N_STEPS = 8  # between two looks at the members, each of which costs about as much as a step

_TABLEAU = TABLEAUS["dopri5"]
_LAST_SLOPE = SLOPES + 2 * N_STAGES

# The next step is this one, times a factor.


@inlined
def _row(table: Any, index: int) -> Vectors:
    return as_vectors(row_of(table, index))


@vectorised
def _set_phasors(rows: Any, slot: int, n_numbers: int) -> None:
    theta = row_of(rows, slot)
    cos = row_of(rows, COS)
    sin = row_of(rows, SIN)
    for n in range(n_numbers):
        cos[n], sin[n] = phasor(theta[n])


@kernel
def _set_slope(lanes: Lanes, slot: int, out: int) -> None:
    """Put the velocity of the state in `slot` into the slot `out`."""
    rows = lanes.rows
    bounds = lanes.bounds
    n_blocks = len(bounds) - 1
    phasors = slot
    if lanes.width == ANGLES:
        _set_phasors(rows, slot, bounds[n_blocks] * N_LANES)
        phasors = COS
    re = _row(rows, phasors)
    im = _row(rows, phasors + 1)

    weight = _row(rows, WEIGHT)
    sums = _row(lanes.sums, 0)
    for block in range(n_blocks):
        x = y = zeros()
        for n in range(bounds[block], bounds[block + 1]):
            x += weight[n] * re[n]
            y += weight[n] * im[n]
        if lanes.span > 1:
            x = sum_of_lanes(x)
            y = sum_of_lanes(y)
        sums[2 * block] = x
        sums[2 * block + 1] = y

    anchor_x = _row(rows, ANCHOR_X)
    anchor_y = _row(rows, ANCHOR_Y)
    out_x = _row(rows, out)
    out_y = _row(rows, out + 1)
    for block in range(n_blocks):
        heard = _row(lanes.matrix, block)
        fx = fy = zeros()
        for other in range(n_blocks):
            fx += heard[other] * sums[2 * other]
            fy += heard[other] * sums[2 * other + 1]
        for n in range(bounds[block], bounds[block + 1]):
            hx = anchor_x[n] + fx
            hy = anchor_y[n] + fy
            x = re[n]
            y = im[n]
            if lanes.width == ANGLES:  # dθ/dt = Im(H e^{−iθ})
                out_x[n] = hy * x - hx * y
            else:  # du/dt = (H − H̄u²)/2
                half_square_x = 0.5 * (x * x - y * y)
                half_square_y = x * y
                out_x[n] = hx * (0.5 - half_square_x) - hy * half_square_y
                out_y[n] = hy * (0.5 + half_square_x) - hx * half_square_y


@inlined
def _set_trial(rows: Any, part: int, stage: int, h: Vector, n_vectors: int) -> None:
    state = _row(rows, STATE + part)
    trial = _row(rows, TRIAL + part)
    for n in range(n_vectors):
        slope = zeros()
        for earlier in range(stage + 1):
            slope += _TABLEAU[stage, earlier] * _row(rows, SLOPES + 2 * earlier + part)[n]
        trial[n] = state[n] + h * slope


@inlined
def _project_trial(rows: Any, n_vectors: int) -> None:
    """Put back on the unit circle the classes that belong there."""
    on_circle = _row(rows, ON_CIRCLE)
    re = _row(rows, TRIAL)
    im = _row(rows, TRIAL + 1)
    for n in range(n_vectors):
        x = re[n]
        y = im[n]
        scale = where(on_circle[n] <= 0.0, 1.0, 1.0 / math.sqrt(x * x + y * y))
        re[n] = scale * x
        im[n] = scale * y


@inlined
def _error_ratio(lanes: Lanes, h: Vector, rtol: float, atol: float) -> Vector:
    """The trial's worst error, in units of the tolerance. It is infinite if any is NaN."""
    worst = total = zeros()
    for part in range(lanes.width):
        trial = _row(lanes.rows, TRIAL + part)
        for n in range(lanes.bounds[-1]):
            error = zeros()
            for term in range(len(ERROR_STAGES)):
                error += ERROR_WEIGHTS[term] * _row(lanes.rows, SLOPES + 2 * ERROR_STAGES[term] + part)[n]
            ratio = abs(error) / (atol + rtol * abs(trial[n]))
            worst = max(worst, ratio)
            total += ratio
    worst = where(total <= math.inf, h * worst, math.inf)
    return largest_of_lanes(worst) if lanes.span > 1 else worst


@inlined
def _accept(rows: Any, part: int, is_accepted: Any, n_vectors: int) -> None:
    """Make the trial the state, and its slope the first of the next step."""
    state = _row(rows, STATE + part)
    trial = _row(rows, TRIAL + part)
    slope = _row(rows, SLOPES + part)
    last_slope = _row(rows, _LAST_SLOPE + part)
    for n in range(n_vectors):
        state[n] = where(is_accepted, trial[n], state[n])
        slope[n] = where(is_accepted, last_slope[n], slope[n])


@inlined
def _step_factor(ratio: Vector) -> Vector:
    """The error goes as the fifth power of the step. Square roots, which vectors have, give 3/16 for 1/5."""
    eighth_root = math.sqrt(math.sqrt(math.sqrt(ratio)))
    factor = control.SAFETY / (eighth_root * math.sqrt(eighth_root))
    return min(max(factor, control.LEAST_FACTOR), control.GREATEST_FACTOR)


@inlined
def _speed(lanes: Lanes) -> Vector:
    per_pull = _row(lanes.rows, PER_PULL)
    worst = zeros()
    for part in range(lanes.width):
        slope = _row(lanes.rows, SLOPES + part)
        for n in range(lanes.bounds[-1]):
            worst = max(worst, abs(slope[n]) * per_pull[n])
    return largest_of_lanes(worst) if lanes.span > 1 else worst


@kernel
def advance(lanes: Lanes, limits: Limits) -> None:
    """Try `N_STEPS` steps, and set the gauges. A lane that has reached its stop takes steps of length 0."""
    rows = lanes.rows
    n_vectors = lanes.bounds[-1]
    gauges = _row(lanes.gauges, 0)
    end = gauges[STOP]

    _set_slope(lanes, STATE, SLOPES)  # which a new member lacks
    for _ in range(N_STEPS):
        t = gauges[TIME]
        arrives = end - t <= gauges[STEP]
        h = where(arrives, end - t, gauges[STEP])
        for stage in range(N_STAGES):
            for part in range(lanes.width):
                _set_trial(rows, part, stage, h, n_vectors)
            if stage + 1 == N_STAGES and lanes.width != ANGLES:
                _project_trial(rows, n_vectors)
            _set_slope(lanes, TRIAL, SLOPES + 2 * (stage + 1))

        ratio = _error_ratio(lanes, h, limits.rtol, limits.atol)
        is_accepted = ratio <= 1.0
        for part in range(lanes.width):
            _accept(rows, part, is_accepted, n_vectors)
        gauges[TIME] = where(is_accepted, where(arrives, end, t + h), t)
        next_step = min(h * _step_factor(ratio), gauges[LONGEST_STEP])
        # A step that was cut short, only because the stop was near, says nothing of the next.
        gauges[STEP] = where(is_accepted, where(arrives, gauges[STEP], next_step), next_step)
    gauges[SPEED] = _speed(lanes)
