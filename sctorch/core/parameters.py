"""Named parameters. Each can be a number, a batch, a schedule or a `Variable`, and is found by its name.

A parameter's full name is the dotted path to it, such as `coupling.first.K`. Any ending of that names it too,
and where several share an ending it means the first: the `K` of a sum scales the whole.
"""

import math
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor, nn

from sctorch.core.arguments import as_complex, as_real, common_shape
from sctorch.core.members import Pick
from sctorch.core.modules import (
    Module,
    Path,
    by_parts,
    changed_at,
    describe,
    discard,
    in_precision_of,
    precision_of,
    replace,
    shallow_copy,
    store,
    walk,
    with_tensors,
)
from sctorch.core.timed import Mapped, Varying, first_value
from sctorch.core.watching import unwatched
from sctorch.errors import InputError, advice, suggestion


class Parametrised(nn.Module):
    """A module whose keyword arguments become tensors under their names, and broadcast to `batch_shape`."""

    _names: tuple[str, ...] = ()
    _event_axes: Mapping[str, int] = {}  # how many last axes are not batch axes: two, for a matrix
    _bounds: Mapping[str, Mapping[str, float]] = {}  # as `as_real` takes them
    _complex: tuple[str, ...] = ()  # the names of those that need not be real

    def __init__(self, **parameters: Any) -> None:
        super().__init__()
        for name, value in parameters.items():
            if hasattr(self, name):
                raise InputError(f"{name} cannot be a parameter: {type(self).__name__} has one. Rename it.")
            self._assign(name, value)
        self._names = tuple(parameters)
        common_shape({each.name: each.batch_shape for each in own_parameters(self) if not each.is_variable})

    @property
    def batch_shape(self) -> torch.Size:
        """The shape to which the batch axes of all the parameters broadcast."""
        return common_shape(self._batch_shapes())

    def _batch_shapes(self) -> dict[str, torch.Size]:
        return {name: each.batch_shape for name, each in all_parameters(self).items()}

    def _assign(self, name: str, value: Any) -> None:
        if name in self._complex:
            tensor = as_complex(name, value)
        else:
            tensor = as_real(name, value, **self._bounds.get(name, {}))
        discard(self, name)
        store(self, name, tensor)

    def _reassign(self, name: str, value: Any) -> None:
        """Assign in the module's precision and on its device."""
        like = precision_of(self)
        self._assign(name, value)
        if isinstance(value, Tensor) and not isinstance(value, nn.Parameter):
            replace(self, name, in_precision_of(like, value))  # the caller's own tensor, and not a copy
        elif not isinstance(value, nn.Parameter):
            self._move(name, like)

    def _add(self, name: str, value: Any) -> None:
        """A further parameter. If its value is refused, the module stays as it was."""
        names = self._names
        self._names = (*names, name)
        try:
            self._reassign(name, value)
        except InputError:
            self._names = names
            raise

    def _move(self, name: str, like: Tensor) -> None:
        replace(self, name, in_precision_of(like, getattr(self, name)))

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Every conversion of a module, such as `float()` or `to(device)`, comes through here."""
        return super()._apply(partial(by_parts, fn) if self._complex else fn, recurse)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._names:
            self._reassign(name, value)
        else:
            super().__setattr__(name, value)

    def extra_repr(self) -> str:
        return describe(self)


class Dynamic(Parametrised):
    """A part of the equations: a model, a coupling or a variable. Its parameters may change as it runs.

    A schedule is kept as the module `NAME_schedule`, beside its first value. A variable is kept in the
    parameter's own place. Within `forward`, either is a tensor that holds its present value.
    """

    _scheduled: tuple[str, ...] = ()

    def __init__(self, **parameters: Any) -> None:
        breaks = parameters.pop("breaks", None)
        super().__init__(**parameters)
        if breaks is not None:
            self.breaks = breaks

    def _batch_shapes(self) -> dict[str, torch.Size]:
        return {name: each.batch_shape for name, each in parameters_of(self).items() if not each.is_variable}

    def _assign(self, name: str, value: Varying) -> None:
        if is_variable(value):
            self._unschedule(name)
            discard(self, name)
            self.add_module(name, value)  # type: ignore[arg-type]
        elif isinstance(value, type):
            raise InputError(f"{name} is the class {value.__name__}. Give an instance: {value.__name__}(…).")
        elif callable(value):
            schedule = Mapped(value)
            super()._assign(name, first_value(name, schedule, may_be_complex=name in self._complex))
            self._unschedule(name)
            self.add_module(f"{name}_schedule", schedule)
            self._scheduled = (*self._scheduled, name)
        else:
            super()._assign(name, value)
            self._unschedule(name)

    def _move(self, name: str, like: Tensor) -> None:
        if is_variable(getattr(self, name)):
            getattr(self, name).to(like.device, like.dtype)
            return
        super()._move(name, like)
        if name in self._scheduled:
            getattr(self, f"{name}_schedule").to(like.device, like.dtype)

    def _unschedule(self, name: str) -> None:
        if name in self._scheduled:
            discard(self, f"{name}_schedule")
            self._scheduled = tuple(other for other in self._scheduled if other != name)

    def _hold_schedules(self, t: Tensor) -> None:
        """Fix each scheduled parameter at its value at t."""
        for name in self._scheduled:
            like = getattr(self, name)
            time = torch.as_tensor(unwatched(t), dtype=like.real.dtype, device=like.device)
            replace(self, name, getattr(self, f"{name}_schedule")(time))
            self._unschedule(name)

    def __call__(self, t: Tensor, *arguments: Any, **options: Any) -> Tensor:
        now = self
        if self._scheduled:
            now = shallow_copy(self)
            now._hold_schedules(t)
        if getattr(self, "breaks", None) is not None:
            t = unwatched(t)  # it has said how it depends on t
        return nn.Module.__call__(now, t, *arguments, **options)


@contextmanager
def explaining_missing_parameters() -> Iterator[None]:
    """A user's class may read `self.rate` without having been given one."""
    try:
        yield
    except AttributeError as error:
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        last = frames[-1]
        owner = last.f_locals.get("self")
        if last.f_code.co_name != "__getattr__" or not isinstance(owner, Dynamic):
            raise
        name = last.f_locals["name"]
        kind = type(owner).__name__
        fix = advice(
            python=f"Give it one, as in {kind}({name}=…), and pass it on to super().__init__.",
            command=f"Set it beside the class's _target_, as in KEY.{name}=1.",
        )
        raise InputError(f"{kind} reads self.{name}, which it does not have. {fix}") from error


def is_variable(value: Any) -> bool:
    return isinstance(value, nn.Module) and hasattr(value, "shape_for")


@dataclass(frozen=True)
class Parameter:
    """One parameter of the part `owner`, which lies at `path`."""

    path: Path
    owner: Parametrised
    name: str

    @property
    def value(self) -> Any:
        """A tensor, which for a schedule is its first value; or a variable."""
        return getattr(self.owner, self.name)

    @property
    def event_axes(self) -> int:
        return self.owner._event_axes.get(self.name, 0)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that it may take."""
        bounds = self.owner._bounds.get(self.name, {})
        return bounds.get("at_least", -math.inf), bounds.get("at_most", math.inf)

    @property
    def batch_shape(self) -> torch.Size:
        shape = self.value.shape
        return shape[: max(len(shape) - self.event_axes, 0)]

    @property
    def schedule(self) -> Mapped | None:
        if self.name not in getattr(self.owner, "_scheduled", ()):
            return None
        return getattr(self.owner, f"{self.name}_schedule")

    @property
    def is_variable(self) -> bool:
        return not isinstance(self.value, Tensor)

    @property
    def is_constant(self) -> bool:
        return not self.is_variable and self.schedule is None


def dynamic_parts(module: nn.Module) -> list[Dynamic]:
    """The models, couplings and variables in `module`, itself first."""
    return [part for _, part in walk(module) if isinstance(part, Dynamic)]


def parameters_of(module: nn.Module) -> dict[str, Parameter]:
    """The parameters of the equations in `module`, by their full names, the outermost first."""
    return _parameters(module, Dynamic)


def all_parameters(module: nn.Module) -> dict[str, Parameter]:
    """The same, with those of schedules and distributions too."""
    return _parameters(module, Parametrised)


def own_parameters(module: Parametrised) -> list[Parameter]:
    """Without those of its parts."""
    return [Parameter((), module, name) for name in module._names]


def _parameters(module: nn.Module, kind: type[Parametrised]) -> dict[str, Parameter]:
    found = {}
    for path, part in walk(module):
        if isinstance(part, kind):
            for name in part._names:
                found[".".join((*path, name))] = Parameter(path, part, name)
    return found


def dotted_name(full_name: str) -> str:
    """The name that tells a parameter from others of its own name: `first.K`, for `coupling.first.K`."""
    return full_name.removeprefix("coupling.")


def short_names(full_names: Iterable[str], reserved: Iterable[str] = ()) -> dict[str, str]:
    """For each full name, in order: the parameter's own name or, if that is taken, a dotted one."""
    taken = set(reserved)
    names = {}
    for full_name in full_names:
        choices = (full_name.rpartition(".")[2], dotted_name(full_name), full_name)
        names[full_name] = next((name for name in choices if name not in taken), f"model.{full_name}")
        taken.add(names[full_name])
    return names


def named(name: str, full_names: Iterable[str]) -> list[str]:
    """Those of `full_names` that `name` can mean. It is an error if there are none."""
    full_names = list(full_names)
    meant = [full_name for full_name in full_names if f".model.{full_name}".endswith(f".{name}")]
    if not meant:
        known = short_names(full_names).values()
        raise InputError(f"The model has no parameter {name!r}. {suggestion(name, known)}")
    exactly = [full_name for full_name in meant if "." in name and dotted_name(full_name) == name]
    return exactly or meant


def scalars_of(module: nn.Module) -> dict[str, Parameter]:
    """The parameters that are one number for each member, by their short names."""
    parameters = parameters_of(module)
    scalars = [name for name, each in parameters.items() if not (each.event_axes or each.is_variable)]
    return {short: parameters[name] for name, short in short_names(scalars).items()}


def with_parameters(module: Module, values: Mapping[str, Varying]) -> Module:
    """A copy with other values for the named parameters. The module and the values are left as they are."""
    for name, value in values.items():
        parameters = parameters_of(module)
        parameter = parameters[named(name, parameters)[0]]
        if isinstance(value, nn.Module):
            value = with_tensors(value, lambda tensor: tensor)  # which is converted in place
        change = partial(Parametrised._reassign, name=parameter.name, value=value)
        module = changed_at(module, parameter.path, change)
    return module


def holding(module: Module, parameter: Parameter, value: Tensor, event_axes: int) -> Module:
    """A copy in which a parameter is fixed at `value`. It is quick, and checks nothing."""

    def hold(owner: Dynamic) -> None:
        owner._unschedule(parameter.name)
        replace(owner, parameter.name, value)
        vars(owner)["_event_axes"] = {**owner._event_axes, parameter.name: event_axes}

    return changed_at(module, parameter.path, hold)


def holding_schedules(module: Module, t: Tensor) -> Module:
    """A copy in which every scheduled parameter is fixed at its value at t."""
    paths = {each.path for each in parameters_of(module).values() if each.schedule is not None}
    for path in paths:
        module = changed_at(module, path, partial(Dynamic._hold_schedules, t=t))
    return module


def select_members(module: Module, pick: Pick) -> Module:
    """A copy whose parameters are those of the members that `pick` chooses."""

    def narrow(owner: Dynamic) -> None:
        for parameter in own_parameters(owner):
            if parameter.is_variable:
                continue
            if parameter.schedule is not None:
                narrowed = picked_schedule(parameter.schedule, pick, parameter.event_axes)
                owner.add_module(f"{parameter.name}_schedule", narrowed)
            replace(owner, parameter.name, pick(parameter.value, parameter.event_axes))

    varying = [each for each in parameters_of(module).values() if not each.is_variable and each.batch_shape]
    for path in {each.path for each in varying}:
        module = changed_at(module, path, narrow)
    return module


def picked_schedule(schedule: Mapped, pick: Pick, event_axes: int) -> Mapped:
    """The schedule of the members that `pick` chooses."""
    return Mapped(schedule, lambda values: pick(values, event_axes))
