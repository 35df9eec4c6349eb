"""The `coupling` group, and the grid [K, mu] that it is batched over."""

from __future__ import annotations

import inspect
import re
import sys
from dataclasses import dataclass, field
from typing import Any

import sctorch as sc
from sctorch.cli.config import Config, Settings
from sctorch.cli.networks import NetworkPlan
from sctorch.cli.recipe import Recipe
from sctorch.cli.values import text
from sctorch.core.memory import require_memory
from sctorch.errors import InputError

_BLOCK = "sctorch.BlockCoupling"


@dataclass(frozen=True)
class CouplingPlan:
    """A coupling with its K, and its mu if it has one."""

    recipe: Recipe
    parameters: dict[str, float | list[float]]
    schedules: dict[str, Recipe] = field(default_factory=dict)

    @property
    def grid(self) -> dict[str, list[float]]:
        """The name and values of each batch axis."""
        return {name: value for name, value in self.parameters.items() if isinstance(value, list)}

    def build(self, population: sc.Population, **supplied: Any) -> sc.Coupling:
        import numpy as np

        from sctorch.coupling.block import between_groups

        shape = tuple(len(values) for values in self.grid.values())
        size = 16 * float(np.prod(shape)) * len(population)
        require_memory(size, f"A grid of {shape} runs", "Use fewer values of K and mu, or a smaller N.")
        arguments: dict[str, Any] = self.parameters | dict(
            zip(self.grid, np.ix_(*self.grid.values()), strict=True)
        )
        arguments |= {name: recipe.build() for name, recipe in self.schedules.items()}
        if self.recipe.target == _BLOCK and "mu" in arguments:
            groups = len(population.group_names)
            if groups < 2:
                raise InputError(
                    "coupling=block puts mu between groups, but the population has only one. "
                    "Use population=communities, or population.group=COLUMN on a survey."
                )
            arguments["matrix"] = between_groups(arguments.pop("mu"), groups)
        coupling = self.recipe.build(**arguments, **supplied)
        if not isinstance(coupling, sc.Coupling):
            raise InputError(
                f"{self.recipe.target} is not a coupling. Make it a subclass of sctorch.Coupling."
            )
        _refuse_unread(coupling, self.recipe)
        if tuple(coupling.batch_shape) != shape:
            raise InputError(
                f"The coupling is a batch of shape {tuple(coupling.batch_shape)}, but K and mu give {shape}. "
                "Only they form a batch here; vary other keys with -m."
            )
        return coupling


def _refuse_unread(coupling: sc.Coupling, recipe: Recipe) -> None:
    """`Coupling` registers any keyword, so a class with no constructor of its own takes a misspelt one."""
    kind = type(coupling)
    if kind.__init__ is sc.Coupling.__init__:
        own = [base for base in kind.__mro__ if issubclass(base, sc.Coupling) and base is not sc.Coupling]
        words = set(
            re.findall(r"\w+", "".join(inspect.getsource(sys.modules[base.__module__]) for base in own))
        )
        for name in recipe.arguments.keys() - words:
            raise InputError(
                f"coupling.{name} has no effect: {recipe.target} never reads it. Check its spelling."
            )


def read_coupling(config: Config, settings: Settings, network: NetworkPlan | None) -> CouplingPlan:
    if network:
        recipe = Recipe("coupling", config.read("coupling._target_", text), {"normalize": network.normalize})
    else:
        recipe = config.read("coupling", Recipe.read)
    takes_mu = _takes_mu(recipe)
    config.use("K")
    if "matrix" in recipe.arguments:
        reason = "when coupling.matrix is given. Remove one of them."
    elif network:
        reason = "on a network. Remove it; coupling=stochastic_block has coupling.ratio in its place."
    else:
        reason = f"with {recipe.target}. Remove it, or use coupling=two_community or coupling=block."
    config.use_if(takes_mu, "mu", otherwise=reason)
    return CouplingPlan(recipe, {"K": settings.K, "mu": settings.mu} if takes_mu else {"K": settings.K})


def _takes_mu(recipe: Recipe) -> bool:
    if recipe.target == _BLOCK:
        return "matrix" not in recipe.arguments
    if recipe.built_in:  # known by name, because a look at the signature would import torch
        return recipe.target == "sctorch.TwoCommunityCoupling"
    return "mu" not in recipe.arguments and "mu" in inspect.signature(recipe.load()).parameters
