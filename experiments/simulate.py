"""Follow a population through time: r against t, and the orientations before and after."""

import math
from typing import Any

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor
from xarray import Dataset

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.report import Report, describe_members, order_table

NO_DIRECTION = 1e-12  # below this r, the angle of z is rounding error
SECTORS = 48  # as many as a polar histogram has
LEGEND_ROW = 0.17  # inches


def run(setup: Setup) -> Report:
    settings = setup.settings
    animate = setup.value("animate", v.optional(v.flag))
    datasets = []
    for batch in setup.batches():
        model = batch.model
        result = sc.simulate(model, settings.t_end, keep_states=settings.keep_states, **batch.solver(model))
        datasets.append(result.to_xarray(batch.grid).assign(batch.schedules_at(result.t)))
        batch.keep_agents(result)
        batch.keep_ties(result)
    data = setup.joined(datasets)
    final = data.isel(time=-1, drop=True)
    angle = {"psi": final["psi"].where(final["r"] > NO_DIRECTION).values} if "psi" in final else {}
    report = Report(
        summary={
            **setup.parameters,
            "r": final["r"].values,
            **angle,
            "status": data["status"].values,
            "engine": result.engine,
        },
        reasons={"r": "the run diverged", "psi": "r is 0, or the run diverged"},
        data=data,
        table=order_table(data),
        figures={"simulation": draw(setup, batch, result, data)},
        lines=[f"At t = {settings.t_end:g}:", *describe_members(final, result.engine), *remark(setup, model)],
    )
    analysis.add_topics(report, "time")
    analysis.add_echo_chambers(report, "time")
    last_values = {key: final[key].values[-1] for key in setup.grid if key not in batch.grid}
    analysis.add_last_variables(report, model, datasets[-1].assign_coords(last_values))
    if animate:
        analysis.add_animation(report, setup)
    return report


def remark(setup: Setup, model: sc.Model) -> list[str]:
    if not setup.settings.has_temperature or isinstance(model, sc.FokkerPlanck):
        return []
    return [
        "Noise keeps r moving, so this is one sample. For an average with its error, use experiment=sweep."
    ]


def draw(setup: Setup, last_batch: Setup, result: sc.Result, data: Dataset) -> Figure:
    """Of a grid, the orientations are those of the last member."""
    model = last_batch.model
    population = model.population
    is_planar = population.topics == 2
    figure = plot.new_figure(7.5, 3.1) if is_planar else plot.new_figure(10, 3.6)
    cells = figure.add_gridspec(1, 3, width_ratios=[1.7, 1, 1], wspace=0.08)
    axes = figure.add_subplot(cells[0])
    plot.run(data, axes)
    if setup.schedules:
        plot.draw_schedules(axes, data, [name for name in setup.schedules if f"{name}_in_time" in data])
    else:
        analysis.draw_over_run(axes, setup, data)
    draw_legends(figure, axes, population, is_grid=bool(setup.grid))

    last = data.isel(dict.fromkeys(setup.grid, -1))
    plane = plot.Plane.of_run(population, last.isel(time=-1))
    captions = [f"for {plot.member_label(last)}"] if setup.grid else []
    if not is_planar:
        captions.append(f"in the plane of {plane.name}")
    if captions:
        figure.suptitle("Orientations " + ",\n".join(captions), x=0.98, ha="right", fontsize="medium")

    states = {
        "Before, t = 0": last_batch.initial_state(model),
        f"After, t = {setup.settings.t_end:g}": result.state,
    }
    for column, (title, state) in enumerate(states.items(), start=1):
        has_densities = isinstance(model, sc.FokkerPlanck) and state is result.state
        if setup.settings.initial.radius < 1 and not has_densities:
            title += "\n(means of classes)"
        axes = figure.add_subplot(cells[column], projection="polar" if is_planar else None)
        if is_planar:
            draw_histogram(axes, model, state, has_densities, title)
        else:
            draw_projection(axes, model, state, plane, title)
        axes.set_anchor("N")  # the layout leaves too little room for the title of a circle that floats
    return figure


def draw_legends(figure: Figure, curves: Axes, population: sc.Population, is_grid: bool) -> None:
    """Groups have their colours in every panel, so their legend runs under the whole figure."""
    if len(population.group_names) == 1:
        plot.legend(curves, below=True)
        return
    handles: list[Any]
    if is_grid:  # its curves have the colours of their members, and not of their groups
        plot.legend(curves, below=True)
        handles = plot.group_legend(population.group_names)
    else:
        handles, _ = curves.get_legend_handles_labels()
        curves.legend().remove()  # the one that plot.run drew
    n_columns = plot.columns_for([str(handle.get_label()) for handle in handles], figure.get_figwidth())
    figure.legend(handles=handles, loc="outside lower center", ncols=n_columns)
    figure.set_figheight(figure.get_figheight() + LEGEND_ROW * (len(handles) // n_columns))


def draw_histogram(axes: Axes, model: sc.Model, state: Tensor, has_densities: bool, title: str) -> None:
    theta = of_last_member(model.angles(state))
    weight = of_last_member(model.population.weight)
    group = model.population.group.cpu()
    if has_densities:
        theta, weight, group = densities(model.unpack(state)[0].cpu(), weight, group)
    plot.polar_histogram(axes, theta, weight, group)
    axes.set_title(title)


def draw_projection(axes: Axes, model: sc.Model, state: Tensor, plane: plot.Plane, title: str) -> None:
    vectors = torch.stack([of_last_member(topic) for topic in model.phasors(state)], -1)
    plane.draw(axes, vectors, of_last_member(model.population.weight), model.population.group.cpu(), title)


def of_last_member(values: Tensor) -> Tensor:
    """`[N]`, from `[*batch, N]`."""
    return values.reshape(-1, values.shape[-1])[-1].cpu()


def densities(state: Tensor, weight: Tensor, group: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each group's density in the last member, from its Fourier modes, as a weighted agent in each sector."""
    modes = torch.view_as_complex(state.reshape(-1, *state.shape[-3:])[-1].contiguous().double())
    k = torch.arange(1, modes.shape[-1] + 1, dtype=torch.float64)
    theta = 2 * math.pi * torch.arange(SECTORS, dtype=torch.float64) / SECTORS
    over_a_sector = torch.sinc(k / SECTORS)[:, None] * torch.exp(-1j * k[:, None] * theta)
    groups = group.unique()
    weights = weight * (group == groups[:, None])  # [group, class]
    shares = (weights.sum(-1, keepdim=True) + 2 * (weights.to(modes) @ modes @ over_a_sector).real) / SECTORS
    return theta.repeat(len(groups)), shares.clamp(min=0).flatten(), groups.repeat_interleave(SECTORS)
