"""A type for numba that holds 64 bits for each lane of `vectors`, as an unsigned integer."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sctorch.solvers.engines.fused.vectors import N_LANES, VECTOR, InLanes, define, splat

Words = Any

_WORDS = InLanes("words", ir.VectorType(ir.IntType(64), N_LANES))

_intrinsic: Callable[[Any], Any] = intrinsic  # whose stubs count the typing context among the arguments


def _define(function: Any, name: str) -> None:
    define(function, 2, _WORDS, lambda builder, a, b: getattr(builder, name)(a, b), on=(_WORDS, types.int64))


_define(operator.add, "add")
_define(operator.mul, "mul")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.rshift, "lshr")


@_intrinsic
def in_every_word(typing_context: Any, number: Any) -> Any:
    return _WORDS(types.int64), lambda context, builder, signature, values: splat(builder, *values)


def _same_bits(given: InLanes, result: InLanes) -> Any:
    def typed(typing_context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.bitcast(values[0], result.llvm_type)

        return result(given), emit

    return _intrinsic(typed)


# As NumPy's `view`: the bits stay as they are.
as_words = _same_bits(VECTOR, _WORDS)
as_floats = _same_bits(_WORDS, VECTOR)
