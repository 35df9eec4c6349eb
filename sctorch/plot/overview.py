"""The figure of a multirun: its main quantity over the swept keys, with the mean and spread over seeds."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

from sctorch.plot.style import COLOR_MAP, COLORS, LABELS, SYMBOLS, legend, literal, new_figure

_MOST_CURVES, _MOST_PANELS, _COLUMNS = 6, 12, 3


def draw_overview(data: Dataset, name: str | None, across: str = "K") -> Figure:
    """`across`, or else the longest numeric key, runs across.

    A second key gives curves, or a map if it is long. The rest give panels.
    """
    if name is None:
        data, name = data.assign(finished=(data["job_status"] == "finished").astype(float)), "finished"
    failed = int((data["job_status"] != "finished").sum()) if "job_status" in data else 0
    values, seeds = data[name], data.sizes.get("seed", 1)
    keys = [str(dim) for dim in values.dims if dim != "seed" and values.sizes[dim] > 1]
    keys.sort(key=lambda key: (not _numeric(values[key]), key != across, -values.sizes[key]))
    if "direction" in keys[2:]:  # the two ways make a loop, and belong in one panel
        keys.remove("direction")
        keys.insert(1, "direction")
    layers, title = Dataset({"mean": values}), ""
    if keys and seeds > 1:
        layers = Dataset({"mean": data[f"{name}_mean"], "spread": data[f"{name}_std"]})
        title = f"Mean and standard deviation over {seeds} seeds"
    elif seeds > 1:
        keys, mean, spread = ["seed"], data[f"{name}_mean"].item(), data[f"{name}_std"].item()
        title = f"Mean {mean:.4g}, standard deviation {spread:.2g}"
    layers = layers.squeeze(drop=True) if keys else layers.squeeze(drop=True).expand_dims(job=[0])
    keys = keys or ["job"]
    as_map = len(keys) > 1 and layers.sizes[keys[1]] > _MOST_CURVES
    shape = [layers.sizes[key] for key in keys[2:]]
    panels = [
        (layers.isel(dict(zip(keys[2:], index, strict=True))), layer)
        for index, _ in zip(np.ndindex(*shape), range(_MOST_PANELS), strict=False)
        for layer in (list(layers) if as_map else ["mean"])
    ]
    if math.prod(shape) > _MOST_PANELS:
        title = f"{title}\nThe first {_MOST_PANELS} of {math.prod(shape)} combinations".strip()
    columns = min(len(panels), 2 if as_map else _COLUMNS)
    rows = -(-len(panels) // columns)
    figure, label = new_figure(4.5 * columns, 3.3 * rows), LABELS.get(name, literal(name))
    for place, (panel, layer) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, place)
        if as_map:
            top = float(layers[layer].fillna(0).max())
            limits = {"vmin": 0, "vmax": 1 if layer == "mean" else top or 1} if name == "r" else {}
            _map(axes, panel[layer], keys, label if layer == "mean" else "Standard deviation", limits)
        else:
            _curves(axes, panel, keys[:2])
            axes.set(ylabel=label, ylim=(-0.03, 1.03) if name == "r" else None)
        axes.set_xlabel(LABELS.get(keys[0], literal(keys[0])))
        axes.set_title(", ".join(_named(panel[key]) for key in keys[2:]))
    if "status" in data and (count := int((~data["status"].isin(["settled", "missing"])).sum())):
        title = f"{title}\n{count:,} of {data['status'].size:,} runs are not settled: see the table".strip()
    if failed:
        title = f"{title}\n{failed} of {data['job_status'].size} jobs have no result".strip()
    figure.suptitle(title, fontsize="medium")
    return figure


def _numeric(key: DataArray) -> bool:
    return key.dtype.kind in "if"


def _named(key: DataArray) -> str:
    value = f"{key.item():.6g}" if _numeric(key) else key.item()
    return literal(f"{SYMBOLS.get(str(key.name), key.name)} = {value}")


def _positions(axis: Any, key: DataArray) -> np.ndarray:
    if key.dtype.kind == "i" and key.size <= 10:
        axis.set_ticks(key.values)
    if _numeric(key):
        return key.values
    axis.set_ticks(range(key.size), [literal(value) for value in key.values])
    return np.arange(key.size)


def _curves(axes: Axes, panel: Dataset, keys: list[str]) -> None:
    positions = _positions(axes.xaxis, panel[keys[0]])
    joined, many = _numeric(panel[keys[0]]) and keys[0] != "seed", len(positions) > 30
    curves = [panel.isel({keys[1]: i}) for i in range(panel.sizes[keys[1]])] if keys[1:] else [panel]
    for color, curve in zip(COLORS, curves, strict=False):
        x = positions
        if any(str(name).endswith("_list") for name in curve.coords):  # its gaps are the other lists' values
            own = curve["mean"].notnull().values
            x, curve = positions[own], curve.isel({keys[0]: own})
        mean, label = curve["mean"].values, _named(curve[keys[1]]) if keys[1:] else ""
        axes.plot(x, mean, ls="-" * joined, marker="o", ms=0 if many and joined else 3, c=color, label=label)
        if "spread" in curve and many:
            spread = curve["spread"].values
            axes.fill_between(x, mean - spread, mean + spread, color=color, alpha=0.25, lw=0)
        elif "spread" in curve:
            axes.errorbar(x, mean, curve["spread"].values, fmt="none", color=color, capsize=2, lw=1)
    legend(axes)


def _map(axes: Axes, values: DataArray, keys: list[str], label: str, limits: dict[str, Any]) -> None:
    across, up = keys[:2]
    x, y = _positions(axes.xaxis, values[across]), _positions(axes.yaxis, values[up])
    cells = values.transpose(up, across).values
    mesh = axes.pcolormesh(x, y, cells, cmap=COLOR_MAP, shading="nearest", rasterized=True, **limits)
    axes.figure.colorbar(mesh, ax=axes, label=label)
    axes.set_ylabel(LABELS.get(up, literal(up)))
