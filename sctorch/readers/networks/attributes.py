"""Nodes and edges that carry attributes, as those of GML, GraphML and GEXF do, and the weight among them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sctorch.errors import InputError, suggestion, warn
from sctorch.readers.networks.graph import Network, node_ids
from sctorch.readers.networks.options import Options, setting
from sctorch.readers.networks.vocabulary import BOOKKEEPING, WEIGHTS, as_word

Attributes = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Edge:
    """One record of a file, between the ids of two nodes. `directed` is None if the file does not say."""

    source: str
    target: str
    directed: bool | None
    attributes: Attributes


@dataclass
class Listing:
    """The nodes and edges of the file `name`, as a reader finds them."""

    name: str
    nodes: dict[str, Attributes] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)

    def add_node(self, node: object, attributes: Attributes) -> None:
        if node is None:
            raise InputError(f"In {self.name}, a node has no id. Give each its own.")
        if str(node) in self.nodes:
            raise InputError(
                f"In {self.name}, the node id {node!r:.60} is repeated. Rename the duplicated node."
            )
        self.nodes[str(node)] = attributes

    def add_edge(self, source: object, target: object, directed: bool | None, attributes: Attributes) -> None:
        if source is None or target is None:
            raise InputError(f"In {self.name}, an edge lacks its source or target. Give it both.")
        self.edges.append(Edge(str(source), str(target), directed, attributes))

    def network(self, options: Options, *, adds_nodes: bool) -> Network:
        """The nodes go by their ids. One that only an edge names is refused, unless it `adds_nodes`."""
        names = [*self.nodes, *(edge.source for edge in self.edges), *(edge.target for edge in self.edges)]
        spelling_of_name, spellings = pd.factorize(np.array(names, dtype=object))
        node_of_spelling, nodes = pd.factorize(node_ids(spellings))
        node_of_name = node_of_spelling[spelling_of_name]
        declared = node_of_name[: len(self.nodes)]
        source, target = node_of_name[len(self.nodes) :].reshape(2, -1)
        self._check_undeclared(nodes[len(set(declared.tolist())) :].tolist(), adds_nodes)

        weight = weights_from([edge.attributes for edge in self.edges], self.name, options)
        network = Network(nodes, source, target, weight, None, self._attributes(nodes, declared))
        if all(edge.directed is None for edge in self.edges):
            return network
        return network.with_directions(np.array([bool(edge.directed) for edge in self.edges]))

    def _attributes(self, nodes: np.ndarray, declared: np.ndarray) -> list[Attributes]:
        """Two spellings of one id are one node, unless their attributes show them to be two."""
        merged: list[Attributes] = [{} for _ in nodes]
        for place, own in zip(declared.tolist(), self.nodes.values(), strict=True):
            earlier = merged[place]
            if any(earlier[key] != own[key] for key in earlier.keys() & own.keys() - {"id", "label"}):
                raise InputError(
                    f"In {self.name}, two nodes have the id {str(nodes[place])!r:.60}, but for spacing or "
                    "form, and different attributes. Give each node its own id."
                )
            merged[place] = own | earlier
        return merged

    def _check_undeclared(self, undeclared: list[Any], adds_nodes: bool) -> None:
        if not undeclared:
            return
        cause = f"Edges of {self.name} name nodes that it does not declare, such as {undeclared[0]!r:.60}."
        if not adds_nodes:
            raise InputError(f"{cause} Add those nodes, or remove their edges.")
        if self.nodes:
            warn(f"{cause} They are added, without attributes.")


def weights_from(edges: list[Attributes], name: str, options: Options) -> np.ndarray:
    """Each edge's weight: the attribute that the user names, or else one with a weight's name, or else 1."""
    if options.is_unweighted or not edges:
        return np.ones(len(edges))
    keys = list(dict.fromkeys(key for edge in edges for key in edge))
    if options.weight is None:
        chosen = _usual_keys(edges, keys, name)
    else:
        chosen = _named_keys(options.weight, keys, name)
    if not chosen:
        return np.ones(len(edges))

    values = _values(edges, chosen)
    wrong = [value for value in values if value is not None and not _is_number(value)]
    if wrong:
        raise InputError(
            f"In {name}, an edge's {chosen[0]!r:.40} is {wrong[0]!r:.60}, which gives no weight. "
            f"Correct it, or give {setting(weight=False)}."
        )
    n_without = values.count(None)
    if n_without and as_word(chosen[0]) != "weight":  # for which 1 is every program's default
        warn(
            f"The weights of {name} are the edges' {chosen[0]!r:.40}, and {n_without:,} edges without one "
            f"get weight 1. For no weights, give {setting(weight=False)}."
        )
    return np.array([1.0 if value is None else float(value) for value in values])


def warn_of_unused_numbers(name: str, choice: str | int, kind: str) -> None:
    """`kind` says whether `choice` is a column or an attribute."""
    warn(
        f"Every edge of {name} gets weight 1. If another {kind} holds weights, name it, as in "
        f"{setting(weight=choice)}. If none does, give {setting(weight=False)}."
    )


def _usual_keys(edges: list[Attributes], keys: list[str], name: str) -> list[str]:
    """The spellings of the best name for a weight that the edges have."""

    def are_numbers(chosen: list[str]) -> list[bool]:
        values = [value for value in _values(edges, chosen) if value is not None]
        return [_is_number(value) and not isinstance(value, bool) for value in values]

    for word in WEIGHTS:
        chosen = [key for key in keys if as_word(key) == word]
        if chosen and (word == "weight" or all(are_numbers(chosen))):
            return chosen
    for key in keys:
        if not BOOKKEEPING.fullmatch(as_word(key)) and any(are_numbers([key])):
            warn_of_unused_numbers(name, key, "attribute")
            break
    return []


def _named_keys(wanted: str | int, keys: list[str], name: str) -> list[str]:
    """The attribute as it is spelt or, failing that, in any letter case."""
    if wanted in keys:
        return [str(wanted)]
    alike = [key for key in keys if key.casefold() == str(wanted).casefold()]
    if alike:
        return alike
    fix = suggestion(wanted, keys) if keys else "They have none, so leave it out."
    raise InputError(f"{setting(weight=wanted)} names no attribute of the edges in {name}. {fix}")


def _values(edges: list[Attributes], keys: list[str]) -> list[Any]:
    """What each edge has under the first of these keys that it has, or None."""
    values = [edge.get(keys[0]) for edge in edges]
    for key in keys[1:]:
        values = [
            edge.get(key) if value is None else value for edge, value in zip(edges, values, strict=True)
        ]
    return values


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def number_or_text(text: str) -> int | float | str:
    """The value of an attribute whose file gives it no type."""
    if "_" in text:  # which Python would take for a separator of thousands
        return text
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            pass
    return text
