"""What an experiment is given: checked settings, and the population, coupling and model they describe."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sctorch as sc
from sctorch.cli.agent_table import AgentTable, edge_list
from sctorch.cli.assembly import Assembly
from sctorch.cli.axes import Axes
from sctorch.cli.coevolution import constants_of
from sctorch.cli.config import Config, Schema
from sctorch.cli.couplings import CouplingPlan
from sctorch.cli.delegation import delegate
from sctorch.cli.networks import AgentNetwork, NetworkPlan
from sctorch.cli.plans import Plans
from sctorch.cli.populations import PopulationPlan
from sctorch.cli.recipe import Recipe
from sctorch.cli.values import Reader
from sctorch.report import Report

if TYPE_CHECKING:
    from pandas import DataFrame
    from torch import Tensor
    from xarray import Dataset


class Setup:
    """One run's checked config. The command line makes it, and hands it to the experiment's function.

    Checking does not import torch. The population, coupling and model are built on first use.

    Attributes:
        settings: The keys that every run has, such as `K`, `N`, `t_end` and `solver.step`, as attributes.
        schedules: Its keys are those that vary in time, such as `K` or `ties.homophily`.
    """

    def __init__(self, config: Config, assembly: Assembly | None = None) -> None:
        self._assembly = assembly or Assembly(Plans(config))
        self._plans = self._assembly.plans
        self.settings = self._plans.settings
        self.schedules = self._plans.schedules
        self.config = self._plans.config
        self.range = self._plans.range

    # The keys.

    def options(self, schema: type[Schema], group: str = "") -> Schema:
        """An experiment's own keys, checked.

        Args:
            schema: A dataclass with a field for each key, whose type comes from `sctorch.cli.values`.
            group: The key under which they stand, if not at the top level.

        Returns:
            An instance of `schema`.
        """
        return self.config.parse(schema, group)

    def value(self, key: str = "", read: Reader | None = None) -> Any:
        """The value of any key.

        Args:
            key: A dotted key such as `orientation.phi0`, or a group. Left out, the whole config.
            read: A reader from `sctorch.cli.values`, which checks the value and does its arithmetic.

        Returns:
            What `read` returns. Without one, the value as typed: a dict for a group, None for no such key.
        """
        value = self.config.get(key) if key else self.config.values
        return value if read is None else read(key, value)

    @property
    def given(self) -> list[str]:
        """The dotted keys that the user set."""
        return self.config.given

    @property
    def overrides(self) -> list[str]:
        """What the user set, as `key=value`."""
        return self.config.overrides

    # The parts of the model.

    @property
    def population(self) -> sc.Population:
        """The population that the config describes."""
        return self._assembly.population

    @property
    def coupling(self) -> sc.Coupling:
        """The coupling, as a batch over the grid. With `ties.homophily`, it adapts."""
        return self._assembly.coupling

    @property
    def model(self) -> sc.Model:
        """The model, as a batch over the grid, on the chosen device and in the chosen precision."""
        return self._assembly.model

    @property
    def coevolving(self) -> list[str]:
        """Those of `ties` and `anchors` that change in the course of a run."""
        return [plan.key for plan in (self.ties_plan, self.anchors_plan) if plan]

    def model_at(self, **parameters: float) -> sc.Model:
        """The model with these values of K or mu, on the CPU in float64."""
        return self._assembly.model_at(parameters)

    def initial_state(self, model: sc.Model) -> Tensor:
        """The state of `model` that the `initial` keys describe, before the kick."""
        from sctorch.models.trial_states import state_at

        initial = self.settings.initial
        if initial.radius == 1:
            return state_at(model, initial.theta)
        return model.initial_state(initial.theta, radius=initial.radius)  # type: ignore[call-arg]

    def solver(self, model: sc.Model) -> dict[str, Any]:
        """The keyword arguments that `simulate` and `sweep` share, with the initial state of `model`."""
        seed = self._assembly.grid.arrays().get("seed", self.settings.seed)
        return self.settings.stepping(initial=self.initial_state(model), seed=seed)

    def schedules_at(self, times: Tensor) -> dict[str, Any]:
        """The course of each schedule. A run records its own variables, so they are left out.

        Args:
            times: `[T]`, such as a result's `t`.

        Returns:
            The dimensions and values of each `NAME_in_time`, for `Dataset.assign`.
        """
        import torch

        from sctorch.core.parameters import is_variable
        from sctorch.core.timed import Mapped

        grid = self._assembly.grid
        courses: dict[str, Any] = {}
        for key, recipe in self.schedules.items():
            built = recipe.with_values(grid.arrays()).build()
            schedule = Mapped(built)
            if is_variable(built) or schedule.agent_axes:
                continue
            values = torch.stack([schedule(t).detach() for t in times.cpu()])
            dims = ["time"]
            if values.ndim > 1:
                values = values.expand(len(times), *grid.shape)
                dims += grid.axes
            courses[f"{key}_in_time"] = (tuple(dims), values.numpy())
        return courses

    def keep_agents(self, result: Any) -> None:
        """With `keep_agents=true`, add the rows of a run or a sweep over this grid to agents.csv."""
        if self.settings.keep_agents:
            self.agent_table.parts.append(self._with_every_axis(result.to_frame(self.grid)))

    def keep_ties(self, result: Any) -> None:
        """With adaptive ties on a network, add those of a run or a sweep over this grid to ties.csv."""
        network = self.network
        if network is None or self.ties_plan is None:
            return
        if self.agent_table.has_room_for_ties(network.facts.edges_used, bool(self.settings.keep_agents)):
            ties = result.to_xarray(self.grid)["ties_last"]
            rows = edge_list(ties, network.facts.directed)
            self.agent_table.ties.append(self._with_every_axis(rows))

    def _with_every_axis(self, rows: DataFrame) -> DataFrame:
        """A part of the grid has one value on each axis that its rows do not name."""
        lacking = [key for key in self.agent_table.axes if key not in self.grid and key not in rows]
        return rows.assign(**{key: self.value(key) for key in lacking})

    # The grid.

    @property
    def grid(self) -> Axes:
        """The values along each axis, by key: K and mu where they are lists, and then any others."""
        return self._assembly.grid.axes

    @property
    def parameters(self) -> dict[str, Any]:
        """K, mu, `ties.*` and `anchors.*` where they are numbers, a temperature above 0, and every axis."""
        parameters = dict(self._plans.coupling.parameters)
        if self.settings.has_temperature and "temperature" not in self.schedules:
            parameters["temperature"] = self.settings.temperature
        parameters |= constants_of(self._plans.ties) | constants_of(self._plans.anchors)
        return parameters | self.grid

    def batches(self) -> list[Setup]:
        """The parts of the grid that each make one model: one, unless some axis cannot be batched."""
        if not self.unbatched:
            return [self]
        return [self.at(values) for values in self._assembly.grid.batches()]

    def joined(self, results: list[Dataset]) -> Dataset:
        """One Dataset over the whole grid, from one for each of `batches`, in their order."""
        return self._assembly.grid.joined(results)

    def sweep(
        self, direction: str = "independent", along: str = "K", split: int = 1, part: int | None = None
    ) -> Dataset:
        """The steady states over the grid, in chunks from which a launch that is cut short can go on.

        Args:
            direction: As for `sctorch.sweep`.
            along: The key of the axis along which the state is carried.
            split: The number of jobs that share the grid.
            part: Which of them this is, from 0.

        Returns:
            `r`, `psi`, `z`, `z_groups` and `status`, over this job's part of the grid; a cycle's `period`,
            `r_min`, `r_max` and `r_average`; beside a curve's cycles, `hopf_KEY`, `hopf_r` and
            `hopf_frequency`; and for agents with a temperature, `r_error`, `susceptibility` and `binder`.
            Ties add `echo_chambers`. With more than two topics, `mean_opinion` and `mean_opinion_groups`
            take the place of `psi`, `z` and `z_groups`.
        """
        from sctorch.cli.hopf_points import with_hopf_points
        from sctorch.cli.sweeping import steady_states

        return with_hopf_points(self, steady_states(self, direction, along, split, part), along)

    # Experiments.

    @cached_property
    def experiment(self) -> Callable[[Setup], Report]:
        """The function that runs this experiment."""
        return Recipe("experiment", self.config.get("experiment._target_")).load()

    def experiments(self, names: dict[str, str]) -> dict[str, Setup]:
        """The setups of other experiments, each from its own overlay and the user's overrides.

        Args:
            names: Each experiment's name, under a label. `LABEL.key=value` reaches that one alone.

        Returns:
            Each one's setup, under its label.
        """
        return delegate(self.config, names, Setup)

    # The rest is internal, as are `config` and `range`. Copies of the experiments of 0.1 read the plans.

    @property
    def population_plan(self) -> PopulationPlan:
        return self._plans.population

    @property
    def coupling_plan(self) -> CouplingPlan:
        return self._plans.coupling

    @property
    def network_plan(self) -> NetworkPlan | None:
        return self._plans.network

    @property
    def ties_plan(self) -> Recipe | None:
        return self._plans.ties

    @property
    def anchors_plan(self) -> Recipe | None:
        return self._plans.anchors

    @property
    def allows_axes(self) -> bool:
        return self._plans.allows_axes

    @property
    def unbatched(self) -> tuple[str, ...]:
        """The axes that a model cannot hold as a batch, and that are run a value at a time."""
        return self._assembly.grid.unbatched

    def at(self, values: dict[str, Any]) -> Setup:
        """A part of the grid. Each axis is given one value, or a list of values that forms a batch."""
        part = self._assembly.at(values)
        return Setup(part.plans.as_typed, part)

    def with_value(self, key: str, value: Any) -> Setup:
        """The whole grid, with another value for a key that is no axis."""
        config = self._plans.as_typed.with_value(key, value)
        return Setup(config, Assembly(Plans(config), None, self._assembly.last_built, self.agent_table))

    @property
    def agent_table(self) -> AgentTable:
        return self._assembly.agent_table

    @property
    def counts(self) -> dict[str, Any]:
        """Of the rows that were read from a survey."""
        people = self._assembly.last_built.people
        return people.counts if people else {}

    @property
    def network(self) -> AgentNetwork | None:
        """The network on which a coupling was last built. Asking does not build one."""
        people = self._assembly.last_built.people
        return vars(people).get("network") if people else None
