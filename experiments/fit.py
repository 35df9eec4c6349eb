"""Estimate K, mu, a block matrix or the scale of conviction from observations."""

import textwrap
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import numpy as np

import sctorch as sc
from sctorch import analysis
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, overheard, warn
from sctorch.report import Report

EXAMPLE_TIMES = np.linspace(0.25, 6, 24)
EXAMPLE_NOISE = 0.01
VERDICTS = (
    "rms",
    "converged",
    "fits_well",
    "undetermined",
    "notes",
    "findings",
    "assumptions",
    "answer_noise",
    "elapsed",
)


def names(key: str, value: Any) -> list[str]:
    return [v.text(key, name) for name in v.listed(value)]


def column_or_index(key: str, value: Any) -> str | list[str]:
    may_be_index = key in ("columns.x", "columns.y")
    return names(key, value) if may_be_index and isinstance(value, list) else v.text(key, value)


def two_waves(key: str, value: Any) -> list[Any]:
    if not isinstance(value, list) or len(value) != 2 or value[0] == value[1]:
        raise InputError(
            f"{key}={value} must be two different waves, the earlier first, as in 'waves=[1,2]'."
        )
    return value


@dataclass(frozen=True)
class Options:
    path: Annotated[str | None, v.optional(v.text)]
    parameters: Annotated[list[str] | None, v.optional(names)]
    elapsed: Annotated[float | None, v.optional(v.positive)]
    waves: Annotated[list[Any] | None, v.optional(two_waves)]
    t0: v.Number
    encoding: Annotated[str | None, v.optional(v.text)]
    noise: Annotated[float | None, v.optional(v.positive)]
    answer_noise: Annotated[float | list[float] | None, v.optional(v.batch)]
    starts: v.Count
    steps: v.Count


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    if setup.grid:
        raise InputError(f"{next(iter(setup.grid))} is a first guess here. Give it one value.")
    if options.elapsed and setup.coevolving:
        raise InputError(f"A panel is fitted with fixed {setup.coevolving[0]}. Remove those keys.")
    columns = keys_under(setup, "columns", column_or_index)
    check_source(options, columns, setup.value("sheet"))
    if options.waves:
        setup = analysis.first_wave(setup, columns["wave"], options.waves[0])
    with overheard() as caveats:  # whoever gets only the page must see them too
        if setup.population.topics > 2:
            raise InputError(f"A fit is for two topics, and this population has {setup.population.topics}.")
        fit = fitted(setup, options, columns)

    is_example = options.path is None and not options.elapsed
    fitted_names = set(fit.estimates)
    if "matrix" in fitted_names:  # it takes the place of mu
        fitted_names.add("mu")
    held = {key: value for key, value in setup.parameters.items() if not is_among(key, fitted_names)}
    context = describe_inputs(setup, fit, held, is_example)
    figure = fit.plot()
    intervals = {f"{name}_interval": ends for name, ends in fit.intervals.items()}
    lines = [*context, *repr(fit).splitlines(), "Open report.html in a browser."]
    return Report(
        summary={
            **fit.estimates,
            **intervals,
            **{f"{name}_held": value for name, value in held.items()},
            **{name: getattr(fit, name) for name in VERDICTS},
            "waves": [asdict(wave) for wave in fit.waves],
            "n_values": len(fit.table),
            "example": is_example,
            "context": context,
        },
        reasons=dict.fromkeys(intervals, "the data set no limit on that side"),
        data=fit.table.rename_axis("observation").to_xarray(),
        table=fit.table,
        figures={"fit": figure},
        files={"report.html": analysis.fit_page(fit, figure, context, caveats).html()},
        lines=[textwrap.fill(line, 110, subsequent_indent="  ") for line in lines],
    )


def is_among(key: str, names: set[str]) -> bool:
    """The key `ties.homophily` is the parameter `homophily`, or `coupling.ties.homophily`."""
    return any(f".{key}".endswith(f".{name}") or f".{name}".endswith(f".{key}") for name in names)


def check_source(options: Options, columns: dict[str, Any], sheet: Any) -> None:
    """That the keys say where the observations are. A panel may lie in the population's own file."""
    if ("wave" in columns) != bool(options.waves):
        raise InputError(
            "A long panel needs its column of waves, and two of them: columns.wave=COLUMN 'waves=[1,2]'."
        )
    if options.waves and not options.elapsed:
        raise InputError("A panel needs the time between its waves. Add elapsed=TIME.")
    if options.path is not None:
        return
    if options.elapsed and not (options.waves or {"x", "y"} <= columns.keys()):
        raise InputError(
            "elapsed is for a panel. Say where its second wave is: path=FILE; or, in the first's file, "
            "columns.wave=COLUMN 'waves=[1,2]', or columns.x and columns.y."
        )
    if not options.elapsed and (columns or sheet is not None or options.encoding):
        raise InputError("columns, sheet and encoding describe a file of observations. Add path=FILE.")


def fitted(setup: Setup, options: Options, columns: dict[str, Any]) -> Any:
    model = setup.model_at()
    start: dict[str, Any] = {
        "initial": setup.initial_state(model),
        "kick": setup.settings.kick,
        "seed": setup.settings.seed,
    }
    data: Any = options.path
    reading = {"columns": columns, "sheet": setup.value("sheet"), "encoding": options.encoding}
    if options.elapsed:
        wave = options.waves[1] if options.waves else None
        data = analysis.second_wave(setup, options.path, **reading, wave=wave)
        reading = {}  # they described the file, which has now been read
    elif options.path is None:
        data = example_data(model, start, options)
    elif not any(key.startswith("population") for key in setup.given):
        warn(
            f"No population was named, so the estimates are for {setup.value('population.kind')!r}. "
            "Give the one that you observed, as with population=survey."
        )
    return sc.fit(
        model,
        data,
        options.parameters,
        elapsed=options.elapsed,
        t0=options.t0,
        noise=options.noise,
        answer_noise=options.answer_noise,
        bounds=keys_under(setup, "bounds", v.batch),
        starts=options.starts,
        steps=options.steps,
        **reading,
        **start,
    )


def describe_inputs(setup: Setup, fit: Any, held: dict[str, Any], is_example: bool) -> list[str]:
    lines = []
    if is_example:
        truth = ", ".join(f"{name} = {value:g}" for name, value in setup.parameters.items())
        lines.append(f"An example: the model's own run at {truth}, with noise. For your data, add path=FILE.")
    exact = [f"{name} = {value:g}" for name, value in held.items()]
    if fit.answer_noise is None:
        exact.insert(
            0, f"{len(fit.model.population):,} agents of population={setup.value('population.kind')}"
        )
    if exact:
        lines.append(f"Taken as exact: {', '.join(exact)}.")
    return lines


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
