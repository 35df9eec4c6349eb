"""A network from a file. This is the one place that tells formats apart."""

import os
import re
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np

from sctorch.core.memory import require_memory
from sctorch.errors import InputError
from sctorch.readers.files import existing_file
from sctorch.readers.networks.edge_list import read_edge_list
from sctorch.readers.networks.graph import Network
from sctorch.readers.networks.lines import HEAD_BYTES
from sctorch.readers.networks.markup import read_gml, read_graphml
from sctorch.readers.networks.matrix_market import is_matrix_market, read_matrix_market
from sctorch.readers.networks.merging import merge_records
from sctorch.readers.networks.options import ColumnChoice, Options, as_flag
from sctorch.readers.text import read_text

_NETWORKX_BYTES = 500  # for each node and each edge, which it keeps as dictionaries
_PARSING_BYTES = 20  # for each byte of text, since every cell becomes a Python string

_XML_START = re.compile(rb"<(\?xml|!|graphml)")
_GML_GRAPH = re.compile(rb"^\s*graph\s*\[", re.MULTILINE)
_OTHER_FORMATS = re.compile(
    rb"\A[{\[]"  # JSON
    rb"|^\*(vertices|network)\b"  # Pajek
    rb"|^(strict )?(di)?graph\b.*\{$",  # DOT
    re.IGNORECASE | re.MULTILINE,
)
_USE_A_KNOWN_FORMAT = "Save it as an edge list, GML, GraphML or Matrix Market."


def read_network(
    path: str | os.PathLike[str],
    directed: bool | None = None,
    *,
    source: ColumnChoice | None = None,
    target: ColumnChoice | None = None,
    weight: ColumnChoice | bool | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> nx.Graph:
    r"""A graph from a file, for `NetworkCoupling`. An edge u → v means that u influences v.

    Repeated edges add up their weights. In an undirected network, an edge that is listed once each way counts
    once, with the mean of its two weights.

    Args:
        path: An edge list, or a file of GML, GraphML or Matrix Market, which may be compressed.
        directed: Whether each edge runs one way only. By default it is as the file says. If that does not
            say, the network is undirected, unless only some pairs are listed both ways or their two weights
            differ: then it is directed, with a warning.
        source: An edge list's column of the nodes that influence, by its name or its place from 0.
        target: Its column of the nodes that are influenced.
        weight: Its column of weights, or the edges' attribute in GML, GraphML or GEXF. With False, each
            record has weight 1.
        header: Whether the first row names the columns. By default that is judged from the rows.
        encoding: That of a text file, such as "cp1251", if it is not Unicode and does not state its own.
        sheet: A workbook's sheet, by its name or its place from 0.

    Returns:
        A NetworkX `Graph` or `DiGraph`. Its nodes have the file's ids, as whole numbers if all are, and any
        attributes that the file gives them. Each edge has a "weight", which is 1 unless the file has one.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("ties.csv").write_text("source,target,weight\nAnn,Bo,2\nBo,Cy,0.5\n")
        >>> graph = sc.read_network("ties.csv")
        >>> list(graph.edges(data="weight"))
        [('Ann', 'Bo', 2.0), ('Bo', 'Cy', 0.5)]
        >>> graph.has_edge("Bo", "Ann")
        True
        >>> sc.read_network("ties.csv", directed=True).has_edge("Bo", "Ann")
        False
    """
    network = load_network(
        path,
        directed,
        source=source,
        target=target,
        weight=weight,
        header=header,
        encoding=encoding,
        sheet=sheet,
    )
    size = _NETWORKX_BYTES * (len(network.nodes) + len(network.weight))
    require_memory(size, f"A NetworkX graph of {path}", "Give NetworkCoupling a SciPy sparse matrix instead.")

    graph = nx.DiGraph() if network.directed else nx.Graph()
    nodes = network.nodes.tolist()
    if network.attributes:
        graph.add_nodes_from(zip(nodes, network.attributes, strict=True))
    else:
        graph.add_nodes_from(nodes)
    sources = network.nodes[network.source].tolist()
    targets = network.nodes[network.target].tolist()
    graph.add_weighted_edges_from(zip(sources, targets, network.weight.tolist(), strict=True))
    return graph


def load_network(
    path: str | os.PathLike[str],
    directed: bool | None = None,
    *,
    source: ColumnChoice | None = None,
    target: ColumnChoice | None = None,
    weight: ColumnChoice | bool | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Network:
    """What `read_network` reads, as arrays."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path={path!r:.60} is not allowed. Give the name of a file.")
    directed = as_flag("directed", directed)
    options = Options(source, target, weight, as_flag("header", header), encoding, sheet)
    file = existing_file(path)
    records = _read_records(file, options)
    if options.is_unweighted:
        records = replace(records, weight=np.ones(len(records.source)))
    return merge_records(records, directed, str(file))


def _read_records(path: Path, options: Options) -> Network:
    """Every edge as the file lists it, repeats and all."""
    data = _read_text(path)
    name = str(path)
    require_memory(_PARSING_BYTES * len(data), f"Reading {name}", "Use a smaller network.")

    options.allow_only("source", "target", "weight", "header", name=name, kind="text")
    head = data[:HEAD_BYTES].lstrip()
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}  # two, as in .gml.gz
    if _XML_START.match(head) or ".graphml" in suffixes:
        return read_graphml(data, name)
    if _GML_GRAPH.search(head) or ".gml" in suffixes:
        return read_gml(data, name)
    if _OTHER_FORMATS.search(head):
        raise InputError(f"{name} looks like JSON, Pajek or DOT, which are not read. {_USE_A_KNOWN_FORMAT}")
    if is_matrix_market(data) or ".mtx" in suffixes:
        return read_matrix_market(data, name)
    return read_edge_list(data, name, options)


def _read_text(path: Path) -> bytes:
    """As `read_text`, but where an error's advice is meant for a table, it is replaced."""
    try:
        return read_text(path)
    except InputError as error:
        cause, _, advice = str(error).rpartition(". ")
        is_for_tables = "CSV" in advice or "column" in advice
        if not (cause and is_for_tables):
            raise
        if "limit" in cause:
            raise InputError(f"{cause}. Use a smaller network.") from None
        raise InputError(f"{cause}. {_USE_A_KNOWN_FORMAT}") from None
