"""The steady consensus over K and mu, as one batch: a curve, or a map if both vary."""

from dataclasses import dataclass
from typing import Annotated

from matplotlib.figure import Figure
from xarray import Dataset

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.cli.values import one_of
from sctorch.errors import InputError
from sctorch.experiments.predictions import draw_over_sweep
from sctorch.plots.consensus import member_label, r_against, r_map
from sctorch.plots.style import legend, new_figure
from sctorch.report import Report, describe_members, order_table


@dataclass(frozen=True)
class Options:
    direction: Annotated[str, one_of("independent", "up", "down", "both")]


def run(setup: Setup) -> Report:
    direction = setup.options(Options).direction
    if direction != "independent" and "K" not in setup.grid:
        raise InputError(
            f"direction={direction} has no effect on one value of K. Give a range, as in K=0:3:61."
        )
    model, parameters = setup.model, setup.coupling_plan.parameters
    steady = sc.sweep(model, direction=direction, t_end=setup.settings.t_end, **setup.solver(model))
    data = steady.to_xarray(setup.grid)
    single = {name: value for name, value in parameters.items() if name not in setup.grid}
    return Report(
        summary={
            **parameters,
            "direction": direction,
            "r": data["r"].values,
            "status": steady.status,
            "engine": steady.engine,
        },
        reasons={"r": "the run diverged"},
        data=data,
        table=order_table(data),
        figures={"sweep": draw(setup, data.assign_coords(single))},
        lines=["Steady state:", *describe_members(data, steady.engine)],
    )


def draw(setup: Setup, data: Dataset) -> Figure:
    data = data.squeeze()
    if "K" in data.dims and "mu" in data.dims:
        ways = list(data["direction"].values) if "direction" in data.dims else [None]
        figure = new_figure(4.5 * len(ways), 3.4)
        for axes, way in zip(figure.subplots(1, len(ways), squeeze=False)[0], ways, strict=True):
            r_map(axes, data.sel(direction=way) if way else data)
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
