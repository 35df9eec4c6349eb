"""The interface of a coupling, and sums of couplings."""

from typing import Any

import torch
from torch import Tensor, nn

from sctorch.core.arguments import as_real, common_shape, describe, replace, shallow_copy, store
from sctorch.core.summation import spread_by_group
from sctorch.core.watching import WatchedTime, unwatched
from sctorch.errors import InputError
from sctorch.population import Population
from sctorch.schedule import Mapped, Varying, first_value

# Half-widths of the arcs over which agents are spread to try a block matrix. Their r lie under 0.1 apart.
_SPREADS = [0.2 * step for step in range(1, 17)]


class Coupling(nn.Module):
    """What each agent hears from the others. A new topology is one method, `forward`.

    K and any other keyword arguments are registered under their names, and broadcast to `batch_shape`.
    Keep anything that is not batched, such as an adjacency matrix, with `register_buffer`. A parameter
    given as a function of time has, within `forward`, its value at that time. A `forward` that reads `t`
    itself lists, as the attribute or the keyword `breaks`, the times at which it jumps or bends.
    """

    K: Tensor
    _matrices: tuple[str, ...] = ()  # the parameters whose last two axes are not batch axes

    _scheduled: tuple[str, ...] = ()  # those that follow a schedule

    def __init__(self, K: Varying = 1, **parameters: Varying) -> None:
        super().__init__()
        if "breaks" in parameters:
            self.breaks = parameters.pop("breaks")
        self._names = ("K", *parameters)
        for name, value in {"K": K, **parameters}.items():
            self._set(name, value)
        common_shape(self._batch_shapes())

    def _set(self, name: str, value: Varying) -> None:
        self._scheduled = tuple(other for other in self._scheduled if other != name)
        for held in self._parameters, self._buffers:
            held.pop(name, None)
        self._modules.pop(f"{name}_schedule", None)
        if callable(value):
            self.add_module(f"{name}_schedule", schedule := Mapped(value))
            self._scheduled, value = (*self._scheduled, name), first_value(name, schedule)
        store(self, name, as_real(name, value))

    def _schedule(self, name: str) -> Mapped:
        return getattr(self, f"{name}_schedule")

    def _hold(self, t: Tensor) -> None:
        """Fix each scheduled parameter at its value at t."""
        for name in self._scheduled:
            replace(self, name, self._modules.pop(f"{name}_schedule")(t))  # type: ignore[misc]
        self._scheduled = ()

    def __call__(self, t: Tensor, *arguments: Any, **options: Any) -> Tensor:
        now = self
        if self._scheduled:
            now = shallow_copy(self)
            now._hold(torch.as_tensor(unwatched(t), dtype=self.K.dtype, device=self.K.device))
        if getattr(self, "breaks", None) is not None:
            t = unwatched(t)
        return nn.Module.__call__(now, t, *arguments, **options)

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        """The social field, K included: complex `[*batch, N]` to anything that broadcasts to that shape."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(t, phasors, population).")

    def block_matrix(self, population: Population) -> Tensor | None:
        """The matrix M `[*batch, G, G]`, K included, if the field on group σ is Σ_τ M[σ, τ] W_τ z_τ.

        Offering it brings the fused engine. It must describe the same field as `forward`, at all times.
        """
        return None

    def _blocks(self, population: Population) -> Tensor | None:
        """The block matrix, but 1 × 1 if it is one number for all groups."""
        return self.block_matrix(population)

    def _has_blocks(self) -> bool:
        """Whether its own block matrix can tell one group from another."""
        return defined_by(self, "block_matrix") not in (Coupling, CouplingSum, None)

    def _check(self, population: Population) -> None:
        """Raise if this coupling has no meaning for `population`."""

    @property
    def batch_shape(self) -> torch.Size:
        return common_shape(self._batch_shapes())

    def _batch_shapes(self) -> dict[str, torch.Size]:
        shapes = {name: getattr(self, name).shape for name in self._names}
        shapes |= {name: shapes[name][:-2] for name in self._matrices}
        return shapes | {f"its part {n}": part.batch_shape for n, part in enumerate(self._parts()) if n}

    def _parts(self) -> list["Coupling"]:
        """This coupling, and then any inside it."""
        return [part for part in self.modules() if isinstance(part, Coupling)]

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in vars(self).get("_names", ()):
            super().__setattr__(name, value)
            return
        # So that `coupling.K = 2` works, in the coupling's precision and on its device.
        like = getattr(self, name)
        if isinstance(value, Tensor) and name not in self._scheduled:
            super().__setattr__(name, value)
        else:
            self._set(name, value)
        if not isinstance(value, nn.Parameter):
            replace(self, name, getattr(self, name).to(like))
        if name in self._scheduled:
            self._schedule(name).to(like.device, like.dtype)

    def __add__(self, other: "Coupling") -> "Coupling":
        return CouplingSum(self, other) if isinstance(other, Coupling) else NotImplemented

    def __radd__(self, other: int) -> "Coupling":
        return self if other == 0 else NotImplemented  # so that `sum` works

    def extra_repr(self) -> str:
        return describe(self)


class CouplingSum(Coupling):
    """Two fields added. Its own K, which is 1, scales the whole."""

    def __init__(self, first: Coupling, second: Coupling) -> None:
        super().__init__()
        self.to(first.K.device, first.K.dtype)
        common_shape({"one coupling": first.batch_shape, "the other": second.batch_shape})
        self.first, self.second = first, second

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return self.K[..., None] * (self.first(t, phasors, population) + self.second(t, phasors, population))

    def block_matrix(self, population: Population) -> Tensor | None:
        blocks = self._blocks(population)
        return None if blocks is None else for_each_group(blocks, population)

    def _blocks(self, population: Population) -> Tensor | None:
        first, second = blocks_of(self.first, population), blocks_of(self.second, population)
        if first is None or second is None:
            return None
        return self.K[..., None, None] * (first + second)


def defined_by(module: nn.Module, method: str) -> type | None:
    """The class whose `method` runs for `module`, or None if the instance or a hook has changed it."""
    if method in vars(module) or module._forward_hooks or module._forward_pre_hooks:
        return None
    return next(kind for kind in type(module).__mro__ if method in vars(kind))


def is_users(module: nn.Module) -> bool:
    """Whether code that is not ours has a say in what `module` computes."""
    return not type(module).__module__.startswith("sctorch.") or defined_by(module, "forward") is None


def blocks_of(coupling: Coupling, population: Population) -> Tensor | None:
    """The coupling's block matrix, where it can be trusted to say what `forward` says at one time.

    It is 1 × 1 if it is one number for all groups, so that labels which it does not use cost nothing.
    """
    if coupling._scheduled:
        return None
    field_from, blocks_from = defined_by(coupling, "forward"), defined_by(coupling, "block_matrix")
    if field_from is None or blocks_from is None or not issubclass(blocks_from, field_from):
        return None  # a subclass that changes `forward` inherits a matrix that describes its parent
    if blocks_from.__module__.startswith("sctorch."):
        return coupling._blocks(population)
    offered: Any = coupling.block_matrix(population)
    if offered is None:
        return None
    return _verified(coupling, population, torch.as_tensor(offered).to(coupling.K))


def for_each_group(matrix: Tensor, population: Population) -> Tensor:
    """`matrix` with a row and a column for each group. A 1 × 1 matrix is repeated, without copying."""
    groups = len(population.group_names)
    return matrix.expand(*matrix.shape[:-2], groups, groups)


def _verified(coupling: Coupling, population: Population, matrix: Tensor) -> Tensor | None:
    """A user's block matrix, after comparing it with `forward`; or None if that reads t.

    `forward` may treat some states apart, so it is tried all the way from consensus to disorder.
    """
    name, groups = type(coupling).__name__, len(population.group_names)
    if matrix.shape[-2:] != (groups, groups):
        raise InputError(
            f"{name}.block_matrix has shape {tuple(matrix.shape)}. Return [*batch, {groups}, {groups}]."
        )
    batch = common_shape({"population": population.batch_shape, "coupling": coupling.batch_shape})
    offsets = torch.linspace(-1, 1, len(population), dtype=matrix.dtype, device=matrix.device)
    t = WatchedTime(offsets.new_ones(()))
    for spread in _SPREADS:
        with torch.no_grad():
            phasors = torch.exp(1j * (1 + spread * offsets)).expand(*batch, -1)
            gap = coupling(t, phasors, population) - block_field(matrix, phasors, population)
        if t.was_read:
            return None
        if gap.abs().max() > torch.finfo(matrix.dtype).eps ** 0.5 * matrix.abs().max():
            raise InputError(
                f"{name}.block_matrix does not give the field that forward gives. Return M, K included, such "
                "that the field on group σ is Σ_τ M[σ, τ] W_τ z_τ, or return None."
            )
    return matrix


def block_field(matrix: Tensor, phasors: Tensor, population: Population) -> Tensor:
    """The field Σ_τ M[σ, τ] W_τ z_τ on each agent, at a cost of O(N + G²)."""
    return field_of_sums(matrix, population.group_sums(phasors), population)


def field_of_sums(matrix: Tensor, sums: Tensor, population: Population) -> Tensor:
    """The same from the groups' W z."""
    on_groups = (matrix * sums[..., None, :]).sum(-1)
    if matrix.shape[-1] == 1:
        return on_groups.expand(*on_groups.shape[:-1], len(population))
    return spread_by_group(on_groups, population.group)
