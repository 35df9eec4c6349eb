"""The marks on special points and on what did not settle, and the errors of averages."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, TransformedBbox
from xarray import Dataset

from sctorch.plot.style import once

_MOST_BARS = 100  # on a curve, beyond which they would run together
_PAST_THE_FRAME = 0.02  # of the axes, which is room for half a mark
DOUBTFUL = {"unsettled": "o", "unstable": "s", "diverged": "X"}  # the marker of each status

# The marker and the label of each kind. Stored results of release 0.1 call a Hopf point an oscillation.
_MARKS = {
    "fold": ("o", "Fold"),
    "branch point": ("s", "Branch point"),
    "oscillation": ("D", "Hopf point"),
    "H = 0": ("x", "H = 0"),
    "unresolved": ("$?$", "Unresolved"),
}


def draw_errors(axes: Axes, x: np.ndarray, r: np.ndarray, curve: Dataset, color: str) -> None:
    """± one standard error, for those members of a sweep's `curve` that have one."""
    if "r_error" not in curve:
        return
    error = curve["r_error"].values
    known = np.isfinite(error)
    if len(x) > _MOST_BARS:
        error = np.where(known, error, np.nan)
        axes.fill_between(x, r - error, r + error, color=color, alpha=0.25, lw=0)
    elif known.any():
        axes.errorbar(x[known], r[known], error[known], fmt="none", color=color, lw=1)


def mark_special(axes: Axes, kinds: Sequence[str], values: Sequence[float], r: Sequence[float]) -> None:
    """Mark the special points of a bifurcation diagram.

    Args:
        axes: Where to draw.
        kinds: Of each point: `fold`, `branch point`, `hopf`, `H = 0` or `unresolved`.
        values: The parameter at each.
        r: The consensus at each.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> plot.mark_special(axes, ["fold"], values=[1.53], r=[0.68])
        >>> len(axes.get_legend_handles_labels()[1])
        1
    """
    for kind, (marker, label) in _MARKS.items():
        at = np.array(kinds, str) == kind
        if not at.any():
            continue
        x = np.array(values)[at]
        y = np.array(r)[at]
        (marks,) = axes.plot(
            x, y, marker=marker, ls="", ms=4, mfc="white", mec="black", mew=0.8, label=label, zorder=2.3
        )
        # One on the frame is drawn whole. One far outside the limits that a user sets stays hidden.
        marks.set_clip_box(TransformedBbox(Bbox.unit().padded(_PAST_THE_FRAME), axes.transAxes))
        marks.set_in_layout(False)


def mark_unsettled(
    axes: Axes, x: np.ndarray, y: np.ndarray, status: np.ndarray, size: float, fill: str = "none"
) -> None:
    """Mark the points that are unsettled, unstable or diverged, each in its own way.

    Args:
        axes: Where to draw.
        x: Where each point lies across.
        y: Where it lies up, in the same shape.
        status: Its status, in the same shape.
        size: A mark's area, in square points.
        fill: A mark's colour.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> status = np.array(["settled", "unsettled"])
        >>> plot.mark_unsettled(axes, np.array([1, 2]), np.array([0, 0.1]), status, size=36)
        >>> axes.get_legend_handles_labels()[1]
        ['unsettled']
    """
    for name, marker in DOUBTFUL.items():
        at = status == name
        if at.any():
            marks = axes.scatter(x[at], y[at], size, marker=marker, fc=fill, ec="black", lw=0.7, zorder=3)
            marks.set_label(once(axes, name))
