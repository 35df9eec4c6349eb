"""Every branch of steady states, stable or not, with its folds and branch points."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from xarray import Dataset

import sctorch as sc
from sctorch.cli.setup import Setup
from sctorch.cli.values import Flag
from sctorch.errors import InputError
from sctorch.plot.branches import draw_branches, mark_special
from sctorch.plot.consensus import mark_unsettled
from sctorch.plot.style import COLORS, legend, new_figure
from sctorch.report import Report
from sctorch.steady.diagram import Diagram, SpecialPoint, checked_range, diagram_over

MOST_SHOWN = 8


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
    diagram = diagram_over(
        lambda value: setup.model_at(**{name: value}), name, *checked_range(name, [values[0], values[-1]])
    )
    special = [*diagram.folds, *diagram.branch_points, *diagram.oscillations, *diagram.stops]
    data = diagram.to_xarray()
    table = data.drop_vars(["z", "z_groups", "group"]).to_dataframe()
    data["special_kind"] = ("special", np.array([point.kind for point in special], str))
    data[f"special_{name}"] = ("special", np.array([getattr(point, name) for point in special], float))
    data["special_r"] = ("special", np.array([float(point.r) for point in special], float))
    if sweeps:
        model = setup.model
        steady = sc.sweep(model, direction="both", t_end=setup.settings.t_end, **setup.solver(model))
        swept = steady.to_xarray({"sweep_K": values})
        data = data.assign(sweep_r=swept["r"], sweep_status=swept["status"])

    found = {
        "folds": places(diagram.folds, name),
        "branch_points": places(diagram.branch_points, name),
        "oscillations": places(diagram.oscillations, name),
        "singular": places([point for point in diagram.stops if point.kind == "H = 0"], name),
        "unresolved": places([point for point in diagram.stops if point.kind == "unresolved"], name),
    }
    first = min((getattr(point, name) for point in special if point.borders_stable), default=np.nan)
    loop = {"hysteresis": diagram.hysteresis or np.nan, "equal_energy": diagram.equal_energy or np.nan}
    return Report(
        summary={
            "parameter": name,
            "first_transition": first,
            "branches": len(diagram.branches),
            **found,
            **loop,
        },
        reasons={
            "first_transition": "no stable state begins or ends in this range",
            "hysteresis": "no jump was found in this range",
            "equal_energy": "no two energies cross in the window",
        },
        data=data,
        table=table,
        figures={"bifurcation": draw(data, name)},
        lines=describe(diagram, values[0]),
    )


def places(points: list[SpecialPoint], name: str) -> list[float]:
    """Mirror images lie at the same value, and count once."""
    values = np.sort([getattr(point, name) for point in points])
    return values[np.diff(values, prepend=-np.inf) > 1e-7].tolist()


def describe(diagram: Diagram, low: float) -> list[str]:
    name, lines = diagram.parameter, [f"{len(diagram.branches)} branches."]
    for title, points in ("Folds", diagram.folds), ("Branch points", diagram.branch_points):
        felt = places([point for point in points if point.borders_stable], name)
        shown = ", ".join(f"{value:.10g}" for value in felt[:MOST_SHOWN]) + ", …" * (len(felt) > MOST_SHOWN)
        others = len(places(points, name)) - len(felt)
        lines.append(
            f"{title} of stable states: {f'{name} = {shown}' if felt else 'none'}. Others: {others}."
        )
    if not (diagram.hysteresis and diagram.jump):
        lines.append(
            "Within this range a slow rise makes no jump, though several states may be stable at once."
        )
    elif np.isfinite(diagram.hysteresis).all():
        (back, up), (before, after) = diagram.hysteresis, np.round(diagram.jump, 3) + 0
        lines.append(
            f"Hysteresis: a slow rise jumps at {name} = {up:.10g}, from z = {before:g} to {after:g}."
        )
        undone = (
            f"jumps back at {name} = {back:.10g}" if back > low + 1e-9 else "does not jump back in this range"
        )
        lines.append(f"A slow fall {undone}.")
    if diagram.equal_energy is not None:
        lines.append(f"The two states have equal energies at {name} = {diagram.equal_energy:.10g}.")
    return lines


def draw(data: Dataset, name: str) -> Figure:
    figure = new_figure(5.2, 4)
    axes = figure.add_subplot()
    draw_branches(axes, data, name)
    mark_special(axes, *(data[f"special_{what}"].values.tolist() for what in ("kind", name, "r")))
    if "sweep_r" in data:
        K = data["sweep_K"].values
        for r, marker, color, way in zip(
            data["sweep_r"], "^v", COLORS[1:], ("rising", "falling"), strict=False
        ):
            axes.plot(K, r, marker, ms=4, mfc="none", color=color, label=f"Simulated, K {way}")
        mark_unsettled(
            axes, np.tile(K, (2, 1)), data["sweep_r"].fillna(0).values, data["sweep_status"].values, 60
        )
    legend(axes, below=True)
    return figure
