"""GML and GraphML. NetworkX reads each as a directed multigraph, so that every record survives as listed."""

import re
from collections import Counter
from typing import Any
from xml.etree import ElementTree

import networkx as nx
import numpy as np

from sctorch.errors import InputError
from sctorch.readers.networks.graph import Network, node_ids

# What NetworkX's parsers raise on a malformed file.
_FAULTS = (nx.NetworkXError, ValueError, TypeError, LookupError, AttributeError, RecursionError)
_GML_PARTS = re.compile(
    r'"[^"]*"|#.*|(?P<graph>\bgraph\s*\[)|\bdirected\s+(?P<directed>\d)|(?<![\w.])(?P<whole>\d+)(?=[eE][-+]?\d)'
)
_GRAPHML = "http://graphml.graphdrawing.org/xmlns"


def read_gml(data: bytes, name: str) -> Network:
    """Nodes are named by their labels, as in NetworkX, or by their ids if labels are missing or repeated."""
    said: list[bool] = []

    def mend(part: re.Match[str]) -> str:
        if part["graph"]:
            return "graph [ directed 1 multigraph 1 "
        if part["directed"]:
            said.append(part["directed"] != "0")
            return ""
        return f"{part[0]}.0" if part["whole"] else part[0]  # NetworkX would read 1e-05 as 1

    try:
        graph = nx.parse_gml(_GML_PARTS.sub(mend, data.decode()), label=None)
    except _FAULTS as error:
        raise _malformed(name, "GML", error) from None
    for node, attributes in graph.nodes(data=True):
        attributes["id"] = node
    labels = [label for _, label in graph.nodes(data="label")]
    usable = None not in labels and len(set(node_ids(list(map(str, labels))).tolist())) == len(labels)
    return _listed(graph, labels if usable else list(graph), said[0] if said else None, name)


def read_graphml(data: bytes, name: str) -> Network:
    if b"<!ENTITY" in data:
        raise InputError(f"{name} defines XML entities, which are never expanded. Remove its <!DOCTYPE …>.")
    try:
        root = ElementTree.fromstring(data.decode().lstrip())  # as text, whatever encoding it declares
    except ElementTree.ParseError as error:
        raise _malformed(name, "GraphML", error) from None
    graphs = root.findall("{*}graph")
    if root.tag.rpartition("}")[2] != "graphml" or len(graphs) != 1:
        raise InputError(f"{name} is not GraphML with one graph in it. Save one network as GraphML.")
    for node, count in Counter(node.get("id") for node in root.iterfind(".//{*}node")).items():
        if count > 1 or node is None:
            raise InputError(
                f"In {name}, the node id {node!r:.60} is missing or repeated. Give each its own."
            )
    default = {"directed": True, "undirected": False}.get(graphs[0].get("edgedefault", ""))
    graphs[0].set("edgedefault", "directed")
    kinds = set()
    for edge in root.iterfind(".//{*}edge"):
        if not {"source", "target"} <= edge.attrib.keys():
            raise InputError(f"In {name}, an edge lacks its source or target. Give it both.")
        own = edge.attrib.pop("directed", None)
        kinds.add(default if own is None else own in ("true", "1"))
        edge.attrib.pop("id", None)  # edges with the same id would replace each other
    if len(kinds) > 1:
        raise InputError(f"{name} mixes directed and undirected edges. List them all as directed.")
    if root.tag == "graphml":
        root.set("xmlns", _GRAPHML)
    try:
        graph = nx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)
    except _FAULTS as error:
        raise _malformed(name, "GraphML", error) from None
    return _listed(graph, list(graph), next(iter(kinds), None), name)


def _malformed(name: str, kind: str, error: Exception) -> InputError:
    cause = str(error).partition("\n")[0]
    return InputError(f"{name} is not valid {kind}: {cause:.150}. Check that it was saved in full.")


def _listed(graph: nx.MultiDiGraph, names: list[Any], directed: bool | None, name: str) -> Network:
    place = {node: index for index, node in enumerate(graph)}
    defaults = graph.graph.get("edge_default")
    defaults = defaults if isinstance(defaults, dict) else {}
    edges = [
        (place[u], place[v], {str(key).lower(): value for key, value in (defaults | own).items()})
        for u, v, own in graph.edges(data=True)
    ]
    valued = all("weight" not in own and isinstance(own.get("value"), int | float) for *_, own in edges)
    try:
        weight = np.array([float(own.get("value" if valued else "weight", 1)) for *_, own in edges])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"In {name}, a weight is not a number ({error!s:.100}). Correct it.") from None
    nodes = node_ids(list(map(str, names)))
    if len(set(nodes.tolist())) < len(nodes):
        raise InputError(f"In {name}, two node ids differ only in spacing or form. Give each node its own.")
    source, target = np.array([edge[:2] for edge in edges], dtype=np.int64).reshape(-1, 2).T
    return Network(nodes, source, target, weight, directed, [own for _, own in graph.nodes(data=True)])
