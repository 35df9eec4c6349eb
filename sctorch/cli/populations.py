"""The `population` group. Reading a plan checks its keys without torch; `build` makes the population."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass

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

    def build(self) -> sc.Population:
        parts = [self._part(index) for index in range(len(self.communities))]
        if any(part.rho.ndim > 1 or part.phi.ndim > 1 or part.weight.ndim > 1 for part in parts):
            raise InputError(
                "A parameter of a distribution is a list, but only K and mu form a batch here. "
                "Use a multirun, as in: -m orientation.phi0=0,pi/4"
            )
        if len(parts) == 1:
            return parts[0]
        return sc.Population.join(parts, [community.share for community in self.communities])

    def _part(self, index: int) -> sc.Population:
        community = self.communities[index]
        distributions = community.orientation.build(), community.conviction.build()
        if self.n is None:
            return sc.Population.quadrature(*distributions, nodes=self.nodes)
        edges = [0, *itertools.accumulate(each.share for each in self.communities)]
        first, last = (round(self.n * edge / edges[-1]) for edge in edges[index : index + 2])
        if first == last:
            raise InputError(f"N={self.n} leaves community {index} with no agents. Raise N.")
        seed = self.seed * len(self.communities) + index  # no two communities or seeds share a stream
        return sc.Population.sample(*distributions, n=last - first, seed=seed, method=self.method)


def read_population(
    config: Config, settings: Settings, limit: bool, network: NetworkPlan | None
) -> Drawn | Survey:
    """The plan for the chosen population. With `limit`, distributions give their quadrature."""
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


def find_range(config: Config) -> tuple[str, list[float]] | None:
    """The one parameter of a distribution that has several values in the place of a number."""
    found = [
        (key, v.batch(key, value))
        for key in config.names()
        if re.match(r"(orientation|conviction)\.|population\.(phi0|communities\.)", key)
        and key.rpartition(".")[2] not in ("angles", "centers", "components", "values", "weights", "_target_")
        and (isinstance(value := config.get(key), list) or (isinstance(value, str) and ":" in value))
    ]
    if len(found) > 1:
        raise InputError(
            f"{found[0][0]} and {found[1][0]} both have ranges. Give one of them a single value."
        )
    return found[0] if found else None  # type: ignore[return-value]


def _one_community(config: Config) -> list[Community]:
    return [Community(config.read("orientation", Recipe.read), config.read("conviction", Recipe.read))]


def _two_communities(config: Config) -> list[Community]:
    phi0 = config.read("population.phi0", v.number)
    conviction = config.read("conviction", Recipe.read)
    sides = [{"angles": [center + phi0, center - phi0]} for center in (0, math.pi)]
    return [Community(Recipe("population", "sctorch.orientation.Clusters", s), conviction) for s in sides]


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
