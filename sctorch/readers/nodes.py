"""The nodes of a network as the rows of a survey."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from sctorch.errors import InputError

NODE = "node"  # the column of ids

_HEAD_BYTES = 2**16
# How the formats that give nodes attributes begin, after any comments and declarations.
_NETWORK_STARTS = (
    rb'(?:\s|#[^\n]*\n|\w+\s+(?:"[^"]*"|[\d.]+))*+graph\s*\[',  # GML
    rb"(?s)(?:\s|<\?.*?\?>|<!--.*?-->|<![^>]*>)*+<(\w+:)?(graphml|gexf)\b",
    rb"(?i)(?:\s|%[^\n]*\n)*+\*[ \t]*(vertices\s+\d|network\b)",  # Pajek
)
_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xfe\xff"


@runtime_checkable
class Graph(Protocol):
    """As much of a NetworkX graph as is needed here, so that reading a survey need not import NetworkX."""

    nodes: Mapping[Any, Mapping[str, Any]]

    def is_directed(self) -> bool: ...


def node_table(nodes: Sequence[Any], attributes: Sequence[Mapping[str, Any]], owner: str) -> pd.DataFrame:
    """A row for each node, with a column for each attribute. Messages call the network `owner`."""
    if not any(attributes):
        raise InputError(
            f"The nodes of {owner} have no attributes, and so no opinions. Use a format that holds them, "
            "such as GML, GraphML or GEXF, or give the opinions as a survey whose id is the node."
        )
    table = pd.DataFrame(list(attributes))
    table[NODE] = pd.Series(list(nodes), dtype=object)
    table.attrs["described_as"] = f"The table of the nodes of {owner}"
    table.attrs["id_column"] = NODE
    return table


def is_network_file(data: bytes) -> bool:
    head = data[:_HEAD_BYTES].lstrip(_BYTE_ORDER_MARKS).replace(b"\0", b"")  # as UTF-16 has between letters
    return any(re.match(start, head) for start in _NETWORK_STARTS)


def file_table(path: Path, encoding: str | None) -> pd.DataFrame:
    """The same for such a file."""
    # Late, since it imports NetworkX, and reads edge lists as tables.
    from sctorch.readers.networks.network import load_network

    # Direction and weights do not matter here, and to give them spares the user any warning about them.
    network = load_network(path, directed=True, weight=False, encoding=encoding)
    return node_table(network.nodes.tolist(), network.attributes, path.name)


def graph_table(graph: Graph) -> pd.DataFrame:
    """The same for a NetworkX graph."""
    return node_table(list(graph.nodes), list(graph.nodes.values()), "the graph")
