"""Single steps of one member of a batch.

A state has `width` rows in `work`: θ, or the two parts of u = ᾱ. The rows are laid out in slots.
"""

from typing import Any, NamedTuple

from numpy import ndarray

from sctorch.solvers.engines.fused import passes
from sctorch.solvers.engines.fused.intrinsics import SMALL_ANGLE, TINY_ANGLE, Row, inlined, kernel, row_of
from sctorch.solvers.engines.fused.team import Team, add_posts, largest_of, meet, my_posts

STATE, TRIAL, SLOPES = 0, 1, 2  # slots; the last two rows of `work` hold the agent model's phasors
ON_CIRCLE = -1  # the other model keeps there which classes belong on the unit circle
RENEW_EVERY = 64  # Euler steps, after which turned phasors are replaced before their rounding adds up
LEAN_FROM = 2**22  # bytes in a row


class Network(NamedTuple):
    """The edges, as `Wiring` describes them; all empty under block coupling."""

    offsets: ndarray
    source: ndarray
    weight: ndarray
    scale: ndarray
    pairs: ndarray  # [N, 2]: the phasors that neighbours read


class Member(NamedTuple):
    width: int
    equal_weights: bool
    projects: bool  # whether any class belongs on the unit circle
    agents: ndarray  # [3 or 5, N]
    matrix: ndarray  # [G, G]
    network: Network
    K: float  # on the network
    work: ndarray  # [rows, N]
    sums: ndarray  # [G, 2]: W z for each group, at the state last measured
    turns: ndarray  # [S]: the largest squared turn in each segment's last Euler step
    team: Team


@inlined
def row(member: Member, slot: int, part: int = 0) -> Row:
    return row_of(member.work, slot * member.width + part)


@inlined
def span(team: Team) -> tuple[int, int]:
    """The agents of this thread."""
    return team.edges[team.first], team.edges[team.last]


@inlined
def field_on(member: Member, group: int) -> tuple[Any, Any]:
    x = y = 0.0
    for other in range(len(member.sums)):
        x += member.matrix[group, other] * member.sums[other, 0]
        y += member.matrix[group, other] * member.sums[other, 1]
    real = member.work.dtype.type
    return real(x), real(y)


@kernel
def listen(member: Member, re: Row, im: Row) -> None:
    """Let each agent hear these phasors over the network. The next sum keeps them from changing too soon."""
    lo, hi = span(member.team)
    passes.interleave(re, im, member.network.pairs, lo, hi)
    meet(member.team)
    passes.hear(member.agents, member.network, member.work.dtype.type(member.K), lo, hi)


@inlined
def phasor_rows(member: Member, slot: int) -> tuple[Row, Row]:
    """The phasors of the state in `slot`, which was the last measured."""
    if member.width == 1:
        return row_of(member.work, -2), row_of(member.work, -1)
    return row(member, slot), row(member, slot, 1)


@inlined
def measure(member: Member, slot: int) -> None:
    """Set the sums, and the phasors, to those of the state in `slot`."""
    team, agents, work, posts = member.team, member.agents, member.work, my_posts(member.team)
    for i in range(team.first, team.last):
        lo, hi = team.edges[i], team.edges[i + 1]
        if member.width == 1:
            x, y = passes.set_phasors(agents, row(member, slot), row_of(work, -2), row_of(work, -1), lo, hi)
        else:
            x, y = passes.sum_phasors(agents, row(member, slot), row(member, slot, 1), lo, hi)
        posts[2 * i], posts[2 * i + 1] = x, y
    add_posts(team, posts, member.sums)
    if len(member.network.scale):
        re, im = phasor_rows(member, slot)
        listen(member, re, im)


@inlined
def set_slope(member: Member, slot: int, out: int) -> None:
    """Put the velocity of the state in `slot`, which was the last measured, into the slot `out`."""
    team, agents, work = member.team, member.agents, member.work
    for i in range(team.first, team.last):
        lo, hi = team.edges[i], team.edges[i + 1]
        fx, fy = field_on(member, team.groups[i])
        if member.width == 1:
            passes.angle_velocity(
                agents, fx, fy, row_of(work, -2), row_of(work, -1), row(member, out), lo, hi
            )
        else:
            u, slope = (row(member, slot), row(member, slot, 1)), (row(member, out), row(member, out, 1))
            passes.phasor_velocity(agents, fx, fy, u, slope, lo, hi)


@kernel
def start(member: Member) -> None:
    """Measure the state, and take its slope."""
    measure(member, STATE)
    set_slope(member, STATE, SLOPES)


@inlined
def _terms(member: Member, weights: ndarray, h: float, part: int, slots: Any) -> Any:
    """Six weights, times h, and the rows of the slopes that they multiply."""
    real, (a, b, c, d, e, f) = member.work.dtype.type, slots
    w = weights
    return (
        (real(h * w[0]), real(h * w[1]), real(h * w[2]), real(h * w[3]), real(h * w[4]), real(h * w[5])),
        (
            row(member, SLOPES + a, part),
            row(member, SLOPES + b, part),
            row(member, SLOPES + c, part),
            row(member, SLOPES + d, part),
            row(member, SLOPES + e, part),
            row(member, SLOPES + f, part),
        ),
    )


@inlined
def _project_trial(member: Member) -> None:
    if member.projects:
        lo, hi = span(member.team)
        re, im = row(member, TRIAL), row(member, TRIAL, 1)
        passes.project(row_of(member.work, ON_CIRCLE), re, im, lo, hi, member.work.dtype.type)


@kernel
def runge_kutta(member: Member, tableau: ndarray, h: float) -> None:
    """Put the state after a time h into TRIAL, measured, and its slope into the last slot of slopes."""
    lo, hi = span(member.team)
    for i in range(len(tableau)):
        known = (0, min(1, i), min(2, i), min(3, i), min(4, i), min(5, i))  # the rest have no weight
        for part in range(member.width):
            weights, slopes = _terms(member, tableau[i], h, part, known)
            passes.combine(row(member, STATE, part), weights, slopes, row(member, TRIAL, part), lo, hi)
        if i + 1 == len(tableau):
            _project_trial(member)
        measure(member, TRIAL)
        set_slope(member, TRIAL, SLOPES + i + 1)


@inlined
def accept(member: Member, stages: int) -> None:
    """Make the trial the state."""
    lo, hi = span(member.team)
    for part in range(member.width):
        passes.copy(row(member, TRIAL, part), row(member, STATE, part), lo, hi)
        passes.copy(row(member, SLOPES + stages, part), row(member, SLOPES, part), lo, hi)


@inlined
def error_ratio(member: Member, error_weights: ndarray, h: float, rtol: float, atol: float) -> float:
    """The Dormand–Prince estimate of the trial's error, in units of the tolerance."""
    (lo, hi), real, worst = span(member.team), member.work.dtype.type, 0.0
    for part in range(member.width):
        weights, slopes = _terms(member, error_weights, h, part, (0, 2, 3, 4, 5, 6))
        trial = row(member, TRIAL, part)
        worst = max(worst, passes.worst_error(trial, weights, slopes, real(rtol), real(atol), lo, hi))
    return largest_of(member.team, worst)


@kernel
def mobius(member: Member, h: float) -> None:
    """As `runge_kutta` with one stage, by half a step to find H and then a whole one."""
    team, real = member.team, member.work.dtype.type
    u, out = phasor_rows(member, STATE), phasor_rows(member, TRIAL)
    for length in (h / 2, h):
        for i in range(team.first, team.last):
            fx, fy = field_on(member, team.groups[i])
            passes.mobius(member.agents, fx, fy, real(length), u, out, team.edges[i], team.edges[i + 1])
        if length == h:
            _project_trial(member)
        measure(member, TRIAL)
    set_slope(member, TRIAL, SLOPES + 1)


@inlined
def is_lean(member: Member) -> bool:
    """Whether Euler steps leave the rows of phasors out of date."""
    large = member.work.shape[1] * member.work.itemsize > LEAN_FROM
    return large and member.equal_weights and not len(member.network.scale)


@inlined
def euler(member: Member, h: float, number: int) -> None:
    """The agent model's Euler step `number`, in one pass and in place. It leaves no slope behind."""
    team, agents, work, posts = member.team, member.agents, member.work, my_posts(member.team)
    theta, cos, sin = rows = row(member, STATE), row_of(work, -2), row_of(work, -1)
    step, turns = work.dtype.type(h), member.turns
    lean = is_lean(member)
    renew = (number + 1) % RENEW_EVERY == 0 and not lean
    for place in range(team.first, team.last):
        i = team.first + team.last - 1 - place if number % 2 else place  # begin with what is still in cache
        lo, hi, field = team.edges[i], team.edges[i + 1], field_on(member, team.groups[i])
        tiny = not lean and number > 0 and turns[i] < TINY_ANGLE**2 / 2
        if lean:  # constant flags give each case a loop of its own
            x, y, turns[i] = passes.euler_turn(agents, field, step, rows, False, True, True, lo, hi)
        elif member.equal_weights and tiny:
            x, y, turns[i] = passes.euler_turn(agents, field, step, rows, True, True, False, lo, hi)
        elif member.equal_weights:
            x, y, turns[i] = passes.euler_turn(agents, field, step, rows, False, True, False, lo, hi)
        else:
            x, y, turns[i] = passes.euler_turn(agents, field, step, rows, False, False, False, lo, hi)
        if turns[i] > (TINY_ANGLE if tiny else SMALL_ANGLE) ** 2 or renew:
            x, y = passes.set_phasors(agents, theta, cos, sin, lo, hi)
        posts[2 * i], posts[2 * i + 1] = x, y
    add_posts(team, posts, member.sums)
    if len(member.network.scale):
        listen(member, cos, sin)


@kernel
def speed(member: Member, slot: int, gain: float) -> float:
    """The largest relative speed, by the slope in `slot`."""
    (lo, hi), real, worst = span(member.team), member.work.dtype.type, 0.0
    for part in range(member.width):
        worst = max(worst, passes.worst_speed(member.agents, row(member, slot, part), real(gain), lo, hi))
    return largest_of(member.team, worst)


@kernel
def set_compliance(member: Member, slot: int, out: ndarray) -> None:
    """Fill `out` `[G, 3]` for the state last measured. The first thread of a team does this alone."""
    team, (re, im) = member.team, phasor_rows(member, slot)
    if team.rank == 0:
        for i, group in enumerate(team.groups):
            fx, fy = field_on(member, group)
            sums = passes.compliance(member.agents, fx, fy, re, im, team.edges[i], team.edges[i + 1])
            for part in range(3):
                out[group, part] += sums[part]
    meet(team)
