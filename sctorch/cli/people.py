"""A command's population and its network, built once for all the batches that share them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sctorch as sc
from sctorch.cli.degrees import DegreeClasses
from sctorch.cli.filling import warn_of_uneven_filling
from sctorch.cli.networks import AgentNetwork, NetworkPlan
from sctorch.cli.nodes import Nodes
from sctorch.cli.populations import PopulationPlan
from sctorch.errors import InputError
from sctorch.surveys.plan import Survey


@dataclass
class People:
    plan: PopulationPlan
    network_plan: NetworkPlan | None
    batched: Mapping[str, Any]  # an array for each axis of the grid, by its key
    degree_classes: DegreeClasses | None = None

    @cached_property
    def population(self) -> sc.Population:
        return self.degree_classes.split(self._persons) if self.degree_classes else self._persons

    @cached_property
    def _persons(self) -> sc.Population:
        plan = self.plan
        network = self.network_plan
        if isinstance(plan, Nodes):
            return plan.build()
        if network is None or not network.from_file:
            if isinstance(plan, Survey):
                return plan.build()
            population = plan.build(self.batched)
            warn_of_uneven_filling(plan, self.batched)
            return population
        if isinstance(plan, Survey):
            return network.match(plan.build())
        n_nodes = len(network.file.nodes)
        population = replace(plan, n=n_nodes).build(self.batched)
        if population.given_ids is not None:
            return network.match(population)
        if len(population) != n_nodes:
            raise InputError(
                f"The population has {len(population):,} agents and no ids, and the network "
                f"{n_nodes:,} nodes. Give the agents ids, or make one for each node."
            )
        return network.seat(population)

    @cached_property
    def network(self) -> AgentNetwork | None:
        return None if self.network_plan is None else self.network_plan.wire(self.population)

    @property
    def counts(self) -> dict[str, Any]:
        """Of the rows of a survey, once it has been read."""
        if not isinstance(self.plan, Survey | Nodes) or "_persons" not in vars(self):
            return {}
        dropped = dict(self._persons.dropped)
        n_used = len(self._persons)
        counts = {"n_read": n_used + sum(dropped.values()), "n_used": n_used, "dropped": dropped}
        survey = self._persons.survey
        if survey is not None and survey.filters:
            counts["filters"] = list(survey.filters)
        return counts
