"""The steady consensus over a grid: a curve over one axis, or a map over K and mu."""

from dataclasses import dataclass
from typing import Annotated

from matplotlib.figure import Figure
from xarray import Dataset

from sctorch.cli.setup import Setup
from sctorch.cli.values import one_of, optional, text, whole
from sctorch.experiments.predictions import draw_over_sweep
from sctorch.plot.consensus import member_label, r_against, r_map
from sctorch.plot.overview import draw_overview
from sctorch.plot.style import legend, new_figure
from sctorch.report import Report, describe_members, order_table

MOST_VECTOR_MARKS = 10_000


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
    return Report(
        summary={
            **(setup.parameters | own_part),
            "direction": options.direction,
            "r": data["r"].values,
            "status": data["status"].values,
            "engine": data.attrs["engine"],
        },
        reasons={"r": "the run diverged"},
        data=data,
        table=order_table(data),
        figures={"sweep": draw(setup, data, along)},
        lines=["Steady state:", *describe_members(data, data.attrs["engine"])],
    )


def draw(setup: Setup, data: Dataset, along: str) -> Figure:
    if along != "K" or "K" not in setup.parameters or setup.grid.keys() - {"K", "mu"}:
        across = next((key for key in setup.grid if f".{key}".endswith(f".{along}")), along)
        return draw_overview(data, "r", across)
    data = data.assign_coords(
        {key: value for key, value in setup.parameters.items() if key not in setup.grid}
    )
    data = data.squeeze()
    if "K" in data.dims and "mu" in data.dims:
        ways = list(data["direction"].values) if "direction" in data.dims else [None]
        figure = new_figure(4.5 * len(ways), 3.4)
        for axes, way in zip(figure.subplots(1, len(ways), squeeze=False)[0], ways, strict=True):
            r_map(axes, data.sel(direction=way) if way else data)
            for marks in axes.collections[1:]:
                marks.set_rasterized(data["r"].size > MOST_VECTOR_MARKS)
            draw_over_sweep(axes, setup, data)
            legend(axes, below=True)
            axes.set_title(f"K swept {way}" if way else "")
        return figure
    name = "mu" if "mu" in data.dims else "K"
    figure = new_figure()
    axes = figure.add_subplot()
    r_against(axes, data if name in data.dims else data.expand_dims(name), name)
    draw_over_sweep(axes, setup, data)
    legend(axes)
    axes.set_title(member_label(data.drop_vars(name)))
    return figure
