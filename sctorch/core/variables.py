"""Extra state, which stands in the place of a parameter and has an equation of its own."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any, Never

import torch
from torch import Tensor, nn

from sctorch.core.arguments import as_real
from sctorch.core.legend import Legend
from sctorch.core.members import first_member
from sctorch.core.modules import is_ours, walk
from sctorch.core.parameters import Dynamic, Parameter, is_variable, own_parameters, select_members
from sctorch.core.timed import Varying
from sctorch.errors import InputError

_VECTORS = " On more than two topics, phasors are [D, *batch, N]: take a length by .norm(dim=0), not .abs()."


class Variable(Dynamic):
    """A parameter v that follows dv/dt = forward(t, v, phasors, population), from v = initial(population).

    Give one wherever a coupling or a model takes a parameter. Within that owner's `forward`, the attribute is
    a tensor with the present value. A subclass defines `initial` and `forward`, and may add `summaries`.

    Args:
        **parameters: Its own numbers, batches or schedules, which become attributes.

    Example:
        >>> class Fatigue(sc.Variable):  # K wears away while people disagree
        ...     def initial(self, population):
        ...         return 2.0
        ...
        ...     def forward(self, t, value, phasors, population):
        ...         return -self.rate * (1 - population.mean(phasors).abs()) * value
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> run = sc.simulate(sc.AgentModel(camps, sc.GlobalCoupling(K=Fatigue(rate=0.1))), t_end=1)
        >>> round(run.variables["K"].item(), 4)  # 2 exp(−0.1)
        1.8097
    """

    relaxes = False  # internal: whether dv/dt = `rate` × (what the phasors ask of v − v)
    _shape: tuple[tuple[int, ...], torch.Size] | None = None  # with the population's sizes

    def __init__(self, *unnamed: Never, **parameters: Varying) -> None:
        require_members(self, Variable, {"initial": "population", "forward": "t, value, phasors, population"})
        if unnamed:
            raise InputError(
                f"{type(self).__name__} takes its parameters by name. Write NAME={unnamed[0]!r}."
            )
        super().__init__(**parameters)

    def initial(self, population: Any) -> Any:
        """The value at t = 0: a number, or a real array such as `[N]`, after any batch axes."""
        raise NotImplementedError

    def forward(self, t: Tensor, value: Tensor, phasors: Tensor, population: Any) -> Tensor:
        """The rate of change, which broadcasts to `value`, `[*batch, …]`. `phasors` are a coupling's."""
        raise NotImplementedError

    def summaries(self, value: Tensor, phasors: Tensor, population: Any) -> dict[str, Tensor]:
        """Numbers that describe a large value, and that a result keeps in `summaries` for each recorded time.

        The arguments are those of `forward`, perhaps with an axis of times before the batch. Each number is a
        real tensor with those leading axes. By default there are none.
        """
        return {}

    def legend(self, population: Any) -> Legend | None:
        """Internal: what the entries of its value stand for."""
        return None

    def check_schedules(self, times: Iterable[float]) -> None:
        """Internal: raise if a parameter leaves its bounds at one of these times."""
        for parameter in own_parameters(self):
            if parameter.schedule is not None and parameter.name in self._bounds:
                for t in times:
                    value = parameter.schedule(parameter.value.new_tensor(t))
                    as_real(parameter.name, value, **self._bounds[parameter.name])

    def shape_for(self, population: Any) -> torch.Size:
        """Internal: the shape of one member's value. One is asked alone, so batch axes cannot mislead."""
        size = (len(population), len(population.group_names), population.topics)
        if self._shape is None or self._shape[0] != size:
            alone = select_members(self, first_member)
            self._shape = (size, alone.first_value(population.select_members(first_member)).shape)
        return self._shape[1]

    def first_value(self, population: Any) -> Tensor:
        """Internal: `initial`, checked, in the population's precision and on its device."""
        return as_real(f"{type(self).__name__}.initial", self.initial(population)).to(population.rho)

    def rate_of(self, t: Tensor, value: Tensor, phasors: Tensor, population: Any) -> Tensor:
        """Internal: `forward`, checked, in the shape of the value."""
        rate = self(t, value, phasors, population)
        if isinstance(rate, int | float):
            return torch.full_like(value, rate)
        name = type(self).__name__
        if not isinstance(rate, Tensor) or rate.is_complex():
            found = "a complex tensor" if isinstance(rate, Tensor) else f"a {type(rate).__name__}"
            raise InputError(f"{name}.forward returned {found}. Return the rate of change, as a real tensor.")
        try:
            return rate.to(value.dtype).expand(value.shape)
        except RuntimeError:
            hint = _VECTORS if population.topics > 2 else ""
            raise InputError(
                f"{name}.forward returned shape {tuple(rate.shape)} for a value of shape "
                f"{tuple(value.shape)}. Return one rate for each entry of the value.{hint}"
            ) from None

    def population_for(self, model: Any) -> Any:
        """Internal: the population of a model that is being made, with whatever it must carry for this."""
        return model.population

    def eliminated_from(self, model: Any, parameter: Parameter) -> Any:
        """Internal: a model of agents who rest where those of `model` do, without this variable; or None."""
        return None

    def condensed_in(self, model: Any, parameter: Parameter) -> Any:
        """Internal: one that has the same growth rates too, with a smaller variable in its place; or None."""
        return None

    def heeds_opinions(self) -> Tensor:
        """Internal, for one that `relaxes`: the members `[*batch]` in which no parameter is 0 for good."""
        parameters = own_parameters(self)
        heeds = parameters[0].value.new_ones((), dtype=torch.bool)
        for parameter in parameters:
            if parameter.is_constant and not parameter.value.requires_grad:
                heeds = heeds & (parameter.value != 0)
        return heeds

    def check_model(self, model: Any) -> None:
        """Internal: raise if it has no meaning in this model, which has just been made."""

    def check_start(self, model: Any, opinions: Tensor) -> None:
        """Internal: raise if it has none in a run from these opinions. The model has its variables held."""

    def is_shared_in(self, population: Any) -> bool:
        """Internal: whether several agents share entries of its value, and so must stay together."""
        return False

    def _assign(self, name: str, value: Varying) -> None:
        if is_variable(value):
            fix = "Give a number, a batch or a schedule."
            if not is_ours(type(self)):
                fix += " For two quantities that evolve together, write one Variable whose value holds both."
            raise InputError(f"{name} cannot be a Variable, since it is a parameter of another one. {fix}")
        super()._assign(name, value)


def variables_of(module: nn.Module) -> dict[str, Parameter]:
    """The parameters in `module` that are variables, by their full names."""
    variables = {}
    for path, part in walk(module):
        if path and isinstance(part, Variable):
            owner: Any = module.get_submodule(".".join(path[:-1]))
            variables[".".join(path)] = Parameter(path[:-1], owner, path[-1])
    return variables


def require_members(instance: object, base: type, members: Mapping[str, str | None]) -> None:
    """Tell the author of a subclass which member is missing, or cannot be called as it will be.

    `members` gives the arguments of each method, and None for a property.
    """
    kind = type(instance)
    if is_ours(kind):
        return
    missing = [name for name in members if getattr(kind, name) is getattr(base, name)]
    if missing:
        raise InputError(
            f"{kind.__name__} does not define {' or '.join(missing)}. A subclass of sctorch.{base.__name__} "
            f"needs {', '.join(members)}."
        )
    for name, arguments in members.items():
        if arguments is not None:
            require_arguments(getattr(instance, name), f"{kind.__name__}.{name}", arguments)


def require_arguments(function: Any, name: str, arguments: str) -> None:
    """Raise unless `function` takes the `arguments`, which are listed with commas."""
    try:
        inspect.signature(function).bind(*arguments.split(", "))
    except TypeError:
        raise InputError(f"{name} must be a function of ({arguments}). Define it with these.") from None
    except ValueError:  # it is built into Python or torch, and has no signature
        pass
