"""Estimate K, mu, a block matrix or the scale of conviction from observations."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

import sctorch as sc
from sctorch import analysis
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, warn
from sctorch.report import Report

EXAMPLE_TIMES = np.linspace(0.25, 6, 24)
EXAMPLE_NOISE = 0.01
VERDICTS = ("rms", "converged", "fits_well", "undetermined", "notes")


def names(key: str, value: Any) -> list[str]:
    return [v.text(key, name) for name in v.listed(value)]


@dataclass(frozen=True)
class Options:
    path: Annotated[str | None, v.optional(v.text)]
    parameters: Annotated[list[str] | None, v.optional(names)]
    elapsed: Annotated[float | None, v.optional(v.positive)]
    t0: v.Number
    noise: Annotated[float | None, v.optional(v.positive)]
    starts: v.Count
    steps: v.Count


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    settings = setup.settings
    if setup.grid:
        raise InputError(f"{next(iter(setup.grid))} is a first guess here. Give it one value.")
    model = setup.model_at()
    columns = keys_under(setup, "columns", v.text)
    sheet = setup.value("sheet")
    start: dict[str, Any] = {
        "initial": setup.initial_state(model),
        "kick": settings.kick,
        "seed": settings.seed,
    }

    data: Any = options.path
    lines = []
    if data is None:
        if options.elapsed or columns or sheet is not None:
            raise InputError("elapsed, columns and sheet describe a file of observations. Add path=FILE.")
        data = example_data(model, start, options)
        truth = ", ".join(f"{name} = {value:g}" for name, value in setup.parameters.items())
        lines = [f"An example: the model's own run at {truth}, with noise. For your data, add path=FILE."]
    elif options.elapsed:
        data = analysis.second_wave(setup, data, columns, sheet)
        # They described the file, which has now been read.
        columns = {}
        sheet = None
    if options.path and not any(key.startswith("population") for key in setup.given):
        warn(
            f"No population was named, so the estimates are for {setup.value('population.kind')!r}. "
            "Give the one that you observed, as with population=survey."
        )

    fit = sc.fit(
        model,
        data,
        options.parameters,
        elapsed=options.elapsed,
        t0=options.t0,
        columns=columns,
        sheet=sheet,
        noise=options.noise,
        bounds=keys_under(setup, "bounds", v.batch),
        starts=options.starts,
        steps=options.steps,
        **start,
    )

    fitted = set(fit.estimates)
    if "matrix" in fitted:  # it takes the place of mu
        fitted.add("mu")
    held = {name: value for name, value in setup.parameters.items() if name not in fitted}
    exact = [f"{len(model.population):,} agents of population={setup.value('population.kind')}"]
    exact += [f"{name} = {value:g}" for name, value in held.items()]
    lines.append(f"Taken as exact: {', '.join(exact)}.")
    intervals = {f"{name}_interval": ends for name, ends in fit.intervals.items()}
    return Report(
        summary={
            **fit.estimates,
            **intervals,
            **{f"{name}_held": value for name, value in held.items()},
            **{name: getattr(fit, name) for name in VERDICTS},
            "n_values": len(fit.table),
            "example": options.path is None,
        },
        reasons=dict.fromkeys(intervals, "the data set no limit on that side"),
        data=fit.table.rename_axis("observation").to_xarray(),
        table=fit.table,
        figures={"fit": fit.plot()},
        lines=[*lines, *repr(fit).splitlines()],
    )


def keys_under(setup: Setup, group: str, read: v.Reader) -> dict[str, Any]:
    """Those of a group that have a value."""
    values = setup.value(group)
    if not isinstance(values, dict):
        raise InputError(f"{group} has keys of its own. Set one, as in columns.t=year or 'bounds.K=[0,5]'.")
    return {name: read(f"{group}.{name}", value) for name, value in values.items() if value is not None}


def example_data(model: sc.Model, start: dict[str, Any], options: Options) -> dict[str, Any]:
    """Each group's z in the model's own run, with noise."""
    z = sc.simulate(model, EXAMPLE_TIMES[-1], times=EXAMPLE_TIMES, **start).z_groups.numpy()
    errors = np.random.default_rng(start["seed"]).normal(0, options.noise or EXAMPLE_NOISE, (2, *z.shape))
    x, y = np.clip([z.real, z.imag] + errors, -1, 1)
    return {"t": EXAMPLE_TIMES + options.t0, "z_groups": x + 1j * y}
