"""Build the population, coupling and model that a command's plans describe, over its grid or a part of it."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sctorch as sc
from sctorch.cli.agent_table import AgentTable
from sctorch.cli.axes import users_lists
from sctorch.cli.couplings import CouplingPlan
from sctorch.cli.grid import Grid, explore
from sctorch.cli.people import People
from sctorch.cli.plans import Plans
from sctorch.cli.populations import Own
from sctorch.cli.topics import fitting_model, refuse_planar_keys
from sctorch.core.memory import require_memory
from sctorch.errors import InputError, warn

_OF_THE_COUPLING_PLAN = ("K", "mu")  # the axes that every experiment may have
_READ_AS_LISTS = ("K", "mu", "temperature")  # the settings that keep all their values
_IDLE_FOR_PEOPLE = (
    *_READ_AS_LISTS,
    "conviction_factor",
    "ties",
    "anchors",
    "model",
    "kick",
    "initial",
    "solver",
)
_BYTES_PER_MEMBER = 100  # the least that a result takes
_BYTES_PER_AGENT = 16  # a state, and a copy of it
_UNLABELLED = (
    "{} is a list, but in this experiment only K and mu can have several values. "
    "Use a multirun, as in: -m orientation.phi0=0,pi/4"
)


@dataclass
class LastBuilt:
    """The people who were built last, and what they depend on. All the parts of a grid share one."""

    people: People | None = None
    identity: object = None


class Assembly:
    """Builds each piece on first use. Given a `part`, it covers those axes in the place of the whole grid."""

    def __init__(
        self,
        plans: Plans,
        part: Grid | None = None,
        last_built: LastBuilt | None = None,
        agent_table: AgentTable | None = None,
    ) -> None:
        self.plans = plans
        self.last_built = last_built or LastBuilt()
        self.agent_table = agent_table or AgentTable()
        self._part = part

    # The grid.

    @cached_property
    def grid(self) -> Grid:
        """It may build models, and so waits until the run has its inputs to itself."""
        plans = self.plans
        if self._part is not None:
            return self._part
        if not plans.allows_axes:
            return Grid(plans.coupling.grid)
        typed = plans.as_typed
        others = {key: values for key, values in plans.known_axes.items() if typed.is_used(key)}
        if isinstance(plans.settings.temperature, list):
            others["temperature"] = plans.settings.temperature
        lists = {key: values for key, values in users_lists(typed).items() if typed.is_used(key)}
        # A graph, or a user's population, is made for one seed at a time.
        seed_can_batch = plans.network is None and not isinstance(plans.population, Own)
        known = plans.coupling.grid | others
        order = list(typed.names())
        grid = explore(known, lists, lambda values: self.at(values).try_out(), order, seed_can_batch)
        for key, values in lists.items():
            if key not in grid.axes and len(values) == plans.settings.N and not key.endswith(".breaks"):
                warn(f"{key} is taken as one list, with a value for each agent. For an axis, write a range.")
        return grid

    def at(self, values: dict[str, Any]) -> Assembly:
        """A part of the grid. Each axis is given one value, or a list of values that forms a batch."""
        config = self.plans.as_typed
        for key, value in values.items():
            if isinstance(value, list) and key not in _READ_AS_LISTS:
                value = value[0]  # it stands in; the part's grid holds them all
            config = config.with_value(key, value)
        axes = {key: value for key, value in values.items() if isinstance(value, list)}
        return Assembly(Plans(config, is_part=True), Grid(axes), self.last_built, self.agent_table)

    def try_out(self) -> tuple[int, ...]:
        """The batch shape of the model. If that is the grid's, the model must also run."""
        from sctorch.cli import own_classes

        model = self._assemble(self.population, self._build_coupling(self.plans.coupling))
        batch_shape = tuple(model.batch_shape)
        if batch_shape == self.grid.shape:
            own_classes.try_out(model)
        return batch_shape

    @property
    def _other_axes(self) -> dict[str, list[Any]]:
        return {key: values for key, values in self.grid.axes.items() if key not in _OF_THE_COUPLING_PLAN}

    # The population.

    @cached_property
    def population(self) -> sc.Population:
        if "model" in self.plans.uses:
            self._require_room(n_agents=1)  # at once, since a large batch of populations takes long to draw
        population = self._people.population
        if population.batch_shape and not self._people.batched and self._part is None:
            raise InputError(_UNLABELLED.format("A parameter of the population"))
        return population

    @cached_property
    def _people(self) -> People:
        """Those of the part before this one, if no axis that matters to them has changed."""
        plans = self.plans
        batched = self.grid.arrays() if plans.allows_axes else {}
        idle = list(_IDLE_FOR_PEOPLE)
        if plans.network is None:
            idle.append("coupling")
        own_axes = {key: values for key, values in batched.items() if key.partition(".")[0] not in idle}
        own_values = {key: values.tolist() for key, values in own_axes.items()}
        identity = (plans.population, plans.network, plans.degree_classes, own_values)

        last = self.last_built
        if last.people is None or last.identity != identity:
            last.people = People(plans.population, plans.network, own_axes, plans.degree_classes)
            last.identity = identity
        return last.people

    # The coupling.

    @cached_property
    def coupling(self) -> sc.Coupling:
        self._require_room(len(self.population))
        return self._labelled_coupling(self.plans.coupling)

    def _labelled_coupling(self, plan: CouplingPlan) -> sc.Coupling:
        """Unless `grid` has looked into it, a list among its arguments may be a batch that has no label."""
        is_explored = self._part is not None or bool(self._other_axes)
        has_lists = any(isinstance(value, list) for value in plan.recipe.arguments.values())
        if has_lists and not is_explored:
            single = replace(plan, parameters=plan.parameters | Grid(plan.grid).first)
            if self._build_coupling(single).batch_shape:
                raise InputError(_UNLABELLED.format("A parameter of the coupling"))
        return self._build_coupling(plan)

    def _build_coupling(self, plan: CouplingPlan) -> sc.Coupling:
        batched = Grid(plan.grid | self._other_axes, self.grid.unbatched).arrays()
        network = self._people.network
        supplied = {} if network is None else {"adjacency": network.adjacency}
        coupling = plan.build(self.population, batched, **supplied)
        if self.plans.ties is None:
            return coupling
        return self.plans.ties.with_values(batched).build(coupling=coupling)

    # The model.

    @cached_property
    def model(self) -> sc.Model:
        import torch

        from sctorch.models.contract import broadcasts_to

        settings = self.plans.settings
        device = torch.device(settings.device)
        if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
            raise InputError(
                f"device={device} is not available: torch sees {torch.cuda.device_count()} GPUs. "
                "Use device=cpu, or a machine with a GPU and a CUDA build of torch."
            )
        population = self.population
        is_converted = device.type != "cpu" or settings.dtype != "float64"
        if is_converted and self._part is not None:
            population = copy.deepcopy(population)  # other parts share it, and it is converted in place
        model = self._checked(self._assemble(population, self.coupling))
        if not broadcasts_to(model.batch_shape, self.grid.shape):
            raise InputError(
                "A schedule, or your own class, makes a batch that the grid does not have. It must give one "
                "number at each time. Vary its arguments with -m."
            )
        return model.to(device=device, dtype=getattr(torch, settings.dtype))

    def model_at(self, parameters: dict[str, float]) -> sc.Model:
        plan = self.plans.coupling
        plan = replace(plan, parameters=plan.parameters | parameters)
        return self._checked(self._assemble(self.population, self._labelled_coupling(plan)))

    def _require_room(self, n_agents: int) -> None:
        size = math.prod(self.grid.shape) * (_BYTES_PER_MEMBER + _BYTES_PER_AGENT * n_agents)
        require_memory(size, f"A grid of {self.grid.shape} runs", "Use fewer values, or a smaller N.")

    def _assemble(self, population: sc.Population, coupling: sc.Coupling) -> sc.Model:
        from sctorch.cli import own_classes

        refuse_planar_keys(self.plans.config, population.topics)
        recipe = fitting_model(self.plans.model, population.topics)
        batched = self.grid.arrays()
        parts: dict[str, Any] = {"population": population, "coupling": coupling}
        factor = self.plans.schedules.get("conviction_factor")
        if factor:
            parts["conviction_factor"] = factor.with_values(batched).build()
        temperature = self._temperature(batched)
        if temperature is not None:
            own_classes.require_taking_temperature(recipe)
            parts["temperature"] = temperature
        if self.plans.anchors:
            own_classes.require_taking_anchors(recipe)
            parts["anchors"] = own_classes.built_anchors(self.plans.anchors.with_values(batched))
        target = recipe.load()
        is_another_class = isinstance(target, type) and not issubclass(target, sc.Model)
        model = None if is_another_class else recipe.with_values(batched).build(**parts)
        if not isinstance(model, sc.Model):
            raise InputError(f"{recipe.target} is not a model. Make it a subclass of sctorch.Model.")
        if temperature is not None:
            own_classes.require_having_temperature(recipe, model)
        if self.plans.anchors and not recipe.built_in:
            own_classes.require_following_anchors(recipe, model)
        return model

    def _temperature(self, batched: dict[str, Any]) -> Any:
        """None for a plain 0, so that the model is just what it is without noise."""
        schedule = self.plans.schedules.get("temperature")
        if schedule:
            return schedule.with_values(batched).build()
        if "temperature" in batched:
            return batched["temperature"]
        value = self.plans.settings.temperature
        if isinstance(value, list):
            raise InputError(
                "temperature must be one number here. For several, write: -m temperature=0.1,0.2"
            )
        return value or None

    def _checked(self, model: sc.Model) -> sc.Model:
        from sctorch.cli.own_classes import refuse_unread_keys

        coupling = self.plans.coupling
        path = "coupling.coupling" if self.plans.ties else "coupling"
        recipes = {"": self.plans.model, path: coupling.recipe}
        recipes |= {f"{path}.{key}": recipe for key, recipe in coupling.schedules.items()}
        if self.plans.anchors:
            recipes["anchors"] = self.plans.anchors
        refuse_unread_keys(model, recipes, self.plans.settings.t_end)
        return model
