"""A network from a file. This is the one place that tells formats apart."""

import os
import re
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np

from sctorch.core.memory import require_memory
from sctorch.core.spelling import differing_by_case
from sctorch.errors import InputError, warn
from sctorch.readers.files import NotTextError, TooLargeError, existing_file, read_bytes
from sctorch.readers.networks.comments import HEAD_BYTES
from sctorch.readers.networks.edge_list import read_edge_list
from sctorch.readers.networks.formats import (
    USE_A_KNOWN_FORMAT,
    refuse_other_binary,
    refuse_other_text,
    suffixes_of,
)
from sctorch.readers.networks.gexf import read_gexf
from sctorch.readers.networks.gml import read_gml
from sctorch.readers.networks.graph import Network
from sctorch.readers.networks.graphml import read_graphml
from sctorch.readers.networks.lines import read_rows
from sctorch.readers.networks.markup import as_declared, parse_xml
from sctorch.readers.networks.matrix import read_matrix
from sctorch.readers.networks.matrix_market import is_matrix_market, read_matrix_market
from sctorch.readers.networks.merging import merge_records
from sctorch.readers.networks.naming import named_as_asked
from sctorch.readers.networks.options import ColumnChoice, Options, as_flag, setting
from sctorch.readers.networks.pajek import read_pajek
from sctorch.readers.networks.rows import Rows
from sctorch.readers.networks.sheets import is_data_set, is_workbook, read_data_set, read_sheet
from sctorch.readers.text import as_text

_NETWORKX_BYTES = 500  # for each node and each edge, which it keeps as dictionaries
_PARSING_BYTES = 20  # for each byte of text, since every cell becomes a Python string

_XML_START = re.compile(rb"<(\?xml|!|(\w+:)?(graphml|gexf)\b)")
_GEXF_ROOT = re.compile(rb"<(\w+:)?gexf\b")
_GML_GRAPH = re.compile(rb"(^|[\"\d] )[ \t]*graph\s*\[", re.MULTILINE)
_PAJEK_HEADING = re.compile(rb"^[ \t]*\*[ \t]*(vertices|network)\b", re.IGNORECASE | re.MULTILINE)
_OTHER_XML = {"graph": "XGMML", "gxl": "GXL", "dynamicnetwork": "DyNetML", "html": "a web page"}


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
    node: str | None = None,
) -> nx.Graph:
    r"""A graph from a file, for `NetworkCoupling`. An edge u → v means that u influences v.

    Repeated edges add up their weights. In an undirected network, an edge that is listed once each way counts
    once, with the mean of its two weights.

    Args:
        path: An edge list or a matrix, in text or a workbook, or a file of GraphML, GML, GEXF, Pajek or
            Matrix Market. It may be compressed.
        directed: Whether each edge runs one way only. By default it is as the file says. If that does not
            say, the network is undirected, unless only some pairs are listed both ways or their two weights
            differ: then it is directed, with a warning.
        source: An edge list's column of the nodes that influence, by its name or its place from 0. For a
            matrix, "rows", which is the default, or "columns".
        target: Likewise for the nodes that are influenced.
        weight: Its column of weights, or the edges' attribute in GML, GraphML or GEXF. With False, each
            record has weight 1.
        header: Whether the first row names the columns. By default that is judged from the rows.
        encoding: That of a text file, such as "cp1251", if it is not Unicode and does not state its own.
        sheet: A workbook's sheet, by its name or its place from 0.
        node: An attribute, such as "name" or "label", by which the nodes are to be known.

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
        node=node,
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
    node: str | None = None,
) -> Network:
    """What `read_network` reads, as arrays."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path={path!r:.60} is not allowed. Give the name of a file.")
    directed = as_flag("directed", directed)
    header = as_flag("header", header)
    options = Options(directed, source, target, weight, header, encoding, sheet)
    file = existing_file(path)
    try:
        records = _read_records(file, options)
    except TooLargeError as error:
        raise InputError(f"{error.cause} Use a smaller network.") from None
    except NotTextError as error:
        raise InputError(f"{error.cause} {USE_A_KNOWN_FORMAT}") from None

    if options.is_unweighted:
        records = replace(records, weight=np.ones(len(records.source)))
    network = merge_records(records, options.directed, str(file))
    network = named_as_asked(network, None if node is None else str(node), str(file))
    _check_names(network.nodes, str(file))
    return network


def _read_records(path: Path, options: Options) -> Network:
    """Every edge as the file lists it, repeats and all."""
    refuse_other_binary(b"", path)  # some are archives, which would be unpacked to no purpose
    data = read_bytes(path)
    refuse_other_binary(data[:HEAD_BYTES], path)
    if is_workbook(data):
        return _read_cells(read_sheet(data, path, options), options)
    if is_data_set(data):
        return _read_cells(read_data_set(path, options), replace(options, header=True))
    if options.sheet is not None:
        raise InputError(
            f"{setting(sheet=options.sheet)} has no effect, as {path} is no workbook. Leave it out."
        )
    data = _as_text(data, path, options.encoding)
    return _read_text(data, path, options)


def _as_text(data: bytes, path: Path, encoding: str | None) -> bytes:
    """UTF-8 in which every line ends, from the encoding that the user gives, or else the file."""
    text = None
    if encoding is None:
        text = as_declared(data, path)
    if text is None:
        text = as_text(data, path, encoding=encoding)
    return text if text.endswith(b"\n") else text + b"\n"


def _read_text(data: bytes, path: Path, options: Options) -> Network:
    name = str(path)
    require_memory(_PARSING_BYTES * len(data), f"Reading {name}", "Use a smaller network.")
    head = data[:HEAD_BYTES].lstrip()
    suffixes = suffixes_of(path)
    refuse_other_text(head, path)

    if _XML_START.match(head) or suffixes & {".graphml", ".gexf"}:
        return _read_xml(data, name, options)
    if _GML_GRAPH.search(head) or ".gml" in suffixes:
        return read_gml(data, name, options)
    if _PAJEK_HEADING.search(head):
        return read_pajek(data, name, options)
    if is_matrix_market(data, options) or ".mtx" in suffixes:
        return read_matrix_market(data, name, options)
    return _read_cells(read_rows(data, name, options), options)


def _read_xml(data: bytes, name: str, options: Options) -> Network:
    root = parse_xml(data, name, "GEXF" if _GEXF_ROOT.search(data, 0, HEAD_BYTES) else "GraphML")
    if root.tag == "graphml":
        return read_graphml(root, name, options)
    if root.tag == "gexf":
        return read_gexf(root, name, options)
    kind = _OTHER_XML.get(root.tag.lower(), f"XML that begins with <{root.tag:.40}>")
    raise InputError(f"{name} is {kind}, and not GraphML or GEXF. {USE_A_KNOWN_FORMAT}")


def _read_cells(rows: Rows, options: Options) -> Network:
    return read_matrix(rows, options) or read_edge_list(rows, options)


def _check_names(nodes: np.ndarray, name: str) -> None:
    if nodes.dtype != object:
        return
    names = nodes.tolist()
    if "" in names:
        raise InputError(f"In {name}, a node's name is blank or invisible. Name it, or remove its edges.")
    alike = differing_by_case(names)
    if alike is not None:
        warn(
            f"{name} has ids that differ only in case, such as {alike[0]!r:.40} and {alike[1]!r:.40}. "
            "They are kept apart. If they are one, spell them alike."
        )
