"""A type for numba that holds a float64 for each of a bundle of agents, in several `vectors`.

A loop over a few topics is over before the processor is up to speed, and each round of a dot product waits
for the last. With several vectors in each round, that costs little.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from sctorch.solvers.engines.fused.vectors import (
    N_LANES,
    VECTOR,
    InLanes,
    define_arithmetic,
    filling,
    gathering,
    pointing_to,
    shuffled,
)

BUNDLE_SIZE = 4 * N_LANES  # agents

Bundle = Any
Bundles = Any  # a pointer to a row of them

_BUNDLE = InLanes("bundle", ir.VectorType(ir.DoubleType(), BUNDLE_SIZE))
define_arithmetic(_BUNDLE)

for_everyone = filling(_BUNDLE)
gathered = gathering(_BUNDLE)
as_bundles = pointing_to(_BUNDLE)

_intrinsic: Callable[[Any], Any] = intrinsic  # whose stubs count the typing context among the arguments


def _folding(instruction: Any) -> Any:
    """An intrinsic that combines the vectors of a bundle into one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        combined = values[0]
        while combined.type.count > N_LANES:
            halves = np.arange(combined.type.count).reshape(2, -1).tolist()
            combined = instruction(builder, *(shuffled(builder, combined, lanes) for lanes in halves))
        return combined

    return _intrinsic(lambda typing_context, bundle: (VECTOR(_BUNDLE), emit))


sum_of_vectors = _folding(lambda builder, a, b: builder.fadd(a, b))
largest_of_vectors = _folding(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def aligned(n_rows: int, length: int) -> np.ndarray:
    """Zeros `[n_rows, length]`, at an address from which the processor can load bundles."""
    memory = np.zeros(n_rows * length + 2 * BUNDLE_SIZE)  # the last keeps other threads off its cache lines
    first = -(memory.ctypes.data // memory.itemsize) % BUNDLE_SIZE
    return memory[first : first + n_rows * length].reshape(n_rows, length)
