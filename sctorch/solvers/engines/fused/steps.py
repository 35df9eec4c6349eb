"""Single steps of one member of a batch, and the measures of its error and of its rest."""

from typing import Any

from numpy import ndarray

from sctorch.solvers.engines.fused import passes
from sctorch.solvers.engines.fused.clock import is_scheduled
from sctorch.solvers.engines.fused.intrinsics import SMALL_ANGLE, TINY_ANGLE, inlined, kernel, row_of
from sctorch.solvers.engines.fused.member import (
    COS,
    ON_CIRCLE,
    SIN,
    SLOPES,
    STATE,
    TRIAL,
    Member,
    field_on,
    listen,
    measure,
    move_clock,
    phasor_rows,
    pull_changes,
    row,
    set_slope,
)
from sctorch.solvers.engines.fused.tableaus import ERROR_STAGES
from sctorch.solvers.engines.fused.team import add_posts, largest_of, meet, my_agents, next_posts

_RENEW_EVERY = 64  # Euler steps, after which turned phasors are replaced before their rounding adds up
_LEAN_FROM = 2**22  # bytes in a row; rows that are longer do not stay in cache


@kernel
def start(member: Member) -> None:
    """Measure the state, and take its slope."""
    measure(member, STATE)
    set_slope(member, STATE, SLOPES)


@inlined
def _terms(member: Member, weights: ndarray, h: float, part: int, stages: Any) -> Any:
    """Six weights, times h, and the rows of the slopes that they multiply, which are those of `stages`.

    They are tuples because the compiler knows a tuple's length, and so unrolls the sum over it.
    """
    real = member.work.dtype.type
    scaled_weights = (
        real(h * weights[0]),
        real(h * weights[1]),
        real(h * weights[2]),
        real(h * weights[3]),
        real(h * weights[4]),
        real(h * weights[5]),
    )
    slopes = (
        row(member, SLOPES + stages[0], part),
        row(member, SLOPES + stages[1], part),
        row(member, SLOPES + stages[2], part),
        row(member, SLOPES + stages[3], part),
        row(member, SLOPES + stages[4], part),
        row(member, SLOPES + stages[5], part),
    )
    return scaled_weights, slopes


@inlined
def _project_trial(member: Member) -> None:
    if member.projects:
        lo, hi = my_agents(member.team)
        re = row(member, TRIAL)
        im = row(member, TRIAL, 1)
        on_circle = row_of(member.work, ON_CIRCLE)
        passes.project(on_circle, re, im, lo, hi, member.work.dtype.type)


@inlined
def _share_of_step(tableau: ndarray, stage: int) -> float:
    """How far into the step a stage lies."""
    share = 0.0
    for column in range(tableau.shape[1]):
        share += tableau[stage, column]
    return share


@kernel
def runge_kutta(member: Member, tableau: ndarray, t: float, h: float) -> None:
    """Put the state at the time t + h into TRIAL, measured, and its slope into the last slot of slopes."""
    lo, hi = my_agents(member.team)
    for stage in range(len(tableau)):
        # Later slopes have no weight, but their slots may hold NaN. The newest slope stands in for them.
        known = (0, min(1, stage), min(2, stage), min(3, stage), min(4, stage), min(5, stage))
        for part in range(member.width):
            weights, slopes = _terms(member, tableau[stage], h, part, known)
            passes.combine(row(member, STATE, part), weights, slopes, row(member, TRIAL, part), lo, hi)
        if stage + 1 == len(tableau):
            _project_trial(member)
        if is_scheduled(member.clock):
            move_clock(member, t + h * _share_of_step(tableau, stage))
        measure(member, TRIAL)
        set_slope(member, TRIAL, SLOPES + stage + 1)


@inlined
def accept(member: Member, n_stages: int) -> None:
    """Make the trial the state, and its slope the first of the next step."""
    lo, hi = my_agents(member.team)
    for part in range(member.width):
        passes.copy(row(member, TRIAL, part), row(member, STATE, part), lo, hi)
        passes.copy(row(member, SLOPES + n_stages, part), row(member, SLOPES, part), lo, hi)


@inlined
def error_ratio(member: Member, error_weights: ndarray, h: float, rtol: float, atol: float) -> float:
    """The Dormand–Prince estimate of the trial's error, in units of the tolerance."""
    lo, hi = my_agents(member.team)
    real = member.work.dtype.type
    worst = 0.0
    for part in range(member.width):
        weights, slopes = _terms(member, error_weights, h, part, ERROR_STAGES)
        trial = row(member, TRIAL, part)
        worst = max(worst, passes.worst_error(trial, weights, slopes, real(rtol), real(atol), lo, hi))
    return largest_of(member.team, worst)


@kernel
def mobius(member: Member, t: float, h: float) -> None:
    """As `runge_kutta` with one stage, by half a step to find H and then a whole one."""
    team = member.team
    real = member.work.dtype.type
    u = phasor_rows(member, STATE)
    out = phasor_rows(member, TRIAL)
    if is_scheduled(member.clock):  # each part takes the schedules from its own middle
        move_clock(member, t + h / 4)
        if pull_changes(member):
            start(member)
    for length in (h / 2, h):
        for tile in range(team.first_tile, team.end_tile):
            fx, fy = field_on(member, team.blocks[tile])
            lo = team.bounds[tile]
            hi = team.bounds[tile + 1]
            passes.mobius(member.agents, fx, fy, real(length), u, out, lo, hi)
        if length == h:
            _project_trial(member)
        move_clock(member, t + length)
        measure(member, TRIAL)
    set_slope(member, TRIAL, SLOPES + 1)


@inlined
def _is_lean(member: Member) -> bool:
    """Whether Euler steps leave the rows of phasors out of date. To listen needs them at every step."""
    is_large = member.work.shape[1] * member.work.itemsize > _LEAN_FROM
    return is_large and member.equal_weights and not pull_changes(member)


@inlined
def euler(member: Member, t: float, h: float, number: int) -> None:
    """The agent model's Euler step `number`, in one pass and in place. It leaves no slope behind."""
    team = member.team
    agents = member.agents
    posts = next_posts(team)
    theta = row(member, STATE)
    cos = row_of(member.work, COS)
    sin = row_of(member.work, SIN)
    rows = (theta, cos, sin)
    step = member.work.dtype.type(h)
    squared_turns = member.squared_turns
    lean = _is_lean(member)
    renew = (number + 1) % _RENEW_EVERY == 0 and not lean

    for place in range(team.first_tile, team.end_tile):
        # Every other step goes backwards, to begin with what is still in cache.
        tile = team.first_tile + team.end_tile - 1 - place if number % 2 else place
        lo = team.bounds[tile]
        hi = team.bounds[tile + 1]
        field = field_on(member, team.blocks[tile])

        # Turns that were well within the reach of the shortest series will probably be so again.
        tiny = not lean and number > 0 and squared_turns[tile] < TINY_ANGLE**2 / 2

        # Constant flags give each case a loop of its own.
        if lean:
            x, y, squared_turns[tile] = passes.euler_turn(
                agents, field, step, rows, lo, hi, tiny=False, equal=True, lean=True
            )
        elif member.equal_weights and tiny:
            x, y, squared_turns[tile] = passes.euler_turn(
                agents, field, step, rows, lo, hi, tiny=True, equal=True, lean=False
            )
        elif member.equal_weights:
            x, y, squared_turns[tile] = passes.euler_turn(
                agents, field, step, rows, lo, hi, tiny=False, equal=True, lean=False
            )
        else:
            x, y, squared_turns[tile] = passes.euler_turn(
                agents, field, step, rows, lo, hi, tiny=False, equal=False, lean=False
            )

        # θ is right however far it turned, so phasors that outran their series are made from it anew.
        if squared_turns[tile] > (TINY_ANGLE if tiny else SMALL_ANGLE) ** 2 or renew:
            x, y = passes.set_phasors(agents, theta, cos, sin, lo, hi)
        posts[2 * tile] = x
        posts[2 * tile + 1] = y

    add_posts(team, posts, member.sums)
    move_clock(member, t + h)
    if pull_changes(member):
        listen(member, cos, sin)


@kernel
def preview_euler(member: Member, h: float, sums: ndarray) -> None:
    """Fill `sums` `[B, 2]` as an Euler step of h would, in one pass that leaves the member as it is."""
    team = member.team
    agents = member.agents
    posts = next_posts(team)
    theta = row(member, STATE)
    cos = row_of(member.work, COS)
    sin = row_of(member.work, SIN)
    rows = (theta, cos, sin)
    step = member.work.dtype.type(h)

    for tile in range(team.first_tile, team.end_tile):
        lo = team.bounds[tile]
        hi = team.bounds[tile + 1]
        field = field_on(member, team.blocks[tile])
        lean = _is_lean(member)
        if lean:
            x, y, squared_turn = passes.euler_preview(agents, field, step, rows, lo, hi, lean=True)
            if squared_turn > SMALL_ANGLE**2:  # it outran the series
                passes.set_phasors(agents, theta, cos, sin, lo, hi)
                lean = False
        if not lean:
            x, y, _ = passes.euler_preview(agents, field, step, rows, lo, hi, lean=False)
        posts[2 * tile] = x
        posts[2 * tile + 1] = y
    add_posts(team, posts, sums)


@kernel
def speed(member: Member, slot: int, gain: float) -> float:
    """The largest relative speed, by the slope in `slot`."""
    lo, hi = my_agents(member.team)
    real = member.work.dtype.type
    worst = 0.0
    for part in range(member.width):
        velocity = row(member, slot, part)
        worst = max(worst, passes.worst_speed(member.agents, velocity, real(gain), lo, hi))
    return largest_of(member.team, worst)


@kernel
def set_compliance(member: Member, slot: int, out: ndarray) -> None:
    """Fill `out` `[B, 3]` for the state last measured. The first thread of a team does this alone."""
    team = member.team
    re, im = phasor_rows(member, slot)
    if team.rank == 0:
        for tile, block in enumerate(team.blocks):
            fx, fy = field_on(member, block)
            lo = team.bounds[tile]
            hi = team.bounds[tile + 1]
            sums = passes.compliance(member.agents, fx, fy, re, im, lo, hi)
            for part in range(3):
                out[block, part] += sums[part]
    meet(team)  # or the others would load the next member over these rows
