"""A command's config, checked and read into plans. Without torch, so that a mistake is told at once."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

from sctorch.cli import coevolution, temperature, topics
from sctorch.cli.axes import Axes, certain_axes, find_range, refuse_users_ranges
from sctorch.cli.config import Config, Settings
from sctorch.cli.couplings import CouplingPlan, read_coupling
from sctorch.cli.degrees import DegreeClasses, read_degree_classes
from sctorch.cli.networks import NetworkPlan, read_network_plan
from sctorch.cli.populations import PopulationPlan, read_population
from sctorch.cli.recipe import Recipe
from sctorch.cli.schedules import read_own_parameters, read_schedules


class Plans:
    """What a config says to build. It refuses any key that the user set and the experiment does not use.

    `experiment.uses` lists what the experiment draws on. The user may set those keys and the ones under
    `experiment`, and no others. An entry is a key, or `{flag: [entries]}`, or stands for the keys of a part:

    population, coupling, solver   whichever keys matter under the options chosen; `ties` are the coupling's
    distributions                  the population in the limit N → ∞; with `equations`, only where they allow
    equations                      population, coupling, anchors and the choice of model
    axes                           any scalar key may be an axis of the grid
    temperature                    that key, which the models of `equations` then have
    model                          equations, axes and temperature, with device and dtype
    range                          one parameter of a distribution may have several values, kept in `range`
    schedules                      the keys in `SCHEDULED_KEYS` may be functions of time
    pairs                          `population.items`
    experiments                    all other keys, for `Setup.experiments` to pass on

    Attributes:
        as_typed: The config as the user gave it.
        config: The same, with one number standing in for each axis, range and schedule.
        allows_axes: Whether keys other than K and mu may have several values.
        known_axes: The axes that can be told without a look at a user's class.
    """

    def __init__(self, config: Config, is_part: bool = False) -> None:
        """A config that `is_part` of a grid may lack the noise that other parts have."""
        self.uses: list[Any] = config.get("experiment.uses")
        self.as_typed = config

        self.allows_axes = "model" in self.uses or "axes" in self.uses
        self.known_axes: Axes = certain_axes(config) if self.allows_axes else {}
        for key, values in self.known_axes.items():
            config = config.with_value(key, values[0])

        self.schedules = self._read_schedules(config)
        for key in self.schedules:
            config = config.with_value(key, 1.0)

        if config.get("population._target_") is not None and config.get("population.kind") is not None:
            config = config.with_value("population.kind", "own")  # it was typed over a built-in option
        self.settings = config.parse(Settings)

        self.range = find_range(config) if "range" in self.uses else None
        if self.range:
            key, values = self.range
            config = config.with_value(key, values[0])
        self.config = config

        config.use(*(f"experiment.{name}" for name in config.get("experiment")))
        config.rule_out("temperature", reason=temperature.NO_NOISE_HERE)
        coevolution.rule_out(config)
        self._use(self.uses)
        if "experiments" not in self.uses:
            config.refuse_unused()
        if self._uses_a_coupling and not self.allows_axes:
            refuse_users_ranges(config)

        temperature.refuse_an_ignored_temperature(config, self.settings)
        coevolution.refuse_if_ignored(config)
        if "orientation.phi0" in self.uses:  # it looks at no other key of the orientation
            topics.require_two(config)
        if self._uses_equations:
            topics.refuse_planar_keys(config, topics.stated_topics(config))
            temperature.require_a_fitting_model(config, self.settings, self.model)
        if config.is_used("solver.step"):
            self._fit_solver_to_noise(is_part)

    @cached_property
    def population(self) -> PopulationPlan:
        limit = self._is_a_reduction or ("distributions" in self.uses and self._has_a_limit)
        return read_population(self.config, self.settings, limit, self.network)

    @cached_property
    def coupling(self) -> CouplingPlan:
        plan = read_coupling(self.config, self.settings, self.network, self.degree_classes)
        constant = {name: value for name, value in plan.parameters.items() if name not in self.schedules}
        varying = {name: recipe for name, recipe in self.schedules.items() if name in plan.parameters}
        return replace(plan, parameters=constant, schedules=varying)

    @cached_property
    def network(self) -> NetworkPlan | None:
        return read_network_plan(self.config, self.settings) if self._uses_a_coupling else None

    @cached_property
    def degree_classes(self) -> DegreeClasses | None:
        return read_degree_classes(self.config) if self._uses_a_coupling else None

    @cached_property
    def model(self) -> Recipe:
        return Recipe.read("model", self.config.get("model"))

    @cached_property
    def ties(self) -> Recipe | None:
        if not self._uses_a_coupling:
            return None
        return coevolution.read_ties(self.config, self.known_axes, self.schedules)

    @cached_property
    def anchors(self) -> Recipe | None:
        if not self._uses_equations:
            return None
        return coevolution.read_anchors(self.config, self.known_axes, self.schedules)

    @property
    def _uses_equations(self) -> bool:
        return "model" in self.uses or "equations" in self.uses

    @property
    def _uses_a_coupling(self) -> bool:
        return self._uses_equations or "coupling" in self.uses

    @property
    def _has_a_limit(self) -> bool:
        """Whether classes can stand for agents. A user's code, or a row for each agent, may count them."""
        if "equations" not in self.uses:
            return True
        has_rows = "U" in self.coupling.recipe.arguments
        recipes = filter(None, [self.model, self.coupling.recipe, self.anchors])
        return all(recipe.built_in for recipe in recipes) and not has_rows

    @property
    def _is_a_reduction(self) -> bool:
        """Whether the model's agents are classes of infinitely many."""
        return self.model.target in temperature.REDUCTIONS

    @property
    def _draws_noise(self) -> bool:
        has_own_temperature = "temperature" in self.model.arguments  # as a user's class may
        return (self.settings.has_temperature or has_own_temperature) and not self._is_a_reduction

    def _fit_solver_to_noise(self, is_part: bool) -> None:
        """A run at T = 0 may be one of several, which share a step that only the others need."""
        solver = self.settings.solver
        if self._draws_noise:
            if self.model.built_in:
                temperature.require_fixed_steps(self.config, self.settings)
        elif solver.method == "auto" and solver.step is not None:
            is_one_of_several = is_part or "temperature" in self.config.given
            if self._is_a_reduction or not is_one_of_several:
                raise temperature.idle_step()
            self.settings = replace(self.settings, solver=replace(solver, step=None))

    def _read_schedules(self, config: Config) -> dict[str, Recipe]:
        if "schedules" in self.uses:
            return read_schedules(config)
        if self.allows_axes:
            return read_own_parameters(config)
        return {}

    def _use(self, entries: list[Any]) -> None:
        """Note the keys that these entries stand for. Reading a plan notes the keys that matter to it."""
        parts: dict[str, Callable[[], object]] = {
            "population": lambda: self.population,
            "distributions": lambda: self.population,
            "coupling": lambda: (self.coupling, self.ties),
            "equations": self._use_equations,
            "model": lambda: self._use(["equations", "temperature", "device", "dtype"]),
            "solver": self._use_solver,
            "schedules": lambda: self.config.use("conviction_factor"),
        }
        for entry in entries:
            if isinstance(entry, dict):
                for flag, dependents in entry.items():
                    if self.config.get(flag):
                        self._use(dependents)
            elif entry in parts:
                parts[entry]()
            else:
                self.config.use(entry)

    def _use_equations(self) -> None:
        model_keys = [f"model.{name}" for name in self.config.get("model")]
        self._use(["population", "coupling", *model_keys])
        if self.anchors:
            self.config.use("anchors._target_")

    def _use_solver(self) -> None:
        config = self.config
        config.use(*(f"solver.{name}" for name in asdict(self.settings.solver)))
        config.use("engine", "kick", "initial.theta")
        is_random = self.settings.kick > 0 or self._draws_noise
        config.use_if(is_random, "seed", otherwise="when kick=0 and nothing is drawn. Remove it.")
        fix = temperature.advice_on_reduction(config, self.settings, "Add model={}.")
        config.use_if(self._takes_radius(), "initial.radius", otherwise=f"on agents. {fix}")

    def _takes_radius(self) -> bool:
        if self.model.built_in:  # known by name, because a look at the signature would import torch
            return self._is_a_reduction
        initial_state = getattr(self.model.load(), "initial_state", lambda: None)
        return "radius" in inspect.signature(initial_state).parameters
