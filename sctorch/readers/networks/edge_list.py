"""Edge lists: two nodes on each line, and perhaps a weight."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sctorch.errors import InputError, warn
from sctorch.readers.cells import fold
from sctorch.readers.networks.columns import Columns, choose_columns, has_words
from sctorch.readers.networks.graph import Network, node_ids
from sctorch.readers.networks.header import Names, split_header
from sctorch.readers.networks.konect import Konect, at_the_end, with_sides_apart
from sctorch.readers.networks.options import Options, setting
from sctorch.readers.networks.rows import SPACES, SPACES_IN_NAMES, Rows, is_numeral
from sctorch.readers.networks.vocabulary import as_word

_STATED_DIRECTION = re.compile(r"(?im)^[#%] *(a?sym\b|(?:un)?directed(?= graph| network| *$))")
_FRACTION = re.compile(r"^-?0[.,]|[eE][-+]")  # and not 2.1, which may number a person in a household
_GEPHI_TYPES = frozenset(["directed", "undirected", "mutual"])
_MOST_STRAY_WORDS = 4  # among numbered nodes, so few names are more likely a note than nodes
_WORDS_FOR_NOBODY = frozenset(["NA", "<NA>", "N/A", "#N/A", "NaN", "nan", "NULL", "null", "None"])
_KONECT_TIMES = 3  # the place of their column


def read_edge_list(rows: Rows, options: Options) -> Network:
    """The edges as they are listed. The nodes are those that they name, sorted."""
    if rows.ends_with_weights and (options.weight is None or isinstance(options.weight, str)):
        options = replace(options, weight=rows.places[-1])
    rows, names = split_header(rows, options)
    columns = choose_columns(rows, names, options)
    rows.require_filled([columns.source, columns.target])
    weight = _weights(rows, columns)

    nodes, source, target = _number_nodes(rows.cells[columns.source], rows.cells[columns.target])
    network = Network(nodes, source, target, weight, _directed_by_comments(rows.comments))
    konect = Konect.of(rows.comments)
    if konect is not None:
        return _as_konect_says(network, konect, rows, columns)
    if nodes.dtype == object:
        _warn_of_doubtful_names(nodes.tolist(), rows.name)
    elif nodes[:3].tolist() == [0, 1] and len(rows) > 2 and (source == target).any():
        warn(
            f"{rows.name} is read as a list of edges, but names only the nodes 0 and 1. If it is a matrix, "
            "it must be square: save two modes as a list."
        )
    return _with_gephi_types(network, rows, names)


def _weights(rows: Rows, columns: Columns) -> np.ndarray:
    if columns.weight is None:
        return np.ones(len(rows))
    fix = f"Correct it, name the column of weights, or give {setting(weight=False)}."
    if rows.delimiter == SPACES and has_words(rows, columns.source):
        # To advise weight=False here would turn `Ann Lee Bo` into an edge from Ann to Lee.
        fix = f"Correct it, or remove the line. {SPACES_IN_NAMES}"
        filled = replace(rows, cells=rows.cells[rows.cells[columns.weight] != ""])
        if len(filled) < len(rows):
            filled.numbers(columns.weight, fix)
    rows.require_filled([columns.weight])
    return rows.numbers(columns.weight, fix)


def _number_nodes(sources: pd.Series, targets: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sorted ids of the nodes, and the place among them of each edge's source and target."""
    name_of_end, names = pd.factorize(np.concatenate([sources.to_numpy(), targets.to_numpy()]))
    nodes, node_of_name = np.unique(node_ids(names), return_inverse=True)  # "7" and "7.0" are one node
    source, target = node_of_name[name_of_end].reshape(2, -1)
    return nodes, source, target


def _as_konect_says(network: Network, konect: Konect, rows: Rows, columns: Columns) -> Network:
    network = replace(network, directed=konect.is_directed)
    if konect.is_bipartite:
        network = with_sides_apart(network)
    if konect.is_dynamic and columns.weight is not None:
        times = rows.numbers(_KONECT_TIMES) if _KONECT_TIMES in rows.places else None
        network = at_the_end(network, times, rows.name)
    return network


def _warn_of_doubtful_names(nodes: list[str], name: str) -> None:
    words = [node for node in nodes if not (node.isdigit() and node.isascii())]
    if 0 < len(words) <= min(_MOST_STRAY_WORDS, len(nodes) / 2):
        warn(
            f"The nodes of {name} are numbers, apart from {words!r:.80}. If that is a note or a missing "
            "value, remove its line."
        )
    elif not _WORDS_FOR_NOBODY.isdisjoint(words):
        nobody = min(_WORDS_FOR_NOBODY.intersection(words))
        warn(
            f"{name} has a node named {nobody}. If that is a missing value, remove its lines, since it joins "
            "people who have no tie."
        )
    elif words and all(map(is_numeral, words)):
        fractions = [word for word in words if _FRACTION.search(word)]
        if fractions:
            warn(
                f"{name} has nodes such as {fractions[0]!r:.40}, which look like weights, or ids that a "
                "spreadsheet has rounded. If the nodes are in other columns, "
                f"give {setting(source=..., target=...)}."
            )


def _with_gephi_types(network: Network, rows: Rows, names: Names) -> Network:
    """With the directions that Gephi's column Type gives, if there is one."""
    for place, name in names.items():
        if as_word(name) == "type":
            kind_of_edge, cells = pd.factorize(rows.cells[place])
            kinds = [fold(cell) for cell in cells]
            if _GEPHI_TYPES.issuperset(kinds):
                return network.with_directions((np.array(kinds) == "directed")[kind_of_edge])
            if {"directed", "undirected"} <= set(kinds):
                other = next(kind for kind in kinds if kind not in _GEPHI_TYPES)
                raise InputError(
                    f"In {rows.name}, an edge's type is {other!r:.40}. Make it directed or undirected."
                )
    return network


def _directed_by_comments(comments: str) -> bool | None:
    """What the opening comments say, as in SNAP's `# Directed graph`."""
    stated = _STATED_DIRECTION.search(comments)
    if stated is None:
        return None
    return stated[1].lower() in ("asym", "directed")
