"""Single steps of one member. Each begins and ends with the sums of its state known."""

import math
from typing import Any

import numpy as np

from sctorch.solvers.engines.fused import control
from sctorch.solvers.engines.fused.clock import enter_piece
from sctorch.solvers.engines.fused.intrinsics import inlined, keep_loops_rolled, kernel, merged, row_of
from sctorch.solvers.engines.fused.loop import NEGLIGIBLE_RATIO, PROGRESS_EVERY, Stepping
from sctorch.solvers.engines.fused.sphere import passes, turns
from sctorch.solvers.engines.fused.sphere.listening import listen
from sctorch.solvers.engines.fused.sphere.member import OTHER, STATE, TRIAL, Member
from sctorch.solvers.engines.fused.sphere.sums import gather
from sctorch.solvers.engines.fused.team import stopped
from sctorch.solvers.methods import ON_THE_GRID

# The rows of `Stepping.error_weights`, as `passes.largest_in_units` takes them.
_ERROR = 0
_VELOCITY = 1


@merged
def begin_from(member: Member, slot: int) -> None:
    """Copy the one in `slot` to the state, and find its sums."""
    passes.measure(member, np.int64(slot), np.int64(STATE))  # a plain number would compile the pass again
    gather(member)


@inlined
def _enter_piece(member: Member, t: float) -> float:
    """Follow the schedules as they are just after t. Returns the time of their next break."""
    return enter_piece(member.clock, member.batch.schedules, member.number, t)


@kernel
def _drift(
    member: Member, stepping: Stepping, t: float, h: float, start: int, end: int, knows_H: bool
) -> None:
    """A step of the method, from the slot `start` to the slot `end`, which may be the same.

    It `knows_H` if the member has just listened to the start.
    """
    keep_loops_rolled()
    shares = member.batch.shares
    latest = start
    for stage in range(len(shares)):
        if stage > 0 or not knows_H:
            listen(member, latest, t + h * shares[stage])
        is_last = stage + 1 == len(shares)
        out = end if is_last else TRIAL
        if stepping.mobius:  # half the way to find H, and then the whole way
            passes.mobius(member, h if is_last else h / 2, start, out)
        else:
            weights = row_of(stepping.tableau, stage)
            passes.runge_kutta_stage(member, weights, stage, h, (start, latest, out), is_last)
        gather(member)
        latest = out


@merged
def fixed_step(member: Member, stepping: Stepping, number: int, h: float, end: int) -> None:
    """The step `number`, from the state to the slot `end`. With noise it is as `solvers.noise` defines it."""
    is_noisy = member.batch.bath.n_draws > 0
    n_drifts = 2 if is_noisy and stepping.mobius else 1
    rounding = ON_THE_GRID * stepping.step
    start: Any = np.int64(STATE)
    t = number * stepping.step
    for drift in range(n_drifts):
        left = h / n_drifts
        now = t + drift * left
        while left > 0:
            next_break = _enter_piece(member, now + rounding)
            length = next_break - now if next_break < now + left - rounding else left
            _drift(member, stepping, now, length, start, end, np.bool_(False))
            start = end
            now += length
            left -= length
        if is_noisy and drift == 0:
            turns.draw(member, number)
            turns.turn(member, end, t, h)
            gather(member)


@inlined
def _next_step(h: float, step: float, ratio: float, longest: float) -> float:
    """What to try after a `step` whose error was `ratio` times the tolerance; 0 if the member diverged."""
    if ratio > NEGLIGIBLE_RATIO:
        h = min(longest, step * max(control.LEAST_FACTOR, control.SAFETY * ratio**control.EXPONENT))
    else:  # the step may have been far shorter than h, only because a stop was near
        h = min(longest, max(h, control.GREATEST_FACTOR * step))
    return 0.0 if h < control.SHORTEST_STEP * longest else h


@merged
def adaptive_steps(member: Member, stepping: Stepping, t: float, end: float, h: float) -> float:
    """Step from t to `end`, trying h first. Returns the step to try next, or 0 if the member diverged."""
    here = np.int64(STATE)
    there = np.int64(OTHER)
    weights = row_of(stepping.error_weights, _ERROR)
    tolerance = (stepping.atol, stepping.rtol, 0.0)
    knows_H: Any = np.bool_(False)
    n_tries = 0
    while t < end and h > 0 and not stopped(member.team):
        # Equal steps arrive exactly at the next stop, with no sliver left over.
        stop = min(end, _enter_piece(member, t))
        n_steps_left = math.ceil((stop - t) / h)
        step = (stop - t) / n_steps_left

        _drift(member, stepping, t, step, here, there, knows_H)
        listen(member, there, t + step)
        ratio = step * passes.largest_in_units(member, there, weights, len(stepping.tableau), tolerance)
        if ratio <= 1:
            here, there = there, here
            t = stop if n_steps_left == 1 else t + step
        else:
            passes.measure(member, here, here)
            gather(member)
        knows_H = ratio <= 1 and n_steps_left > 1  # at a break the field may jump
        h = _next_step(h, step, ratio, member.batch.longest_step[member.number])

        n_tries += 1
        if n_tries % PROGRESS_EVERY == 0:
            member.batch.done[member.number] = t / stepping.times[-1]
    if here != STATE:
        begin_from(member, here)
    return h


@merged
def speed(member: Member, stepping: Stepping, slot: int, t: float) -> float:
    """The largest speed in `slot`, relative to the most that the agent can be pulled."""
    _enter_piece(member, t)
    listen(member, slot, t)
    weights = row_of(stepping.error_weights, _VELOCITY)
    unit = (member.batch.gain[member.number], 0.0, 1.0)
    return passes.largest_in_units(member, slot, weights, np.int64(0), unit)
