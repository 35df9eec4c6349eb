"""The interface of a model: a population, its coupling, and an equation of motion."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_array, as_real, common_shape
from sctorch.core.members import Pick, Picking
from sctorch.core.modules import defined_by, discard, is_ours, shallow_copy, tensors_of
from sctorch.core.parameters import (
    Dynamic,
    Parameter,
    explaining_missing_parameters,
    holding_schedules,
    is_variable,
    parameters_of,
    picked_schedule,
    select_members,
    short_names,
)
from sctorch.core.timed import Mapped, Varying, first_value
from sctorch.core.variables import require_members, variables_of
from sctorch.core.watching import unwatched
from sctorch.coupling.base import Coupling, couplings_in
from sctorch.errors import InputError, advice
from sctorch.models.packing import admit_variables, at_start, check_variables, unpack
from sctorch.population import Population

Velocity = Callable[[Tensor, Tensor], Tensor]  # (t, state) → its rate of change
NamedStates = dict[str, tuple[tuple[str, ...], Tensor]]  # by name: the dimensions after the batch, and values

_REQUIRED = {
    "state_shape": None,
    "initial_state": "theta",
    "phasors": "state",
    "turn": "state, angles",
    "forward": "t, state",
}
_WORDS_FOR_TEMPERATURE = ("T", "D", "noise", "sigma", "temp")
_EQUATIONS = ("state_shape", "phasors", "forward", "pull", "social_field", "anchor_pull", "convictions_at")


class Model(Dynamic):
    """A population that moves under its coupling. Each agent is pulled by H = ρe^{iφ} + the social field.

    A new equation of motion is a subclass with five members: `state_shape`, `initial_state`, `phasors`,
    `turn` and `forward`. A state is one real tensor, `[*batch, *state_shape]`, so `torchdiffeq.odeint` takes
    a model as it is. If some parameter is a `Variable`, the five still deal with the opinions alone.

    Args:
        population: The agents.
        coupling: What they hear from each other.
        conviction_factor: A function of time or a `Variable`, by which every conviction is multiplied.
        **parameters: A subclass's own, which become attributes as a coupling's do.

    Example:
        >>> class Slow(sc.Model):  # tau dθ/dt = Im(H e^{−iθ})
        ...     @property
        ...     def state_shape(self):
        ...         return (len(self.population),)
        ...
        ...     def initial_state(self, theta=None):
        ...         return self.first_angles(theta)
        ...
        ...     def phasors(self, state):
        ...         return torch.exp(1j * state)
        ...
        ...     def turn(self, state, angles):
        ...         return state + angles
        ...
        ...     def forward(self, t, state):
        ...         u = self.phasors(state)
        ...         return (self.pull(t, u) * u.conj()).imag / self.tau[..., None]
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> sc.sweep(Slow(camps, sc.GlobalCoupling(K=2), tau=[1, 3])).r.round(decimals=4).tolist()
        [0.866, 0.866]
    """

    conviction_factor: Any
    _kernel: str | None = None  # the compiled kernels that have this class's equations
    _own_parameters: tuple[str, ...] = ()  # those that a built-in model takes
    _factor_shape: Sequence[int] = ()  # the batch of `conviction_factor`
    _factor_axes = 0  # 1 if it has an entry for each agent
    _needs_whole_batch = False  # see `bound_to_its_batch`
    _picked: Picking | None = None  # where the members of such a model belong in the whole batch

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        admit_variables(cls, Model)

    def __init__(
        self,
        population: Population,
        coupling: Coupling,
        conviction_factor: Callable[..., Any] | None = None,
        **parameters: Varying,
    ) -> None:
        require_members(self, Model, _REQUIRED)
        if not isinstance(population, Population):
            raise InputError(f"population is a {type(population).__name__}. Give an sctorch.Population.")
        if not isinstance(coupling, Coupling):
            raise InputError(f"coupling is a {type(coupling).__name__}. Give an sctorch.Coupling.")
        for name in parameters.keys() - {"breaks", *self._own_parameters}:
            self._refuse_if_ours(name)
        super().__init__(**parameters)
        self.population = population
        self.coupling = coupling
        with explaining_missing_parameters():
            self._set_factor(conviction_factor)
            common_shape(self._batch_shapes())
            check_variables(self)
            held = at_start(self).model
        for part in couplings_in(held):
            part.check_population(population)

    def _refuse_if_ours(self, name: str) -> None:
        """For a parameter that is not one of `_own_parameters`. A user's class may have any."""
        if not is_ours(type(self)):
            return
        kind = type(self).__name__
        if name in _WORDS_FOR_TEMPERATURE:
            raise InputError(
                f"{kind} has no parameter {name!r}. The strength of noise is called temperature."
            )
        if name != "temperature":
            raise InputError(f"{kind} has no parameter {name!r}. Leave it out.")
        fix = advice(
            python="Use FokkerPlanck, which extends it to T > 0, or AgentModel.",
            command="Use model=fokker_planck, which extends it to T > 0, or model=agents.",
        )
        raise InputError(f"{kind} holds only without noise, and takes no temperature. {fix}")

    # The five members that a subclass defines.

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of one member's state, such as `(N,)` or `(N, 2)`."""
        raise NotImplementedError

    def initial_state(self, theta: Numeric | None = None) -> Tensor:
        """The state in which the agents point along `theta` `[*batch, N]`, by default their φ."""
        raise NotImplementedError

    def phasors(self, state: Tensor) -> Tensor:
        """Each agent's complex phasor `[..., N]`, such as e^{iθ}, for a state with any leading axes."""
        raise NotImplementedError

    def turn(self, state: Tensor, angles: Tensor) -> Tensor:
        """`state` with each agent turned by its entry of `angles` `[*batch, N]`, as a kick turns it."""
        raise NotImplementedError

    def forward(self, t: Tensor, state: Tensor) -> Tensor:
        """The rate of change of `state`, in its shape."""
        raise NotImplementedError

    # What a subclass, or a user, can call.

    def pull(self, t: Tensor, phasors: Tensor) -> Tensor:
        """H = ρe^{iφ} + the social field, `[*batch, N]`, when the agents have these `phasors`."""
        return self.anchor_pull(t) + self.social_field(t, phasors)

    def first_angles(self, theta: Numeric | None = None) -> Tensor:
        """`theta`, by default φ, as a checked tensor `[*batch, N]` from which to make a state."""
        self.check_precision()
        phi = self.population.phi
        theta = phi if theta is None else as_real("theta", theta).to(phi)
        shape = common_shape({"theta": theta.shape, "the state": (*self.batch_shape, len(self.population))})
        return theta.expand(shape)

    def angles(self, state: Tensor) -> Tensor:
        """Each agent's orientation `[..., N]`, between −π and π."""
        return self.phasors(state).angle()

    def order_parameter(self, state: Tensor) -> Tensor:
        """z = r e^{iψ} `[...]`, the weighted mean of the phasors."""
        return self.population.mean(self.phasors(state))

    def unpack(self, state: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """The two parts of a state that has variables in it.

        Args:
            state: A state with any leading axes, such as `record` is given or `keep_states` keeps.

        Returns:
            The opinions, in the shape that they would have alone, and each variable's value by its name.
        """
        held, opinions = unpack(self, state)
        names = short_names(held.values)
        return opinions, {names[name]: value for name, value in held.values.items()}

    def __call__(self, t: Tensor, *arguments: Any, **options: Any) -> Tensor:
        if self._picked is not None:
            return self._within_whole_batch(Model.__call__, t, arguments[0], len(self.state_shape))
        if variables_of(self):
            return self._with_variables(t, *arguments, **options)
        return super().__call__(t, *arguments, **options)

    def _with_variables(self, t: Tensor, state: Tensor) -> Tensor:
        """The rate of change of the opinions, and then of each variable."""
        if getattr(self, "breaks", None) is not None:
            t = unwatched(t)
        held, opinions = unpack(self, state)
        phasors = held.model.phasors(opinions)
        rates = {}
        for name, parameter in variables_of(self).items():
            rates[name] = parameter.value.rate_of(t, held.values[name], phasors, self.population)
        return held.pack(held.model(t, opinions), rates)

    # Internal: the parts of H.

    def social_field(self, t: Tensor, phasors: Tensor) -> Tensor:
        if self._picked is not None:
            return self._within_whole_batch(Model.social_field, t, phasors, 1)
        field = self.coupling(t, phasors, self.population)
        if not isinstance(field, Tensor):
            raise InputError(
                f"{type(self.coupling).__name__}.forward returned a {type(field).__name__}. "
                "Return the field on each agent, as a tensor."
            )
        return field if field.is_complex() else field + 0j

    def direct_field(self) -> Velocity:
        """`social_field` of a model without schedules, less the cost of a module's call. It may be real."""
        if self._picked is not None or defined_by(self.coupling, "__call__") is not Dynamic:
            return self.social_field
        forward = self.coupling.forward
        population = self.population
        return lambda t, phasors: forward(t, phasors, population)

    def anchor_pull(self, t: Tensor) -> Tensor:
        rho = self.convictions_at(t)
        phi = self.population.phi
        return torch.complex(rho * phi.cos(), rho * phi.sin())

    def convictions_at(self, t: Tensor) -> Tensor:
        rho = self.population.rho
        factor = self.conviction_factor
        if factor is None:
            return rho
        if callable(factor):  # or else it is the present value of a variable
            factor = factor(torch.as_tensor(unwatched(t), dtype=rho.dtype, device=rho.device))
        return rho * (factor if self._factor_axes else factor[..., None])

    # Internal: what solvers ask, with defaults that suit any model. A state here is the opinions alone.

    def fitting_kernel(self) -> str | None:
        """The form of the built-in equations that this model follows, "angles" or "phasors"; or None."""
        return self._kernel if self.has_our_equations() else None

    def has_our_equations(self) -> bool:
        """Whether it is a built-in model that no subclass and no `Variable` has changed."""
        authors = {defined_by(self, name) for name in _EQUATIONS}
        return all(map(is_ours, authors)) and not variables_of(self)

    def rests_in_von_mises(self) -> bool:
        """Whether its states of rest are von Mises densities about each H, at its `temperature`."""
        return False

    def check_state(self, state: Tensor) -> Tensor:
        """A user's first state, if it can be one of this model's."""
        shape = self.state_shape
        if state.shape[-len(shape) :] != shape:
            raise InputError(
                f"initial has shape {tuple(state.shape)}, but a state of this model ends in {shape}. "
                "Make it with model.initial_state(theta)."
            )
        return state

    def on_circle(self, state: Tensor) -> Tensor | None:
        """The agents `[*batch, N]` that `project` must keep on the unit circle, or None if none needs it."""
        return None

    def project(self, state: Tensor, on_circle: Tensor) -> Tensor:
        """`state`, with those agents put back where the exact flow would have kept them."""
        return state

    def diverged(self, state: Tensor) -> Tensor | None:
        """The members `[*batch]` that have left all meaningful states, though their numbers are finite."""
        return None

    def has_spread(self, state: Tensor) -> bool:
        """Whether some phasor stands for a class of agents who differ."""
        return False

    def named_states(self, states: Tensor) -> NamedStates:
        """What a Dataset shows of recorded states."""
        own_axes = tuple(f"state_{axis}" for axis in range(len(self.state_shape)))
        return {"theta": (("agent",), self.angles(states)), "state": (own_axes, states)}

    def check_precision(self) -> None:
        kinds = {}
        for name, tensor in tensors_of(self).items():
            if tensor.is_floating_point():
                kinds[tensor.dtype, tensor.device] = name.replace("._agents", "")
        if len(kinds) > 1:
            found = " and ".join(f"{name} is {dtype} on {device}" for (dtype, device), name in kinds.items())
            fix = advice(
                python="Call model.double(), model.float() or model.to(device), or make each nn.Parameter "
                "with dtype=torch.float64. These calls change the population in place, for every model that "
                "shares it.",
                command="Make each tensor of your class float64, on the CPU.",
            )
            raise InputError(f"The model mixes precisions or devices: {found}. {fix}")
        ((dtype, _),) = kinds
        if dtype not in (torch.float32, torch.float64):
            raise InputError(f"The model is {dtype}. Call model.double() or model.float().")

    # Internal: a state that is a series of modes, cut off where the parameters allow.

    def has_modes(self) -> bool:
        return False

    def rates_of_modes(self, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How fast the last mode decays, and how fast it can turn under a `pull` of this size."""
        return np.zeros(()), np.zeros(())

    def sized(self, n_entries: int | None = None) -> "Model":
        """A copy whose state keeps its present shape, or that of opinions with so many entries."""
        return self

    def run_with_room(self, run: Callable[["Model", Any], Any], t_end: float, initial: Any) -> Any:
        """The result of `run(model, initial)`, for a copy that has enough modes until `t_end`."""
        return run(self, initial)

    def watched(self) -> AbstractContextManager[None]:
        """The context for the steps of such a run, in which it checks that it has."""
        return nullcontext()

    # Internal: noise. `forward` is the drift, and solvers add random turns to it.

    def has_temperature(self) -> bool:
        """Whether it has a `temperature` that stands for random turns of its agents, even if that is 0."""
        return False

    def noisy_members(self) -> np.ndarray:
        """Which members have noise at some time. It broadcasts to the batch."""
        if not self.has_temperature():
            return np.array(False)
        temperature = Parameter((), self, "temperature")
        return np.asarray(as_array(temperature.value) > 0 if temperature.is_constant else True)

    def draws_noise(self) -> bool:
        return bool(self.noisy_members().any())

    def temperature_at(self, t: float) -> Tensor:
        """T `[*batch]` of a model that has a `temperature`. Any variables must be held already."""
        temperature = Parameter((), self, "temperature")
        if temperature.schedule is None:
            return temperature.value
        return temperature.schedule(temperature.value.new_full((), t))

    def require_no_noise(self, caller: str) -> None:
        if self.draws_noise():
            fix = advice(
                python="Use FokkerPlanck(population, coupling, temperature)",
                command="Use model=fokker_planck",
            )
            raise InputError(
                f"{caller} needs a model that is not random, and these agents have a temperature. {fix}, "
                "which is the same noise in an infinite population."
            )

    # Internal: copies that share the model's tensors.

    def with_population(self, population: Population) -> "Model":
        other = shallow_copy(self)
        other.population = population
        return other

    def frozen(self) -> "Model":
        """With its agents computed once, for the length of a run. Gradients still flow."""
        population = self.population.frozen()
        return self if population is self.population else self.with_population(population)

    def select_members(self, pick: Picking) -> "Model":
        """The model of those members of the batch that `pick` chooses."""
        other: Model = self._with_entries(pick)
        if self._needs_whole_batch:
            other._picked = pick if self._picked is None else self._picked.then(pick)
        return other

    def _with_entries(self, pick: Pick) -> "Model":
        other = select_members(self, pick).with_population(self.population.select_members(pick))
        if self._factor_shape:
            other.conviction_factor = picked_schedule(self.conviction_factor, pick, self._factor_axes)
        return other

    def bound_to_its_batch(self) -> "Model":
        """For a `forward` with batched tensors that are not parameters, and which nobody else can narrow.

        When some members are selected, it is still called on the whole batch, in that batch's own shape.
        """
        other: Model = shallow_copy(self)
        other._needs_whole_batch = True
        return other

    def _within_whole_batch(
        self, method: Callable[..., Tensor], t: Tensor, values: Tensor, event_axes: int
    ) -> Tensor:
        picked = cast(Picking, self._picked)
        whole: Model = self._with_entries(picked.put_back)
        whole._picked = None
        values = picked.put_back(values, event_axes)
        return picked(method(whole, t, values).expand(values.shape), event_axes)

    def at_time(self, t: Tensor) -> "Model":
        """With every schedule held at its value at t. Any variables must be held already."""
        population = self.population.with_convictions(self.convictions_at(t))
        other = holding_schedules(self, t).with_population(population)
        other.conviction_factor = None
        return other

    # Internal: the factor on the convictions, and the batch.

    def listed_schedules(self) -> list[Mapped]:
        schedules = [parameter.schedule for parameter in parameters_of(self).values()]
        return [each for each in (self.conviction_factor, *schedules) if isinstance(each, Mapped)]

    def factor_schedule(self) -> Mapped | None:
        """The conviction factor, if it is a schedule that is the same for all agents."""
        is_shared = isinstance(self.conviction_factor, Mapped) and not self._factor_axes
        return self.conviction_factor if is_shared else None

    def _set_factor(self, factor: Any) -> None:
        name = "conviction_factor"
        if not (factor is None or callable(factor)):
            raise InputError(
                f"{name} must be a function of time, or a Variable. For a constant, multiply rho. "
                "For noise, give temperature by name."
            )
        shape: tuple[int, ...] = ()
        agent_axes = 0
        if is_variable(factor):
            shape = factor.shape_for(self.population)
            agent_axes = len(shape)
        elif factor is not None:
            factor = Mapped(factor)
            agent_axes = factor.agent_axes
            shape = first_value(name, factor).shape
        if agent_axes > 1 or (agent_axes and shape[-1:] != (len(self.population),)):
            raise InputError(
                f"{name} has shape {tuple(shape)} for {len(self.population)} agents. Give one for each."
            )
        discard(self, name)
        self._names = tuple(other for other in self._names if other != name)
        torch.nn.Module.__setattr__(self, name, factor)
        if is_variable(factor):
            self._names = (*self._names, name)
        self._factor_axes = agent_axes
        self._factor_shape = shape[: len(shape) - agent_axes]

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "temperature" and name not in self._own_parameters:
            self._refuse_if_ours(name)
        if name != "conviction_factor":
            super().__setattr__(name, value)
            return
        self._set_factor(value)
        if value is not None:
            phi = self.population.phi
            self.conviction_factor.to(phi.device, phi.dtype)

    def _batch_shapes(self) -> dict[str, torch.Size]:
        return {
            "the population's batch": self.population.batch_shape,
            **super()._batch_shapes(),
            "the factor on the convictions": torch.Size(self._factor_shape),
        }
