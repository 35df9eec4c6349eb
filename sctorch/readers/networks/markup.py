"""What GraphML and GEXF share: XML, with its encoding, and attributes that have types."""

import re
from pathlib import Path
from xml.etree import ElementTree

from sctorch.core.memory import require_memory
from sctorch.errors import InputError, quiet, warn
from sctorch.readers.networks.attributes import number_or_text
from sctorch.readers.networks.options import setting
from sctorch.readers.text import as_text

_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["'](?P<encoding>[^"']{1,40})""")
# Unicode is known by its bytes, which are right even where an editor has left the declaration wrong.
_UNICODE = re.compile(r"(?i)utf-?(8|16|32)|ucs|unicode|(us-)?ascii")

_BYTES_PER_ATTRIBUTE = 100  # in a dictionary, and in its copy

_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_WHOLE_TYPES = frozenset(["int", "integer", "long", "short", "byte", "biginteger"])
_REAL_TYPES = frozenset(["float", "double", "bigdecimal"])


def as_declared(data: bytes, path: Path) -> bytes | None:
    """The text as UTF-8, if it is XML that declares an encoding other than Unicode."""
    declaration = _DECLARATION.match(data)
    if declaration is None:
        return None
    encoding = declaration["encoding"].decode("latin-1")
    if _UNICODE.match(encoding):
        return None
    try:
        with quiet() as doubts:  # whose advice is for an encoding that the user gave
            text = as_text(data, path, encoding=encoding)
    except InputError:
        raise InputError(
            f"{path} declares the encoding {encoding!r}, in which it cannot be read. "
            f"Give the right one, as in {setting(encoding='cp1250')}."
        ) from None
    if doubts:
        warn(
            f"{path} is read as {encoding}, which it declares, but looks like UTF-8. "
            f"If names are garbled, give {setting(encoding='utf8')}."
        )
    return text


def parse_xml(data: bytes, name: str, kind: str) -> ElementTree.Element:
    """The root, with no namespace in any tag. `data` is UTF-8, whatever it declares."""
    if b"<!ENTITY" in data:  # a few lines of nested entities can expand to gigabytes
        raise InputError(f"{name} defines XML entities, which are never expanded. Remove its <!DOCTYPE …>.")
    if b"<!ATTLIST" in data:  # so can a long default, which every element then gets
        raise InputError(f"{name} defines XML attributes, which are not read. Remove its <!DOCTYPE …>.")
    try:
        root = ElementTree.fromstring(data.decode().lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not valid {kind}: {error}. Check that it was saved in full.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def only_graph(root: ElementTree.Element, name: str, kind: str) -> ElementTree.Element:
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"{name} holds {len(graphs)} graphs. Save one network in a file of {kind}.")
    return graphs[0]


def as_truth(text: str) -> bool | None:
    return _TRUTH.get(text.strip().lower())


def typed(text: str | None, type_name: str) -> object:
    """An attribute's value, or None. What does not fit its type, or has an unknown one, stays text."""
    if text is None or not text.strip():
        return None
    if type_name == "boolean":
        truth = as_truth(text)
        return text if truth is None else truth
    if type_name in _WHOLE_TYPES:
        return number_or_text(text)
    if type_name in _REAL_TYPES:
        try:
            return float(text)
        except ValueError:
            return text
    return text


def require_room_for_defaults(root: ElementTree.Element, of_nodes: int, of_edges: int, name: str) -> None:
    """Every node and edge gets each of so many defaults, so that a small file can ask for much memory."""
    n_nodes = sum(1 for _ in root.iter("node"))
    n_edges = sum(1 for _ in root.iter("edge"))
    size = _BYTES_PER_ATTRIBUTE * (of_nodes * n_nodes + of_edges * n_edges)
    require_memory(size, f"Reading {name}", "Save it with fewer attributes.")
