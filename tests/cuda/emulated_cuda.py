"""An emulated CUDA device on a CPU build of torch. `install()` changes torch for the whole process.

A tensor is on the device if its storage is tagged so. It then reports that device, refuses `.numpy()`, and
refuses to mix with tensors on the CPU, by CUDA's rules: a single number may join a pointwise operation,
and indices may stay on the CPU. `counts` holds the kernel launches, waits of the host, and uploads.

The arithmetic is the CPU's, so this shows neither speed, nor the order of atomic additions, nor a kernel
that CUDA lacks. `python emulated_cuda.py experiment=sweep device=cuda` runs a command on it.
"""

import functools
import sys
from collections import Counter

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

counts = Counter()
memory = {"free": 80 * 10**9, "cached": 0}
operations = set()  # the name of each one that has run on the device

_Base = torch._C.TensorBase
_undispatched = torch._C._DisableTorchDispatch
_real_device = _Base.device.__get__
_real_sparse_csr = torch.sparse_csr_tensor

_WAITS = {
    *("_local_scalar_dense", "nonzero", "equal", "masked_select", "bincount", "allclose"),
    *("_unique2", "unique_dim", "_linalg_check_errors"),
}
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_TAKE_A_NUMBER = {
    *("where", "masked_fill", "masked_fill_", "fill_", "index_fill", "index_fill_"),
    *("add_", "mul_", "sub_", "div_", "floor_divide", "rsub"),
}
_NO_KERNEL = {"_local_scalar_dense", "empty_like", "new_empty", "_unsafe_view"}
_MIXED = "Expected all tensors to be on the same device, but found cuda:0 and cpu! ({})"


def _storage(tensor):
    if tensor.layout == torch.strided:
        return tensor.untyped_storage()
    with _undispatched(), torch.no_grad():
        values = tensor._values() if tensor.layout == torch.sparse_coo else tensor.values()
        return values.untyped_storage()


def place_of(tensor):
    """Either "cuda" or "cpu"; or "any", if C++ made it with the options of another tensor."""
    try:
        return getattr(_storage(tensor), "_place", "cpu")
    except (RuntimeError, NotImplementedError):
        return "any"


def _tag(tensor, place):
    try:
        _storage(tensor)._place = place
    except (RuntimeError, NotImplementedError):
        return tensor
    return tensor


def _tensors_in(values):
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors_in(value)


def _check_mixing(operation, arguments, tensors, places):
    name = operation._opname
    if name in _INDEXING:
        if places[0] == "cpu":
            raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor")
        if name != "index" and place_of(arguments[2]) == "cpu" and arguments[2].ndim:
            raise RuntimeError(_MIXED.format(operation))
        counts["upload"] += 1
        return
    only_numbers = all(x.ndim == 0 for x, place in zip(tensors, places, strict=True) if place == "cpu")
    takes_numbers = torch.Tag.pointwise in operation.tags or name in _TAKE_A_NUMBER
    writes_to_cpu = name.endswith("_") and places[0] == "cpu"
    if not (only_numbers and takes_numbers) or writes_to_cpu:
        raise RuntimeError(_MIXED.format(operation))


def _count(operation, options, tensors):
    name = operation._opname
    size_unknown = name == "repeat_interleave" and options.get("output_size") is None
    masked = name in _INDEXING and any(x.dtype == torch.bool for x in tensors[1:])
    counts["wait"] += name in _WAITS or size_unknown or masked
    if not operation.is_view:
        counts["launch"] += name not in _NO_KERNEL
        operations.add(name)


class _CarryTags(TorchDispatchMode):
    """Sees every operation, those of backward passes included."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        options = kwargs or {}
        tensors = [*_tensors_in(args), *_tensors_in(options.values())]
        places = [place_of(tensor) for tensor in tensors]
        if "cuda" in places and operation._opname == "copy_":
            counts["wait"] += places[0] == "cpu"
            if places[0] == "any":
                _tag(args[0], "cuda")
            return operation(*args, **options)
        if "cuda" in places and "cpu" in places:
            _check_mixing(operation, args, tensors, places)
        result = operation(*args, **options)
        if "cuda" in places:
            _count(operation, options, tensors)
        elif "cpu" in places:
            return result
        for tensor in _tensors_in([result]):
            _tag(tensor, "cuda" if "cuda" in places else "any")
        return result


class _Move(torch.autograd.Function):
    @staticmethod
    def forward(ctx, tensor, place, origin):
        ctx.origin = origin
        return _tag(tensor.clone(), place)

    @staticmethod
    def backward(ctx, gradient):
        return _moved(gradient, ctx.origin), None, None


def _moved(tensor, place):
    origin = place_of(tensor)
    if origin == place:
        return tensor
    counts["wait"] += (origin, place) == ("cuda", "cpu")
    counts["upload"] += place == "cuda"
    if tensor.requires_grad and torch.is_grad_enabled():
        return _Move.apply(tensor, place, origin)
    return _tag(tensor.detach().clone(), place)


def _kind_of(device):
    if device is None:
        return None
    return "cuda" if isinstance(device, int) else torch.device(device).type


def _to(tensor, *arguments, **options):
    kept = {name: options.pop(name) for name in ("copy", "memory_format") if name in options}
    if arguments and isinstance(arguments[0], Tensor):
        device, dtype = arguments[0].device, arguments[0].dtype
    else:
        device, dtype = torch._C._nn._parse_to(*arguments, **options)[:2]
    if _kind_of(device) == "meta":
        return _Base.to(tensor, device, dtype or tensor.dtype)
    converted = _Base.to(tensor, dtype or tensor.dtype, **kept)
    return converted if device is None else _moved(converted, device.type)


def _factory(real, like=False, data_at=None):
    """`real`, obeying `device`. Its first argument may be a tensor to be `like`, or one may hold the data."""

    @functools.wraps(real)
    def make(*arguments, **options):
        place = _kind_of(options.get("device"))
        if place == "meta":
            return real(*arguments, **options)
        if place is None:
            first = next(_tensors_in(arguments), None)
            place = "cpu" if first is None else place_of(first)
            place = "cpu" if place == "any" and not like else place
        if place == "cuda" and options.get("generator") is not None:
            raise RuntimeError("Expected a 'cuda' device type for generator but found 'cpu'")
        if "device" in options:
            options["device"] = "cpu"
        if real is _real_sparse_csr:
            arguments = [_moved(x, place) if isinstance(x, Tensor) else x for x in arguments]
        made = real(*arguments, **options)
        if data_at is None:
            counts["launch"] += place == "cuda" and not like
            return _tag(made, place)
        source = arguments[data_at] if len(arguments) > data_at else None
        if isinstance(source, Tensor) and _storage(made) is _storage(source):
            return _moved(made, place)
        counts["upload"] += place == "cuda"
        shares_memory = place == "cuda" and isinstance(source, np.ndarray)
        return _tag(made.clone() if shares_memory else made, place)

    return make


def _numpy(tensor, *, force=False):
    if place_of(tensor) == "cuda":
        if not force:
            raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() first.")
        tensor = tensor.cpu()
    with _undispatched():
        return _Base.numpy(tensor, force=force)


def _tolist(tensor):
    counts["wait"] += place_of(tensor) == "cuda"
    with _undispatched():
        return _Base.tolist(tensor)


def _repr(tensor, **options):
    with _undispatched():
        return f"tensor({_Base.tolist(tensor.detach().to_dense())!r:.200}, device={place_of(tensor)})"


def _deepcopy(real, tensor, memo):
    if id(tensor) not in memo and place_of(tensor) == "cuda":
        memo[id(tensor)] = tensor.detach().clone().requires_grad_(tensor.requires_grad)
    if id(tensor) in memo:
        return memo[id(tensor)]
    with _undispatched():
        return real(tensor, memo)


def _device(tensor):
    return torch.device("cuda", 0) if place_of(tensor) == "cuda" else _real_device(tensor)


def install():
    Tensor.device = property(_device)
    Tensor.is_cuda = property(lambda tensor: place_of(tensor) == "cuda")
    Tensor.is_cpu = property(lambda tensor: tensor.device.type == "cpu")
    Tensor.to = Tensor.type_as = _to
    Tensor.cuda = lambda tensor, *arguments, **options: _moved(tensor, "cuda")
    Tensor.cpu = lambda tensor, *arguments, **options: _moved(tensor, "cpu")
    Tensor.numpy = _numpy
    Tensor.tolist = _tolist
    Tensor.__repr__ = _repr
    real_deepcopy = Tensor.__deepcopy__
    Tensor.__deepcopy__ = lambda tensor, memo: _deepcopy(real_deepcopy, tensor, memo)
    Tensor.new_tensor = _factory(_Base.new_tensor, like=True, data_at=1)

    filled = ["zeros", "ones", "empty", "full", "rand", "randn"]
    others = ["eye", "arange", "linspace", "logspace", "randint", "randperm"]
    for name in [*filled, *others, "sparse_csr_tensor", "sparse_coo_tensor"]:
        setattr(torch, name, _factory(getattr(torch, name)))
    for name in filled:
        setattr(torch, f"{name}_like", _factory(getattr(torch, f"{name}_like"), like=True))
    for name in "tensor", "as_tensor", "asarray":
        setattr(torch, name, _factory(getattr(torch, name), data_at=0))

    torch.cuda.device_count = lambda: 1
    torch.cuda.synchronize = lambda device=None: None
    torch.cuda.mem_get_info = lambda device=None: (memory["free"], 80 * 10**9)
    torch.cuda.memory_reserved = lambda device=None: memory["cached"]
    torch.cuda.memory_allocated = lambda device=None: 0
    _CarryTags().__enter__()


if __name__ == "__main__":
    install()
    from sctorch.cli.main import main

    status = main()
    print(f"On the emulated device: {dict(counts)}", file=sys.stderr)
    sys.exit(status)
