"""The steady, oscillating or average consensus over a grid: a curve over one axis, or a map over K and mu."""

import math
from dataclasses import dataclass
from typing import Annotated

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import Dataset

from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import one_of, optional, text, whole
from sctorch.report import Report, describe_members, order_table

CYCLE_FIELDS = ("period", "r_min", "r_max", "r_average")
NOISE_FIELDS = ("r_error", "susceptibility", "binder")
MOST_PANELS = 6
COLUMNS = 3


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
    noise = {name: data[name].values for name in NOISE_FIELDS if name in data}
    hopf = {str(name): data[name].values for name in data if str(name).startswith("hopf_")}
    has_cycles = bool(data["period"].notnull().any())
    report = Report(
        summary={
            **(setup.parameters | own_part),
            "direction": options.direction,
            "r": data["r"].values,
            "status": data["status"].values,
            **(cycles if has_cycles else {}),
            **noise,
            **hopf,
            "engine": data.attrs["engine"],
        },
        reasons=dict.fromkeys(["r", *cycles], "the run diverged")
        | dict.fromkeys(noise, "the run has no noise, or is too short, or diverged")
        | dict.fromkeys(hopf, "no band starts here")
        | {"period": "the run is on no cycle"},
        data=data,
        table=order_table(data).assign(**{name: values.ravel() for name, values in (cycles | noise).items()}),
        figures={"sweep": draw(setup, data, along)},
        lines=[
            "Average over time, after a burn-in:" if noise else "Steady state:",
            *describe_members(data, data.attrs["engine"]),
            *describe_cycles(data),
            *describe_noise(data),
            *analysis.describe_course(data),
        ],
    )
    across = key_across(setup, along)
    analysis.add_topics(report, across, setup)
    analysis.add_echo_chambers(report, across)
    return report


def key_across(setup: Setup, along: str) -> str:
    """Any ending of a key names it, as `phi0` does `orientation.phi0`. Failing that, it is the longest."""
    named = [key for key in setup.grid if f".{key}".endswith(f".{along}")]
    return max(named or setup.grid, key=lambda key: len(setup.grid[key]), default=along)


def describe_noise(data: Dataset) -> list[str]:
    if "r_error" not in data or not (data["status"] == "stationary").any():
        return []
    largest = float(data["r_error"].where(data["status"] == "stationary").max())
    return [
        f"Where it is stationary, the standard error of r is at most {largest:.2g}. "
        "Even without consensus, noise keeps r near 1/√N."
    ]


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
    fixed = {key: value for key, value in setup.parameters.items() if key not in setup.grid}
    if "temperature" in setup.grid and "K" in setup.parameters and setup.grid.keys() <= {"K", "temperature"}:
        across, other = ("K", "temperature") if along == "K" and "K" in setup.grid else ("temperature", "K")
        if data.sizes.get(other, 1) <= MOST_PANELS:
            return draw_panels(setup, data.assign_coords(fixed), across, other)
    is_over_K_and_mu = along == "K" and "K" in setup.parameters and setup.grid.keys() <= {"K", "mu"}
    if not is_over_K_and_mu:
        across = next((key for key in setup.grid if f".{key}".endswith(f".{along}")), along)
        return plot.draw_overview(data, "r", across)
    data = data.assign_coords(fixed).squeeze()
    if "K" in data.dims and "mu" in data.dims:
        return draw_maps(setup, data)
    figure = plot.new_figure()
    draw_curve(figure.add_subplot(), setup, data, "mu" if "mu" in data.dims else "K")
    return figure


def draw_maps(setup: Setup, data: Dataset) -> Figure:
    """One for each direction."""
    maps = {"": data}
    if "direction" in data.dims:
        maps = {f"K swept {way}": data.sel(direction=way) for way in data["direction"].values}
    figure = plot.new_figure(4.5 * len(maps), 3.4)
    panels = figure.subplots(1, len(maps), squeeze=False)[0]
    for axes, (title, steady) in zip(panels, maps.items(), strict=True):
        plot.r_map(axes, steady)
        analysis.draw_over_sweep(axes, setup, data)
        plot.legend(axes, below=True)
        axes.set_title(", ".join(filter(None, [title, plot.member_label(steady.drop_vars(["K", "mu"]))])))
    return figure


def draw_panels(setup: Setup, data: Dataset, across: str, other: str) -> Figure:
    """A curve along one key, for each value of the other."""
    panels = [data]
    if other in data.dims:
        panels = [data.isel({other: index}) for index in range(data.sizes[other])]
    columns = min(len(panels), COLUMNS)
    rows = math.ceil(len(panels) / columns)
    figure = plot.new_figure(1.3 + 3.2 * columns, 3.2 * rows)
    for place, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, place)
        draw_curve(axes, setup, panel, across)
        if len(panels) > 1:  # they are too narrow to hold it
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    return figure


def draw_curve(axes: Axes, setup: Setup, data: Dataset, name: str) -> None:
    plot.sweep(data if name in data.dims else data.expand_dims(name), axes, x=name)
    analysis.draw_over_sweep(axes, setup, data)
    plot.legend(axes)
    axes.set_title(plot.member_label(data.drop_vars(name)))
