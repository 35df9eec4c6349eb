"""What numba lacks: a sine that vectorises, a maximum that does, and counters that threads share."""

import ctypes
import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, overload
from numba.np.numpy_support import as_dtype
from numpy.polynomial import Chebyshev, Polynomial

# Kernels allocate nothing, so they run without numba's reference counts (`_nrt`). None of these flags
# lets the compiler assume that a number is finite: a NaN must reach the check for divergence.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True}
kernel = njit(fastmath=False, **_INNER)
inlined = njit(fastmath={"contract"}, forceinline=True, **_INNER)
vectorised = njit(fastmath={"contract", "reassoc", "nsz"}, forceinline=True, **_INNER)


Row = Any  # a pointer to numbers, indexed as an array is
SMALL_ANGLE, TINY_ANGLE = 2.0**-3, 2.0**-9


def _series(reach: float, terms: int, odd: bool, real: Any, unit: float = 1.0) -> tuple[Any, ...]:
    """Coefficients in x², highest first, of cos(unit x), or of sin(unit x)/x, for |x| ≤ reach.

    A long Taylor series is cut short in the Chebyshev basis, which spreads its error evenly.
    """
    taylor = [(-1) ** k * unit ** (2 * k + odd) / math.factorial(2 * k + odd) for k in range(16)]
    tail = Polynomial([0] * terms + taylor[terms:]).convert(domain=[0, reach**2], kind=Chebyshev)
    coefficients = taylor[:terms] + tail.truncate(terms).convert(kind=Polynomial).coef
    return tuple(real(c) for c in coefficients[::-1])


@inlined
def _polynomial(coefficients: Any, x: float) -> float:
    """Horner's rule in x², on pairs of coefficients, which halves the wait for each multiplication."""
    odd = len(coefficients) % 2
    total = coefficients[0] if odd else coefficients[0] * x + coefficients[1]
    for i in range(2 - odd, len(coefficients), 2):
        total = total * (x * x) + (coefficients[i] * x + coefficients[i + 1])
    return total


def _for_each_precision(build: Callable[[Any], Any]) -> Any:
    """A function of one number, compiled from `build(real)` so that its constants have the number's type."""

    def compiled_only(x: float) -> Any:
        raise TypeError("This function exists only inside kernels.")

    options: Any = {"fastmath": {"contract"}, "forceinline": True}
    overload(compiled_only, jit_options=options, strict=False)(lambda x: build(as_dtype(x).type))
    return compiled_only


@_for_each_precision
def phasor(real: Any) -> Any:
    """cos θ and sin θ to a few rounding errors, with no branch."""
    terms = 9 if real is np.float64 else 5
    cosine, sine = (_series(0.5, terms, odd, real, unit=math.pi) for odd in (False, True))
    per_turn = real(1 / (2 * math.pi))

    def by_half_angle(theta: Any) -> Any:
        x = theta * per_turn - np.rint(theta * per_turn)
        c, s = _polynomial(cosine, x * x), x * _polynomial(sine, x * x)
        return (c - s) * (c + s), (c + c) * s

    return by_half_angle


def _short_phasor(reach: float, terms: int, real: Any) -> Any:
    terms = terms if real is np.float64 else terms // 2
    cosine, sine = _series(reach, terms + 1, False, real), _series(reach, terms, True, real)
    return lambda x: (_polynomial(cosine, x * x), x * _polynomial(sine, x * x))


# The same at a half and a quarter of the cost, for angles up to the two limits.
small_phasor = _for_each_precision(partial(_short_phasor, SMALL_ANGLE, 4))
tiny_phasor = _for_each_precision(partial(_short_phasor, TINY_ANGLE, 2))
_intrinsic: Callable[[Any], Any] = intrinsic  # its stubs count the typing context among the arguments


@_intrinsic
def larger(context: Any, a: Any, b: Any) -> Any:
    """max(a, b) for numbers that are not NaN, in the one form that LLVM vectorises in a loop."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        maximum = builder.module.declare_intrinsic("llvm.maxnum", [kind], ir.FunctionType(kind, [kind, kind]))
        return builder.call(maximum, values, fastmath=("nnan", "nsz"))

    return a(a, a), emit


@_intrinsic
def row_of(context: Any, table: Any, index: Any) -> Any:
    """A `Row` of a two-dimensional array. Without reference counts, numba cannot return a view."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, start = context.make_array(table)(context, builder, values[0]), values[1].type(0)
        return cgutils.get_item_pointer(context, builder, table, array, [values[1], start], wraparound=True)

    return types.CPointer(table.dtype)(table, types.intp), emit


def _atomic(operation: Any) -> Any:
    """An intrinsic that applies `operation(builder, address)` to one entry of an int64 array."""

    def typed(context: Any, counters: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            array = context.make_array(counters)(context, builder, values[0])
            return operation(builder, cgutils.get_item_pointer(context, builder, counters, array, values[1:]))

        return types.int64(counters, types.intp), emit

    return _intrinsic(typed)


read = _atomic(lambda builder, address: builder.load_atomic(address, "acquire", 8))
increment = _atomic(lambda builder, address: builder.atomic_rmw("add", address, ir.IntType(64)(1), "acq_rel"))

_yield = ctypes.CDLL("kernel32").SwitchToThread if os.name == "nt" else ctypes.CDLL(None).sched_yield
binding.add_symbol("sctorch_yield", ctypes.cast(_yield, ctypes.c_void_p).value)
give_way = types.ExternalFunction("sctorch_yield", types.int32())  # lets another thread have this core
