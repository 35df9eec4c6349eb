"""Two things that make a user's `forward` faster on a large batch, and leave its meaning as it is."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

_LARGE = 2**15  # numbers; with fewer, to look at every operation costs more than it saves
_TEMPORARIES = 8  # complex ones, that a `forward` may hold at once
_MOST_KEPT_BYTES = 2**25 - 2**16  # glibc learns nothing from a block of 32 MB or more

_DIVISIONS = (Tensor.__truediv__, Tensor.div, torch.div)


class _RealDivision(TorchFunctionMode):
    """Torch divides a complex tensor by 2 as by 2 + 0i, which takes half the time of a ring's `forward`."""

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if function in _DIVISIONS and not kwargs:
            dividend, divisor = args
            if type(dividend) is Tensor and dividend.is_complex() and type(divisor) in (int, float):
                return torch.view_as_complex(torch.view_as_real(dividend.resolve_conj()) / divisor)
        return function(*args, **(kwargs or {}))


def eased(state: Tensor) -> AbstractContextManager[Any]:
    """The context in which to call `forward` on a state of this size."""
    if state.numel() < _LARGE:
        return nullcontext()
    # glibc hands large blocks back to the system, and faults them in again at the next call, page by page.
    # Once it has freed a larger block, it keeps that much.
    np.empty(min(2 * _TEMPORARIES * state.nbytes, _MOST_KEPT_BYTES), np.uint8)
    return _RealDivision()
