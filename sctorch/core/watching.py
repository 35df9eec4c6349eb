"""A tensor that notices when it is read.

No number of samples can show that a `forward` ignores `t`: it may change for an instant between two of them.
So it is handed a tensor that notes each use of its value. Asking for its dtype or device is no use.
The same shows whether a parameter is used.
"""

from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

_VALUE_FREE = {
    *("new_empty", "new_zeros", "new_ones", "new_full"),
    *("empty_like", "zeros_like", "ones_like", "full_like"),
}


class Watched(Tensor):
    """Acts as the tensor `value`, and sets `was_read` when anything depends on it."""

    value: Tensor
    was_read: bool

    __torch_function__ = torch._C._disabled_torch_function_impl  # type: ignore[assignment]

    @staticmethod
    def __new__(cls: type["Watched"], t: Tensor) -> "Watched":
        watched = Tensor._make_subclass(cls, t.detach())
        watched.value = t
        watched.was_read = False
        return watched

    def read(self) -> Tensor:
        self.was_read = True
        return self.value

    @classmethod
    def __torch_dispatch__(cls, operation: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:  # type: ignore[override]
        unwrap = unwatched if operation.overloadpacket.__name__ in _VALUE_FREE else cls.read
        args, kwargs = tree_map_only(cls, unwrap, (args, kwargs or {}))
        return operation(*args, **kwargs)

    # These can reach the value without an operation of torch's, as within `torch.tensor([t])`.
    def numpy(self, *, force: bool = False) -> Any:
        return self.read().numpy(force=force)

    def tolist(self) -> Any:
        return self.read().tolist()

    def __float__(self) -> float:
        return float(self.read())

    def __int__(self) -> int:
        return int(self.read())

    def __bool__(self) -> bool:
        return bool(self.read())

    def __complex__(self) -> complex:
        return complex(self.read())

    def __deepcopy__(self, memo: dict[int, Any]) -> Tensor:
        return self.read().clone()

    def __repr__(self, *, tensor_contents: Any = None) -> str:  # type: ignore[override]
        return repr(self.value)


def unwatched(t: Tensor) -> Tensor:
    """The plain time, for a part whose dependence on it is known already."""
    return t.value if isinstance(t, Watched) else t
