"""The `population` group. Reading a plan checks its keys without torch; `build` makes the population."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sctorch as sc
from sctorch.cli import values as v
from sctorch.cli.config import Config, Settings
from sctorch.cli.networks import NetworkPlan
from sctorch.cli.nodes import Nodes, read_nodes_plan
from sctorch.cli.recipe import Recipe
from sctorch.cli.surveys import read_survey_plan
from sctorch.cli.temperature import advice_on_reduction
from sctorch.cli.topics import checked_orientation
from sctorch.errors import InputError
from sctorch.surveys.plan import Survey

_KEYS_OF_A_COMMUNITY = {"orientation", "conviction", "share"}


@dataclass(frozen=True)
class Community:
    orientation: Recipe
    conviction: Recipe
    share: float = 1.0


@dataclass(frozen=True)
class Drawn:
    """Communities drawn from distributions: `n` agents in all, or their N → ∞ limit if `n` is None."""

    communities: list[Community]
    n: int | None
    seed: int
    method: str  # by which agents are sampled
    nodes: int | None  # of the quadrature, in the limit

    def build(self, batched: Mapping[str, Any]) -> sc.Population:
        """`batched` has an array for each axis of the grid, by its key."""
        parts = [self._part(index, batched) for index in range(len(self.communities))]
        if len(parts) == 1:
            return parts[0]
        return sc.Population.join(parts, [community.share for community in self.communities])

    def _part(self, index: int, batched: Mapping[str, Any]) -> sc.Population:
        community = self.communities[index]
        orientation = community.orientation.with_values(batched).build()
        conviction = community.conviction.with_values(batched).build()
        if self.n is None:
            return sc.Population.quadrature(orientation, conviction, nodes=self.nodes)
        size = self._size_of(index, self.n)
        # No two communities or seeds share a stream.
        seed = batched.get("seed", self.seed) * len(self.communities) + index
        return sc.Population.sample(orientation, conviction, n=size, seed=seed, method=self.method)

    def _size_of(self, index: int, n_agents: int) -> int:
        """The boundaries between communities are rounded, and not their sizes, so that these add up."""
        boundaries = [0, *itertools.accumulate(community.share for community in self.communities)]
        total = boundaries[-1]
        first = round(n_agents * boundaries[index] / total)
        last = round(n_agents * boundaries[index + 1] / total)
        if first == last:
            raise InputError(f"N={n_agents} leaves community {index} with no agents. Raise N.")
        return last - first


@dataclass(frozen=True)
class Own:
    """A user's class or function that makes a population. It gets `n`, `N` and `seed` if it names them."""

    recipe: Recipe
    n: int
    seed: int
    takes: tuple[str, ...]  # those of the three that it names, and that the config does not give it

    def build(self, batched: Mapping[str, Any]) -> sc.Population:
        offered = {"n": self.n, "N": self.n, "seed": self.seed}
        supplied = {name: offered[name] for name in self.takes}
        population = self.recipe.with_values(batched).build(**supplied)
        if not isinstance(population, sc.Population):
            raise InputError(
                f"{self.recipe.target} returned a {type(population).__name__}. Return an sctorch.Population."
            )
        return population


PopulationPlan = Drawn | Survey | Nodes | Own


def pair_of_clusters(center: float, phi0: Any) -> sc.orientation.Clusters:
    """One of the paper's two communities: equal halves at `center` ± φ₀."""
    import numpy as np

    return sc.orientation.Clusters(np.stack([center + phi0, center - phi0], axis=-1))


def read_population(
    config: Config, settings: Settings, limit: bool, network: NetworkPlan | None
) -> PopulationPlan:
    """The plan for the chosen population. With `limit`, distributions give their quadrature."""
    if config.get("population._target_") is not None:
        return _read_own(config, settings)

    kind = config.read("population.kind", v.one_of("survey", "nodes", *_COMMUNITIES))
    config.use_if(kind == "drawn", "orientation", otherwise=f"with population={kind}. Add population=drawn.")
    shares_conviction = kind in ("drawn", "two_community")
    config.use_if(shares_conviction, "conviction", otherwise=f"with population={kind}. Remove it.")
    if kind == "survey":
        config.rule_out("N", reason="on a survey, whose rows are the agents. Remove it.")
        return read_survey_plan(config)
    if kind == "nodes":
        config.rule_out("N", reason="on a network file: each node is one agent. Remove it.")
        return read_nodes_plan(config, network)

    if network:
        limit = False  # nodes are people, which the classes of a quadrature are not
    _use_keys_of_a_draw(config, settings, limit, network)
    read_method = v.one_of("stratified", "random")
    read_nodes = v.optional(v.whole(1))
    return Drawn(
        _COMMUNITIES[kind](config),
        n=None if limit else settings.N,
        seed=settings.seed,
        # Not through `config.read`, which would count both as used.
        method=read_method("population.method", config.get("population.method")),
        nodes=read_nodes("population.nodes", config.get("population.nodes")),
    )


def _use_keys_of_a_draw(config: Config, settings: Settings, limit: bool, network: NetworkPlan | None) -> None:
    if network:
        config.use("seed", "population.method")
        config.use_if(
            not network.from_file, "N", otherwise="on a network file: each node is one agent. Remove it."
        )
        config.rule_out("population.nodes", reason="on a network, whose nodes are agents. Remove it.")
    elif limit:
        reason = "in the limit N → ∞, which the theory, model=ott_antonsen and fokker_planck take. Remove it."
        config.rule_out("N", "seed", "population.method", reason=reason)
        config.use("population.nodes")
    else:
        config.use("N", "seed", "population.method")
        fix = "Set N, or use model={}."
        config.rule_out("population.nodes", reason=f"on agents. {advice_on_reduction(config, settings, fix)}")


# A user's own.


def _read_own(config: Config, settings: Settings) -> Own:
    node = config.get("population")
    if "kind" in node:  # it was typed over a built-in option, whose keys are not meant for it
        typed = {key.split(".")[1] for key in config.given if key.startswith("population.")}
        node = {name: value for name, value in node.items() if name in typed or name == "_target_"}
    recipe = Recipe.read("population", node)
    config.use("population")

    parameters = inspect.signature(recipe.load()).parameters
    takes = tuple(name for name in ("n", "N", "seed") if name in parameters and name not in recipe.arguments)
    takes_size = "n" in takes or "N" in takes
    config.use_if(takes_size, "N", otherwise=f"on {recipe.target}, which takes no n. Remove it.")
    if "seed" in takes:
        config.use("seed")
    config.rule_out("orientation", "conviction", reason=f"on {recipe.target}. Remove it.")
    return Own(recipe, settings.N, settings.seed, takes)


# Communities that are drawn.


def _one_community(config: Config) -> list[Community]:
    orientation = config.read("orientation", checked_orientation)
    conviction = config.read("conviction", Recipe.read)
    return [Community(orientation, conviction)]


def _two_communities(config: Config) -> list[Community]:
    phi0 = config.read("population.phi0", v.number)
    conviction = config.read("conviction", Recipe.read)
    # As recipes under `population`, so that `population.phi0` can be an axis of the grid.
    target = f"{__name__}.{pair_of_clusters.__name__}"
    sides = [Recipe("population", target, {"center": center, "phi0": phi0}) for center in (0, math.pi)]
    return [Community(side, conviction) for side in sides]


def _listed_communities(config: Config) -> list[Community]:
    listed = config.get("population.communities")
    if not (listed and isinstance(listed, list) and all(map(_is_community, listed))):
        raise InputError(
            "population.communities must be a list, each with orientation, conviction and share."
        )
    return [
        Community(
            config.read(f"population.communities.{index}.orientation", checked_orientation),
            config.read(f"population.communities.{index}.conviction", Recipe.read),
            config.read(f"population.communities.{index}.share", v.positive),
        )
        for index in range(len(listed))
    ]


def _is_community(node: Any) -> bool:
    return isinstance(node, dict) and set(node) == _KEYS_OF_A_COMMUNITY


_COMMUNITIES = {
    "drawn": _one_community,
    "two_community": _two_communities,
    "communities": _listed_communities,
}
