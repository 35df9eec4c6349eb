"""The normal numbers of `core.philox`, compiled, for eight counters at a time.

A draw is four vectors in a row. They hold first the words that Philox makes of eight counters, and then the
normal numbers that Box–Muller makes of those.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.polynomial.chebyshev import chebpts1

from sctorch.core import philox as definition
from sctorch.core.philox import KEY_INCREMENTS, MULTIPLIERS, ROUNDS, WORDS
from sctorch.solvers.engines.fused import intrinsics, vectors, words
from sctorch.solvers.engines.fused.cache import cached, edition_of
from sctorch.solvers.engines.fused.intrinsics import (
    inlined,
    kernel,
    row_of,
    shortened,
)
from sctorch.solvers.engines.fused.vectors import N_LANES, Vector, Vectors, as_vectors, table
from sctorch.solvers.engines.fused.words import Words, as_floats, as_words, in_every_word

BITS = 32
LOW_WORD = 2**BITS - 1
DRAWS_AT_ONCE = 16  # so few stay in the first cache, from one loop to the next

_TANGENT_TERMS = 4  # above and below the line, which are right to a few rounding errors


def _tangent() -> tuple[tuple[float, ...], tuple[float, ...]]:
    """P and Q, highest power first, with tan πx = x P(x²)/Q(x²) for |x| ≤ ½. Q begins with 1.

    The two sides are made equal at Chebyshev's nodes, which spreads the error evenly.
    """
    x = chebpts1(4 * _TANGENT_TERMS + 1)[-2 * _TANGENT_TERMS :] / 2
    powers = np.vander(x * x, _TANGENT_TERMS + 1)
    sines = (np.sin(np.pi * x) / x)[:, None] * powers
    cosines = np.cos(np.pi * x)[:, None] * powers
    P, Q = np.split(np.linalg.solve(np.hstack([cosines[:, 1:], -sines[:, 1:]]), sines[:, 0]), 2)
    return tuple(P.tolist()), (1.0, *Q.tolist())


_NUMERATOR, _DENOMINATOR = _tangent()


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


# AVX2 cannot convert integers of 64 bits. But in the last bits of 2⁵², a word counts in units of 1.
_FRACTION_BITS = 52
_FRACTION = 2**_FRACTION_BITS - 1
_WHOLE_UNITS = 2.0**_FRACTION_BITS
_WHOLE_UNITS_BITS = _bits(_WHOLE_UNITS)

_ROOT_OF_HALF_BITS = _bits(math.sqrt(0.5))
_TO_NEXT_EXPONENT = _bits(1.0) - _ROOT_OF_HALF_BITS  # added to its bits, this carries √½ up to 1
_EXPONENT_OF_ONE = _bits(1.0) >> _FRACTION_BITS
# −2 ln m = −4 artanh s, with s = (m − 1)/(m + 1). This is −4 artanh(s)/s, for √½ ≤ m < √2.
_LOGARITHM = shortened([-4 / (2 * k + 1) for k in range(16)], 3 - 2 * math.sqrt(2), 7)


@inlined
def horner(coefficients: Any, x: Vector) -> Vector:
    """A polynomial, from its coefficients, highest first."""
    total = coefficients[0] * x + coefficients[1]
    for i in range(2, len(coefficients)):
        total = total * x + coefficients[i]
    return total


@inlined
def half_tangent(turns: Vector) -> tuple[Vector, Vector]:
    """p and q, where p/q is the tangent of half the angle."""
    x = turns - np.rint(turns)
    squared = x * x
    return x * horner(_NUMERATOR, squared), horner(_DENOMINATOR, squared)


@inlined
def phasor_of_tangent(p: Vector, q: Vector) -> tuple[Vector, Vector]:
    """The cosine and sine of the whole angle. This division spares eight products of their series."""
    share = (p + p) / (p * p + q * q)
    return 1.0 - share * p, share * q


@inlined
def phasor_of_turns(turns: Vector) -> tuple[Vector, Vector]:
    p, q = half_tangent(turns)
    return phasor_of_tangent(p, q)


@inlined
def _as_number(word: Words, offset: float) -> Vector:
    return as_floats((word & LOW_WORD) | _WHOLE_UNITS_BITS) - (_WHOLE_UNITS - offset)


@inlined
def _reduced(x: Vector, n_bits: int) -> tuple[Vector, Vector]:
    """k and (m − 1)/(m + 1), where x/2^n_bits is written as 2⁻ᵏ m with √½ ≤ m < √2."""
    bits = as_words(x) + _TO_NEXT_EXPONENT
    k = float(_EXPONENT_OF_ONE + n_bits) - _as_number(bits >> _FRACTION_BITS, 0.0)
    m = as_floats((bits & _FRACTION) + _ROOT_OF_HALF_BITS)
    return k, (m - 1.0) / (m + 1.0)


@inlined
def logarithm(x: Vector) -> Vector:
    """Of positive, finite numbers."""
    k, s = _reduced(x, 0)
    return -0.5 * s * horner(_LOGARITHM, s * s) - math.log(2) * k


@inlined
def scramble(counter: Any, seeds: Words, draws: Vectors, n: int) -> None:
    """Philox4x32-10 into the draw n. A word is the low half of its lane, and the high half is never read."""
    a, b, c, d = counter
    first_key = seeds
    second_key = seeds >> BITS
    for _ in range(ROUNDS):
        first = (a & LOW_WORD) * MULTIPLIERS[0]
        second = (c & LOW_WORD) * MULTIPLIERS[1]
        a = (second >> BITS) ^ (b ^ first_key)
        c = (first >> BITS) ^ (d ^ second_key)
        b = second
        d = first
        first_key = first_key + KEY_INCREMENTS[0]
        second_key = second_key + KEY_INCREMENTS[1]
    draws[WORDS * n] = as_floats(a)
    draws[WORDS * n + 1] = as_floats(b)
    draws[WORDS * n + 2] = as_floats(c)
    draws[WORDS * n + 3] = as_floats(d)


@kernel
def box_muller(draws: Vectors, first: int, end: int) -> None:
    """Turn the words of the draws first … end − 1 into normal numbers.

    A pair of words gives the radius √(−2 ln u), with u = (word + ½)/2³², and an angle. Two loops are faster
    than one, since the processor overlaps their rounds. Between them, the angle's whole turns hold k.
    """
    for n in range(WORDS * first, WORDS * end, 2):
        k, s = _reduced(_as_number(as_words(draws[n]), 0.5), BITS)
        turns = _as_number(as_words(draws[n + 1]), 0.5) * 2.0**-BITS
        draws[n] = s
        draws[n + 1] = k + (turns - np.rint(turns))
    for n in range(WORDS * first, WORDS * end, 2):
        s = draws[n]
        k = np.rint(draws[n + 1])
        radius = math.sqrt(s * horner(_LOGARITHM, s * s) + (2 * math.log(2)) * k)
        cos, sin = phasor_of_turns(draws[n + 1])
        draws[n] = radius * cos
        draws[n + 1] = radius * sin


def sources() -> list[Path]:
    """The files from which the generator is compiled."""
    modules = (definition, intrinsics, vectors, words)
    return [Path(__file__), *(Path(str(module.__file__)) for module in modules)]


# What `fill_normals` keeps of each lane of each draw, in rows.
_QUARTET = 0  # which four agents
_ROW = 1  # which row of the output
_STEP = 2
_SEED = 3
_N_ROWS = 4


@inlined
def _fill_lanes(out: ndarray, lanes: ndarray, numbers: ndarray, n_lanes: int, stream: int) -> None:
    """Draw the numbers of the first `n_lanes` columns of `lanes`, and put them in their places."""
    draws = as_vectors(row_of(numbers, 0))
    n_draws = (n_lanes + N_LANES - 1) // N_LANES
    for n in range(n_draws):
        quartet = as_words(as_vectors(row_of(lanes, _QUARTET))[n])
        step = as_words(as_vectors(row_of(lanes, _STEP))[n])
        seeds = as_words(as_vectors(row_of(lanes, _SEED))[n])
        scramble((quartet, step, step >> BITS, in_every_word(stream)), seeds, draws, n)
    box_muller(draws, np.int64(0), n_draws)

    for place in range(n_lanes):
        agents = row_of(out, row_of(lanes, _ROW)[place])
        first = WORDS * row_of(lanes, _QUARTET)[place]
        for word in range(WORDS):
            if first + word < out.shape[1]:
                agents[first + word] = row_of(numbers, WORDS * (place // N_LANES) + word)[place % N_LANES]


def _entry_point() -> Any:
    edition = edition_of(sources())  # numba keys its cache on what a function closes over

    def fill(
        out: ndarray, seeds: ndarray, first_step: int, stream: int, lanes: ndarray, numbers: ndarray
    ) -> int:
        """The lanes run on from one row of `out` to the next, so a small population fills them too."""
        n_quartets = (out.shape[1] + WORDS - 1) // WORDS
        n_left = len(out) * n_quartets
        place = 0
        for row in range(len(out)):
            step = first_step + row // len(seeds)
            seed = seeds[row % len(seeds)]
            for quartet in range(n_quartets):
                row_of(lanes, _QUARTET)[place] = quartet
                row_of(lanes, _ROW)[place] = row
                row_of(lanes, _STEP)[place] = step
                row_of(lanes, _SEED)[place] = seed
                place += 1
                n_left -= 1
                if place == lanes.shape[1] or n_left == 0:
                    _fill_lanes(out, lanes, numbers, place, stream)
                    place = 0
        return edition

    return cached(fill)


_fill = _entry_point()


def fill_normals(out: ndarray, seeds: ndarray, first_step: int, stream: int) -> None:
    """Fill `out`, contiguous float64 `[steps, len(seeds), N]`, as `core.philox.normals` would, to rounding.

    It releases the GIL.
    """
    assert out.flags.c_contiguous and out.dtype == np.float64 and out.shape[1:2] == seeds.shape
    keys = seeds.astype(np.uint64, order="C").view(np.int64)
    lanes = table(_N_ROWS, DRAWS_AT_ONCE).view(np.int64)
    numbers = table(WORDS * DRAWS_AT_ONCE, 1)
    _fill(out.reshape(-1, out.shape[-1]), keys, int(first_step), int(stream), lanes, numbers)
