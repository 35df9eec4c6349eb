"""Each group's own r, which can be near 1 while that of the whole population is 0."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from xarray import DataArray, Dataset

from sctorch.plot.looks import Look
from sctorch.plot.style import COLORS, kept_in_legend, once
from sctorch.plot.wrapping import wrapped_apart

EVERYONE: dict[str, Any] = {"color": "0.3", "linewidth": 2.4}  # beside the colours of the groups

# Groups that mirror each other have the same r, so each must show through those that are drawn after it.
_STYLES = ("-", "--", ":", "-.")
_STYLES_BESIDE_A_SOLID_LINE = _STYLES[1:]
_NAME_WIDTH = 30  # characters
_BARE_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_THIN = 0.8  # points


def r_of_groups(data: Dataset) -> DataArray | None:
    """With the axes of r, and then `group`. It is None unless there are several groups."""
    if data.sizes.get("group", 1) < 2:
        return None
    if "z_groups" in data:
        r = abs(data["z_groups"])
    elif "mean_opinion_groups" in data:
        r = (data["mean_opinion_groups"] ** 2).sum("topic", skipna=False) ** 0.5
    else:
        return None
    return r.transpose(*data["r"].dims, "group")


def group_labels(names: Sequence[object]) -> list[str]:
    """One for each colour in use. The groups past the last colour share it."""
    shown = names[: len(COLORS)]
    by_place = [f"Group no. {place + 1}" for place in range(len(shown))]
    labels = wrapped_apart(shown, _NAME_WIDTH, 1, by_place)
    labels = [_in_legend(label or stand_in) for label, stand_in in zip(labels, by_place, strict=True)]
    if len(names) > len(COLORS):
        labels[-1] = "Other groups"
    return labels


def _in_legend(label: str) -> str:
    """A word stands alone. A bare number would not say what it counts."""
    if _BARE_NUMBER.fullmatch(label):
        return f"Group {label}"
    return kept_in_legend(label)


def draw_groups(axes: Axes, x: np.ndarray, r: DataArray, style: str | None = None) -> None:
    """For one member, `[x, group]`: a curve for each group, in the colour that it has on the compass.

    Each has a line style of its own too, unless one `style` is given for all.
    """
    labels = group_labels(r["group"].values.tolist())
    for place, label in enumerate(labels):
        is_last = place == len(labels) - 1
        curves = r.values[:, place:] if is_last else r.values[:, place]
        dashes = style or _STYLES[place % len(_STYLES)]
        zorder = 1.9 if curves.size > len(x) else 2.1  # a crowd of others must not hide everyone's curve
        lines = axes.plot(x, curves, color=COLORS[place], ls=dashes, lw=1.3, zorder=zorder)
        lines[0].set_label(once(axes, label))


def draw_groups_of_members(
    axes: Axes, x: np.ndarray, r: DataArray, colors: Sequence[Any], look: Look
) -> None:
    """For several members, `[x, member, group]`: thin curves, each in its member's colour."""
    names = r["group"].values.tolist()
    if len(names) <= len(_STYLES_BESIDE_A_SOLID_LINE):
        styles = list(_STYLES_BESIDE_A_SOLID_LINE[: len(names)])
        labels = group_labels(names)
    else:
        styles = [":"] * len(names)
        labels = [f"Each of {len(names):,} groups"]
    for place, style in enumerate(styles):
        curves = [np.column_stack([x, curve]) for curve in r.values[:, :, place].T]
        axes.add_collection(LineCollection(curves, colors=colors, linestyles=style, linewidths=_THIN))
    is_one_color = len({str(color) for color in colors}) == 1
    for label, style in zip(labels, styles, strict=False):
        if is_one_color:
            axes.plot([], [], color=colors[0], ls=style, lw=_THIN, label=look.named(label))
        else:
            axes.plot([], [], color="0.3", ls=style, lw=_THIN, label=once(axes, look.named(label)))
