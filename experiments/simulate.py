"""Follow a population through time: r against t, and the orientations before and after."""

import math

import torch
from matplotlib.figure import Figure
from torch import Tensor
from xarray import Dataset

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.report import Report, describe_members, order_table

NO_DIRECTION = 1e-12  # below this r, the angle of z is rounding error
SECTORS = 48  # as many as a polar histogram has


def run(setup: Setup) -> Report:
    settings = setup.settings
    datasets = []
    for batch in setup.batches():
        model = batch.model
        result = sc.simulate(model, settings.t_end, keep_states=settings.keep_states, **batch.solver(model))
        datasets.append(result.to_xarray(batch.grid).assign(batch.schedules_at(result.t)))
        batch.keep_agents(result)
    data = setup.joined(datasets)
    final = data.isel(time=-1, drop=True)
    return Report(
        summary={
            **setup.parameters,
            "r": final["r"].values,
            "psi": final["psi"].where(final["r"] > NO_DIRECTION).values,
            "status": data["status"].values,
            "engine": result.engine,
        },
        reasons={"r": "the run diverged", "psi": "r is 0, or the run diverged"},
        data=data,
        table=order_table(data),
        figures={"simulation": draw(setup, batch, result, data)},
        lines=[f"At t = {settings.t_end:g}:", *describe_members(final, result.engine), *remark(setup, model)],
    )


def remark(setup: Setup, model: sc.Model) -> list[str]:
    if not setup.settings.has_temperature or isinstance(model, sc.FokkerPlanck):
        return []
    return [
        "Noise keeps r moving, so this is one sample. For an average with its error, use experiment=sweep."
    ]


def draw(setup: Setup, last_batch: Setup, result: sc.Result, data: Dataset) -> Figure:
    """Of a grid, the histograms show the last member."""
    model = last_batch.model
    population = model.population
    figure = plot.new_figure(7.5, 3.1)
    cells = figure.add_gridspec(1, 3, width_ratios=[1.7, 1, 1], wspace=0.08)
    axes = figure.add_subplot(cells[0])
    plot.r_against_time(axes, data)
    if setup.schedules:
        plot.draw_schedules(axes, data, [name for name in setup.schedules if f"{name}_in_time" in data])
    else:
        analysis.draw_over_run(axes, setup, data)
    plot.legend(axes, below=True)

    if setup.grid:
        last = plot.member_label(data.isel(dict.fromkeys(setup.grid, -1)))
        figure.suptitle(f"Orientations for {last}", x=0.98, ha="right", fontsize="medium")
    states = {
        "Before, t = 0": last_batch.initial_state(model),
        f"After, t = {setup.settings.t_end:g}": result.state,
    }
    for column, (title, state) in enumerate(states.items(), start=1):
        axes = figure.add_subplot(cells[column], projection="polar")
        theta = model.angles(state).reshape(-1, len(population))[-1].cpu()
        weight = population.weight.reshape(-1, len(population))[-1].cpu()
        group = population.group.cpu()
        if isinstance(model, sc.FokkerPlanck) and state is result.state:
            theta, weight, group = densities(model.unpack(state)[0].cpu(), weight, group)
        elif setup.settings.initial.radius < 1:
            title += "\n(means of classes)"
        plot.polar_histogram(axes, theta, weight, group)
        axes.set_title(title)
        if setup.grid:  # the layout leaves too little room for the title of a circle that floats in its cell
            axes.set_anchor("N")
    if len(population.group_names) > 1:
        figure.legend(handles=plot.group_legend(population.group_names), loc="outside lower right", ncols=4)
    return figure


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
