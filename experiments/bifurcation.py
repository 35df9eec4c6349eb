"""Every branch of steady states, stable or not, with its folds and branch points."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from xarray import Dataset

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import Flag
from sctorch.errors import InputError
from sctorch.report import Report


@dataclass(frozen=True)
class Options:
    sweeps: Flag


def run(setup: Setup) -> Report:
    sweeps = setup.options(Options).sweeps
    if len(setup.grid) != 1:
        raise InputError(
            "Give a range for one of K and mu, and a number for the other: K=0:4:41, or K=3 mu=0:1:11."
        )
    ((name, values),) = setup.grid.items()
    if sweeps and name != "K":
        raise InputError("sweeps=true needs a range of K. For mu, run experiment=sweep.")

    found = analysis.Bifurcations.of(setup)
    data = found.to_xarray()
    table = data[["branch", name, "r", "psi", "stable"]].to_dataframe()
    if sweeps:
        model = setup.model
        steady = sc.sweep(model, direction="both", t_end=setup.settings.t_end, **setup.solver(model))
        swept = steady.to_xarray({"sweep_K": values})
        data = data.assign(sweep_r=swept["r"], sweep_status=swept["status"])

    return Report(
        summary=found.summary(),
        reasons={
            "first_transition": "no stable state begins or ends in this range",
            "hysteresis": "no jump was found in this range",
            "equal_energy": "no two energies cross in the window",
        },
        data=data,
        table=table,
        figures={"bifurcation": draw(data, name)},
        lines=found.describe(),
    )


def draw(data: Dataset, name: str) -> Figure:
    figure = plot.new_figure(5.2, 4)
    axes = figure.add_subplot()
    plot.draw_branches(axes, data, name)
    kinds = data["special_kind"].values.tolist()
    plot.mark_special(axes, kinds, data[f"special_{name}"].values.tolist(), data["special_r"].values.tolist())
    if "sweep_r" in data:
        K = data["sweep_K"].values
        r = data["sweep_r"]
        axes.plot(K, r[0], "^", ms=4, mfc="none", color=plot.COLORS[1], label="Simulated, K rising")
        axes.plot(K, r[1], "v", ms=4, mfc="none", color=plot.COLORS[2], label="Simulated, K falling")
        plot.mark_unsettled(
            axes, np.tile(K, (2, 1)), r.fillna(0).values, data["sweep_status"].values, size=60
        )
    plot.legend(axes, below=True)
    return figure
