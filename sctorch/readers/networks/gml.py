"""GML: keys and values, in nested brackets.

NetworkX's parser refuses what igraph and graph-tool write (-Inf, keys such as _pos), and reads 1e-05 as 1.
"""

import html
import html.entities
import re

from sctorch.errors import InputError
from sctorch.readers.networks.attributes import Attributes, Listing, number_or_text
from sctorch.readers.networks.graph import Network
from sctorch.readers.networks.naming import named_by_labels
from sctorch.readers.networks.options import Options

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]]|[^\s\[\]"]+|"')  # the last is a quote that is never closed
_ENTITY = re.compile(r"&(?:#\d{1,8}|#[xX][\da-fA-F]{1,8}|(?P<name>\w+));")
_LIST_START = "_networkx_list_start"  # by which NetworkX marks a list of one value
_MOST_DEPTH = 100  # far more than any program writes, and less than Python can print or copy


def read_gml(data: bytes, name: str, options: Options) -> Network:
    """Nodes are named by their labels, or by their ids if labels are missing or repeated."""
    options.allow_only("weight", "encoding", name=name, kind="GML")
    graphs = _records(_parse(data.decode(), name), "graph", name)
    if len(graphs) != 1:
        raise InputError(f"{name} holds {len(graphs)} graphs. Save one network in a file of GML.")
    graph = graphs[0]

    listing = Listing(name)
    for node in _records(graph, "node", name):
        # The id stays among the attributes: a survey may know the nodes by it, and not by their labels.
        listing.add_node(node.get("id"), node)
    default = _direction(graph, None, name)
    for edge in _records(graph, "edge", name):
        source = edge.pop("source", None)
        target = edge.pop("target", None)
        listing.add_edge(source, target, _direction(edge, default, name), edge)
    return named_by_labels(listing.network(options, adds_nodes=False))


def _records(owner: Attributes, key: str, name: str) -> list[Attributes]:
    found = owner.get(key, [])
    records = found if isinstance(found, list) else [found]
    if not all(isinstance(record, dict) for record in records):
        raise _malformed(name, f"{key} is not followed by [")
    return records


def _direction(owner: Attributes, default: bool | None, name: str) -> bool | None:
    stated = owner.get("directed")
    if stated is None:
        return default
    word = str(stated).lower()
    if word not in ("0", "1", "false", "true"):
        raise InputError(f"In {name}, directed is {stated!r:.40}. Make it 0 or 1.")
    return word in ("1", "true")


def _parse(text: str, name: str) -> Attributes:
    """Each pair of brackets as a dictionary. A key that is repeated gets a list."""
    open_records: list[Attributes] = [{}]
    key = None
    for token in _TOKEN.findall(text):
        if token[0] == "#":
            continue
        if key is None:
            if token == "]" and len(open_records) > 1:
                open_records.pop()
            elif token[0].isalpha() or token[0] == "_":
                key = token
            else:
                raise _malformed(name, f"{token!r:.40} stands where a key belongs")
            continue

        if token in ("]", '"'):
            raise _malformed(name, f"{key!r:.40} has no value, or its quote is not closed")
        value: object = {} if token == "[" else _value(token)
        _add(open_records[-1], key, value)
        key = None
        if isinstance(value, dict):
            open_records.append(value)
            if len(open_records) > _MOST_DEPTH:
                raise _malformed(name, f"brackets are nested more than {_MOST_DEPTH} deep")
    if key is not None or len(open_records) > 1:
        raise _malformed(name, "it ends before its last ]")
    return open_records[0]


def _add(record: Attributes, key: str, value: object) -> None:
    if key not in record:
        record[key] = value
    elif record[key] == _LIST_START:
        record[key] = [value]
    elif isinstance(record[key], list):
        record[key].append(value)
    else:
        record[key] = [record[key], value]


def _value(token: str) -> int | float | str:
    if token[0] != '"':
        return number_or_text(token)  # which takes INF and NaN in any letter case
    return _ENTITY.sub(_character, token[1:-1])


def _character(entity: re.Match[str]) -> str:
    """An & that begins no entity stays, as in R&D; or an address."""
    if entity["name"] is None:
        return html.unescape(entity[0])
    return html.entities.html5.get(entity["name"] + ";", entity[0])


def _malformed(name: str, cause: str) -> InputError:
    return InputError(f"{name} is not valid GML: {cause}. Check that it was saved in full.")
