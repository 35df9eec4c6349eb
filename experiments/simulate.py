"""Follow a population through time: r against t, and the orientations before and after."""

from matplotlib.figure import Figure
from xarray import Dataset

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.report import Report, describe_members, order_table

NO_DIRECTION = 1e-12  # below this r, the angle of z is rounding error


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
        lines=[f"At t = {settings.t_end:g}:", *describe_members(final, result.engine)],
    )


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
        theta = model.angles(state).reshape(-1, len(population))[-1]
        weight = population.weight.reshape(-1, len(population))[-1]
        plot.polar_histogram(axes, theta.cpu(), weight.cpu(), population.group.cpu())
        if setup.settings.initial.radius < 1:
            title += "\n(means of classes)"
        axes.set_title(title)
    if len(population.group_names) > 1:
        figure.legend(handles=plot.group_legend(population.group_names), loc="outside lower right", ncols=4)
    return figure
