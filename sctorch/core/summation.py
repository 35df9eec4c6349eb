"""Sums over the agents of each group, accurate in float32 and in a fixed order on any device.

`index_add` adds one term at a time. In float32 that loses 4% of ten million equal weights, and on CUDA it
does so in a different order each time. Here the agents are laid out in rows, each of one group, which
`torch.sum` adds pairwise. The rows' sums are laid out in the same way, until each group has one.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

_NARROWEST = 8  # terms in a row, so that one large group among many small ones needs few rounds


@dataclass(frozen=True)
class _Rows:
    """One round of the sum. Its terms fill a table of `shape`, and the cells left over hold 0."""

    shape: tuple[int, int]
    term: Tensor  # which term each cell holds; one beyond the last stands for 0
    cell: Tensor  # which cell holds each term

    def add(self, terms: Tensor) -> Tensor:
        if len(self.term) > len(self.cell):
            terms = torch.cat([terms, torch.zeros_like(terms[..., :1])], -1)
        cells = terms.gather(-1, self.term.expand(*terms.shape[:-1], -1))
        return cells.unflatten(-1, self.shape).sum(-1)

    def spread(self, sums: Tensor) -> Tensor:
        cells = sums[..., None].expand(*sums.shape, self.shape[1]).flatten(-2)
        return cells.gather(-1, self.cell.expand(*sums.shape[:-1], -1))


_known = WeakIdKeyDictionary()  # a tensor of groups → its version and its rounds


def sum_by_group(terms: Tensor, group: Tensor) -> Tensor:
    """The sum `[..., G]` of the `terms` `[..., N]` of each group. `group` `[N]` uses each of 0 … G − 1."""
    for rows in _rounds(group):
        terms = rows.add(terms)
    return terms


def spread_by_group(values: Tensor, group: Tensor) -> Tensor:
    """Each agent's `[..., N]` entry of `values` `[..., G]`. Its gradient is a sum over each group."""
    if not (values.requires_grad and torch.is_grad_enabled()):
        return values.index_select(-1, group)
    for rows in reversed(_rounds(group)):
        values = rows.spread(values)
    return values


def _rounds(group: Tensor) -> list[_Rows]:
    version = 0 if group.is_inference() else group._version  # `load_state_dict` changes it in place
    known_version, rounds = _known.get(group, (None, []))
    if known_version != version:
        with torch.inference_mode(False):  # or a later gradient could not use them
            rounds = _plan(group.cpu().numpy(), group.device)
        _known[group] = version, rounds
    return rounds


def _plan(group: np.ndarray, device: torch.device) -> list[_Rows]:
    rounds: list[_Rows] = []
    sizes = np.bincount(group)
    while not rounds or sizes.max() > 1:
        n_terms = len(group)
        mean_size = -(-n_terms // len(sizes))
        width = int(min(sizes.max(), max(mean_size, _NARROWEST)))
        heights = -(-sizes // width)
        blanks = heights * width - sizes

        cell = np.empty(n_terms, np.int64)
        cell[np.argsort(group, kind="stable")] = np.arange(n_terms) + (blanks.cumsum() - blanks).repeat(sizes)
        term = np.full(heights.sum() * width, n_terms)
        term[cell] = np.arange(n_terms)
        shape = (int(heights.sum()), width)
        rounds.append(_Rows(shape, torch.from_numpy(term).to(device), torch.from_numpy(cell).to(device)))

        group = np.arange(len(sizes)).repeat(heights)
        sizes = heights
    return rounds
