"""A phase diagram with a continuation of its own for each row, where the rows cannot be followed together.

That is so with adaptive ties, and on more than two topics. No run is made, so a variable may be very slow.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from xarray import Dataset

from sctorch.core.progress import progress
from sctorch.models import Model
from sctorch.steady.caveats import warn_if_negative
from sctorch.steady.census import Census, spans_on_grid
from sctorch.steady.choice import equations_over
from sctorch.steady.equations import Equations
from sctorch.steady.phases import take_census, tricritical_points

_THOROUGH_FROM = 2000  # points on all branches. Equations that can afford fewer often leave some out.


def rows_can_be_followed(model_at: Callable[[float], Model], K: np.ndarray) -> bool:
    """Whether the equations of one row are small enough for all their branches to be found."""
    return equations_over(cache(model_at), "", K[0], K[-1]).effort.points >= _THOROUGH_FROM


def phase_map_by_rows(
    model_at: Callable[[float, float], Model],
    K: np.ndarray,
    name: str,
    values: np.ndarray,
    threshold: float | None,
    is_continuous: bool = True,
) -> Dataset:
    """The arguments and the result are those of `phase_map`."""

    def equations_at(value: float) -> Equations:
        return equations_over(cache(lambda strength: model_at(strength, value)), "", K[0], K[-1])

    rows: list[Census] = []
    repelled = None
    with progress("phase diagram") as report:
        for value in values.tolist():
            report(len(rows) / len(values))
            equations = equations_at(value)
            rows.append(take_census(equations, K, threshold))
            if equations.negative:
                repelled = equations
    if repelled:
        warn_if_negative(repelled)

    census = Census.of_rows(rows)
    phase = census.phases()
    for row in np.flatnonzero(census.lost).tolist():
        census.spans[row] = spans_on_grid(K, phase[:, row])
    tricritical = np.zeros((0, 2))
    if is_continuous:
        tricritical = tricritical_points(equations_at, values, census.onset_bend)
    return census.to_xarray({"K": K, name: values}, tricritical)
