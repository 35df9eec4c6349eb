"""Any form of adjacency, as one list of edges."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from sctorch.core.arguments import as_real
from sctorch.core.memory import require_memory
from sctorch.errors import InputError

# Nodes and edges are numbered in int32.
_MOST_NODES = 10**8
_MOST_EDGES = 10**9

# With the copies that are made on the way.
_BYTES_PER_NODE = 16
_BYTES_PER_EDGE = 40


@dataclass(frozen=True)
class Edges:
    """In the order of their targets, and then of their sources. Those into node n start at `offsets[n]`."""

    offsets: Tensor  # [nodes + 1]
    source: Tensor  # [E]
    weight: Tensor  # [E]
    nodes: list[Any] | None = None  # their names, if they have any


def edges_of(adjacency: Any) -> Edges:
    """The checked edges of a NetworkX graph, or of a matrix whose row n holds what node n hears."""
    networkx = sys.modules.get("networkx")  # it is slow to import, and whoever has a graph has imported it
    if networkx is not None and isinstance(adjacency, networkx.Graph):
        return _from_graph(adjacency)
    if sparse.issparse(adjacency):
        return _from_scipy(adjacency)
    if isinstance(adjacency, Tensor) and adjacency.layout != torch.strided:
        return _from_sparse_tensor(adjacency)
    return _from_dense(as_real("adjacency", adjacency))


def _from_graph(graph: Any) -> Edges:
    import networkx

    if not len(graph):
        raise InputError("The graph has no nodes. Give it one for each agent.")
    try:
        # NetworkX puts an edge u → v in row u, but v is the one that listens.
        matrix = networkx.to_scipy_sparse_array(graph, dtype=float, format="coo").T
    except (TypeError, ValueError) as error:
        raise InputError(f"Some edge's weight is not a number ({error}). Correct or remove it.") from None
    return _from_scipy(matrix, list(graph))


def _from_scipy(matrix: Any, nodes: list[Any] | None = None) -> Edges:
    _check_size(matrix.shape, matrix.nnz)
    if matrix.dtype.kind in "biu":  # booleans and integers
        matrix = matrix.astype(float)  # so that repeated entries add up, whatever their type
    # `sum_duplicates` works in place, and must leave the user's own arrays as they are.
    needs_copy = matrix.format == "csr" and not matrix.has_canonical_format
    rows = sparse.csr_array(matrix, copy=needs_copy)
    rows.sum_duplicates()
    offsets = torch.from_numpy(rows.indptr.astype(np.int32))
    source = torch.from_numpy(rows.indices.astype(np.int32))
    return Edges(offsets, source, _as_edge_weights(rows.data), nodes)


def _from_sparse_tensor(matrix: Tensor) -> Edges:
    n_entries = matrix._nnz()  # noqa: SLF001, since torch has no public count that makes no copy
    _check_size(matrix.shape, n_entries)
    entries = matrix.to_sparse_coo().coalesce()
    target, source = entries.indices()
    return _from_entries(target, source, entries.values(), len(matrix))


def _from_dense(matrix: Tensor) -> Edges:
    is_edge = matrix != 0
    if matrix.requires_grad:
        is_edge.fill_(True)  # an absent edge has a gradient too
    _check_size(matrix.shape, int(is_edge.count_nonzero()))
    target, source = is_edge.nonzero().T
    return _from_entries(target, source, matrix[target, source], len(matrix))


def _from_entries(target: Tensor, source: Tensor, weight: Tensor, n_nodes: int) -> Edges:
    """They must be in the order of `Edges` already."""
    offsets = torch.searchsorted(target.contiguous(), torch.arange(n_nodes + 1, device=target.device))
    return Edges(offsets.int(), source.int(), _as_edge_weights(weight).to(source.device))


def _check_size(shape: tuple[int, ...], n_edges: int) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(
            f"adjacency has shape {tuple(shape)}. Give it one row and one column for each agent."
        )
    n_nodes = shape[0]
    if n_nodes > _MOST_NODES or n_edges > _MOST_EDGES:
        raise InputError(
            f"The network has {n_nodes:,} nodes and {n_edges:,} edges, and the limits are {_MOST_NODES:,} "
            f"and {_MOST_EDGES:,}. Number the nodes from 0 without gaps, or give a NetworkX graph."
        )
    size = _BYTES_PER_EDGE * n_edges + _BYTES_PER_NODE * n_nodes
    require_memory(size, f"A network of {n_edges:,} edges", "Use a smaller one.")


def _as_edge_weights(weight: Any) -> Tensor:
    if not len(weight):  # a network may have no edges, though `as_real` refuses what is empty
        return torch.zeros(0, dtype=torch.float64, device="cpu")
    return as_real("an edge's weight", weight)
