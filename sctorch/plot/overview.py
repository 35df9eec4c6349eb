"""The figure of a grid or a multirun: one quantity over the keys, with its mean and spread over seeds."""

import math
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataArray, Dataset, where

from sctorch.plot.cycles import BAND, draw_cycles, hatch_cycles, is_on_cycle
from sctorch.plot.marks import draw_errors, mark_unsettled
from sctorch.plot.names import is_fraction_of_pi, named, value_label
from sctorch.plot.scales import cell_edges, scale_for
from sctorch.plot.style import COLOR_MAP, COLORS, R_LIMITS, axis_label, legend, new_figure
from sctorch.plot.wrapping import wrapped, wrapped_apart

_MOST_CURVES = 6  # in a panel; more make a map
_MOST_PANELS = 12
_MOST_MARKED = 30  # points on a curve; more get a band in the place of error bars
_MOST_TICKS = 10
_COLUMNS_OF_CURVES = 3
_COLUMNS_OF_MAPS = 2  # a mean beside its spread
_TITLE_LENGTH = 50  # letters on a line
_AXIS_LENGTH = 44  # letters that fit along a panel
_NAME_LENGTH = 22  # letters in a name that has a line to itself

# In inches:
_PANEL_WIDTH = 4.5
_PANEL_HEIGHT = 3.3
_LONGEST_SIDE = 20
_MARGINS = 1.6  # of a panel, for its title, its labels, and a legend or a colour bar
_NAME_HEIGHT = 0.17
_NAME_WIDTH = 1.4

_DOUBTS = ("unstable", "unsettled", "diverged")  # the gravest last
# The marks point the way, and the dashes let the way up show through where the two agree.
_WAYS: dict[Any, dict[str, Any]] = {"up": {"marker": ">"}, "down": {"marker": "<", "dashes": (3, 2)}}


def draw_overview(data: Dataset, name: str | None, across: str = "K") -> Figure:
    """One quantity over any number of keys.

    The first key runs across. A second gives curves, or a map if it is long. The rest give panels.
    Sweeps up and down share a panel, and runs that did not settle are marked.

    Args:
        data: The quantity. With several seeds, its `NAME_mean` and `NAME_std` are taken, if they are there.
        name: The quantity. None shows which jobs of a multirun finished.
        across: The first key. If there is no such key, it is the longest numeric one.

    Returns:
        The figure.

    Example:
        >>> from sctorch import plot
        >>> people = sc.Population.quadrature(sc.orientation.Quadrimodal([0, 0.3]), sc.conviction.Constant(1))
        >>> steady = sc.sweep(sc.AgentModel(people, sc.GlobalCoupling([[0.5], [2]])))
        >>> plot.draw_overview(steady.to_xarray(), "r").axes[0].get_legend_handles_labels()[1]
        ['φ₀ = 0', 'φ₀ = 0.3']
    """
    if name is None:
        name = "finished"
        data = data.assign(finished=(data["job_status"] == "finished").astype(float))
    layers, keys, notes = _layers(data, name, _ordered_keys(data[name], across))

    panel_keys = keys[2:]
    shape = [layers.sizes[key] for key in panel_keys]
    indices = islice(np.ndindex(*shape), _MOST_PANELS)
    panels = [layers.isel(dict(zip(panel_keys, index, strict=True))) for index in indices]
    if math.prod(shape) > _MOST_PANELS:
        notes.append(f"The first {_MOST_PANELS} of {math.prod(shape)} combinations")

    as_map = len(keys) > 1 and layers.sizes[keys[1]] > _MOST_CURVES
    shown = [layer for layer in ("mean", "spread") if layer in layers] if as_map else ["mean"]
    pictures = [(panel, layer) for panel in panels for layer in shown]
    columns = min(len(pictures), _COLUMNS_OF_MAPS if as_map else _COLUMNS_OF_CURVES)
    rows = math.ceil(len(pictures) / columns)
    width, height = _panel_size([layers[key] for key in keys[: 2 if as_map else 1]])
    figure = new_figure(width * columns, height * rows)
    for place, (panel, layer) in enumerate(pictures, start=1):
        axes = figure.add_subplot(rows, columns, place)
        if as_map:
            label = axis_label(name) if layer == "mean" else "Standard deviation"
            _map(axes, panel, layer, keys, label, _color_limits(name, layers[layer]))
        else:
            _curves(axes, panel, keys[:2])
            axes.set(ylabel=axis_label(name), ylim=R_LIMITS if name in ("r", "r_mean") else None)
            if name == "time_mean" and (panel["mean"] > 0).any():
                axes.set_yscale("log")  # it grows exponentially with N
        axes.set_xlabel(axis_label(keys[0]))
        axes.set_title(_title([_named(panel[key]) for key in panel_keys]))
    figure.suptitle("\n".join([*notes, *_caveats(data)]), fontsize="medium")
    return figure


def _panel_size(keys: list[DataArray]) -> tuple[float, float]:
    """In inches, from the key across and any key up. A panel grows until each name has a line to itself."""
    size = [_PANEL_WIDTH, _PANEL_HEIGHT]
    n_names = {side: key.size for side, key in enumerate(keys) if not _is_numeric(key)}
    margins = _MARGINS + _NAME_WIDTH if len(n_names) == 2 else _MARGINS  # for the names on the other side
    for side, count in n_names.items():
        size[side] = max(size[side], min(margins + _NAME_HEIGHT * count, _LONGEST_SIDE))
    return size[0], size[1]


def _ordered_keys(values: DataArray, across: str) -> list[str]:
    """The keys that vary, but for the seed: numbers before names, and the longer before the shorter."""
    keys = [str(dim) for dim in values.dims if dim != "seed" and values.sizes[dim] > 1]
    keys.sort(key=lambda key: (not _is_numeric(values[key]), key != across, -values.sizes[key]))
    # The two ways make a loop, and belong in one panel, unless only a map can hold the second key.
    if "direction" in keys[2:] and values.sizes[keys[1]] <= _MOST_PANELS:
        keys.remove("direction")
        keys.insert(1, "direction")
    return keys


def _layers(data: Dataset, name: str, keys: list[str]) -> tuple[Dataset, list[str], list[str]]:
    """The `mean` and any `spread` to draw, the keys to draw them over, and lines for the title."""
    values = Dataset({"mean": data[name]})
    if "status" in data and set(data["status"].dims) == set(data[name].dims) and "time" not in data.dims:
        values["status"] = data["status"]  # a run through time need not end at rest, but a sweep should
        of_r = [each for each in data if each in (*BAND, "r_error") or str(each).startswith("hopf_")]
        values = values.assign({each: data[each] for each in of_r if name == "r"})
    if name == "r_mean" and "is_trusted" in data:
        values = values.assign(_doubts_over_seeds(data))
    values = values.squeeze(drop=True)
    seeds = data.sizes.get("seed", 1)
    if seeds == 1:
        if keys:
            return values, keys, []
        return values.expand_dims(job=[0]), ["job"], []
    mean = data.get(f"{name}_mean", data[name].mean("seed", skipna=False))
    spread = data.get(f"{name}_std", data[name].std("seed", ddof=1, skipna=False))
    if keys:
        layers = Dataset({"mean": mean, "spread": spread}).squeeze(drop=True)
        note = f"Mean and standard deviation over {seeds} seeds"
        if "status" in values and values["status"].isin(_DOUBTS).any():
            layers["status"] = _gravest_over_seeds(values["status"])
            note += "\nA point is marked if any of its runs is in doubt"
        return layers, keys, [note]
    return values, ["seed"], [f"Mean {mean.item():.4g}, standard deviation {spread.item():.2g}"]


def _gravest_over_seeds(status: DataArray) -> DataArray:
    """A mean is in doubt if any of its runs is."""
    gravest = DataArray("")
    for doubt in _DOUBTS:
        gravest = where((status == doubt).any("seed"), doubt, gravest)
    return gravest


def _doubts_over_seeds(data: Dataset) -> dict[str, DataArray]:
    """The errors and the marks of `experiment=finite_size`, under the names that a sweep has for them."""
    return {"r_error": data["r_mean_error"], "status": where(data["is_trusted"] == 0, "unsettled", "")}


def _caveats(data: Dataset) -> list[str]:
    lines = []
    if "status" in data:
        unsettled = int((~data["status"].isin(["settled", "oscillating", "stationary", "missing"])).sum())
        if unsettled:
            lines.append(f"{unsettled:,} of {data['status'].size:,} runs are not settled: see the table")
    if "job_status" in data:
        failed = int((data["job_status"] != "finished").sum())
        if failed:
            lines.append(f"{failed} of {data['job_status'].size} jobs have no result")
    return lines


def _color_limits(name: str, layer: DataArray) -> dict[str, Any]:
    """All the maps of r share one scale, as do those of its spread."""
    if name not in ("r", "r_mean"):
        return {}
    if layer.name == "mean":
        return {"vmin": 0, "vmax": 1}
    return {"vmin": 0, "vmax": float(layer.fillna(0).max()) or 1}


def _is_numeric(key: DataArray) -> bool:
    return key.dtype.kind in "if"


def _named(key: DataArray) -> str:
    return named(str(key.name), key.item())


def _title(parts: list[str]) -> str:
    one_line = ", ".join(parts)
    return one_line if len(one_line) <= _TITLE_LENGTH else "\n".join(parts)


def _positions(axis: Any, key: DataArray) -> np.ndarray:
    """Where the key's values lie along an axis. Names get a tick each, as do a few integers or angles."""
    if not _is_numeric(key):
        _tick_names(axis, key.values)
        return np.arange(key.size)
    scale_for(axis, key.values)
    are_angles = all(value == 0 or is_fraction_of_pi(value) for value in key.values)
    if key.size <= _MOST_TICKS and (key.dtype.kind == "i" or are_angles):
        axis.set_ticks(key.values, map(value_label, key.values.tolist()))
        axis.set_ticks([], minor=True)
    return key.values


def _tick_names(axis: Any, names: np.ndarray) -> None:
    """Names that would run into each other across a panel stand upright."""
    labels = [wrapped(name, _NAME_LENGTH, 1) for name in names]
    if len(set(labels)) < len(labels):  # only then, since a name with a few boxes says more than a number
        by_place = [f"no. {place + 1}" for place in range(len(names))]
        labels = wrapped_apart(names.tolist(), _NAME_LENGTH, 1, by_place)
    axis.set_ticks(range(len(names)), labels)
    if axis.axis_name == "x" and len(labels) * max(map(len, labels)) > _AXIS_LENGTH:
        axis.set_tick_params(labelrotation=90)


def _curves(axes: Axes, panel: Dataset, keys: list[str]) -> None:
    """Against the first key, with a curve for each value of the second, if there is one."""
    across = keys[0]
    positions = _positions(axes.xaxis, panel[across])
    is_joined = _is_numeric(panel[across]) and across != "seed"
    is_dense = len(positions) > _MOST_MARKED
    line = "-" if is_joined else ""
    marker_size = 0 if is_dense and is_joined else 3

    labelled = [(panel, "")]
    if len(keys) > 1:
        curves = [panel.isel({keys[1]: index}) for index in range(panel.sizes[keys[1]])]
        labelled = [(curve, _named(curve[keys[1]])) for curve in curves]
    statuses = []
    for color, (curve, label) in zip(COLORS, labelled, strict=False):
        x = positions
        if any(str(name).endswith("_list") for name in curve.coords):  # its gaps are the other lists' values
            own = curve["mean"].notnull().values
            x = positions[own]
            curve = curve.isel({across: own})
        mean = curve["mean"].values
        at_rest = np.where(is_on_cycle(curve), np.nan, mean) if is_joined else mean
        style: dict[str, Any] = {"marker": "o", "ms": marker_size}
        if is_joined and keys[1:] == ["direction"]:
            style |= _WAYS.get(curve["direction"].item(), {})
            style["ms"] = 1.5 * marker_size  # a triangle looks smaller than a disc
        axes.plot(x, at_rest, ls=line, c=color, label=label, **style)
        draw_errors(axes, x, mean, curve, color)
        if "status" in curve:
            statuses.append((x, np.nan_to_num(mean), curve["status"].values))
        if "spread" not in curve:
            continue
        spread = curve["spread"].values
        if is_dense:
            axes.fill_between(x, mean - spread, mean + spread, color=color, alpha=0.25, lw=0)
        else:
            axes.errorbar(x, mean, spread, fmt="none", color=color, capsize=2, lw=1)
    if is_joined:
        draw_cycles(axes, positions, [curve for curve, _ in labelled], across, COLORS)
    if statuses:
        x, y, status = (np.concatenate(column) for column in zip(*statuses, strict=True))
        mark_unsettled(axes, x, y, status, size=36)
    legend(axes, below=any(len(label) > _AXIS_LENGTH for _, label in labelled))


def _map(axes: Axes, panel: Dataset, layer: str, keys: list[str], label: str, limits: dict[str, Any]) -> None:
    across, up = keys[:2]
    x = _positions(axes.xaxis, panel[across])
    y = _positions(axes.yaxis, panel[up])
    panel = panel.transpose(up, across)
    edges = cell_edges(axes.xaxis, x), cell_edges(axes.yaxis, y)
    mesh = axes.pcolormesh(*edges, panel[layer], cmap=COLOR_MAP, rasterized=True, **limits)
    axes.figure.colorbar(mesh, ax=axes, label=label)
    if "status" in panel:
        xs, ys = np.meshgrid(x, y)
        hatch_cycles(axes, xs, ys, is_on_cycle(panel).values)
        mark_unsettled(axes, xs, ys, panel["status"].values, size=10, fill="white")
        for marks in axes.collections[1:]:
            marks.set_rasterized(True)  # there may be a million
        legend(axes, below=True)
    axes.set_ylabel(axis_label(up))
