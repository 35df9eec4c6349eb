"""Every branch of steady states, stable or not, with its special points, and the band of any cycles."""

from dataclasses import dataclass

from pandas import DataFrame
from xarray import Dataset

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
        ranges = f"{' and '.join(setup.grid)} have ranges. " if setup.grid else ""
        raise InputError(
            f"{ranges}Give a range for one key, and a number for the others: K=0:4:41, or K=3 mu=0:1:11."
        )
    (key,) = setup.grid
    if sweeps and len(setup.batches()) > 1:
        raise InputError(f"sweeps=true cannot carry the state along {key}, which makes no batch. Remove it.")

    found = analysis.Bifurcations.of(setup)
    name = found.diagram.parameter
    data = found.to_xarray()
    if sweeps:
        swept = setup.sweep("both", along=key).rename({key: f"sweep_{name}"})
        data = data.assign(sweep_r=swept["r"], sweep_status=swept["status"])

    figure = plot.new_figure(5.2, 4)
    plot.diagram(data, figure.add_subplot())
    return Report(
        summary=found.summary(),
        reasons={
            "first_transition": "no stable state begins or ends in this range",
            "hysteresis": "no jump was found in this range",
            "equal_energy": "no two energies cross in the window",
        },
        data=data,
        table=tabulate(data, name),
        figures={"bifurcation": figure},
        lines=found.describe(),
    )


def tabulate(data: Dataset, name: str) -> DataFrame:
    """A row for each point. On more than two topics, a column for each takes the place of `psi`."""
    if "psi" in data:
        return data[["branch", name, "r", "psi", "stable"]].to_dataframe()
    means = data["mean_opinion"].to_pandas().add_prefix("mean_")
    return data[["branch", name, "r", "stable"]].to_dataframe().join(means)
