"""Pajek's networks (.net) and projects (.paj). NetworkX's parser reads only the first section of edges."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sctorch.core.memory import require_memory
from sctorch.errors import InputError, warn
from sctorch.readers.networks.attributes import Attributes, number_or_text
from sctorch.readers.networks.graph import Network, require_size
from sctorch.readers.networks.naming import named_by_labels
from sctorch.readers.networks.options import Options
from sctorch.readers.networks.rows import are_whole, is_numeral

_HEADING = re.compile(r"\*\s*(\w*)\s*(.*)")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_RELATION = re.compile(r":\s*(\d+)")
_SHAPES = frozenset(["ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman"])
_DRAWING_KEYS = frozenset(["ic", "bc", "bw", "lc", "la", "lr", "lphi", "fos", "x_fact", "y_fact", "s_size"])

_LINK_SECTIONS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
_VALUE_SECTIONS = ("partition", "vector")  # of a project: a number for each vertex
_IDLE_SECTIONS = ("network", "description", "permutation", "cluster", "hierarchy")  # which hold no ties
_BYTES_PER_DICTIONARY = 300


@dataclass
class _Section:
    """A heading such as `*Vertices 3`, and the lines under it, each with its number."""

    kind: str
    argument: str
    lines: list[tuple[int, str]] = field(default_factory=list)


class _Link(NamedTuple):
    """An edge or an arc, between vertices that are counted from 0."""

    source: int
    target: int
    weight: float
    is_arc: bool


_LINK = np.dtype([("source", np.int64), ("target", np.int64), ("weight", float), ("is_arc", bool)])


def read_pajek(data: bytes, name: str, options: Options) -> Network:
    """Nodes are named by their labels, or by their numbers if labels are missing or repeated."""
    options.allow_only("encoding", name=name, kind="a file from Pajek")
    sections = _sections(data.decode(), name)
    lists_of_vertices = [section for section in sections if section.kind == "vertices"]
    if len(lists_of_vertices) != 1:
        raise InputError(
            f"{name} holds {len(lists_of_vertices)} networks. Save one, which begins with a line *Vertices."
        )
    vertices = _Vertices.of(lists_of_vertices[0], name)

    link_sections = [section for section in sections if section.kind in _LINK_SECTIONS]
    links = np.fromiter((link for section in link_sections for link in _links(section, vertices)), _LINK)
    _warn_of_what_is_merged(link_sections, name)

    attributes = _attributes(lists_of_vertices[0], sections, vertices)
    nodes = np.arange(1, vertices.count + 1)
    network = Network(nodes, links["source"], links["target"], links["weight"], None, attributes)
    return named_by_labels(network.with_directions(links["is_arc"]))


@dataclass(frozen=True)
class _Vertices:
    """How many there are in the file `name`. In a two-mode network, the first `n_first` are of one kind."""

    name: str
    count: int
    n_first: int

    @classmethod
    def of(cls, section: _Section, name: str) -> "_Vertices":
        sizes = section.argument.split()
        if len(sizes) not in (1, 2) or not all(size.isdecimal() and len(size) < 30 for size in sizes):
            raise InputError(
                f"In {name}, *Vertices is followed by {section.argument!r:.40}. Give their number."
            )
        count = int(sizes[0])
        require_size(count, 0, name)
        n_first = int(sizes[1]) if len(sizes) == 2 else 0
        return cls(name, count, n_first if n_first < count else 0)

    def place(self, word: str, line: int) -> int:
        """The place from 0 of the vertex with this number."""
        if are_whole([word]) and 1 <= int(word) <= self.count:
            return int(word) - 1
        raise InputError(
            f"Line {line} of {self.name} holds {word!r:.40} where a vertex belongs. "
            f"Number the vertices from 1 to {self.count}."
        )

    def number(self, word: str, line: int) -> float:
        if is_numeral(word):
            return float(word.replace(",", ".").replace("−", "-"))
        raise InputError(f"Line {line} of {self.name} holds {word!r:.40} where a number belongs. Correct it.")


def _sections(text: str, name: str) -> list[_Section]:
    sections: list[_Section] = []
    for number, raw_line in enumerate(text.split("\n"), start=1):
        line = raw_line.strip()
        if not line or line.startswith(("%", "#")):
            continue
        heading = _HEADING.match(line)
        if heading is None:
            if sections:  # anything above the first heading is a title
                sections[-1].lines.append((number, line))
            continue

        kind = heading[1].lower()
        if kind not in ("vertices", *_LINK_SECTIONS, *_VALUE_SECTIONS, *_IDLE_SECTIONS):
            raise InputError(
                f"Line {number} of {name} begins a section {line!r:.40}, which is not Pajek's. "
                "Put edges under *Edges, or under *Arcs if they are directed."
            )
        # A partition, a vector or a permutation has a line *Vertices of its own, above its numbers.
        above = sections[-1] if sections else _Section("", "")
        is_its_count = above.kind in (*_VALUE_SECTIONS, "permutation") and not above.lines
        if not (kind == "vertices" and is_its_count):
            sections.append(_Section(kind, heading[2]))
    return sections


def _links(section: _Section, vertices: _Vertices) -> Iterator[_Link]:
    if section.kind == "matrix":
        yield from _links_of_matrix(section, vertices)
        return
    are_arcs = section.kind.startswith("arcs")
    for line, text in section.lines:
        words = text.split()
        if words[0].endswith(":") and len(words) > 1:  # the number of its relation
            words = words[1:]
        source = vertices.place(words[0], line)
        if section.kind.endswith("list"):
            for word in words[1:]:
                yield _Link(source, vertices.place(word, line), 1.0, are_arcs)
        else:
            target = vertices.place(words[1] if len(words) > 1 else "", line)
            yield _Link(source, target, _weight(words[2:], line, vertices), are_arcs)


def _weight(words: list[str], line: int, vertices: _Vertices) -> float:
    """It may be left out before times such as [1-3], or a key of the drawing such as `c Blue`."""
    if not words or words[0].startswith("["):
        return 1.0
    if words[0].isalpha() and len(words) > 1 and words[0].lower() not in ("na", "nan", "inf"):
        return 1.0
    return vertices.number(words[0], line)


def _links_of_matrix(section: _Section, vertices: _Vertices) -> Iterator[_Link]:
    """Arcs from each row to the columns. With two modes, edges between the rows' kind and the columns'."""
    is_two_mode = vertices.n_first > 0
    n_rows = vertices.n_first or vertices.count
    n_columns = vertices.count - vertices.n_first
    entries = [vertices.number(word, line) for line, text in section.lines for word in text.split()]
    if len(entries) != n_rows * n_columns:
        raise InputError(
            f"The matrix of {vertices.name} needs {n_rows:,} × {n_columns:,} entries and holds "
            f"{len(entries):,}. Check that it was saved in full."
        )
    for place in np.flatnonzero(entries).tolist():
        row, column = divmod(place, n_columns)
        yield _Link(row, vertices.n_first + column, entries[place], is_arc=not is_two_mode)


def _warn_of_what_is_merged(sections: list[_Section], name: str) -> None:
    relations = set()
    has_times = False
    for section in sections:
        relations.update(_RELATION.findall(section.argument.partition('"')[0]))
        for _, text in section.lines:
            if ":" in text and text.partition(":")[0].isdigit():
                relations.add(text.partition(":")[0])
            has_times = has_times or text.endswith("]")
    if len(relations) > 1:
        warn(f"{name} holds {len(relations)} relations, which are added up. To use one, extract it in Pajek.")
    if has_times:
        warn(f"The edges of {name} come and go. Their times are ignored, so that all of them count at once.")


def _attributes(listed: _Section, sections: list[_Section], vertices: _Vertices) -> list[Attributes]:
    """What each vertex's line holds, its side if there are two, and a project's partitions and vectors."""
    columns = [section for section in sections if section.kind in _VALUE_SECTIONS]
    if not (listed.lines or columns or vertices.n_first):
        return []
    require_memory(_BYTES_PER_DICTIONARY * vertices.count, vertices.name, "Use a smaller network.")
    attributes: list[Attributes] = [{"id": place + 1} for place in range(vertices.count)]

    seen = set()
    for line, text in listed.lines:
        number, *rest = text.split(maxsplit=1)
        place = vertices.place(number, line)
        if place in seen:
            raise InputError(
                f"Line {line} of {vertices.name} repeats the vertex {number}. Give each one line."
            )
        seen.add(place)
        if rest:
            attributes[place] = _described(rest[0]) | attributes[place]

    if vertices.n_first:
        for place, own in enumerate(attributes):
            own["bipartite"] = int(place >= vertices.n_first)
    for column in columns:
        if len(column.lines) == vertices.count:  # a project may hold those of a shrunken network too
            title = re.sub(r"(?i)\.(clu|vec)$", "", column.argument.strip('"')) or column.kind
            for own, (_, text) in zip(attributes, column.lines, strict=True):
                own[title] = number_or_text(text)
    return attributes


def _described(text: str) -> Attributes:
    """From `"Ann Lee" 0.1 0.9 box party D`: a label, coordinates, a shape, and keys with values."""
    label, *words = [quoted or bare for quoted, bare in _WORD.findall(text)]
    if not text.startswith('"'):
        while words and not (is_numeral(words[0]) or words[0].lower() in _SHAPES | _DRAWING_KEYS):
            label += " " + words.pop(0)

    attributes: Attributes = {"label": label}
    for axis in "xyz":
        if words and is_numeral(words[0]):
            attributes[axis] = number_or_text(words.pop(0))
    if words and words[0].lower() in _SHAPES:
        attributes["shape"] = words.pop(0)
    for key, value in zip(words[::2], words[1::2], strict=False):
        attributes[key] = number_or_text(value)
    return attributes
