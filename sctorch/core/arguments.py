"""Turn what users pass into checked tensors."""

import math
import numbers
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.errors import InputError, advice, warn

Numeric = float | Sequence[Any] | np.ndarray | Tensor

_REAL_KINDS = "biufO"  # NumPy's booleans, integers and floats, and objects, which may turn out to be numbers

# Angles that are all multiples of 5, and reach 15 but not beyond a full turn, were typed in degrees.
_ROUND_DEGREES = 5
_LEAST_DEGREES, _FULL_TURN = 15, 360


def as_real(
    name: str,
    value: Numeric,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> Tensor:
    """A finite float64 copy of `value`, within the bounds given. An `nn.Parameter` stays as it is."""
    tensor = _to_tensor(name, value)
    if tensor.numel() == 0:
        raise InputError(f"{name} is empty. Give at least one number.")
    low, high = torch.aminmax(tensor.detach())  # a NaN anywhere makes both NaN
    _check_range(name, low.item(), high.item(), above, at_least, below, at_most)
    return tensor


def as_angles(name: str, value: Numeric) -> Tensor:
    """As `as_real`, with a warning if the angles look like degrees."""
    angles = as_real(name, value)
    low, high = torch.aminmax(angles.detach())  # which, unlike abs, copies nothing
    largest = max(-low.item(), high.item())
    if _LEAST_DEGREES <= largest <= _FULL_TURN and not angles.detach().remainder(_ROUND_DEGREES).any():
        fix = advice(python="Convert degrees with np.radians.", command="Write 45 degrees as pi/4.")
        warn(f"{name} reaches {largest:g} and looks like degrees, but angles are in radians. {fix}")
    return angles


def as_complex(name: str, value: Any) -> Tensor:
    """As `as_real`, for numbers that may be complex. It is real if they are."""
    if isinstance(value, list | tuple) and _is_nested(value):
        return _stacked(name, [as_complex(name, item) for item in value])
    if not holds_complex(value):
        return as_real(name, value)
    if isinstance(value, nn.Parameter):
        as_real(name, torch.view_as_real(value))
        return value
    tensor = value if isinstance(value, Tensor) else torch.from_numpy(np.array(value, np.complex128))
    real = as_real(name, tensor.real)
    imaginary = as_real(name, tensor.imag)
    return torch.complex(real, imaginary) if imaginary.requires_grad or imaginary.any() else real


def holds_complex(value: Any) -> bool:
    """Whether a number, an array or a list has a complex type anywhere in it."""
    if isinstance(value, Tensor):
        return value.is_complex()
    if isinstance(value, list | tuple):
        return any(map(holds_complex, value))
    return np.iscomplexobj(value)


def _check_range(
    name: str,
    low: float,
    high: float,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> None:
    for value in low, high:
        if not math.isfinite(value):
            raise InputError(f"{name} must be finite, but it holds {value}. Replace or remove that value.")
    if above is not None and low <= above:
        raise InputError(f"{name}={low:g} is not allowed. Use a value above {above:g}.")
    if at_least is not None and low < at_least:
        cause = "negative" if at_least == 0 else "too small"
        raise InputError(f"{name}={low:g} is {cause}. Use a value of at least {at_least:g}.")
    if below is not None and high >= below:
        raise InputError(f"{name}={high:g} is too large. Use a value below {below:g}.")
    if at_most is not None and high > at_most:
        raise InputError(f"{name}={high:.15g} is too large. Use a value of at most {at_most:g}.")


def _to_tensor(name: str, value: Any) -> Tensor:
    if isinstance(value, Tensor) and not value.is_complex():
        return value if isinstance(value, nn.Parameter) else value.to(torch.float64, copy=True)
    if isinstance(value, list | tuple) and _is_nested(value):
        return _stacked(name, [_to_tensor(name, item) for item in value])
    with suppress(TypeError, ValueError, RuntimeError):
        array = np.asarray(value)
        if array.dtype.kind in _REAL_KINDS and value is not None:  # NumPy would make a NaN of None
            return torch.from_numpy(np.array(array, dtype=np.float64, order="C"))
    raise InputError(f"{name}={reprlib.repr(value)} is not a real number. Give a number or an array of them.")


def _is_nested(items: Sequence[Any]) -> bool:
    kinds = set(map(type, items))  # far quicker, for a long list, than to test each item
    return any(issubclass(kind, Tensor | list | tuple) for kind in kinds)


def _stacked(name: str, rows: Sequence[Tensor]) -> Tensor:
    """A list is converted row by row, so that any tensors in it keep their gradients and their device."""
    if len({row.shape for row in rows}) > 1:
        raise InputError(f"{name} has rows of different lengths. Give every row the same length.")
    device = next((row.device for row in rows if not row.is_cpu), "cpu")  # numbers follow the tensors
    dtype = torch.complex128 if any(row.is_complex() for row in rows) else torch.float64
    return torch.stack([row.to(device, dtype) for row in rows])


def as_number(name: str, value: Numeric, **bounds: float) -> float:
    """One finite number, within `bounds` as `as_real` takes them."""
    if not isinstance(value, int | float):
        tensor = as_real(name, value)
        if tensor.numel() != 1:
            raise InputError(f"{name} has {tensor.numel()} values. Give a single number.")
        value = tensor.item()
    _check_range(name, value, value, **bounds)
    return float(value)


def as_count(name: str, value: Any, at_least: int | None = 1, at_most: int | None = None) -> int:
    """A whole number, which may be written `1e6`."""
    if not _is_whole(value) or (at_least is not None and value < at_least):
        bound = "" if at_least is None else f" of at least {at_least}"
        raise InputError(f"{name}={value!r} is not allowed. Use a whole number{bound}.")
    if at_most is not None and value > at_most:
        raise InputError(f"{name}={value!r} is more than the limit of {at_most:,}. Use fewer.")
    return int(value)


def _is_whole(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return float(value).is_integer()


def as_seeds(seed: Any) -> np.ndarray:
    """One seed, or a batch of them, as an array of whole numbers."""
    if hasattr(seed, "tolist"):  # an array or a tensor
        seed = seed.tolist()
    listed = np.array(seed, dtype=object)  # so that each is checked as it was given
    if listed.size == 0:
        raise InputError("seed is empty. Give at least one whole number.")
    seeds = [as_count("seed", each, at_least=0) for each in listed.flat]
    return np.array(seeds).reshape(listed.shape)


def as_weights(name: str, value: Numeric | None, count: int) -> Tensor:
    """Weights `[*batch, count]` in any unit, equal if `value` is None."""
    if value is None:
        value = np.ones(count)
    weights = torch.atleast_1d(as_real(name, value, at_least=0))
    if weights.shape[-1] != count:
        raise InputError(
            f"{name} has {weights.shape[-1]} values where {count} are needed. Give one for each."
        )
    if not (weights.sum(-1) > 0).all():
        raise InputError(f"{name} is 0 throughout. Make at least one value positive.")
    return weights


def to_numpy(values: Tensor) -> np.ndarray:
    """In its own precision, from any device. It may share the tensor's memory."""
    return values.detach().cpu().resolve_conj().resolve_neg().numpy()


def as_array(values: Tensor) -> np.ndarray:
    """In float64 or complex128, from any device. It may share the tensor's memory."""
    dtype = torch.complex128 if values.is_complex() else torch.float64
    return values.detach().cpu().to(dtype).resolve_conj().resolve_neg().numpy()


def normalised(weights: Tensor) -> Tensor:
    """Weights that sum to 1 over the last axis."""
    return weights / weights.sum(-1, keepdim=True)


def common_shape(shapes: Mapping[str, Sequence[int]]) -> torch.Size:
    """The shape to which the named shapes broadcast."""
    distinct = {tuple(shape) for shape in shapes.values() if len(shape)}
    if len(distinct) < 2:  # as is usual, and then there is no need for the slower general rule
        return torch.Size(*distinct)
    try:
        return torch.Size(np.broadcast_shapes(*distinct))
    except ValueError:
        listed = " and ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items() if len(shape))
        fix = advice(
            python="Give them the same length or, for a grid, an axis each, as in K[:, None].",
            command="Give them the same length, or vary one of them over jobs, with -m.",
        )
        raise InputError(f"The shapes of {listed} do not broadcast. {fix}") from None


def leaves_of(output: Tensor) -> list[Tensor]:
    """The tensors that a gradient of `output` would reach."""
    seen = set()
    waiting = [output.grad_fn]
    while waiting:
        node = waiting.pop()
        if node is not None and node not in seen:
            seen.add(node)
            waiting += [before for before, _ in node.next_functions]
    # A node that gathers the gradient of a leaf holds that leaf as its `variable`.
    return [node.variable for node in seen if hasattr(node, "variable")]
