"""The steady or oscillating consensus over a grid: a curve over one axis, or a map over K and mu."""

from dataclasses import dataclass
from typing import Annotated

from matplotlib.figure import Figure
from xarray import Dataset

from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import one_of, optional, text, whole
from sctorch.report import Report, describe_members, order_table

CYCLE_FIELDS = ("period", "r_min", "r_max", "r_average")
MOST_VECTOR_MARKS = 10_000  # more would make the PDF slow to open


@dataclass(frozen=True)
class Options:
    direction: Annotated[str, one_of("independent", "up", "down", "both")]
    along: Annotated[str | None, optional(text)]
    split: Annotated[int | None, optional(whole(1))]
    part: Annotated[int | None, optional(whole(0))]


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    along = options.along or "K"
    data = setup.sweep(options.direction, along, options.split or 1, options.part)
    own_part = {key: data[key].values for key in setup.grid}
    cycles = {name: data[name].values for name in CYCLE_FIELDS}
    hopf = {str(name): data[name].values for name in data if str(name).startswith("hopf_")}
    has_cycles = bool(data["period"].notnull().any())
    return Report(
        summary={
            **(setup.parameters | own_part),
            "direction": options.direction,
            "r": data["r"].values,
            "status": data["status"].values,
            **(cycles if has_cycles else {}),
            **hopf,
            "engine": data.attrs["engine"],
        },
        reasons=dict.fromkeys(["r", *cycles], "the run diverged")
        | dict.fromkeys(hopf, "no band starts here")
        | {"period": "the run is on no cycle"},
        data=data,
        table=order_table(data).assign(**{name: values.ravel() for name, values in cycles.items()}),
        figures={"sweep": draw(setup, data, along)},
        lines=["Steady state:", *describe_members(data, data.attrs["engine"]), *describe_cycles(data)],
    )


def describe_cycles(data: Dataset) -> list[str]:
    is_oscillating = data["status"].values == "oscillating"
    if not is_oscillating.any():
        return []
    period = data["period"].values[is_oscillating]
    periods = dict.fromkeys([f"{period.min():.6g}", f"{period.max():.6g}"])  # once, if they are the same
    least = data["r_min"].values[is_oscillating].min()
    greatest = data["r_max"].values[is_oscillating].max()
    return [
        f"Where it oscillates, r is the average over a cycle. The period is {' to '.join(periods)}, "
        f"and r ranges from {least:.6f} to {greatest:.6f}."
    ]


def draw(setup: Setup, data: Dataset, along: str) -> Figure:
    is_over_K_and_mu = along == "K" and "K" in setup.parameters and setup.grid.keys() <= {"K", "mu"}
    if not is_over_K_and_mu:
        # Any ending of a key names it, as `phi0` does `orientation.phi0`.
        across = next((key for key in setup.grid if f".{key}".endswith(f".{along}")), along)
        return plot.draw_overview(data, "r", across)
    fixed = {key: value for key, value in setup.parameters.items() if key not in setup.grid}
    data = data.assign_coords(fixed).squeeze()
    if "K" in data.dims and "mu" in data.dims:
        return draw_maps(setup, data)
    return draw_curve(setup, data, "mu" if "mu" in data.dims else "K")


def draw_maps(setup: Setup, data: Dataset) -> Figure:
    """One for each direction."""
    maps = {"": data}
    if "direction" in data.dims:
        maps = {f"K swept {way}": data.sel(direction=way) for way in data["direction"].values}
    figure = plot.new_figure(4.5 * len(maps), 3.4)
    panels = figure.subplots(1, len(maps), squeeze=False)[0]
    for axes, (title, steady) in zip(panels, maps.items(), strict=True):
        plot.r_map(axes, steady)
        for marks in axes.collections[1:]:  # the first is the map itself
            marks.set_rasterized(data["r"].size > MOST_VECTOR_MARKS)
        analysis.draw_over_sweep(axes, setup, data)
        plot.legend(axes, below=True)
        axes.set_title(title)
    return figure


def draw_curve(setup: Setup, data: Dataset, name: str) -> Figure:
    figure = plot.new_figure()
    axes = figure.add_subplot()
    plot.r_against(axes, data if name in data.dims else data.expand_dims(name), name)
    analysis.draw_over_sweep(axes, setup, data)
    plot.legend(axes)
    axes.set_title(plot.member_label(data.drop_vars(name)))
    return figure
