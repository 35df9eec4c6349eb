"""The steady consensus over K and mu, as one batch: a curve, or a map if both vary."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Annotated

from matplotlib.figure import Figure
from xarray import Dataset

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.cli.values import one_of, optional, whole
from sctorch.core.memory import require_memory
from sctorch.errors import InputError, quiet
from sctorch.experiments.predictions import draw_over_sweep
from sctorch.plot.consensus import member_label, r_against, r_map
from sctorch.plot.style import legend, new_figure
from sctorch.report import Report, describe_members, order_table
from sctorch.solvers.result import STATUSES
from sctorch.solvers.sweep import warn_of_unsteady
from sctorch.store.chunks import Axes, ChunkedGrid

# A chunk's size does not depend on the machine, so a sweep can be resumed on another.
CHUNK_AGENTS, CHUNK_MEMBERS = 2**21, 2**14
BYTES_PER_RESULT = 600  # with its row of the table, and its place in the summary and the figure
MOST_VECTOR_MARKS = 10_000


@dataclass(frozen=True)
class Options:
    direction: Annotated[str, one_of("independent", "up", "down", "both")]
    split: Annotated[int | None, optional(whole(1))]
    part: Annotated[int | None, optional(whole(0))]


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    if options.direction != "independent" and "K" not in setup.grid:
        raise InputError(
            f"direction={options.direction} has no effect on one value of K. Give a range, as in K=0:3:61."
        )
    grid, parameters = own_part(setup.grid, options), setup.coupling_plan.parameters
    data = chunked(setup, grid, options.direction).compute(lambda axes: solve(setup, axes, options.direction))
    outcome = (data["status"].values[..., None] == STATUSES).argmax(-1)
    warn_of_unsteady(outcome, setup.settings.t_end)  # once for the whole grid, and not for each chunk
    single = {name: value for name, value in parameters.items() if name not in grid}
    return Report(
        summary={
            **(parameters | grid),
            "direction": options.direction,
            "r": data["r"].values,
            "status": data["status"].values,
            "engine": data.attrs["engine"],
        },
        reasons={"r": "the run diverged"},
        data=data,
        table=order_table(data),
        figures={"sweep": draw(setup, data.assign_coords(single))},
        lines=["Steady state:", *describe_members(data, data.attrs["engine"])],
    )


def own_part(grid: Axes, options: Options) -> Axes:
    """Every `split`-th value of the longest axis, so that slow regions are shared out among the jobs."""
    split, part = options.split or 1, options.part
    if split == 1 and not part:
        return grid
    if part is None or part >= split:
        raise InputError(
            f"split={split} needs a job for each part from 0 to {split - 1}. Add -m, without part."
        )
    free = {name: len(grid[name]) for name in grid if name != "K" or options.direction == "independent"}
    if split > (most := max(free.values(), default=1)):
        along = "K or mu" if options.direction == "independent" else "mu, since the state is carried along K"
        raise InputError(f"split={split} is more than the {most} values of {along}. Lower it.")
    name = max(free, key=lambda name: free[name])
    return grid | {name: grid[name][part::split]}


def chunked(setup: Setup, grid: Axes, direction: str) -> ChunkedGrid:
    axes: Axes = ({"direction": ["up", "down"]} if direction == "both" else {}) | grid
    members, groups = math.prod(map(len, axes.values())), setup.population.group_names
    require_memory(
        members * (BYTES_PER_RESULT + 60 * len(groups)),
        f"Holding the results of {members:,} runs",
        "Use fewer values of K and mu.",
    )
    room, lengths = min(CHUNK_MEMBERS, CHUNK_AGENTS // len(setup.population)), {}
    if direction != "independent":
        room *= 4  # only one value of K is at work at a time, and the threads need several of mu
    for name, values in axes.items():
        uncut = name != "mu" and direction != "independent"
        lengths[name] = len(values) if uncut else min(len(values), max(room, 1))
        room //= lengths[name]
    return ChunkedGrid(axes, list(lengths.values()), list(groups), setup.settings.dtype)


def solve(setup: Setup, axes: Axes, direction: str) -> Dataset:
    """The steady states of one chunk."""
    grid, plan = {name: axes[name] for name in setup.grid}, setup.coupling_plan
    chunk = copy.copy(setup)
    chunk.coupling_plan = replace(plan, parameters=plan.parameters | grid)
    if (setup.settings.device, setup.settings.dtype) != ("cpu", "float64"):
        chunk.population = copy.deepcopy(setup.population)  # the model converts it in place
    model = chunk.model
    setup.network = chunk.network
    with quiet(r"\d+ of \d+ runs "):
        steady = sc.sweep(model, direction=direction, t_end=setup.settings.t_end, **setup.solver(model))
    return steady.to_xarray(grid)


def draw(setup: Setup, data: Dataset) -> Figure:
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
