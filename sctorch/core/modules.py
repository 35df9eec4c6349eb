"""The insides of an `nn.Module`: its tensors, its parts, and cheap copies that share them.

Torch offers no public way to copy a module without its tensors, so this file reaches for its dictionaries.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from sctorch.core.arguments import as_array

Module = TypeVar("Module", bound=nn.Module)
Path = tuple[str, ...]  # the attributes that lead from a module to one of its parts


def store(module: nn.Module, name: str, tensor: Tensor) -> None:
    """Register `tensor`, so that it follows `.to()` and appears in `state_dict()`."""
    if isinstance(tensor, nn.Parameter):
        module.register_parameter(name, tensor)
    else:
        module.register_buffer(name, tensor)


def discard(module: nn.Module, name: str) -> None:
    """Remove the tensor, part or plain attribute of this name, if there is one."""
    for held in module._parameters, module._buffers, module._modules, vars(module):
        held.pop(name, None)


def replace(module: nn.Module, name: str, values: Tensor) -> None:
    """Put `values`, unchecked and with their gradient, in the place of whatever has this name."""
    module._parameters.pop(name, None)
    module._modules.pop(name, None)
    module._buffers[name] = values


def shallow_copy(module: Module) -> Module:
    """A module that shares the tensors and parts of `module`, but whose own can be replaced."""
    other = object.__new__(type(module))  # `copy.copy` takes ten times as long, and this runs at every step
    attributes = vars(other)
    attributes.update(module.__getstate__())
    for held in "_parameters", "_buffers", "_modules":
        attributes[held] = dict(attributes[held])
    return other


def changed_at(module: Module, path: Path, change: Callable[..., object]) -> Module:
    """A copy in which `change` has been applied to the part at `path`. Everything else is shared."""
    other = shallow_copy(module)
    if path:
        part: Any = module._modules[path[0]]
        other._modules[path[0]] = changed_at(part, path[1:], change)
    else:
        change(other)
    return other


def with_part(module: Module, path: Path, part: nn.Module) -> Module:
    """A copy that has `part` in the place of the one at `path`."""
    return changed_at(module, path[:-1], lambda owner: owner.add_module(path[-1], part))


def with_tensors(module: Module, swap: Callable[[Tensor], Tensor]) -> Module:
    """A copy of the whole tree of modules, with `swap(tensor)` in the place of each tensor that it holds."""
    other = shallow_copy(module)
    for name, part in module._modules.items():
        if part is not None:
            other._modules[name] = with_tensors(part, swap)
    for name, tensor in tensors_of(module, recurse=False).items():
        replace(other, name, swap(tensor))
    for name, value in vars(module).items():
        if isinstance(value, Tensor):
            vars(other)[name] = swap(value)
    return other


def walk(module: nn.Module) -> list[tuple[Path, nn.Module]]:
    """The module and every part within it, each before its own parts. A shared one is listed twice."""
    found = []
    waiting: list[tuple[Path, nn.Module]] = [((), module)]
    while waiting:
        path, owner = waiting.pop()
        found.append((path, owner))
        for name, part in reversed(owner._modules.items()):
            if part is not None:
                waiting.append(((*path, name), part))
    return found


def tensors_of(module: nn.Module, recurse: bool = True) -> dict[str, Tensor]:
    """A module's parameters and buffers, by their dotted names."""
    found = {}
    for path, part in walk(module) if recurse else [((), module)]:
        for name, tensor in (part._parameters | part._buffers).items():
            if tensor is not None:
                found[".".join((*path, name))] = tensor
    return found


def precision_of(module: nn.Module) -> Tensor:
    """A tensor with the module's precision and device: float64 on the CPU, if it holds none."""
    for tensor in tensors_of(module).values():
        if tensor.is_floating_point():
            return tensor
    return torch.zeros((), dtype=torch.float64, device="cpu")


def in_precision_of(like: Tensor, values: Tensor) -> Tensor:
    """`values.to(like)`, except that complex values stay complex."""
    return values.to(like.device, like.dtype.to_complex() if values.is_complex() else like.dtype)


def by_parts(convert: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """`convert(values)`, with complex values taken as pairs of real ones.

    A module's `float()` would leave them as they are, and its `to(dtype)` would drop their imaginary parts.
    """
    if not values.is_complex():
        return convert(values)
    return torch.view_as_complex(convert(torch.view_as_real(values.resolve_conj())))


def describe(module: nn.Module) -> str:
    """A module's own tensors for its `repr`: the values of small ones, the shapes of the rest."""
    entries = []
    for name, tensor in tensors_of(module, recurse=False).items():
        if tensor.numel() <= 4 and not tensor.is_meta and tensor.layout == torch.strided:
            entries.append(f"{name}={as_array(tensor).round(6).tolist()}")
        else:
            entries.append(f"{name}=<{' × '.join(map(str, tensor.shape))}>")
    return ", ".join(entries)


def defined_by(module: nn.Module, member: str) -> type | None:
    """The class whose `member` runs for `module`, or None if the instance or a hook has changed it."""
    if member in vars(module) or module._forward_hooks or module._forward_pre_hooks:
        return None
    for kind in type(module).__mro__:
        if member in kind.__dict__:
            return kind
    return None


def is_ours(kind: type | None) -> bool:
    """Whether a class belongs to this package, and so is known to do what it says."""
    return kind is not None and kind.__module__.startswith("sctorch.")


def is_users(module: nn.Module) -> bool:
    """Whether code that is not ours has a say in what `module` computes."""
    return not is_ours(type(module)) or defined_by(module, "forward") is None
