"""The rows in which a run or a sweep sums itself up."""

import numpy as np
from torch import Tensor

from sctorch.core.arguments import to_numpy
from sctorch.errors import counted
from sctorch.population.phrases import shortened
from sctorch.solvers.axes import Labels

_MOST_GROUPS = 4
_NAME_WIDTH = 30  # characters


def span(values: Tensor | np.ndarray) -> str:
    """One number, or the least and the greatest. What diverged is left to the row of statuses."""
    numbers = to_numpy(values) if isinstance(values, Tensor) else values
    known = numbers[~np.isnan(numbers)]
    if not known.size:
        return "nan"
    return " to ".join(dict.fromkeys([f"{known.min():.4g}", f"{known.max():.4g}"]))


def axis_rows(labels: Labels) -> list[tuple[str, str]]:
    """What varies along each axis of the batch."""
    names, _ = labels.axes(None)
    rows = []
    for name, size in zip(names, labels.batch_shape, strict=True):
        count = counted(size, "value", "values")
        rows.append(
            (name, f"{span(labels.parameters[name])} ({count})" if name in labels.parameters else count)
        )
    return rows


def group_rows(labels: Labels, r_groups: Tensor) -> list[tuple[str, str]]:
    """Each group's r, from `[*batch, group]`, if there are several."""
    if len(labels.groups) == 1:
        return []
    names = [str(name) for name in labels.groups[:_MOST_GROUPS]]
    short_names = [shortened(name, _NAME_WIDTH) for name in names]
    if len(set(short_names)) == len(names):  # otherwise they differ only in what was cut
        names = short_names
    rows = [(f"r of group {name}", span(r_groups[..., place])) for place, name in enumerate(names)]
    n_others = len(labels.groups) - _MOST_GROUPS
    if n_others > 0:
        rows.append((f"r of {n_others:,} more", span(r_groups[..., _MOST_GROUPS:])))
    return rows


def tally(status: np.ndarray) -> str:
    words, counts = np.unique(status, return_counts=True)
    if status.size == 1:
        return str(words[0])
    return ", ".join(f"{count:,} {word}" for word, count in zip(words, counts, strict=True))
