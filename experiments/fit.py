"""Estimate K, mu, a block matrix or the scale of conviction from observations."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

import sctorch as sc
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, warn
from sctorch.report import Report
from sctorch.surveys.plan import Survey

EXAMPLE_TIMES, EXAMPLE_NOISE = np.linspace(0.25, 6, 24), 0.01


@dataclass(frozen=True)
class Options:
    path: Annotated[str | None, v.optional(v.text)]
    parameters: Annotated[
        list[str] | None, v.optional(lambda key, names: [v.text(key, name) for name in v.listed(names)])
    ]
    elapsed: Annotated[float | None, v.optional(v.positive)]
    t0: v.Number
    noise: Annotated[float | None, v.optional(v.positive)]
    starts: v.Count
    steps: v.Count


def run(setup: Setup) -> Report:
    options, settings, sheet = setup.options(Options), setup.settings, setup.config.get("sheet")
    if setup.grid:
        raise InputError(f"{next(iter(setup.grid))} is a first guess here. Give it one value.")
    model, columns = setup.model_at(), _given(setup, "columns", v.text)
    start = {"initial": setup.initial_state(model), "kick": settings.kick, "seed": settings.seed}
    data: Any = options.path
    lines = []
    if data is None:
        if options.elapsed or columns or sheet is not None:
            raise InputError("elapsed, columns and sheet describe a file of observations. Add path=FILE.")
        data = _example(model, start, options)
        truth = ", ".join(f"{name} = {value:g}" for name, value in setup.coupling_plan.parameters.items())
        lines = [f"An example: the model's own run at {truth}, with noise. For your data, add path=FILE."]
    elif options.elapsed:
        data, columns, sheet = _second_wave(setup, data, columns, sheet), {}, None
    if options.path and not any(key.startswith("population") for key in setup.config.given):
        warn(
            f"No population was named, so the estimates are for {setup.config.get('population.kind')!r}. "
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
        bounds=_given(setup, "bounds", v.batch),
        starts=options.starts,
        steps=options.steps,
        **start,
    )
    example = options.path is None
    fitted = {*fit.estimates, *["mu"] * ("matrix" in fit.estimates)}
    given = {name: value for name, value in setup.coupling_plan.parameters.items() if name not in fitted}
    held = {f"{name}_held": value for name, value in given.items()}
    people = f"{len(model.population):,} agents of population={setup.config.get('population.kind')}"
    lines.append(f"Taken as exact: {people}{''.join(f', {name} = {x:g}' for name, x in given.items())}.")
    intervals = {f"{name}_interval": ends for name, ends in fit.intervals.items()}
    verdicts = {
        name: getattr(fit, name) for name in ("rms", "converged", "fits_well", "undetermined", "notes")
    }
    return Report(
        summary={
            **fit.estimates,
            **intervals,
            **held,
            **verdicts,
            "n_values": len(fit.table),
            "example": example,
        },
        reasons=dict.fromkeys(intervals, "the data set no limit on that side"),
        data=fit.table.rename_axis("observation").to_xarray(),
        table=fit.table,
        figures={"fit": fit.plot()},
        lines=[*lines, *repr(fit).splitlines()],
    )


def _given(setup: Setup, group: str, read: v.Reader) -> dict[str, Any]:
    if not isinstance(values := setup.config.get(group), dict):
        raise InputError(f"{group} has keys of its own. Set one, as in columns.t=year or 'bounds.K=[0,5]'.")
    return {name: read(f"{group}.{name}", value) for name, value in values.items() if value is not None}


def _example(model: sc.Model, start: dict[str, Any], options: Options) -> dict[str, Any]:
    z = sc.simulate(model, EXAMPLE_TIMES[-1], times=EXAMPLE_TIMES, **start).z_groups.numpy()
    errors = np.random.default_rng(start["seed"]).normal(0, options.noise or EXAMPLE_NOISE, (2, *z.shape))
    x, y = np.clip([z.real, z.imag] + errors, -1, 1)
    return {"t": EXAMPLE_TIMES + options.t0, "z_groups": x + 1j * y}


def _second_wave(setup: Setup, path: str, columns: dict[str, str], sheet: Any) -> sc.Population:
    """Read as the first wave is, whose weights and groups stand for both."""
    if not isinstance(plan := setup.population_plan, Survey):
        raise InputError("A panel's first wave is a survey. Add population=survey and its keys, with its id.")
    if extra := columns.keys() - {"x", "y", "id"}:
        raise InputError(f"columns.{min(extra)} has no effect on a panel. Remove it.")
    shared = {
        name: value for name, value in plan.arguments.items() if name not in ("weight", "group", "sheet")
    }
    return sc.read_survey(path, **(shared | columns), sheet=sheet)
