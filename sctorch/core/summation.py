"""Sums over the agents of each group, accurate in float32 and in a fixed order on any device.

`index_add` adds one term at a time. In float32 that loses 4% of ten million equal weights, and on CUDA it
does so in a different order each time. Here the agents are laid out in rows, each of one group, which
`torch.sum` adds pairwise. The rows' sums are laid out in the same way, until each group has one.
"""

import math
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
        """The sum of each row."""
        has_blanks = len(self.term) > len(self.cell)
        if has_blanks:
            terms = torch.cat([terms, torch.zeros_like(terms[..., :1])], -1)
        cells = terms.gather(-1, self.term.expand(*terms.shape[:-1], -1))
        return cells.unflatten(-1, self.shape).sum(-1)

    def spread(self, sums: Tensor) -> Tensor:
        """For each term, its row's entry of `sums`. This is the transpose of `add`."""
        cells = sums[..., None].expand(*sums.shape, self.shape[1]).flatten(-2)
        return cells.gather(-1, self.cell.expand(*sums.shape[:-1], -1))


_planned = WeakIdKeyDictionary()  # a tensor of groups → its version and its rounds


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
    """They are planned once for each tensor of groups, and again if `load_state_dict` changes it in place."""
    version = version_of(group)
    planned_version, rounds = _planned.get(group, (None, []))
    if planned_version != version:
        with torch.inference_mode(False):  # or a later gradient could not use them
            rounds = _plan(group.cpu().numpy(), group.device)
        _planned[group] = (version, rounds)
    return rounds


def version_of(tensor: Tensor) -> int:
    """How often it has been changed in place. A tensor made in inference mode keeps no count."""
    if tensor.is_inference():
        return 0
    return tensor._version  # noqa: SLF001, since torch has no public name for it


def _plan(group: np.ndarray, device: torch.device) -> list[_Rows]:
    rounds = []
    while True:
        rows, group_of_row = _lay_out(group, device)
        rounds.append(rows)
        if np.bincount(group_of_row).max() == 1:
            return rounds
        group = group_of_row  # the rows' sums are the terms of the next round


def _lay_out(group: np.ndarray, device: torch.device) -> tuple[_Rows, np.ndarray]:
    """A table in which each group has rows of its own, and the group of each row."""
    n_terms = len(group)
    sizes = np.bincount(group)
    # Rows as wide as the largest group would be mostly blank, if the others are small.
    mean_size = math.ceil(n_terms / len(sizes))
    width = int(min(sizes.max(), max(mean_size, _NARROWEST)))
    heights = (sizes + width - 1) // width
    height = int(heights.sum())

    # The terms go in by group, and the rest of each group's last row stays blank.
    blanks = heights * width - sizes
    blanks_before = blanks.cumsum() - blanks
    cell = np.empty(n_terms, np.int64)
    cell[np.argsort(group, kind="stable")] = np.arange(n_terms) + blanks_before.repeat(sizes)
    term = np.full(height * width, n_terms)
    term[cell] = np.arange(n_terms)

    rows = _Rows((height, width), torch.from_numpy(term).to(device), torch.from_numpy(cell).to(device))
    return rows, np.arange(len(sizes)).repeat(heights)
