"""The interface of a model: a population, its coupling, and an equation of motion."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.core.members import Pick, Picking
from sctorch.core.modules import defined_by, discard, is_ours, shallow_copy, tensors_of
from sctorch.core.parameters import (
    Dynamic,
    Parameter,
    explaining_missing_parameters,
    holding,
    holding_schedules,
    picked_schedule,
    select_members,
    short_names,
)
from sctorch.core.timed import Varying
from sctorch.core.topics import as_phasors, as_vectors, with_batch_axes
from sctorch.core.variables import Variable, require_members, variables_of
from sctorch.core.watching import unwatched
from sctorch.coupling.base import Coupling, couplings_in
from sctorch.errors import InputError, advice
from sctorch.models.anchoring import Anchoring
from sctorch.models.noise_hooks import NoiseHooks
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


class Twin(NamedTuple):
    """A model in other coordinates, and the maps of states to it and back."""

    model: "Model"
    to_twin: Callable[[Tensor], Tensor]
    from_twin: Callable[[Tensor], Tensor]


class Model(Anchoring, NoiseHooks):
    """A population that moves under its coupling. Each agent is pulled by H = ρe^{iφ} + the social field.

    A new equation of motion is a subclass with five members: `state_shape`, `initial_state`, `phasors`,
    `turn` and `forward`. A state is one real tensor, `[*batch, *state_shape]`, so `torchdiffeq.odeint` takes
    a model as it is. If some parameter is a `Variable`, the five still deal with the opinions alone.

    Args:
        population: The agents.
        coupling: What they hear from each other.
        conviction_factor: A function of time or a `Variable`, by which every conviction is multiplied.
        anchors: A `Variable` `[N, D]` in the place of the fixed opinions ρe^{iφ}, such as `DriftingAnchors`.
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

    _is_planar = True  # or else it serves any number of topics
    _kernel: str | None = None  # the compiled kernels that have this class's equations
    _own_parameters: tuple[str, ...] = ()  # those that a built-in model takes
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
        *,
        anchors: Variable | None = None,
        **parameters: Varying,
    ) -> None:
        require_members(self, Model, _REQUIRED)
        if not isinstance(population, Population):
            raise InputError(f"population is a {type(population).__name__}. Give an sctorch.Population.")
        if not isinstance(coupling, Coupling):
            raise InputError(f"coupling is a {type(coupling).__name__}. Give an sctorch.Coupling.")
        if self._is_planar:
            sphere = "SphereOttAntonsen" if self._kernel == "phasors" else "SphereModel"
            population.require_two_topics(type(self).__name__, f"Use {sphere}.")
        for name in parameters.keys() - {"breaks", *self._own_parameters}:
            self._refuse_if_ours(name)
        super().__init__(**parameters)
        self.population = population
        self.coupling = coupling
        with explaining_missing_parameters():
            self._set_factor(conviction_factor)
            if anchors is not None:
                self._set_anchors(anchors)
            common_shape(self._batch_shapes())
            for variable in variables_of(self).values():
                self.population = variable.value.population_for(self)
            check_variables(self)
            held = at_start(self).model
        for part in couplings_in(held):
            part.check_population(population)
        for variable in variables_of(self).values():
            variable.value.check_model(self)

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
        if not self._is_planar:
            fix = advice(python="Use SphereModel.", command="Use model=agents.")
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
        field = self.social_field(t, phasors)
        if field.is_complex():
            return self.anchor_pull(t) + field
        return as_phasors(self.anchor_vectors(t) + as_vectors(field))

    def first_angles(self, theta: Numeric | None = None) -> Tensor:
        """`theta`, by default φ, as a checked tensor `[*batch, N]` from which to make a state."""
        self.check_precision()
        phi = self.population.phi
        theta = phi if theta is None else as_real("theta", theta).to(phi)
        shape = common_shape({"theta": theta.shape, "the state": (*self.batch_shape, len(self.population))})
        return theta.expand(shape)

    def angles(self, state: Tensor) -> Tensor:
        """Each agent's orientation `[..., N]`, between −π and π."""
        self.population.require_two_topics("angles", "Use the state's own vectors.")
        return self.phasors(state).angle()

    def order_parameter(self, state: Tensor) -> Tensor:
        """z = r e^{iψ} `[...]`, the weighted mean of the phasors. On more topics it is real, `[..., D]`."""
        phasors = with_batch_axes(self.phasors(state), len(self.population.batch_shape))
        mean = self.population.mean(phasors)
        return mean if mean.is_complex() else as_vectors(mean)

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

    # Internal: the social field.

    def social_field(self, t: Tensor, phasors: Tensor) -> Tensor:
        is_planar = self.population.topics == 2
        if self._picked is not None and is_planar:
            return self._within_whole_batch(Model.social_field, t, phasors, 1)
        if self._picked is not None:
            return as_phasors(self._within_whole_batch(Model._field_on_vectors, t, as_vectors(phasors), 2))
        if not is_planar:
            phasors = with_batch_axes(phasors, len(self.batch_shape))
        field = self.coupling(t, phasors, self.population)
        if not isinstance(field, Tensor):
            raise InputError(
                f"{type(self.coupling).__name__}.forward returned a {type(field).__name__}. "
                "Return the field on each agent, as a tensor."
            )
        if is_planar:
            return field if field.is_complex() else field + 0j
        if field.is_complex():
            raise InputError(
                f"{type(self.coupling).__name__} gives a complex field, as a phase lag does. That has no "
                f"meaning on {self.population.topics} topics. Use a real coupling, or two topics."
            )
        return torch.broadcast_tensors(field, phasors)[0]

    def _field_on_vectors(self, t: Tensor, vectors: Tensor) -> Tensor:
        return as_vectors(self.social_field(t, as_phasors(vectors)))

    def direct_field(self) -> Velocity:
        """`social_field` of a model without schedules, less the cost of a module's call. It may be real."""
        if self._picked is not None or defined_by(self.coupling, "__call__") is not Dynamic:
            return self.social_field
        forward = self.coupling.forward
        population = self.population
        return lambda t, phasors: forward(t, phasors, population)

    # Internal: what solvers ask, with defaults that suit any model. A state here is the opinions alone.

    def fitting_kernel(self) -> str | None:
        """The form of the built-in equations that this model follows, or None.

        In the plane it is "angles" or "phasors", and on the sphere "vectors" or "ball".
        """
        return self._kernel if self.has_our_equations() else None

    def has_our_equations(self) -> bool:
        """Whether it is a built-in model that no subclass and no `Variable` has changed."""
        authors = {defined_by(self, name) for name in _EQUATIONS}
        return all(map(is_ours, authors)) and not variables_of(self)

    def planar_twin(self) -> "Twin | None":
        """The model of angles or phasors that is this one in other coordinates, if there is one."""
        return None

    def facing(self, theta: Tensor) -> Tensor:
        """The state in which the agents point at these angles, in the plane of the first two topics."""
        return self.initial_state(theta)

    @property
    def turn_shape(self) -> tuple[int, ...]:
        """That of one member's `angles` in `turn`."""
        topics = self.population.topics
        return (len(self.population),) if topics == 2 else (len(self.population), topics)

    def group_sums(self, state: Tensor) -> Tensor:
        """`[..., G, D]`: each group's weight times its mean opinion."""
        phasors = with_batch_axes(self.phasors(state), len(self.population.batch_shape))
        return as_vectors(self.population.group_sums(phasors))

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

    def stands_for_spreads(self) -> bool:
        """Whether a phasor can stand for a class of agents who differ."""
        return False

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

    # Internal: copies that share the model's tensors.

    def with_population(self, population: Population) -> "Model":
        other = shallow_copy(self)
        other.population = population
        return other

    def with_fixed_anchors(self, population: Population) -> "Model":
        """With this population's own opinions in the place of the variable `anchors`."""
        other: Model = self.with_population(population)
        discard(other, "anchors")
        other._names = tuple(name for name in self._names if name != "anchors")
        other._has_anchors = False
        return other

    def as_kind(self, kind: type["Model"]) -> "Model":
        """The same parts and parameters, under the equations of another built-in class."""
        other: Model = shallow_copy(self)
        other.__class__ = kind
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
        if self._has_anchors:
            other = holding(other, Parameter((), other, "anchors"), self.anchor_vectors(t), 2)
        other.conviction_factor = None
        return other

    # Internal: parameters.

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "temperature" and name not in self._own_parameters:
            self._refuse_if_ours(name)
        super().__setattr__(name, value)

    def _batch_shapes(self) -> dict[str, torch.Size]:
        return {
            "the population's batch": self.population.batch_shape,
            **super()._batch_shapes(),
            "the factor on the convictions": torch.Size(self._factor_shape),
        }
