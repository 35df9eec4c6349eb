"""The axes on which a result is drawn, which are the caller's or new, and their legend."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sctorch.errors import InputError
from sctorch.plot.style import BELOW_LABEL, columns_for

_PANEL_SHARE = 0.8  # of its cell; the legend may also go under the ticks and the label at the side
_LABEL_LINE = 1.3  # lines of the legend, for each further line of the axis's label


def shown_figure(width: float, height: float) -> Figure:
    """One that pyplot knows, so that a notebook or `plt.show()` displays it."""
    from matplotlib import pyplot  # only now, since the command line draws without it

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_for(ax: Axes | None, width: float = 5.6, height: float = 3.9, projection: str | None = None) -> Axes:
    """The caller's axes as they are, or else those of a new figure."""
    if ax is None:
        axes = shown_figure(width, height).add_subplot(projection=projection)
        if projection is None:
            axes.spines[["top", "right"]].set_visible(False)
        return axes
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax is a {type(ax).__name__}. Give one matplotlib Axes, as from `figure, ax = plt.subplots()`."
        )
    return ax


def add_legend(axes: Axes, handles: Sequence[Any] | None = None, below: bool = False) -> None:
    """A legend, if anything is labelled. It goes `below` only where the figure will make room for it."""
    if handles is None:
        handles, _ = axes.get_legend_handles_labels()
    if not handles:
        return
    if not below or axes.figure.figure.get_layout_engine() is None:
        axes.legend(handles=handles, loc="best", fontsize="small", frameon=True, edgecolor="0.85")
        return
    labels = [str(handle.get_label()) for handle in handles]
    inches = axes.get_position(original=True).width * axes.figure.bbox.width / axes.figure.dpi
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=BELOW_LABEL + _LABEL_LINE * axes.get_xlabel().count("\n"),
        ncols=columns_for(labels, inches / _PANEL_SHARE),
        fontsize="small",
        frameon=False,
    )
