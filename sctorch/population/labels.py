"""The names of agents and of groups."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from sctorch.errors import InputError

Labels = Sequence[Any] | np.ndarray | Tensor


def as_labels(name: str, values: Labels, count: int) -> np.ndarray:
    if isinstance(values, Tensor):
        values = values.cpu().numpy()
    labels = np.array(values)
    if not isinstance(values, np.ndarray) and (labels.ndim > 1 or labels.dtype.kind == "U"):
        labels = np.fromiter(values, object) if labels.ndim else labels  # keeps tuples whole, and 1 from "1"
    if labels.shape != (count,):
        raise InputError(f"{name} has shape {labels.shape} for {count} agents. Give one label for each.")
    if (labels != labels).any() or (labels.dtype == object and any(label is None for label in labels)):
        raise InputError(f"{name} has missing labels. Give every agent one, or leave those agents out.")
    return labels


def checked_ids(ids: np.ndarray) -> np.ndarray:
    if len(set(ids.tolist())) < len(ids):
        seen: set[Any] = set()
        repeated = next(name for name in ids.tolist() if name in seen or seen.add(name))  # type: ignore[func-returns-value]
        raise InputError(f"ids holds {repeated!r} more than once. Give each agent its own id.")
    return ids


def number_groups(group: Labels, count: int) -> tuple[list[Any], np.ndarray]:
    labels = as_labels("group", group, count)
    if labels.dtype == np.int64 and labels.min() >= 0 and labels.max() < count:  # counting beats sorting
        present = np.bincount(labels) > 0
        return np.flatnonzero(present).tolist(), labels if present.all() else (present.cumsum() - 1)[labels]
    try:
        names, index = np.unique(labels, return_inverse=True)
    except TypeError:
        raise InputError("group mixes labels that cannot be sorted. Use all numbers or all text.") from None
    return names.tolist(), index


def match_ids(wanted: Iterable[Any], known: Iterable[Any]) -> np.ndarray:
    """Each wanted id's place among the known ones, or −1. An id matches itself, or else its own spelling."""
    names, others = (ids.tolist() if isinstance(ids, np.ndarray) else list(ids) for ids in (wanted, known))
    exact = {name: place for place, name in enumerate(others)}
    places = np.array([exact.get(name, -1) for name in names], np.int64)
    if len(lacking := np.flatnonzero(places < 0)):
        free = np.setdiff1d(np.arange(len(others)), places)
        spelt = {str(others[place]).strip(): place for place in free}
        places[lacking] = [spelt.pop(str(names[n]).strip(), -1) for n in lacking]
    return places
