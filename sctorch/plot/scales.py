"""The scale of an axis that shows the values of a key, and the cells of a map on it."""

from typing import Any

import numpy as np

_DECADES = 100  # the least ratio of the greatest value to the smallest that a logarithmic axis is worth


def scale_for(axis: Any, values: np.ndarray) -> None:
    """Make the axis logarithmic if the values are spread over decades. A 0 among them keeps a place."""
    positive = np.unique(values[values > 0])
    if len(positive) < 3 or (values < 0).any() or positive[-1] < _DECADES * positive[0]:
        return
    if _widest_gap(np.log(positive)) >= _widest_gap(positive):  # as in a fine range that begins near 0
        return
    set_scale = getattr(axis.axes, f"set_{axis.axis_name}scale")
    if (values == 0).any():
        set_scale("symlog", linthresh=positive[0])
    else:
        set_scale("log")


def cell_edges(axis: Any, centers: np.ndarray) -> np.ndarray:
    """Of cells that meet half way, as the axis shows it."""
    if len(centers) == 1:
        return np.repeat(centers, 2)
    scale = axis.get_transform()
    shown = scale.transform(centers.astype(float))
    halves = np.diff(shown) / 2
    edges = np.concatenate([shown[:1] - halves[0], shown[:-1] + halves, shown[-1:] + halves[-1]])
    return scale.inverted().transform(edges)


def _widest_gap(values: np.ndarray) -> float:
    """As a share of the whole range."""
    return float(np.diff(values).max() / np.ptp(values))
