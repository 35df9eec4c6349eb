"""A type for numba that holds a float64 for each lane, and whose arithmetic is that of all lanes at once.

The compiler vectorises long loops by itself. A loop over eight lanes it would only unroll.
"""

import math
import operator
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

N_LANES = 8  # one register of AVX-512; or two of AVX2, each of which computes while the other waits

Vector = Any
Vectors = Any  # a pointer to a row of them

_DOUBLES = ir.VectorType(ir.DoubleType(), N_LANES)
_INDEX = ir.IntType(32)

_intrinsic: Callable[[Any], Any] = intrinsic  # whose stubs count the typing context among the arguments


class InLanes(types.Type):
    """The numba type of something that has one entry for each lane."""

    def __init__(self, name: str, llvm_type: ir.VectorType) -> None:
        self.llvm_type = llvm_type
        self.n_lanes = llvm_type.count
        super().__init__(name)


@register_model(InLanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: InLanes) -> None:
        super().__init__(manager, numba_type, numba_type.llvm_type)


class _Mask(InLanes):
    """What a comparison of `floats` gives."""

    def __init__(self, floats: InLanes) -> None:
        self.floats = floats
        super().__init__(f"mask of a {floats}", ir.VectorType(ir.IntType(1), floats.n_lanes))


register_model(_Mask)(_InRegisters)

VECTOR = InLanes("vector", _DOUBLES)


def shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Emit what makes a vector of these lanes."""
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def splat(builder: Any, value: Any, n_lanes: int = N_LANES) -> Any:
    """Emit what puts a number in every lane. A vector stays as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    first_only = builder.insert_element(ir.VectorType(value.type, n_lanes)(None), value, _INDEX(0))
    return shuffled(builder, first_only, [0] * n_lanes)


def define(function: Any, n_operands: int, result: InLanes, instruction: Any, on: Any) -> None:
    """Teach numba that `function` is `instruction(builder, …)`, `on` a type in lanes, mixed with a number."""
    signatures = [kinds for kinds in product(on, repeat=n_operands) if on[0] in kinds]

    def result_for(*kinds: Any) -> Any:
        return result if kinds in signatures else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return instruction(builder, *(splat(builder, value, result.n_lanes) for value in values))

    # numba reads the number of arguments from the function that gives the result's type.
    typer = (lambda a: result_for(a)) if n_operands == 1 else (lambda a, b: result_for(a, b))
    type_callable(function)(lambda context: typer)
    for kinds in signatures:
        lower_builtin(function, *kinds)(emit)


def _arithmetic(name: str) -> Any:
    """A multiplication may be fused with an addition. Nothing is regrouped, and a NaN is kept."""
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _call(name: str) -> Any:
    def instruction(builder: Any, *operands: Any) -> Any:
        doubles = operands[0].type
        function_type = ir.FunctionType(doubles, [doubles] * len(operands))
        full_name = f"llvm.{name}.v{doubles.count}f64"
        function = cgutils.get_or_insert_function(builder.module, function_type, full_name)
        return builder.call(function, operands)

    return instruction


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def define_arithmetic(floats: InLanes) -> None:
    on = (floats, types.float64)
    define(operator.add, 2, floats, _arithmetic("fadd"), on)
    define(operator.iadd, 2, floats, _arithmetic("fadd"), on)
    define(operator.sub, 2, floats, _arithmetic("fsub"), on)
    define(operator.mul, 2, floats, _arithmetic("fmul"), on)
    define(operator.truediv, 2, floats, _arithmetic("fdiv"), on)
    define(operator.le, 2, _Mask(floats), lambda builder, a, b: builder.fcmp_ordered("<=", a, b), on)
    define(abs, 1, floats, _call("fabs"), on)
    define(math.sqrt, 1, floats, _call("sqrt"), on)
    define(np.rint, 1, floats, _call("rint"), on)
    define(math.copysign, 2, floats, _call("copysign"), on)
    define(max, 2, floats, _larger, on)
    define(min, 2, floats, _smaller, on)


define_arithmetic(VECTOR)


@_intrinsic
def zeros(typing_context: Any) -> Any:
    return VECTOR(), lambda context, builder, signature, values: _DOUBLES(None)


@_intrinsic
def where(typing_context: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """As NumPy's, for vectors or floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *(splat(builder, value, mask.n_lanes) for value in values[1:]))

    return mask.floats(mask, if_true, if_false), emit


def filling(floats: InLanes) -> Any:
    """An intrinsic that puts a number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return splat(builder, values[0], floats.n_lanes)

    return _intrinsic(lambda typing_context, number: (floats(types.float64), emit))


in_every_lane = filling(VECTOR)


@_intrinsic
def first_lane(typing_context: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(values[0], _INDEX(0))

    return types.float64(VECTOR), emit


@_intrinsic
def holds_in_all(typing_context: Any, mask: Any) -> Any:
    """Whether a comparison is true in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(N_LANES)
        return builder.icmp_signed("==", builder.bitcast(values[0], bits), bits(-1))

    return types.boolean(_Mask(VECTOR)), emit


def gathering(floats: InLanes) -> Any:
    """An intrinsic for the vector n of `numbers[places]`, from a `Pointer` to floats and one to uint32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        index_type = values[2].type
        first = builder.mul(values[2], index_type(floats.n_lanes))
        vector = floats.llvm_type(None)
        for lane in range(floats.n_lanes):
            place = builder.load(builder.gep(values[1], [builder.add(first, index_type(lane))]))
            number = builder.load(builder.gep(values[0], [builder.zext(place, index_type)]))
            vector = builder.insert_element(vector, number, _INDEX(lane))
        return vector

    return _intrinsic(lambda typing_context, numbers, places, n: (floats(numbers, places, types.intp), emit))


gathered = gathering(VECTOR)


@_intrinsic
def swapped(typing_context: Any, vector: Any, distance: Any) -> Any:
    """Each lane changes places with the one at this `distance`, a constant power of two."""
    if not isinstance(distance, types.IntegerLiteral):
        return None
    partners = [lane ^ distance.literal_value for lane in range(N_LANES)]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return shuffled(builder, values[0], partners)

    return VECTOR(VECTOR, distance), emit


def _across_lanes(instruction: Any) -> Any:
    """An intrinsic that combines all the lanes of a vector, pair by pair, and gives each lane the result."""

    def typed(typing_context: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            combined = values[0]
            distance = N_LANES // 2
            while distance:
                partners = shuffled(builder, combined, [lane ^ distance for lane in range(N_LANES)])
                combined = instruction(builder, combined, partners)
                distance //= 2
            return combined

        return VECTOR(VECTOR), emit

    return _intrinsic(typed)


sum_of_lanes = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
largest_of_lanes = _across_lanes(_larger)


def pointing_to(floats: InLanes) -> Any:
    """An intrinsic that takes a `Pointer` into a `table` for one to these."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], floats.llvm_type.as_pointer())

    return _intrinsic(lambda typing_context, pointer: (types.CPointer(floats)(pointer), emit))


as_vectors = pointing_to(VECTOR)


def table(n_rows: int, n_vectors: int) -> np.ndarray:
    """Zeros `[n_rows, n_vectors × N_LANES]`, at an address from which the processor can load vectors."""
    size = n_rows * n_vectors * N_LANES
    memory = np.zeros(size + N_LANES)
    first = -(memory.ctypes.data // memory.itemsize) % N_LANES
    return memory[first : first + size].reshape(n_rows, -1)
