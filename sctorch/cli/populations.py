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
from sctorch.cli.recipe import Recipe
from sctorch.errors import InputError
from sctorch.readers.example import EXAMPLE
from sctorch.surveys.plan import Survey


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
    method: str
    nodes: int | None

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
        edges = [0, *itertools.accumulate(each.share for each in self.communities)]
        first, last = (round(self.n * edge / edges[-1]) for edge in edges[index : index + 2])
        if first == last:
            raise InputError(f"N={self.n} leaves community {index} with no agents. Raise N.")
        # No two communities or seeds share a stream.
        seed = batched.get("seed", self.seed) * len(self.communities) + index
        return sc.Population.sample(orientation, conviction, n=last - first, seed=seed, method=self.method)


@dataclass(frozen=True)
class Own:
    """A user's class or function that makes a population. It gets `n`, `N` and `seed` if it names them."""

    recipe: Recipe
    n: int
    seed: int
    takes: tuple[str, ...]

    def build(self, batched: Mapping[str, Any]) -> sc.Population:
        offered = {"n": self.n, "N": self.n, "seed": self.seed}
        population = self.recipe.with_values(batched).build(**{name: offered[name] for name in self.takes})
        if not isinstance(population, sc.Population):
            raise InputError(
                f"{self.recipe.target} returned a {type(population).__name__}. Return an sctorch.Population."
            )
        return population


def pair_of_clusters(center: float, phi0: Any) -> sc.orientation.Clusters:
    """One of the paper's two communities: equal halves at `center` ± φ₀."""
    import numpy as np

    return sc.orientation.Clusters(np.stack([center + phi0, center - phi0], -1))


def read_population(
    config: Config, settings: Settings, limit: bool, network: NetworkPlan | None
) -> Drawn | Survey | Own:
    """The plan for the chosen population. With `limit`, distributions give their quadrature."""
    if config.get("population._target_") is not None:
        return _own(config, settings)
    kind = config.read("population.kind", v.one_of("survey", *_COMMUNITIES))
    config.use_if(kind == "drawn", "orientation", otherwise=f"with population={kind}. Add population=drawn.")
    config.use_if(
        kind in ("drawn", "two_community"), "conviction", otherwise=f"with population={kind}. Remove it."
    )
    if kind == "survey":
        config.use_if(False, "N", otherwise="on a survey, whose rows are the agents. Remove it.")
        return _survey(config)
    if network:
        limit = False  # nodes are people, which the classes of a quadrature are not
        config.use("seed", "population.method")
        config.use_if(
            not network.from_file, "N", otherwise="on a network file: each node is one agent. Remove it."
        )
        config.use_if(False, "population.nodes", otherwise="on a network, whose nodes are agents. Remove it.")
    else:
        config.use_if(
            not limit,
            *("N", "seed", "population.method"),
            otherwise="on the theory or model=ott_antonsen, which take the limit N → ∞. Remove it.",
        )
        config.use_if(limit, "population.nodes", otherwise="on agents. Set N, or use model=ott_antonsen.")
    return Drawn(
        _COMMUNITIES[kind](config),
        n=None if limit else settings.N,
        seed=settings.seed,
        method=v.one_of("stratified", "random")("population.method", config.get("population.method")),
        nodes=v.optional(v.whole(1))("population.nodes", config.get("population.nodes")),
    )


def _own(config: Config, settings: Settings) -> Own:
    node = config.get("population")
    if "kind" in node:  # it was typed over a built-in option, whose keys are not meant for it
        typed = {key.split(".")[1] for key in config.given if key.startswith("population.")}
        node = {name: value for name, value in node.items() if name in typed | {"_target_"}}
    recipe = Recipe.read("population", node)
    config.use("population")
    named = inspect.signature(recipe.load()).parameters
    takes = tuple(name for name in ("n", "N", "seed") if name in named and name not in recipe.arguments)
    config.use_if(
        "n" in takes or "N" in takes, "N", otherwise=f"on {recipe.target}, which takes no n. Remove it."
    )
    if "seed" in takes:
        config.use("seed")
    config.use_if(False, "orientation", "conviction", otherwise=f"on {recipe.target}. Remove it.")
    return Own(recipe, settings.N, settings.seed, takes)


def _one_community(config: Config) -> list[Community]:
    return [Community(config.read("orientation", Recipe.read), config.read("conviction", Recipe.read))]


def _two_communities(config: Config) -> list[Community]:
    phi0 = config.read("population.phi0", v.number)
    conviction = config.read("conviction", Recipe.read)
    target = f"{__name__}.{pair_of_clusters.__name__}"
    sides = [Recipe("population", target, {"center": center, "phi0": phi0}) for center in (0, math.pi)]
    return [Community(side, conviction) for side in sides]


def _listed_communities(config: Config) -> list[Community]:
    listed = config.get("population.communities")
    names = {"orientation", "conviction", "share"}
    if not (
        listed and isinstance(listed, list) and all(isinstance(c, dict) and set(c) == names for c in listed)
    ):
        raise InputError(
            "population.communities must be a list, each with orientation, conviction and share."
        )
    return [
        Community(
            config.read(f"population.communities.{index}.orientation", Recipe.read),
            config.read(f"population.communities.{index}.conviction", Recipe.read),
            config.read(f"population.communities.{index}.share", v.positive),
        )
        for index in range(len(listed))
    ]


_COMMUNITIES = {
    "drawn": _one_community,
    "two_community": _two_communities,
    "communities": _listed_communities,
}


def _survey(config: Config) -> Survey:
    readers: dict[str, v.Reader] = {
        **dict.fromkeys(("path", "x", "y", "weight", "group", "id"), v.text),
        **dict.fromkeys(("scale", "x_scale", "y_scale", "sheet"), lambda key, value: value),
        "missing": lambda key, value: v.listed(value),
    }
    read = {name: config.read(f"population.{name}", v.optional(reader)) for name, reader in readers.items()}
    arguments = {name: value for name, value in read.items() if value is not None}
    items = [v.text("population.items", item) for item in v.listed(config.get("population.items"))]
    if items:
        config.use_if(
            "pairs" in config.get("experiment.uses"),
            "population.items",
            otherwise="outside experiment=survey.",
        )
        if len(set(items)) < max(len(items), 2) or ("x" in arguments) != ("y" in arguments):
            raise InputError(
                "population.items must list two or more different columns. Give x and y both, or neither."
            )
        arguments = {"x": items[0], "y": items[1]} | arguments
    if "path" in arguments:
        if not {"x", "y"} <= arguments.keys():
            raise InputError("A survey needs two columns. Add population.x=COLUMN population.y=COLUMN.")
        return Survey(arguments.pop("path"), arguments, items)
    scales = {EXAMPLE.x: EXAMPLE.x_scale, EXAMPLE.y: EXAMPLE.y_scale}
    arguments = {"x": EXAMPLE.x, "y": EXAMPLE.y} | arguments
    if "population.group" not in config.given:
        arguments.setdefault("group", EXAMPLE.group)
    if "scale" not in arguments:
        for axis in "xy":
            arguments.setdefault(f"{axis}_scale", scales.get(arguments[axis]))
    return Survey(EXAMPLE.path, arguments, items)
