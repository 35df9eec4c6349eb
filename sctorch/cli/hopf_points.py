"""The Hopf points of a sweep, found by continuation wherever rest gives way to a cycle."""

import math
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from xarray import Dataset

from sctorch.cli.families import dimension_names, smooth_along
from sctorch.errors import InputError, quiet

_MOST_CURVES = 12  # each takes a continuation, and a figure of more is a map
_MARGIN = 0.05  # of the gap between two members, one of which may lie on the point itself
_NONE = (math.nan, math.nan, math.nan)


def with_hopf_points(setup: Any, data: Dataset, along: str) -> Dataset:
    """With `hopf_KEY`, `hopf_r` and `hopf_frequency` at the first member of each band, and NaN elsewhere.

    A cycle that is born in another way has none. Nor has a grid with too many curves along the key.
    """
    status = data["status"]
    keys = [key for key in setup.grid if key != "seed" and status.sizes[key] > 1]
    if not (keys and (status == "oscillating").any()):
        return data
    longest = max(keys, key=lambda key: status.sizes[key])
    key = next((key for key in keys if f".{key}".endswith(f".{along}")), longest)
    if status.size > _MOST_CURVES * status.sizes[key]:
        return data

    @cache  # the two directions of a sweep often share one
    def between(fixed: tuple[tuple[str, Any], ...], at_rest: float, on_cycle: float) -> list[Any]:
        return _hopf_points(setup, key, dict(fixed), at_rest, on_cycle)

    status = status.transpose(..., key)
    r = data["r"].transpose(*status.dims).values
    values = data[key].values
    found = np.full((*status.shape, len(_NONE)), np.nan)
    for index in np.ndindex(status.shape[:-1]):
        curve = status[index]
        fixed = tuple((other, curve[other].item()) for other in setup.grid if other != key)
        for at_rest, on_cycle in _borders(values, curve.values):
            points = between(fixed, values[at_rest], values[on_cycle])
            r_at_rest = r[index][at_rest]
            found[index][on_cycle] = min(points, key=lambda point: abs(point[1] - r_at_rest), default=_NONE)

    names = (f"hopf_{key}", "hopf_r", "hopf_frequency")
    hopf = Dataset({name: (status.dims, found[..., place]) for place, name in enumerate(names)})
    return data.assign(hopf.transpose(*data["status"].dims))


def _borders(values: np.ndarray, status: np.ndarray) -> list[tuple[int, int]]:
    """Each member at rest with its neighbour on a cycle. Those that are neither are passed over."""
    decided = [place for place in np.argsort(values) if status[place] in ("settled", "oscillating")]
    pairs = [pair for pair in pairwise(decided) if status[pair[0]] != status[pair[1]]]
    return [(first, second) if status[first] == "settled" else (second, first) for first, second in pairs]


def _hopf_points(
    setup: Any, key: str, fixed: dict[str, Any], at_rest: float, on_cycle: float
) -> list[tuple[float, float, float]]:
    """The parameter, r and frequency wherever a stable state gives way between the two values."""
    from sctorch.steady.diagram import diagram_over  # most sweeps have no cycle, and do without it

    beyond = at_rest - _MARGIN * (on_cycle - at_rest)
    low, high = sorted([float(np.clip(beyond, min(setup.grid[key]), max(setup.grid[key]))), float(on_cycle)])
    (name,) = dimension_names(key)
    try:
        with quiet():
            diagram = diagram_over(smooth_along(setup, key, fixed, low, high), name, low, high)
    except InputError:  # the sweep stands, though this model or key cannot be continued
        return []
    felt = [point for point in diagram.oscillations if point.borders_stable]
    return [(getattr(point, name), float(point.r), point.frequency) for point in felt]
