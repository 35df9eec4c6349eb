"""What an experiment is given: checked settings, and the population, coupling and model they describe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import sctorch as sc
from sctorch.cli.config import Config, Schema, Settings
from sctorch.cli.couplings import CouplingPlan, read_coupling
from sctorch.cli.delegation import delegate
from sctorch.cli.networks import AgentNetwork, NetworkPlan, read_network_plan
from sctorch.cli.populations import Drawn, Survey, find_range, read_population
from sctorch.cli.recipe import Recipe
from sctorch.cli.schedules import read_schedules
from sctorch.errors import InputError
from sctorch.report import Report


class Setup:
    """Checks a config without importing torch, and builds its parts on request.

    `experiment.uses` lists what the experiment draws on. The user may set those keys and the ones under
    `experiment`, and no others. An entry is a key, or `{flag: [entries]}`, or stands for the keys of a part:

    population, coupling, solver   whichever keys matter under the options chosen
    distributions                  the population in the limit N → ∞
    equations                      population, coupling and the choice of model
    model                          those, with device and dtype
    range                          one parameter of a distribution may have several values, kept in `range`
    schedules                      K and mu may be functions of time, as may `conviction_factor`
    pairs                          `population.items`
    experiments                    all other keys, for the method of that name to pass on
    """

    def __init__(self, config: Config) -> None:
        uses = config.get("experiment.uses")
        self.schedules = read_schedules(config) if "schedules" in uses else {}
        for key in self.schedules:
            config = config.with_value(key, 1.0)  # stands in, until the model is built
        self.settings = config.parse(Settings)
        self.counts: dict[str, Any] = {}  # of what was read from the user's files
        self.network: AgentNetwork | None = None  # once a coupling has been built on a network
        self.range = find_range(config) if "range" in uses else None
        self.config = config.with_value(self.range[0], self.range[1][0]) if self.range else config
        config.use(*(f"experiment.{name}" for name in config.get("experiment")))
        self._use(uses)
        if "experiments" not in uses:
            config.refuse_unused()

    def _use(self, entries: list[Any]) -> None:
        parts: dict[str, Callable[[], object]] = {
            "population": lambda: self.population_plan,
            "distributions": lambda: self.population_plan,
            "coupling": lambda: self.coupling_plan,
            "equations": lambda: self._use(["population", "coupling", "model._target_"]),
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
    def population_plan(self) -> Drawn | Survey:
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

    @property
    def grid(self) -> dict[str, list[float]]:
        """The model's batch axes in order: K and mu, where they are lists."""
        return self.coupling_plan.grid

    @cached_property
    def population(self) -> sc.Population:
        plan, network = self.population_plan, self.network_plan
        if not (network and network.from_file):
            population = plan.build()
        elif isinstance(plan, Survey):
            population = network.match(plan.build())
        else:
            population = network.seat(replace(plan, n=len(network.file.nodes)).build())
        if isinstance(plan, Survey):
            dropped, used = dict(population.dropped), len(population)
            self.counts = {"n_read": used + sum(dropped.values()), "n_used": used, "dropped": dropped}
        return population

    @cached_property
    def coupling(self) -> sc.Coupling:
        return self._build_coupling(self.coupling_plan)

    def _build_coupling(self, plan: CouplingPlan) -> sc.Coupling:
        if self.network_plan is None:
            return plan.build(self.population)
        self.network = self.network or self.network_plan.wire(self.population)
        return plan.build(self.population, adjacency=self.network.adjacency)

    @cached_property
    def model(self) -> sc.AgentModel | sc.OttAntonsen:
        """The model, on the chosen device and in the chosen precision."""
        import torch

        device = torch.device(self.settings.device)
        if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
            raise InputError(
                f"device={device} is not available: torch sees {torch.cuda.device_count()} GPUs. "
                "Use device=cpu, or a machine with a GPU and a CUDA build of torch."
            )
        parts: dict[str, Any] = {"population": self.population, "coupling": self.coupling}
        if factor := self.schedules.get("conviction_factor"):
            parts["conviction_factor"] = factor.build()
        model = self._model_recipe.build(**parts)
        if tuple(model.batch_shape) != tuple(map(len, self.grid.values())):
            raise InputError(
                "conviction_factor must give one number at each time. Vary its arguments with -m."
            )
        return model.to(device=device, dtype=getattr(torch, self.settings.dtype))

    def model_at(self, **parameters: float) -> sc.AgentModel | sc.OttAntonsen:
        """The model with these values of K or mu, on the CPU in float64."""
        plan = replace(self.coupling_plan, parameters=self.coupling_plan.parameters | parameters)
        return self._model_recipe.build(population=self.population, coupling=self._build_coupling(plan))

    def initial_state(self, model: sc.AgentModel | sc.OttAntonsen) -> Any:
        """The state that the `initial` keys describe, before the kick."""
        initial = self.settings.initial
        if isinstance(model, sc.OttAntonsen):
            return model.initial_state(initial.theta, radius=initial.radius)
        return model.initial_state(initial.theta)

    def solver(self, model: sc.AgentModel | sc.OttAntonsen) -> dict[str, Any]:
        """The keyword arguments that `simulate` and `sweep` share."""
        return self.settings.stepping(initial=self.initial_state(model))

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
        config.use_if(self._ott_antonsen, "initial.radius", otherwise="on agents. Add model=ott_antonsen.")
