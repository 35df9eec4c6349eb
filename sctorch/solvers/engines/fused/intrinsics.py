"""What numba lacks: a sine that vectorises, a maximum that does, and counters that threads share."""

import ctypes
import math
import os
from collections.abc import Callable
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
_INNER: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True}  # for what Python never calls

# Three decorators, each of which leaves the compiler more freedom than the one before.
kernel = njit(fastmath=False, **_INNER)
# This may fuse a multiplication with an addition.
inlined = njit(fastmath={"contract"}, forceinline=True, **_INNER)
# This may also regroup a sum, as a loop must if it is to add several terms at once.
vectorised = njit(fastmath={"contract", "reassoc", "nsz"}, forceinline=True, **_INNER)
# numba optimises a function again with each of its callers, and theirs. This makes one a part of its caller's
# source, and so spares all that it calls one such round.
merged = njit(fastmath=False, inline="always", **_INNER)

Pointer = Any  # to a row of numbers. It is indexed as an array is, but has no length.

# In radians: how far `small_phasor` and `tiny_phasor` are right to rounding.
SMALL_ANGLE = 2.0**-3
TINY_ANGLE = 2.0**-9

_TAYLOR_TERMS = 16  # the rest are far below rounding, for angles up to π/2
_COSINE = 0  # the lowest power in each series
_SINE = 1


def _series(lowest_power: int, reach: float, n_terms: int, real: Any, unit: float = 1.0) -> tuple[Any, ...]:
    """Coefficients in x², highest first, of cos(unit x), or of sin(unit x)/x, for |x| ≤ reach."""
    taylor = []
    for k in range(_TAYLOR_TERMS):
        power = 2 * k + lowest_power
        taylor.append((-1) ** k * unit**power / math.factorial(power))
    return shortened(taylor, reach, n_terms, real)


def shortened(taylor: list[float], reach: float, n_terms: int, real: Any = float) -> tuple[Any, ...]:
    """Coefficients in x², highest first, for |x| ≤ reach, from those of a long Taylor series, lowest first.

    It is cut short in the Chebyshev basis, which spreads its error evenly.
    """
    tail = Polynomial([0] * n_terms + taylor[n_terms:])
    tail_in_chebyshev = tail.convert(domain=[0, reach**2], kind=Chebyshev)
    correction = tail_in_chebyshev.truncate(n_terms).convert(kind=Polynomial)
    coefficients = np.array(taylor[:n_terms]) + correction.coef
    return tuple(real(coefficient) for coefficient in coefficients[::-1])


@inlined
def _polynomial(coefficients: Any, x: float) -> float:
    """Horner's rule in x², on pairs of coefficients, which halves the wait for each multiplication."""
    n_unpaired = len(coefficients) % 2
    total = coefficients[0] if n_unpaired else coefficients[0] * x + coefficients[1]
    for i in range(2 - n_unpaired, len(coefficients), 2):
        total = total * (x * x) + (coefficients[i] * x + coefficients[i + 1])
    return total


def _for_each_precision(build: Callable[[Any], Any]) -> Any:
    """A function of one number, compiled from `build(real)` so that its constants have the number's type.

    A constant in float64 would widen the arithmetic of float32, and halve the speed of its vectors.
    """

    def compiled_only(x: float) -> Any:
        raise TypeError("This function exists only inside kernels.")

    def implementation_for(number_type: Any) -> Any:
        return build(as_dtype(number_type).type)

    options: Any = {"fastmath": {"contract"}, "forceinline": True}
    overload(compiled_only, jit_options=options, strict=False)(implementation_for)
    return compiled_only


@_for_each_precision
def phasor(real: Any) -> Any:
    """cos θ and sin θ to a few rounding errors, with no branch."""
    n_terms = 9 if real is np.float64 else 5
    cosine = _series(_COSINE, 0.5, n_terms, real, unit=math.pi)
    sine = _series(_SINE, 0.5, n_terms, real, unit=math.pi)
    per_turn = real(1 / (2 * math.pi))

    def by_half_angle(theta: Any) -> Any:
        # θ is x turns from the nearest whole turn, with |x| ≤ ½. The series give e^{iπx}, to be squared.
        x = theta * per_turn - np.rint(theta * per_turn)
        c = _polynomial(cosine, x * x)
        s = x * _polynomial(sine, x * x)
        return (c - s) * (c + s), (c + c) * s

    return by_half_angle


def _short_phasor(reach: float, n_terms_in_float64: int, real: Any) -> Any:
    n_terms = n_terms_in_float64 if real is np.float64 else n_terms_in_float64 // 2
    cosine = _series(_COSINE, reach, n_terms + 1, real)
    sine = _series(_SINE, reach, n_terms, real)

    def by_series(x: Any) -> Any:
        return _polynomial(cosine, x * x), x * _polynomial(sine, x * x)

    return by_series


@_for_each_precision
def small_phasor(real: Any) -> Any:
    """`phasor` at half the cost, for angles up to `SMALL_ANGLE`."""
    return _short_phasor(SMALL_ANGLE, 4, real)


@_for_each_precision
def tiny_phasor(real: Any) -> Any:
    """`phasor` at a quarter of the cost, for angles up to `TINY_ANGLE`."""
    return _short_phasor(TINY_ANGLE, 2, real)


# An intrinsic is given the types of its arguments. It returns its signature, and a function that emits its
# LLVM instructions. The stubs of numba's decorator count the typing context among the arguments.
_intrinsic: Callable[[Any], Any] = intrinsic


@_intrinsic
def larger(typing_context: Any, a: Any, b: Any) -> Any:
    """max(a, b) for numbers that are not NaN, in the one form that LLVM vectorises in a loop."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number_type = values[0].type
        function_type = ir.FunctionType(number_type, [number_type, number_type])
        maximum = builder.module.declare_intrinsic("llvm.maxnum", [number_type], function_type)
        return builder.call(maximum, values, fastmath=("nnan", "nsz"))

    return a(a, a), emit


@_intrinsic
def row_of(typing_context: Any, table: Any, index: Any) -> Any:
    """A `Pointer` to `table[index]`. Without reference counts, numba cannot return a view."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        row = values[1]
        first_entry = [row] + [row.type(0)] * (table.ndim - 1)
        return cgutils.get_item_pointer(context, builder, table, array, first_entry, wraparound=True)

    return types.CPointer(table.dtype)(table, types.intp), emit


@_intrinsic
def keep_loops_rolled(typing_context: Any) -> Any:
    """Have the function that calls this optimised for size, and kept as one copy unless it is `inlined`.

    The compiler would unroll its loops. Where those are short that is slower to run, and to compile.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        attributes = builder.function.attributes
        attributes.add("optsize")
        if "alwaysinline" not in attributes:
            attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), emit


def _atomic(operation: Any) -> Any:
    """An intrinsic `(counters, index)` that applies `operation` to one entry of an int64 array."""

    def typed(typing_context: Any, counters: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            array = context.make_array(counters)(context, builder, values[0])
            address = cgutils.get_item_pointer(context, builder, counters, array, values[1:])
            return operation(builder, address)

        return types.int64(counters, types.intp), emit

    return _intrinsic(typed)


@_atomic
def read(builder: Any, address: Any) -> Any:
    """A counter's value. Whatever a thread wrote before it raised the counter is then visible."""
    return builder.load_atomic(address, "acquire", align=8)


@_atomic
def increment(builder: Any, address: Any) -> Any:
    """Add 1 to a counter, and return what it held before."""
    one = ir.IntType(64)(1)
    return builder.atomic_rmw("add", address, one, "acq_rel")


def _system_yield() -> Any:
    """The system's call that lets another thread have this core, under a name that a cached kernel finds."""
    function = ctypes.CDLL("kernel32").SwitchToThread if os.name == "nt" else ctypes.CDLL(None).sched_yield
    address = ctypes.cast(function, ctypes.c_void_p).value
    binding.add_symbol("sctorch_yield", address)
    return types.ExternalFunction("sctorch_yield", types.int32())


give_way = _system_yield()
