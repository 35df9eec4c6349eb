"""What a user asks to have recorded as a run goes: `simulate(…, record={"name": f})`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.variables import require_arguments
from sctorch.errors import InputError

Record = Mapping[str, Callable[[Tensor, Tensor], Any]]

RESERVED = ("r", "psi", "z", "z_groups", "status", "time", "group")  # the names that every Dataset has


def checked_record(record: Record | None) -> Record:
    if record is None:
        return {}
    if not isinstance(record, Mapping) or not all(map(callable, record.values())):
        raise InputError('record must give names to functions of t and the state, as in {"name": f}.')
    for name in record:
        if not isinstance(name, str) or name in RESERVED:
            raise InputError(
                f"record cannot have the name {name!r}, which is taken or is not text. Rename it."
            )
        require_arguments(record[name], f"record[{name!r}]", "t, state")
    return dict(record)


def evaluate(record: Record, times: np.ndarray, states: Tensor) -> dict[str, Tensor]:
    """Each function's values `[time, …]`, for `states` `[time, *batch, …]`."""
    found = {}
    for name, function in record.items():
        values = []
        for t, state in zip(times, states, strict=True):
            value = function(state.new_tensor(t), state.clone())  # a copy, which the function may change
            values.append(_as_tensor(name, value).to(states.device))
        if len({value.shape for value in values}) > 1:
            raise InputError(
                f"record[{name!r}] changes its shape with time. Return the same shape each time."
            )
        found[name] = torch.stack(values)
    return found


def _as_tensor(name: str, value: Any) -> Tensor:
    if isinstance(value, Tensor):
        return value
    array = np.array(value)
    if array.dtype.kind not in "biufc":
        raise InputError(f"record[{name!r}] returned a {type(value).__name__}. Return a number or a tensor.")
    return torch.from_numpy(array)
