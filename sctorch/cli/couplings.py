"""The `coupling` group, with K and mu."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sctorch as sc
from sctorch.cli.config import Config, Settings
from sctorch.cli.degrees import LOW_RANK, DegreeClasses
from sctorch.cli.networks import NetworkPlan
from sctorch.cli.recipe import Recipe
from sctorch.cli.values import listed, text
from sctorch.errors import InputError

_BLOCK = "sctorch.BlockCoupling"


@dataclass(frozen=True)
class CouplingPlan:
    """A coupling with its K, and its mu if it has one."""

    recipe: Recipe
    parameters: dict[str, float | list[float]]
    schedules: dict[str, Recipe] = field(default_factory=dict)
    degree_classes: DegreeClasses | None = None

    @property
    def grid(self) -> dict[str, list[float]]:
        """The name and values of each batch axis."""
        return {name: value for name, value in self.parameters.items() if isinstance(value, list)}

    def build(self, population: sc.Population, batched: Mapping[str, Any], **supplied: Any) -> sc.Coupling:
        """`batched` has an array for each axis of the grid, by its key."""
        arguments = {name: batched.get(name, value) for name, value in self.parameters.items()}
        arguments |= {name: recipe.with_values(batched).build() for name, recipe in self.schedules.items()}
        if self.recipe.target == _BLOCK and "mu" in arguments:
            arguments["matrix"] = _matrix(arguments.pop("mu"), len(population.group_names))
        if self.degree_classes:
            return self.degree_classes.coupling(population, **arguments)
        recipe = _for_each_agent(self.recipe, population) if self.recipe.target == LOW_RANK else self.recipe
        coupling = recipe.with_values(batched).build(**arguments, **supplied)
        if not isinstance(coupling, sc.Coupling):
            raise InputError(
                f"{self.recipe.target} is not a coupling. Make it a subclass of sctorch.Coupling."
            )
        return coupling


def _matrix(mu: Any, n_groups: int) -> Any:
    from sctorch.coupling.block import between_groups

    if n_groups < 2:
        raise InputError(
            "coupling=block puts mu between groups, but the population has only one. "
            "Use population=communities, or population.group=COLUMN on a survey."
        )
    return between_groups(mu, n_groups)


def _for_each_agent(recipe: Recipe, population: sc.Population) -> Recipe:
    """The recipe of a low-rank coupling, with any rows that were given for groups repeated for agents."""
    n_groups = len(population.group_names)
    factors = {}
    for name in "U", "V":
        rows = listed(recipe.arguments[name])
        if len(rows) not in (len(population), n_groups):
            raise InputError(
                f"coupling.{name} has {len(rows):,} rows. Give one for each group, of which there are "
                f"{n_groups:,}, or for each of the {len(population):,} agents."
            )
        if len(rows) != len(population):
            rows = [rows[group] for group in population.group.tolist()]
        factors[name] = rows
    return replace(recipe, arguments=recipe.arguments | factors)


def read_coupling(
    config: Config, settings: Settings, network: NetworkPlan | None, degree_classes: DegreeClasses | None
) -> CouplingPlan:
    if degree_classes:
        recipe = Recipe("coupling", LOW_RANK)
    elif network:
        recipe = Recipe("coupling", config.read("coupling._target_", text), {"normalize": network.normalize})
    else:
        recipe = config.read("coupling", Recipe.read)
        if recipe.target == LOW_RANK and not {"U", "V"} <= recipe.arguments.keys():
            raise InputError(
                "coupling=low_rank needs coupling.U and coupling.V, each with a row for each group or "
                "agent, as in 'coupling.U=[[1,0],[0,1]]'."
            )
    takes_mu = _takes_mu(recipe)
    config.use("K")
    if "matrix" in recipe.arguments:
        reason = "when coupling.matrix is given. Remove one of them."
    elif network:
        reason = "on a network. Remove it; coupling=stochastic_block has coupling.ratio in its place."
    else:
        reason = f"with {recipe.target}. Remove it, or use coupling=two_community or coupling=block."
    config.use_if(takes_mu, "mu", otherwise=reason)
    parameters = {"K": settings.K, "mu": settings.mu} if takes_mu else {"K": settings.K}
    return CouplingPlan(recipe, parameters, degree_classes=degree_classes)


def _takes_mu(recipe: Recipe) -> bool:
    if recipe.target == _BLOCK:
        return "matrix" not in recipe.arguments
    if recipe.built_in:  # known by name, because a look at the signature would import torch
        return recipe.target == "sctorch.TwoCommunityCoupling"
    return "mu" not in recipe.arguments and "mu" in inspect.signature(recipe.load()).parameters
