"""Estimate a model's parameters from observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_count, as_number
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.modules import with_tensors
from sctorch.core.variables import variables_of
from sctorch.errors import InputError, advice, warn
from sctorch.fitting.doubts import ambiguity
from sctorch.fitting.objective import Objective
from sctorch.fitting.observations import Observations, read_panel
from sctorch.fitting.panel.account import WaveAccount, doubts_on_reading
from sctorch.fitting.panel.angles import from_angles
from sctorch.fitting.panel.conclusion import from_answers
from sctorch.fitting.panel.estimate import AnswerFitter, models_answers, stated_answering
from sctorch.fitting.panel.waves import Waves, places_in_first
from sctorch.fitting.result import Fit
from sctorch.fitting.series import read_series
from sctorch.fitting.solution import Solution
from sctorch.fitting.squares import fit_squares
from sctorch.fitting.unknowns import Unknowns, with_values
from sctorch.models import Model
from sctorch.models.contract import check_contract
from sctorch.population import Population
from sctorch.readers.tables.table import Source
from sctorch.solvers.start import checked_start

Data: TypeAlias = Source | Mapping[str, Any] | Population

MOST_STARTS = 10_000
_SPARE_VALUES = 2  # beyond one for each unknown, from which to estimate the noise


@explaining_exhaustion
def fit(
    model: Model,
    data: Data,
    parameters: Sequence[str] | str | None = None,
    *,
    elapsed: float | None = None,
    t0: float = 0,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    noise: float | None = None,
    answer_noise: float | Sequence[float] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    initial: Numeric | None = None,
    kick: float = 0,
    seed: int = 0,
    starts: int = 8,
    steps: int = 100,
) -> Fit:
    """The values of `parameters` with which a model best matches observations, with 95% intervals.

    A series is fitted by least squares, which takes the population as exact. A panel's answers are noisy and
    rounded, so its mean turn towards what people hear is matched to that of simulated panels, answered in the
    same way. If no conviction changed there was no noise, and its angles are fitted by least squares. It runs
    on the CPU in float64.

    Args:
        model: The population as it was at `t0`, and its coupling, with no batch. Its values of the parameters
            are one of the starts.
        data: A file, DataFrame or dict of arrays `[n]`, with `t` and `r`, or with `t`, `group`, `x` and `y`
            for each group's z = x + iy; a dict of `t` `[T]` and the complex `z_groups` `[T, G]`; or a panel's
            second wave, as a `Population` whose ids match the model's.
        parameters: Any of the coupling's numbers, "matrix", "conviction" (a factor on every ρ) and "kick".
            By default K, and mu if there is one.
        elapsed: The time between the waves of a panel.
        t0: The time, on the clock of the data, at which the model starts.
        columns: The data's own names for columns, as in `{"t": "year"}`.
        sheet: The name or number of the sheet, if `data` is a workbook.
        encoding: That of `data`, if it is a text file whose encoding is not recognised.
        noise: The standard deviation of an observed number in a series; by default it is estimated.
        answer_noise: The same for a panel's answers before they are rounded, in points of the scale: one
            number, or one for x and one for y. By default it is estimated.
        bounds: The range to search for a parameter, as in `{"mu": (-1, 1)}`.
        initial: The first state `[*state_shape]`, as for `simulate`. By default θ = φ.
        kick: The standard deviation of a nudge to the first angles.
        seed: The seed of the kick, of the spread of starts, and of simulated panels.
        starts: How many starts least squares tries together.
        steps: The most steps that each of them takes.

    Returns:
        A `Fit`, with the estimates, their intervals and the fitted model. Any doubt about them is a warning,
        and is kept in its `notes`.

    Example:
        >>> people = sc.Population(rho=1, phi=[0.9, -0.7, 2.0, 3.3])
        >>> t = np.linspace(0.5, 4, 8)
        >>> truth = sc.simulate(sc.AgentModel(people, sc.GlobalCoupling(K=2.6)), 4, times=t)
        >>> guess = sc.AgentModel(people, sc.GlobalCoupling(K=1))
        >>> fit = sc.fit(guess, {"t": t, "r": truth.r}, "K", starts=2)
        >>> round(fit.estimates["K"].item(), 3)
        2.6
    """
    with torch.no_grad():
        model, start = _checked_model(model, initial)
        kick = as_number("kick", kick, at_least=0)
        seed = as_count("seed", seed, at_least=0)
        starts = as_count("starts", starts, at_most=MOST_STARTS)
        steps = as_count("steps", steps)
        if noise is not None:
            noise = as_number("noise", noise, above=0)

        waves = None
        if isinstance(data, Population):
            if elapsed is None:
                raise InputError("A panel needs the time between its waves. Give elapsed.")
            _refuse_coevolution(model)
            _refuse_on_a_panel(t0=t0 or None, columns=columns or None, sheet=sheet, encoding=encoding)
            if noise is not None:
                raise InputError("noise has no effect on a panel. Give answer_noise, in points of the scale.")
            elapsed = as_number("elapsed", elapsed, above=0)
            places = places_in_first(model.population, data)
            observed = read_panel(model.population, data, places, elapsed)
            waves = Waves.matched(model.population, data, places, elapsed)
        else:
            _refuse_keys_of_a_panel(elapsed=elapsed, answer_noise=answer_noise)
            t0 = as_number("t0", t0)
            observed = read_series(data, model.population.group_names, columns or {}, sheet, encoding, t0)

        unknowns = Unknowns(model, parameters, bounds or {}, kick)
        _require_enough_values(observed, unknowns)
        stated = None if waves is None else stated_answering(answer_noise, waves)
        starts_as_answered = start is None and "kick" not in unknowns.names
        if waves is not None and models_answers(waves, stated, starts_as_answered):
            fitter = AnswerFitter(model, waves, unknowns, kick=kick, seed=seed)
            solution = from_answers(fitter.fit(stated, steps), model.population, observed)
        else:
            objective = Objective(model, observed, unknowns, start, kick, seed)
            solution = fit_squares(
                objective, model.population, noise=noise, starts=starts, steps=steps, seed=seed, t0=t0
            )
            if waves is not None:
                solution = from_angles(solution, model, waves, observed, unknowns, is_stated=bool(stated))
        if isinstance(data, Population):
            solution = _with_accounts(solution, model.population, data)
        return _conclude(model, observed, unknowns, solution, steps, elapsed)


def _checked_model(model: Model, initial: Numeric | None) -> tuple[Model, Tensor | None]:
    """A copy of the model to fit, and its first state, or None if that is the usual one."""
    start, batch_shape = checked_start(model, initial)
    if batch_shape:
        raise InputError(f"fit takes one model and start, not a batch {tuple(batch_shape)}. Give one.")
    model.population.require_two_topics(
        "fit", "Choose two, or fit by gradients, with simulate(…, grad=True)."
    )
    model.require_no_noise("fit")
    model = with_tensors(model.frozen(), _plain_copy)
    check_contract(model)
    if initial is None or start is None:
        return model, None
    start = _plain_copy(start)
    if torch.equal(start, model.initial_state()):
        return model, None  # which lets identical agents be merged
    return model, start


def _plain_copy(tensor: Tensor) -> Tensor:
    """On the CPU, without gradients, and in float64 unless it holds whole numbers."""
    dtype = torch.float64 if tensor.is_floating_point() else tensor.dtype
    return tensor.detach().to("cpu", dtype, copy=True)


def _refuse_coevolution(model: Model) -> None:
    """A panel's people are simulated from opinions that they may have had, and keep their convictions."""
    for variable in variables_of(model).values():
        if variable.value.relaxes:
            raise InputError(
                f"A panel is fitted with fixed {variable.name}. Leave them out, or fit a series."
            )


def _refuse_on_a_panel(**given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise InputError(f"{name} has no effect on a panel. Leave it out.")


def _refuse_keys_of_a_panel(**given: Any) -> None:
    fix = advice(
        python="For a panel, read the second wave with read_survey, as you did the first, and give that.",
        command="For a panel, add elapsed=TIME.",
    )
    for name, value in given.items():
        if value is not None:
            raise InputError(
                f"{name} is for a panel, but these data are taken as a series of times. {fix} "
                f"For a series, leave {name} out."
            )


def _with_accounts(solution: Solution, first: Population, second: Population) -> Solution:
    compared_ids = solution.table["id"].to_numpy()
    accounts = (
        WaveAccount.of("first", first, second, compared_ids),
        WaveAccount.of("second", second, first, compared_ids),
    )
    return replace(solution, waves=accounts, notes=[*doubts_on_reading(*accounts), *solution.notes])


def _require_enough_values(observed: Observations, unknowns: Unknowns) -> None:
    least = len(unknowns) + _SPARE_VALUES
    if len(observed) < least:
        raise InputError(
            f"There are too few points: {len(observed)}, to fit {', '.join(unknowns.labels[:4])}. "
            f"Give at least {least}, or fit fewer parameters."
        )


def _conclude(
    model: Model,
    observed: Observations,
    unknowns: Unknowns,
    solution: Solution,
    steps: int,
    elapsed: float | None,
) -> Fit:
    """The result, with every doubt about it in its notes. All are warned of."""
    undetermined = _undetermined(unknowns, solution.u, solution.ends, solution.has_rival)
    at_edge = _labels_where(unknowns, unknowns.at_edge(solution.u))

    notes = list(solution.notes)
    if not solution.converged:
        notes.append(
            f"The fit did not converge, with steps={steps}. This is its best result, and its intervals "
            "are unreliable. Raise steps or starts, or fit fewer parameters."
        )
    if solution.fault:
        notes.append(
            f"The model fits badly: {solution.fault}. Do not rely on the estimates or their intervals."
        )
    if at_edge:
        notes.append(f"{at_edge[0]} ended at a limit of the search. See bounds.")
    if undetermined:
        notes.append(ambiguity(undetermined, observed))
    for note in notes:
        warn(note)

    estimates = unknowns.named_values(solution.u)
    return Fit(
        estimates=estimates,
        intervals=unknowns.named_values(solution.ends),
        model=with_values(model, estimates),
        table=solution.table,
        rms=solution.rms,
        converged=solution.converged,
        fits_well=solution.fault is None,
        undetermined=undetermined,
        notes=notes,
        findings=solution.findings,
        assumptions=solution.assumptions,
        answer_noise=solution.answer_noise,
        waves=solution.waves,
        elapsed=elapsed,
        _labels=unknowns.labels,
        _curves=solution.curves,
        _questions=solution.questions,
    )


def _undetermined(unknowns: Unknowns, u: Tensor, ends: Tensor, has_rival: Tensor) -> list[str]:
    """Those with a second minimum, or with an interval that is wider than both the estimate and its unit."""
    low, high = unknowns.values(ends)
    size = torch.maximum(unknowns.values(u).abs(), unknowns.unit)
    return _labels_where(unknowns, has_rival | (high - low > size))


def _labels_where(unknowns: Unknowns, chosen: Tensor) -> list[str]:
    return [label for label, is_chosen in zip(unknowns.labels, chosen, strict=True) if is_chosen]
