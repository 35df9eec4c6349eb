"""A network from a file, in whichever format it is."""

import os
import re
from pathlib import Path

import networkx as nx

from sctorch.core.memory import require_memory
from sctorch.errors import InputError
from sctorch.readers.networks.edge_list import read_edge_list
from sctorch.readers.networks.graph import Network, settle
from sctorch.readers.networks.markup import read_gml, read_graphml
from sctorch.readers.networks.matrix_market import is_matrix_market, read_matrix_market
from sctorch.readers.tables.table import existing_file
from sctorch.readers.text import read_text

_FORMATS = "Save it as an edge list, GML, GraphML or Matrix Market."


def read_network(path: str | os.PathLike[str], directed: bool | None = None) -> nx.Graph:
    """A `Graph` or `DiGraph` from an edge list, GML, GraphML or Matrix Market. u → v means u influences v.

    Nodes keep the file's ids. Each edge has a "weight", in which repeats are added up; in an undirected
    network, an edge listed once each way counts once. If neither `directed` nor the file says, the network
    is undirected, unless its edges show a direction: then it is directed, with a warning.
    """
    network = load_network(path, directed)
    size = 500 * (len(network.nodes) + len(network.weight))
    require_memory(size, f"A NetworkX graph of {path}", "Give NetworkCoupling a SciPy sparse matrix instead.")
    graph = nx.DiGraph() if network.directed else nx.Graph()
    nodes = network.nodes.tolist()
    graph.add_nodes_from(zip(nodes, network.attributes, strict=True) if network.attributes else nodes)
    ends = (network.nodes[end].tolist() for end in (network.source, network.target))
    graph.add_weighted_edges_from(zip(*ends, network.weight.tolist(), strict=True))
    return graph


def load_network(path: str | os.PathLike[str], directed: bool | None) -> Network:
    """What `read_network` reads, as arrays."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path={path!r:.60} is not allowed. Give the name of a file.")
    if directed not in (None, True, False):
        raise InputError(f"directed={directed!r} is not allowed. Give True, False or None.")
    file = existing_file(path)
    return settle(_listed(file), None if directed is None else bool(directed), str(file))


def _listed(path: Path) -> Network:
    data, name, suffixes = _text(path), str(path), {suffix.lower() for suffix in path.suffixes[-2:]}
    require_memory(20 * len(data), f"Reading {name}", "Use a smaller network.")
    head = data[:65536].lstrip()
    if re.match(rb"<(\?xml|!|graphml)", head) or ".graphml" in suffixes:
        return read_graphml(data, name)
    if re.search(rb"(?m)^\s*graph\s*\[", head) or ".gml" in suffixes:
        return read_gml(data, name)
    if re.search(rb"(?im)\A[{\[]|^\*(vertices|network)\b|^(strict )?(di)?graph\b.*\{$", head):
        raise InputError(f"{name} looks like JSON, Pajek or DOT, which are not read. {_FORMATS}")
    if is_matrix_market(data) or ".mtx" in suffixes:
        return read_matrix_market(data, name)
    return read_edge_list(data, name)


def _text(path: Path) -> bytes:
    try:
        return read_text(path)
    except InputError as error:
        cause, _, advice = str(error).rpartition(". ")
        if cause and re.search("CSV|column", advice):  # which is meant for surveys
            fix = "Use a smaller network." if "limit" in cause else _FORMATS
            raise InputError(f"{cause}. {fix}") from None
        raise
