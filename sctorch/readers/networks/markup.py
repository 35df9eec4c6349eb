"""GML and GraphML. NetworkX reads each as a directed multigraph, so that every record survives as listed."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree

import networkx as nx
import numpy as np

from sctorch.errors import InputError
from sctorch.readers.networks.graph import Network, node_ids

# What NetworkX's parsers raise on a malformed file.
_PARSER_ERRORS = (nx.NetworkXError, ValueError, TypeError, LookupError, AttributeError, RecursionError)
_GML_PARTS = re.compile(
    r'"[^"]*"|#.*'  # strings and comments are matched whole, so that nothing within them is changed
    r"|(?P<graph>\bgraph\s*\[)"
    r"|\bdirected\s+(?P<directed>\d)"
    r"|(?<![\w.])(?P<mantissa>\d+)(?=[eE][-+]?\d)"
)
_GRAPHML_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
_DIRECTED_BY_EDGEDEFAULT = {"directed": True, "undirected": False}


def read_gml(data: bytes, name: str) -> Network:
    """Nodes are named by their labels, as in NetworkX, or by their ids if labels are missing or repeated."""
    text, directed = _gml_as_multigraph(data.decode())
    try:
        graph = nx.parse_gml(text, label=None)
    except _PARSER_ERRORS as error:
        raise _malformed(name, "GML", error) from None
    for node, attributes in graph.nodes(data=True):
        attributes["id"] = node  # a survey may know the nodes by it, and not by their labels

    labels = [label for _, label in graph.nodes(data="label")]
    if None not in labels and _are_distinct(_ids(labels)):
        return _as_network(graph, labels, directed, name)
    return _as_network(graph, list(graph), directed, name)


def _gml_as_multigraph(text: str) -> tuple[str, bool | None]:
    """The text, changed to declare a directed multigraph; and whether it had said that it is directed."""
    stated: list[bool] = []

    def rewrite(part: re.Match[str]) -> str:
        if part["graph"]:
            return "graph [ directed 1 multigraph 1 "
        if part["directed"]:
            stated.append(part["directed"] != "0")
            return ""
        if part["mantissa"]:  # without a decimal point, NetworkX would read 1e-05 as 1
            return f"{part[0]}.0"
        return part[0]

    text = _GML_PARTS.sub(rewrite, text)
    directed = stated[0] if stated else None
    return text, directed


def read_graphml(data: bytes, name: str) -> Network:
    """Nodes are named by their ids."""
    root = _parse_xml(data, name)
    graphs = root.findall("{*}graph")  # {*} is any namespace, or none
    tag_without_namespace = root.tag.rpartition("}")[2]
    if tag_without_namespace != "graphml" or len(graphs) != 1:
        raise InputError(f"{name} is not GraphML with one graph in it. Save one network as GraphML.")
    _check_node_ids(root, name)

    edges = root.findall(".//{*}edge")
    directed = _stated_direction(graphs[0], edges, name)
    _make_multigraph(graphs[0], edges)
    if root.tag == "graphml":  # NetworkX needs the namespace
        root.set("xmlns", _GRAPHML_NAMESPACE)
    try:
        graph = nx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)
    except _PARSER_ERRORS as error:
        raise _malformed(name, "GraphML", error) from None
    return _as_network(graph, list(graph), directed, name)


def _parse_xml(data: bytes, name: str) -> ElementTree.Element:
    if b"<!ENTITY" in data:  # a few lines of nested entities can expand to gigabytes
        raise InputError(f"{name} defines XML entities, which are never expanded. Remove its <!DOCTYPE …>.")
    try:
        return ElementTree.fromstring(data.decode().lstrip())  # as text, whatever encoding it declares
    except ElementTree.ParseError as error:
        raise _malformed(name, "GraphML", error) from None


def _check_node_ids(root: ElementTree.Element, name: str) -> None:
    """NetworkX would merge such nodes in silence."""
    uses = Counter(node.get("id") for node in root.iterfind(".//{*}node"))
    for node, count in uses.items():
        if count > 1 or node is None:
            raise InputError(
                f"In {name}, the node id {node!r:.60} is missing or repeated. Give each its own."
            )


def _stated_direction(graph: ElementTree.Element, edges: list[ElementTree.Element], name: str) -> bool | None:
    """Whether the edges are directed. Each may say so itself, and otherwise has the graph's default."""
    default = _DIRECTED_BY_EDGEDEFAULT.get(graph.get("edgedefault", ""))
    directions = set()
    for edge in edges:
        if edge.get("source") is None or edge.get("target") is None:
            raise InputError(f"In {name}, an edge lacks its source or target. Give it both.")
        own = edge.get("directed")
        if own is None:
            directions.add(default)
        else:
            directions.add(own in ("true", "1"))
    if len(directions) > 1:
        raise InputError(f"{name} mixes directed and undirected edges. List them all as directed.")
    return next(iter(directions), None)


def _make_multigraph(graph: ElementTree.Element, edges: list[ElementTree.Element]) -> None:
    """Change the elements, so that NetworkX keeps each edge, and the order of its ends."""
    graph.set("edgedefault", "directed")
    for edge in edges:
        edge.attrib.pop("directed", None)
        edge.attrib.pop("id", None)  # edges with the same id would replace each other


def _malformed(name: str, kind: str, error: Exception) -> InputError:
    first_line = str(error).partition("\n")[0]
    return InputError(f"{name} is not valid {kind}: {first_line:.150}. Check that it was saved in full.")


def _as_network(graph: nx.MultiDiGraph, node_names: list[Any], directed: bool | None, name: str) -> Network:
    weight = _weights(graph, name)
    nodes = _ids(node_names)
    if not _are_distinct(nodes):
        raise InputError(f"In {name}, two node ids differ only in spacing or form. Give each node its own.")
    place = {node: n for n, node in enumerate(graph)}
    ends = np.array([(place[u], place[v]) for u, v in graph.edges()], dtype=np.int64)
    source, target = ends.reshape(-1, 2).T  # which has two rows even if there is no edge
    attributes = [own for _, own in graph.nodes(data=True)]
    return Network(nodes, source, target, weight, directed, attributes)


def _weights(graph: nx.MultiDiGraph, name: str) -> np.ndarray:
    """Each edge's `weight`, in any letter case, or 1. If none has one and all have a `value`, it is that."""
    defaults = graph.graph.get("edge_default")
    if not isinstance(defaults, dict):
        defaults = {}
    edges = []
    for _, _, own in graph.edges(data=True):
        edges.append({str(key).lower(): value for key, value in (defaults | own).items()})

    has_weights = any("weight" in edge for edge in edges)
    has_values = all(isinstance(edge.get("value"), int | float) for edge in edges)
    key = "value" if has_values and not has_weights else "weight"
    try:
        return np.array([float(edge.get(key, 1)) for edge in edges])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"In {name}, a weight is not a number ({error!s:.100}). Correct it.") from None


def _ids(node_names: Iterable[Any]) -> np.ndarray:
    return node_ids([str(name) for name in node_names])


def _are_distinct(ids: np.ndarray) -> bool:
    return len(set(ids.tolist())) == len(ids)
