"""Which kinds of state are stable, over any two keys, and where the model oscillates."""

from dataclasses import dataclass
from typing import Annotated

from sctorch import analysis, plot
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import warn
from sctorch.report import Report

PHASES = ("polarized", "consensus", "bistable", "oscillating", "unresolved")
CYCLE = ("period", "r_min", "r_max", "r_average")


@dataclass(frozen=True)
class Options:
    threshold: Annotated[float | None, v.optional(v.bounded(lambda x: 0 < x < 1, "between 0 and 1"))]


def run(setup: Setup) -> Report:
    plane = analysis.PhasePlane.of(setup, setup.options(Options).threshold)
    data = plane.data
    name = plane.name
    counts = {phase: int((data["phase"] == phase).sum()) for phase in PHASES}
    if counts["unresolved"]:
        warn(f"{counts['unresolved']:,} points are unresolved: no state is stable, or some may be missing.")
    across = str(data["phase"].dims[0])
    points = zip(data[f"tricritical_{across}"].values, data[f"tricritical_{name}"].values, strict=True)
    tricritical = [{across: x, name: y} for x, y in points]
    figure = plot.new_figure(5.2, 4)
    plot.phase_diagram(data, figure.add_subplot(), label=plane.key)
    return Report(
        summary={
            **counts,
            "tricritical": tricritical,
            "method": data.attrs["method"],
            "may_miss": plane.may_miss,
        },
        data=data,
        table=data[["phase", "n_stable", "n_polarized", "n_consensus", *CYCLE]].to_dataframe().reset_index(),
        figures={"phase_diagram": figure},
        lines=[
            ", ".join(f"{count:,} {phase}" for phase, count in counts.items()),
            *(
                f"Tricritical point: {across} = {each[across]:.7g}, {name} = {each[name]:.7g}"
                for each in tricritical
            ),
            plane.may_miss,
        ],
    )
