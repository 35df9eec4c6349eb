"""What an experiment is given: checked settings, and the population, coupling and model they describe."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sctorch as sc
from sctorch.cli.axes import Axes, certain_axes, find_range, users_lists
from sctorch.cli.config import Config, Schema, Settings
from sctorch.cli.couplings import CouplingPlan, read_coupling
from sctorch.cli.delegation import delegate
from sctorch.cli.grid import Grid, explore
from sctorch.cli.networks import AgentNetwork, NetworkPlan, read_network_plan
from sctorch.cli.people import People
from sctorch.cli.populations import Drawn, Own, read_population
from sctorch.cli.recipe import Recipe
from sctorch.cli.schedules import read_own_parameters, read_schedules
from sctorch.core.memory import require_memory
from sctorch.errors import InputError
from sctorch.report import Report
from sctorch.surveys.plan import Survey

if TYPE_CHECKING:
    from xarray import Dataset

_UNLABELLED = (
    "{} is a list, but in this experiment only K and mu can have several values. "
    "Use a multirun, as in: -m orientation.phi0=0,pi/4"
)


class Setup:
    """Checks a config without importing torch, and builds its parts on request.

    `experiment.uses` lists what the experiment draws on. The user may set those keys and the ones under
    `experiment`, and no others. An entry is a key, or `{flag: [entries]}`, or stands for the keys of a part:

    population, coupling, solver   whichever keys matter under the options chosen
    distributions                  the population in the limit N → ∞
    equations                      population, coupling and the choice of model
    model                          those, with device and dtype; any scalar key may be an axis of `grid`
    range                          one parameter of a distribution may have several values, kept in `range`
    schedules                      K and mu may be functions of time, as may `conviction_factor`
    pairs                          `population.items`
    experiments                    all other keys, for the method of that name to pass on
    """

    def __init__(self, config: Config) -> None:
        uses = config.get("experiment.uses")
        self._as_typed = config
        self._known_axes = certain_axes(config) if "model" in uses else {}
        for key, values in self._known_axes.items():
            config = config.with_value(key, values[0])  # it stands for the axis while the config is checked
        self.schedules: dict[str, Recipe] = {}
        if "schedules" in uses:
            self.schedules = read_schedules(config)
        elif "model" in uses:
            self.schedules = read_own_parameters(config)
        for key in self.schedules:
            config = config.with_value(key, 1.0)  # stands in, until the model is built
        if config.get("population._target_") is not None and config.get("population.kind") is not None:
            config = config.with_value("population.kind", "own")  # it was typed over a built-in option
        self.settings = config.parse(Settings)
        self.range = find_range(config) if "range" in uses else None
        self.config = config.with_value(self.range[0], self.range[1][0]) if self.range else config
        self._whole = self  # of which this is a part
        self._last_people: tuple[object, People] | None = None
        config.use(*(f"experiment.{name}" for name in config.get("experiment")))
        self._use(uses)
        if "experiments" not in uses:
            config.refuse_unused()

    def _use(self, entries: list[Any]) -> None:
        parts: dict[str, Callable[[], object]] = {
            "population": lambda: self.population_plan,
            "distributions": lambda: self.population_plan,
            "coupling": lambda: self.coupling_plan,
            "equations": lambda: self._use(["population", "coupling", *self._model_keys]),
            "model": lambda: self._use(["equations", "device", "dtype"]),
            "solver": self._use_solver,
            "schedules": lambda: self.config.use("conviction_factor"),
        }
        for entry in entries:
            if isinstance(entry, dict):
                self._use([name for flag, names in entry.items() if self.config.get(flag) for name in names])
            elif entry in parts:
                parts[entry]()
            else:
                self.config.use(entry)

    @cached_property
    def experiment(self) -> Callable[[Setup], Report]:
        """The function that runs this experiment."""
        return Recipe("experiment", self.config.get("experiment._target_")).load()

    def experiments(self, names: dict[str, str]) -> dict[str, Setup]:
        """The setups of other experiments, by label, each from its own overlay and the user's overrides."""
        return delegate(self.config, names, Setup)

    def options(self, schema: type[Schema], group: str = "") -> Schema:
        """An experiment's own keys, at the top level or in a group, as a dataclass of types from `values`."""
        return self.config.parse(schema, group)

    @cached_property
    def population_plan(self) -> Drawn | Survey | Own:
        limit = self._ott_antonsen or "distributions" in self.config.get("experiment.uses")
        return read_population(self.config, self.settings, limit, self.network_plan)

    @cached_property
    def coupling_plan(self) -> CouplingPlan:
        plan = read_coupling(self.config, self.settings, self.network_plan)
        constant = {name: value for name, value in plan.parameters.items() if name not in self.schedules}
        varying = {name: recipe for name, recipe in self.schedules.items() if name in plan.parameters}
        return replace(plan, parameters=constant, schedules=varying)

    @cached_property
    def network_plan(self) -> NetworkPlan | None:
        coupled = any(
            part in self.config.get("experiment.uses") for part in ("coupling", "equations", "model")
        )
        return read_network_plan(self.config, self.settings) if coupled else None

    # The grid.

    @property
    def grid(self) -> Axes:
        """The values along each axis, by key: K and mu where they are lists, and then any others."""
        return self._grid.axes

    @property
    def parameters(self) -> dict[str, Any]:
        """K and mu where they are numbers, and every axis of the grid."""
        return self.coupling_plan.parameters | self.grid

    @property
    def unbatched(self) -> tuple[str, ...]:
        """The axes that a model cannot hold as a batch, and that are run a value at a time."""
        return self._grid.unbatched

    @cached_property
    def _grid(self) -> Grid:
        """It may build models, and so waits until the run has its inputs to itself."""
        if "model" not in self.config.get("experiment.uses"):
            return Grid(self.coupling_plan.grid)
        typed = self._as_typed
        others = {key: values for key, values in self._known_axes.items() if typed.is_used(key)}
        lists = {key: values for key, values in users_lists(typed).items() if typed.is_used(key)}
        # A graph, or a user's population, is made for one seed at a time.
        seed_can_batch = self.network_plan is None and not isinstance(self.population_plan, Own)
        known = self.coupling_plan.grid | others
        return explore(known, lists, self._trial, list(typed.names()), seed_can_batch)

    def _trial(self, values: dict[str, Any]) -> tuple[int, ...]:
        from sctorch.cli.own_classes import try_out

        part = self.at(values)
        model = part._assemble(part.population, part._build_coupling(part.coupling_plan))
        if tuple(model.batch_shape) == part._grid.shape:
            try_out(model)
        return tuple(model.batch_shape)

    def at(self, values: dict[str, Any]) -> Setup:
        """A part of the grid. Each axis is given one value, or a list of values that forms a batch."""
        config = self._as_typed
        for key, value in values.items():
            is_other_axis = isinstance(value, list) and key not in ("K", "mu")
            config = config.with_value(key, value[0] if is_other_axis else value)
        part = Setup(config)
        part._grid = Grid({key: value for key, value in values.items() if isinstance(value, list)})
        part._whole = self._whole
        return part

    def batches(self) -> list[Setup]:
        """The parts of the grid that each make one model: one, unless some axis cannot be batched."""
        if not self.unbatched:
            return [self]
        return [self.at(values) for values in self._grid.batches()]

    def joined(self, results: list[Dataset]) -> Dataset:
        """One Dataset over the whole grid, from one for each of `batches`."""
        return self._grid.joined(results)

    def sweep(
        self, direction: str = "independent", along: str = "K", split: int = 1, part: int | None = None
    ) -> Dataset:
        """The steady states over the grid, in chunks from which a launch that is cut short can go on."""
        from sctorch.cli.sweeping import steady_states

        return steady_states(self, direction, along, split, part)

    # The parts of the model.

    @cached_property
    def _people(self) -> People:
        """Those of the part before this one, if no axis that matters to them has changed."""
        batched = self._grid.arrays() if "model" in self.config.get("experiment.uses") else {}
        idle = ["K", "mu", "conviction_factor", "model", "kick", "initial", "solver"]
        if self.network_plan is None:
            idle.append("coupling")
        own_axes = {key: values for key, values in batched.items() if key.partition(".")[0] not in idle}
        identity = (
            self.population_plan,
            self.network_plan,
            {key: values.tolist() for key, values in own_axes.items()},
        )
        whole = self._whole
        if whole._last_people is None or whole._last_people[0] != identity:
            whole._last_people = (identity, People(self.population_plan, self.network_plan, own_axes))
        return whole._last_people[1]

    @property
    def counts(self) -> dict[str, Any]:
        """Of the rows that were read from a survey."""
        return self._last_people[1].counts if self._last_people else {}

    @property
    def network(self) -> AgentNetwork | None:
        """The network on which a coupling was last built."""
        return vars(self._last_people[1]).get("network") if self._last_people else None

    @cached_property
    def population(self) -> sc.Population:
        population = self._people.population
        if population.batch_shape and not self._people.batched and self._whole is self:
            raise InputError(_UNLABELLED.format("A parameter of the population"))
        return population

    @cached_property
    def coupling(self) -> sc.Coupling:
        size = 16 * math.prod(self._grid.shape) * len(self.population)  # a state, and a copy of it
        require_memory(size, f"A grid of {self._grid.shape} runs", "Use fewer values, or a smaller N.")
        return self._labelled_coupling(self.coupling_plan)

    def _labelled_coupling(self, plan: CouplingPlan) -> sc.Coupling:
        """Unless `_grid` has looked into it, a list among its arguments may be a batch that has no label."""
        is_explored = self._whole is not self or self._grid.axes.keys() - {"K", "mu"}
        if not is_explored and any(isinstance(value, list) for value in plan.recipe.arguments.values()):
            single = replace(plan, parameters=plan.parameters | Grid(plan.grid).first)
            if self._build_coupling(single).batch_shape:
                raise InputError(_UNLABELLED.format("A parameter of the coupling"))
        return self._build_coupling(plan)

    def _build_coupling(self, plan: CouplingPlan) -> sc.Coupling:
        others = {key: values for key, values in self.grid.items() if key not in ("K", "mu")}
        batched = Grid(plan.grid | others, self.unbatched).arrays()
        network = self._people.network
        supplied = {} if network is None else {"adjacency": network.adjacency}
        return plan.build(self.population, batched, **supplied)

    @cached_property
    def model(self) -> sc.Model:
        """The model, as a batch over the grid, on the chosen device and in the chosen precision."""
        import torch

        from sctorch.models.contract import broadcasts_to

        device = torch.device(self.settings.device)
        if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
            raise InputError(
                f"device={device} is not available: torch sees {torch.cuda.device_count()} GPUs. "
                "Use device=cpu, or a machine with a GPU and a CUDA build of torch."
            )
        population = self.population
        if self._whole is not self and (device.type, self.settings.dtype) != ("cpu", "float64"):
            population = copy.deepcopy(population)  # other parts share it, and it is converted in place
        model = self._checked(self._assemble(population, self.coupling))
        if not broadcasts_to(model.batch_shape, self._grid.shape):
            raise InputError(
                "A schedule, or your own class, makes a batch that the grid does not have. It must give one "
                "number at each time. Vary its arguments with -m."
            )
        return model.to(device=device, dtype=getattr(torch, self.settings.dtype))

    def model_at(self, **parameters: float) -> sc.Model:
        """The model with these values of K or mu, on the CPU in float64."""
        plan = replace(self.coupling_plan, parameters=self.coupling_plan.parameters | parameters)
        return self._checked(self._assemble(self.population, self._labelled_coupling(plan)))

    def _assemble(self, population: sc.Population, coupling: sc.Coupling) -> sc.Model:
        batched = self._grid.arrays()
        parts: dict[str, Any] = {"population": population, "coupling": coupling}
        if factor := self.schedules.get("conviction_factor"):
            parts["conviction_factor"] = factor.with_values(batched).build()
        model = self._model_recipe.with_values(batched).build(**parts)
        if not isinstance(model, sc.Model):
            raise InputError(
                f"{self._model_recipe.target} is not a model. Make it a subclass of sctorch.Model."
            )
        return model

    def _checked(self, model: sc.Model) -> sc.Model:
        from sctorch.cli.own_classes import refuse_unread_keys

        recipes = {"": self._model_recipe, "coupling": self.coupling_plan.recipe}
        recipes |= {f"coupling.{key}": recipe for key, recipe in self.coupling_plan.schedules.items()}
        refuse_unread_keys(model, recipes, self.settings.t_end)
        return model

    def initial_state(self, model: sc.Model) -> Any:
        """The state that the `initial` keys describe, before the kick."""
        from sctorch.models.trial_states import state_at

        initial = self.settings.initial
        if initial.radius == 1:
            return state_at(model, initial.theta)
        return model.initial_state(initial.theta, radius=initial.radius)  # type: ignore[call-arg]

    def solver(self, model: sc.Model) -> dict[str, Any]:
        """The keyword arguments that `simulate` and `sweep` share."""
        seed = self._grid.arrays().get("seed", self.settings.seed)
        return self.settings.stepping(initial=self.initial_state(model), seed=seed)

    def schedules_at(self, times: Any) -> dict[str, Any]:
        """The course of each schedule, as `NAME_in_time` for a Dataset. A run records its own variables."""
        import torch

        from sctorch.core.parameters import is_variable
        from sctorch.core.timed import Mapped

        courses = {}
        for key, recipe in self.schedules.items():
            built = recipe.with_values(self._grid.arrays()).build()
            schedule = Mapped(built)
            if is_variable(built) or schedule.agent_axes:
                continue
            values = torch.stack([schedule(t).detach() for t in times.cpu()])
            if values.ndim > 1:
                values = values.expand(len(times), *self._grid.shape)
            courses[f"{key}_in_time"] = (("time", *self.grid)[: values.ndim], values.numpy())
        return courses

    @property
    def _model_keys(self) -> list[str]:
        """Only a user's own model has arguments."""
        return [f"model.{name}" for name in ("_target_", *self._model_recipe.arguments)]

    @cached_property
    def _model_recipe(self) -> Recipe:
        return Recipe.read("model", self.config.get("model"))

    @property
    def _ott_antonsen(self) -> bool:
        return self._model_recipe.target == "sctorch.OttAntonsen"

    def _use_solver(self) -> None:
        config = self.config
        config.use(*(f"solver.{name}" for name in asdict(self.settings.solver)))
        config.use("engine", "kick", "initial.theta")
        config.use_if(
            self.settings.kick > 0, "seed", otherwise="when kick=0 and nothing is drawn. Remove it."
        )
        takes_radius = self._ott_antonsen
        if not self._model_recipe.built_in:
            initial_state = getattr(self._model_recipe.load(), "initial_state", lambda: None)
            takes_radius = "radius" in inspect.signature(initial_state).parameters
        config.use_if(takes_radius, "initial.radius", otherwise="on agents. Add model=ott_antonsen.")
