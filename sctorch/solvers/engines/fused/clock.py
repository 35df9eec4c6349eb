"""The coefficients of H at one time: the block matrix, the strength of each other field, and the conviction.

Each is a sum of constant terms, and each term is multiplied by some schedules. Between two breaks every
schedule is a straight line, which is looked up once on entering that piece of time.
"""

import math
from typing import NamedTuple

from numpy import ndarray

from sctorch.solvers.engines.fused.intrinsics import Pointer, inlined, kernel, row_of

# Places among the coefficients. The networks' strengths are followed by the channels', and then the matrix.
CONVICTION = 0
STRENGTHS = 1

# What describes a line.
_ORIGIN = 0
_VALUE = 1
_SLOPE = 2
LINE_SIZE = 3


class Schedules(NamedTuple):
    """The knots of all the schedules of a batch, one schedule after another."""

    times: ndarray  # [M or 1, knots]
    values: ndarray  # [M or 1, knots]
    spans: ndarray  # [terms + 1, factors, 2]: each factor's first knot and its end; with no knots, it is 1
    shared_breaks: ndarray  # [1, n]: those at which every member stops, besides its own


class Clock(NamedTuple):
    """One thread's account of how its member changes with time."""

    terms: ndarray  # [terms, coefficients]
    lines: ndarray  # [terms + 1, factors, LINE_SIZE]. The last product is the factor on the convictions.
    coefficients: Pointer  # at the time last set


@inlined
def is_scheduled(clock: Clock) -> bool:
    return clock.lines.shape[1] > 0


@inlined
def first_after(times: Pointer, lo: int, hi: int, t: float) -> int:
    """The first of the places lo … hi − 1 whose time is later than t, or else hi."""
    while lo < hi:
        middle = (lo + hi) >> 1
        if times[middle] <= t:
            lo = middle + 1
        else:
            hi = middle
    return lo


@kernel
def enter_piece(clock: Clock, schedules: Schedules, index: int, t: float) -> float:
    """Find the lines that the member `index` follows from t on. Returns the time of the next break."""
    times = row_of(schedules.times, min(index, len(schedules.times) - 1))
    values = row_of(schedules.values, min(index, len(schedules.values) - 1))
    breaks = row_of(schedules.shared_breaks, 0)
    n_breaks = schedules.shared_breaks.shape[1]
    place = first_after(breaks, 0, n_breaks, t)
    next_break = breaks[place] if place < n_breaks else math.inf

    for term in range(len(clock.lines)):
        for factor in range(clock.lines.shape[1]):
            first = schedules.spans[term, factor, 0]
            end = schedules.spans[term, factor, 1]
            after = first_after(times, first, end, t)
            before = max(first, after - 1)
            slope = 0.0
            if after < end:
                next_break = min(next_break, times[after])
                if before < after:
                    slope = (values[after] - values[before]) / (times[after] - times[before])
            clock.lines[term, factor, _ORIGIN] = times[before] if first < end else 0.0
            clock.lines[term, factor, _VALUE] = values[before] if first < end else 1.0
            clock.lines[term, factor, _SLOPE] = slope
    return next_break


@kernel
def set_time(clock: Clock, t: float) -> None:
    """Set the coefficients for a time in the present piece. At either end they are the limit from within."""
    terms = clock.terms
    lines = clock.lines
    coefficients = clock.coefficients
    for place in range(terms.shape[1]):
        coefficients[place] = 0.0
    for term in range(len(lines)):
        product = 1.0
        for factor in range(lines.shape[1]):
            elapsed = t - lines[term, factor, _ORIGIN]
            product *= lines[term, factor, _VALUE] + lines[term, factor, _SLOPE] * elapsed
        if term < len(terms):
            for place in range(terms.shape[1]):
                coefficients[place] += product * terms[term, place]
        else:
            coefficients[CONVICTION] = product


@inlined
def heat_of(times: Pointer, values: Pointer, n_knots: int, t: float, h: float) -> float:
    """∫ T dt over the time h from t, for a temperature that is straight between its knots."""
    heat = 0.0
    after = first_after(times, 0, n_knots, t)
    while h > 0:
        duration = min(h, times[after] - t) if after < n_knots else h
        before = max(after - 1, 0)
        temperature = values[before]
        if before < after < n_knots and duration > 0:
            share = (t + duration / 2 - times[before]) / (times[after] - times[before])
            temperature += share * (values[after] - values[before])
        heat += duration * temperature
        t += duration
        h -= duration
        after += 1
    return max(heat, 0.0)
