"""The names of agents and of groups."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from sctorch.core.spelling import plain_spelling
from sctorch.errors import InputError, warn

AgentLabels = Sequence[Any] | np.ndarray | Tensor  # one for each agent: its id, or the name of its group


def as_labels(name: str, values: AgentLabels, count: int) -> np.ndarray:
    """A checked copy `[count]` of the labels that a user gave as the argument `name`."""
    if isinstance(values, Tensor):
        values = values.cpu().numpy()
    labels = np.array(values)
    if not isinstance(values, np.ndarray) and _may_be_altered(labels):
        labels = np.fromiter(values, object)
    if labels.shape != (count,):
        raise InputError(f"{name} has shape {labels.shape} for {count} agents. Give one label for each.")
    if _has_missing(labels):
        raise InputError(f"{name} has missing labels. Give every agent one, or leave those agents out.")
    return labels


def _may_be_altered(converted: np.ndarray) -> bool:
    """NumPy makes rows of a list of tuples, and makes "1" of a 1 that stands among text."""
    return converted.ndim > 1 or (converted.ndim == 1 and converted.dtype.kind == "U")


def _has_missing(labels: np.ndarray) -> bool:
    if (labels != labels).any():  # as only a NaN is
        return True
    return labels.dtype == object and any(label is None for label in labels)


def as_ids(ids: AgentLabels, count: int) -> np.ndarray:
    """The same as `as_labels`, for labels that must all differ."""
    labels = as_labels("ids", ids, count)
    names = labels.tolist()
    if len(set(names)) < count:
        raise InputError(f"ids holds {_first_repeated(names)!r} more than once. Give each agent its own id.")
    return labels


def _first_repeated(names: list[Any]) -> Any:
    seen = set()
    for name in names:
        if name in seen:
            return name
        seen.add(name)
    return None


def number_groups(group: AgentLabels | None, count: int) -> tuple[list[Any], np.ndarray]:
    """The groups' names in order, and each agent's place among them. Without labels, one 0 serves for all."""
    if group is None:
        return [0], np.zeros(1, np.int64)
    labels = as_labels("group", group, count)
    if labels.dtype == np.int64 and labels.min() >= 0 and labels.max() < count:
        return _number_by_counting(labels)
    try:
        names, places = np.unique(labels, return_inverse=True)
    except TypeError:
        raise InputError("group mixes labels that cannot be sorted. Use all numbers or all text.") from None
    return names.tolist(), places


def _number_by_counting(labels: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """For small whole numbers, this is much quicker than to sort them."""
    is_used = np.bincount(labels) > 0
    names = np.flatnonzero(is_used).tolist()
    if is_used.all():
        return names, labels
    place_of_label = is_used.cumsum() - 1
    return names, place_of_label[labels]


def match_ids(wanted: Iterable[Any], known: Iterable[Any]) -> np.ndarray:
    """Each wanted id's place among the known ones, or −1. An id matches itself, or else its own spelling."""
    wanted = _as_list(wanted)
    known = _as_list(known)
    place_of_id = {name: place for place, name in enumerate(known)}
    places = np.array([place_of_id.get(name, -1) for name in wanted], np.int64)

    # One file may hold the number 7 where another holds the text "7". No known id is matched twice.
    unmatched = np.flatnonzero(places < 0)
    if len(unmatched):
        free_places = np.setdiff1d(np.arange(len(known)), places)
        place_of_spelling = {plain_spelling(str(known[place])): place for place in free_places}
        places[unmatched] = [place_of_spelling.pop(plain_spelling(str(wanted[n])), -1) for n in unmatched]
    return places


def warn_of_near_misses(unmatched: Iterable[Any], known: Iterable[Any]) -> None:
    """Where an id has no match, but for its letters' case or its leading zeros."""

    def loosely(name: Any) -> str:
        return plain_spelling(str(name)).casefold().lstrip("0")

    spellings = {loosely(name): name for name in known}
    near = [name for name in _as_list(unmatched) if loosely(name) in spellings]
    if near:
        warn(
            f"The id {near[0]!r:.40} does not match {spellings[loosely(near[0])]!r:.40}, and {len(near):,} "
            "in all differ only by case or by leading zeros. They are left out. If they are the same, spell "
            "them alike."
        )


def _as_list(ids: Iterable[Any]) -> list[Any]:
    return ids.tolist() if isinstance(ids, np.ndarray) else list(ids)
