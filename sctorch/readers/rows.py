"""Which rows of a survey count, and how they were sampled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sctorch.errors import InputError, NoUsableRows, warn
from sctorch.population.record import FILTERED_OUT, Design
from sctorch.readers.categories import LabelColumn
from sctorch.readers.cells import Column
from sctorch.readers.wording import describe_columns

_MOST_NAMED = 8  # values in the words for one filter


@dataclass(frozen=True)
class Filter:
    """Keeps the rows that hold one of some values, as `where` does, or those that do not."""

    argument: str  # "where" or "exclude"
    labels: LabelColumn
    values: Sequence[object]

    def passes(self) -> np.ndarray:
        holds = self.labels.holds(self.values, self.argument)
        return holds if self.argument == "where" else ~holds

    def in_words(self) -> str:
        column = self.labels.column
        name = f"{column.title} ({column.name})" if column.title else column.name
        shown = list(dict.fromkeys(self.labels.shown(value) for value in self.values))
        if len(shown) > _MOST_NAMED:
            shown[_MOST_NAMED - 1 :] = [f"one of {len(shown) - _MOST_NAMED + 1:,} more"]
        verb = "is" if self.argument == "where" else "is not"
        return f"{name} {verb} {' or '.join(shown)}"


def chosen_rows(filters: Sequence[Filter]) -> np.ndarray | None:
    """Whether each row passes all the filters, or None if there are none."""
    chosen = None
    for n_before, each in enumerate(filters):
        passes = each.passes() if chosen is None else each.passes() & chosen
        if not passes.any():
            conditions = ", and ".join(earlier.in_words() for earlier in filters[: n_before + 1])
            scope = "" if chosen is None else "These are the rows that pass the earlier conditions. "
            raise InputError(
                f"In no row is it true that {conditions}. Widen {each.argument}.\n"
                f"{scope}{each.labels.describe(chosen)}"
            )
        chosen = passes
    return chosen


def usable_rows(
    faults: Mapping[str, np.ndarray], chosen: np.ndarray | None, items: Sequence[Column], hint: str
) -> tuple[np.ndarray, dict[str, int]]:
    """Which rows to keep, and how many were dropped for each reason. A row counts under its first fault."""
    n_rows = len(items[0].cells)
    kept = np.ones(n_rows, dtype=bool) if chosen is None else chosen.copy()
    n_chosen = int(np.count_nonzero(kept))
    dropped = {}
    for reason, applies in faults.items():
        count = int(np.count_nonzero(kept & applies))
        if count:
            dropped[reason] = count
            kept &= ~applies

    n_dropped = sum(dropped.values())
    reasons = "; ".join(f"{reason}: {count}" for reason, count in dropped.items())
    scope = "" if chosen is None else " that pass the filters"
    if n_dropped == n_chosen:
        among = "" if chosen is None else f" of the {n_chosen}{scope}"
        found = describe_columns(items)
        raise NoUsableRows(
            f"No row is usable{among} ({reasons}). Check the columns and their scales.\n{found}"
        )
    if n_dropped > n_chosen / 2:
        warn(
            f"{n_dropped} of {n_chosen} rows{scope} were dropped ({reasons}). "
            f"Check the columns and their scales. {hint}".strip()
        )
    if n_chosen < n_rows:
        return kept, {FILTERED_OUT: n_rows - n_chosen} | dropped
    return kept, dropped


def design_of(strata: Column | None, clusters: Column | None, kept: np.ndarray) -> Design | None:
    """Of the whole file, for the rows that are `kept`. Each stratum has its own cluster 1."""
    given = [column for column in (strata, clusters) if column is not None]
    if not given:
        return None
    is_sampled = ~np.any([column.blank() for column in given], axis=0)
    n_sampled = int(np.count_nonzero(is_sampled))

    stratum = np.zeros(n_sampled, dtype=np.int64)
    stratum_names = [0]
    if strata is not None:
        stratum, stratum_names = strata.groups(is_sampled)
    if clusters is None:
        return Design(np.flatnonzero(kept[is_sampled]), stratum, stratum_names)

    label, labels = clusters.groups(is_sampled)
    pairs, cluster = np.unique(stratum * len(labels) + label, return_inverse=True)
    return Design(cluster[kept[is_sampled]], pairs // len(labels), stratum_names)
