"""What an experiment is given: checked settings, and the population, coupling and model they describe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import sctorch as sc
from sctorch.cli.config import Config, Schema, Settings
from sctorch.cli.couplings import CouplingPlan, read_coupling
from sctorch.cli.delegation import delegate
from sctorch.cli.populations import Drawn, Survey, read_population
from sctorch.cli.recipe import Recipe
from sctorch.errors import InputError
from sctorch.report import Report


class Setup:
    """Checks a config without importing torch, and builds its parts on request.

    `experiment.uses` lists what the experiment draws on. `population`, `coupling`, `model` (which includes
    both) and `solver` stand for whichever keys matter to that part under the options chosen; any other
    entry is a key. `distributions` is `population` in the limit N → ∞. The user may set those keys and the
    ones under `experiment`, and no others. With `experiments` in the list, the others are kept for the
    method of that name to pass on.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.settings = config.parse(Settings)
        self.survey_counts: dict[str, Any] = {}
        parts = {
            "population": lambda: self.population_plan,
            "distributions": lambda: self.population_plan,
            "coupling": lambda: self.coupling_plan,
            "model": self._use_model,
            "solver": self._use_solver,
        }
        config.use(*(f"experiment.{name}" for name in config.get("experiment")))
        uses = config.get("experiment.uses")
        for name in uses:
            if name in parts:
                parts[name]()
            else:
                config.use(name)
        if "experiments" not in uses:
            config.refuse_unused()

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
        return read_population(self.config, self.settings, limit)

    @cached_property
    def coupling_plan(self) -> CouplingPlan:
        return read_coupling(self.config, self.settings)

    @property
    def grid(self) -> dict[str, list[float]]:
        """The model's batch axes in order: K and mu, where they are lists."""
        return self.coupling_plan.grid

    @cached_property
    def population(self) -> sc.Population:
        population = self.population_plan.build()
        if isinstance(self.population_plan, Survey):
            dropped, used = dict(population.dropped), len(population)
            self.survey_counts = {"n_read": used + sum(dropped.values()), "n_used": used, "dropped": dropped}
        return population

    @cached_property
    def coupling(self) -> sc.Coupling:
        return self.coupling_plan.build(self.population)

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
        model = self._model_recipe.build(population=self.population, coupling=self.coupling)
        return model.to(device=device, dtype=getattr(torch, self.settings.dtype))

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

    def _use_model(self) -> object:
        self.config.use("model", "device", "dtype")
        return self.population_plan, self.coupling_plan

    def _use_solver(self) -> None:
        config = self.config
        config.use(*(f"solver.{name}" for name in asdict(self.settings.solver)))
        config.use("engine", "kick", "initial.theta")
        config.use_if(
            self.settings.kick > 0, "seed", otherwise="when kick=0 and nothing is drawn. Remove it."
        )
        config.use_if(self._ott_antonsen, "initial.radius", otherwise="on agents. Add model=ott_antonsen.")
