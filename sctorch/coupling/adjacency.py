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

MOST_NODES, MOST_EDGES = 10**8, 10**9


@dataclass(frozen=True)
class Edges:
    """In the order of their targets, and then of their sources. Those into node n start at `offsets[n]`."""

    offsets: Tensor
    source: Tensor
    weight: Tensor
    nodes: list[Any] | None = None  # their names, if they have any


def edges_of(adjacency: Any) -> Edges:
    networkx = sys.modules.get("networkx")
    if networkx is not None and isinstance(adjacency, networkx.Graph):
        return _from_graph(adjacency)
    if sparse.issparse(adjacency):
        return _from_scipy(adjacency)
    if isinstance(adjacency, Tensor) and adjacency.layout != torch.strided:
        _check_size(adjacency.shape, adjacency._nnz())
        entries = adjacency.to_sparse_coo().coalesce()
        target, source = entries.indices()
        return _from_entries(target, source, entries.values(), len(adjacency))
    matrix = as_real("adjacency", adjacency)
    _check_size(matrix.shape, matrix.numel() if matrix.requires_grad else int(matrix.count_nonzero()))
    # An absent edge has a gradient too.
    target, source = ((matrix != 0) | matrix.requires_grad).nonzero().T
    return _from_entries(target, source, matrix[target, source], len(matrix))


def _check_size(shape: tuple[int, ...], edges: int) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(
            f"adjacency has shape {tuple(shape)}. Give it one row and one column for each agent."
        )
    if shape[0] > MOST_NODES or edges > MOST_EDGES:
        raise InputError(
            f"The network has {shape[0]:,} nodes and {edges:,} edges, and the limits are {MOST_NODES:,} and "
            f"{MOST_EDGES:,}. Number the nodes from 0 without gaps, or give a NetworkX graph."
        )
    require_memory(40 * edges + 16 * shape[0], f"A network of {edges:,} edges", "Use a smaller one.")


def _checked(weight: Any) -> Tensor:
    return (
        as_real("an edge's weight", weight)
        if len(weight)
        else torch.zeros(0, dtype=torch.float64, device="cpu")
    )


def _from_entries(target: Tensor, source: Tensor, weight: Tensor, nodes: int) -> Edges:
    offsets = torch.searchsorted(target.contiguous(), torch.arange(nodes + 1, device=target.device))
    return Edges(offsets.int(), source.int(), _checked(weight).to(source.device))


def _from_scipy(matrix: Any, nodes: list[Any] | None = None) -> Edges:
    _check_size(matrix.shape, matrix.nnz)
    if matrix.dtype.kind in "biu":
        matrix = matrix.astype(float)  # so that repeated entries add up, whatever their type
    rows = sparse.csr_array(matrix, copy=matrix.format == "csr" and not matrix.has_canonical_format)
    rows.sum_duplicates()
    offsets, source = (torch.from_numpy(part.astype(np.int32)) for part in (rows.indptr, rows.indices))
    return Edges(offsets, source, _checked(rows.data), nodes)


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
