"""The same estimates for each value of a column, such as each year or party."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pandas import DataFrame
from xarray import Dataset

from sctorch.core.progress import progress, reporting_to, share_of
from sctorch.errors import InputError, advice, quiet, warn
from sctorch.population import Population
from sctorch.population.alike import FEWEST_PER_TOPIC, warn_of_alike_topics, warn_of_narrow_axis
from sctorch.population.record import Categories
from sctorch.readers.non_answers import are_abbreviations, is_non_answer
from sctorch.surveys.bootstrap import FEW_DEGREES, FEW_PEOPLE, Estimates, estimate
from sctorch.surveys.resampling import Strata
from sctorch.surveys.sample import Sample, angle_between, components, directions
from sctorch.surveys.spectrum import Spectrum
from sctorch.surveys.summary import Numbers, Part, Topic
from sctorch.surveys.symmetry import is_by_chance
from sctorch.surveys.wording import direction_in_words, group_labels, record_of, some_of

MOST_VALUES = 100
_FEWEST_PEOPLE = 10  # with fewer, a number would say more of chance than of them
ESTIMATES = ("r0", "K_c", "axis", "K_half")
_WITHOUT_INTERVALS = ("K_half_by_jump", "jump_share", "psi_half", "other_side_share")
# The same for more than two topics, where the axis is no single number.
ESTIMATES_FOR_MORE = ("r0", "K_c", "K_half")
_WITHOUT_INTERVALS_FOR_MORE = (
    "K_half_by_jump",
    "jump_share",
    "other_side_share",
    "axis_doubt",
    "n_tied",
    "may_be_balanced",
)


def numbers_of(estimates: Estimates, sample: Sample, topics: Sequence[Topic]) -> Numbers:
    # With one question, a side is an end of its scale: which way consensus leaves that line is chance.
    has_one_question = len(topics) == 1
    numbers = Numbers(
        n_used=len(sample),
        r0=estimates.r0.value,
        r0_interval=estimates.r0.interval,
        K_c=estimates.K_c.value,
        K_c_interval=estimates.K_c.interval,
        axis=estimates.axis.value,
        axis_interval=estimates.axis.interval,
        K_half=estimates.K_half.value,
        K_half_interval=estimates.K_half.interval,
        K_half_by_jump=estimates.by_jump,
        jump_share=estimates.jump_share,
        leaning=direction_in_words(topics, estimates.z_half),
        other_side_share=estimates.reversed_shares[0] if has_one_question else estimates.other_side_share,
        side_by_chance=is_by_chance(sample, estimates.z_half, len(topics)),
    )
    if estimates.spectrum is None:
        return replace(numbers, psi_half=cmath.phase(estimates.z_half))
    return _with_spectrum(numbers, estimates.spectrum, estimates.z_half)


def _with_spectrum(numbers: Numbers, spectrum: Spectrum, mean_half: np.ndarray) -> Numbers:
    angle = angle_between(spectrum.axes[0], mean_half)
    return replace(
        numbers,
        axis=spectrum.axes[0].tolist(),
        axis_interval=[loading.interval for loading in spectrum.loadings],
        axis_doubt=spectrum.doubt,
        n_tied=spectrum.n_tied,
        spectrum=spectrum.values.tolist(),
        spectrum_K=spectrum.K.tolist(),
        spectrum_axes=spectrum.axes.tolist(),
        direction_half=directions(mean_half).tolist(),
        angle_from_axis=min(angle, math.pi - angle),
        may_be_balanced=spectrum.may_be_balanced,
    )


def column_of(population: Population, by: str) -> Categories:
    """The column of groups, which is also called "group", or one that was kept."""
    record = record_of(population)
    columns = dict(record.kept)
    group_column = record.columns.get("group")
    if group_column or len(population.group_names) > 1:
        groups = Categories(group_labels(population), population.group.cpu().numpy(), record.group_title)
        if group_column and (record.group_words or group_column not in columns):
            # A kept copy is in the order of its codes, but may lack these words.
            columns[group_column] = groups
        columns.setdefault("group", groups)
    if by not in columns:
        known = f"It has {some_of(list(columns))}. " if columns else ""
        fix = (
            f"Read the survey with keep=[{by!r}]."
            if population.survey
            else "Give it groups, and use by='group'."
        )
        raise InputError(f"by={by!r} is not a column that the population has. {known}{fix}")

    column = columns[by]
    if len(column.names) > MOST_VALUES:
        fix = advice(python="merge= or where= of read_survey", command="population.merge or population.where")
        raise InputError(
            f"by={by!r} has {len(column.names):,} values, and the limit is {MOST_VALUES}. "
            f"Name a coarser column, or make them fewer with {fix}."
        )
    if not (column.index >= 0).any():
        raise InputError(f"by={by!r} is empty for everyone who was counted. Name another column.")
    return column


def parts_of(
    sample: Sample, by: str, column: Categories, topics: Sequence[Topic], resamples: int, seed: int
) -> list[Part]:
    """Each is what the same seed gives for those respondents alone."""
    parts = []
    n_values = len(column.names)
    with progress(f"each value of {by}") as report:
        for place, value in enumerate(column.names):
            with reporting_to(share_of(report, place / n_values, (place + 1) / n_values)):
                parts.append(_part(value, sample.chosen(column.index == place), topics, resamples, seed))
    _warn_of_parts(by, parts, sample.topics)
    return parts


def _part(value: object, sample: Sample, topics: Sequence[Topic], resamples: int, seed: int) -> Part:
    if not sample.weight.any():
        return Part(value=value, n_used=len(sample), note="Nobody was counted, so there is no estimate.")
    if len(sample) < _FEWEST_PEOPLE:
        note = f"With fewer than {_FEWEST_PEOPLE} people, there is no estimate."
        return Part(value=value, n_used=len(sample), note=note)
    with quiet() as notes:
        warn_of_size(sample)
        warn_of_alike(sample, topics)
        numbers = numbers_of(estimate(sample, resamples, seed), sample, topics)
    return Part(value=value, note=" ".join(notes), **vars(numbers))


def warn_of_alike(sample: Sample, topics: Sequence[Topic]) -> list[str]:
    """Gives the names of any topics that make K_c describe the questionnaire."""
    answers = (components(sample.anchor), sample.weight, [topic.name for topic in topics])
    return warn_of_alike_topics(*answers) or warn_of_narrow_axis(*answers)


def warn_of_size(sample: Sample) -> None:
    if sample.topics > 2 and np.count_nonzero(~sample.is_neutral) < FEWEST_PER_TOPIC * sample.topics:
        warn(
            f"With fewer than {FEWEST_PER_TOPIC} respondents for each topic, the axis is a matter of chance."
        )
    if len(sample) < FEW_PEOPLE:
        warn(f"With fewer than {FEW_PEOPLE} respondents, the intervals are not to be trusted.")
    if sample.design is None:
        return
    degrees = Strata.of(sample.design).degrees_of_freedom
    if degrees == 0:
        warn("They all lie in one cluster, so there are no intervals.")
    elif degrees < FEW_DEGREES:
        warn(f"With so few clusters (degrees of freedom: {degrees}), the intervals are rough.")


def _warn_of_parts(by: str, parts: list[Part], n_topics: int) -> None:
    fix = advice(python="exclude= or merge= of read_survey", command="population.exclude or population.merge")
    non_answers = [part.value for part in parts if part.n_used and is_non_answer(str(part.value))]
    if non_answers and not are_abbreviations(str(part.value) for part in parts):
        warn(f"Some values of by={by} look like non-answers: {some_of(non_answers)}. Consider {fix}.")
    noted = [part.value for part in parts if part.note]
    if noted:
        alike = ", or answers too alike," if n_topics > 2 else ""
        warn(
            f"Some values of by={by} have too few people or clusters{alike} for sound estimates: "
            f"{some_of(noted)}. Each has a note that says how it was treated."
        )


def parts_dataset(parts: Sequence[Part], topics: Sequence[Topic]) -> Dataset:
    """Over the dimension `by`. A flag is 0 or 1, so that it can be NaN too."""
    estimates, without_intervals = _columns_for(topics)
    data = Dataset(coords={"by": [part.value for part in parts], "bound": ["low", "high"]})
    if data["by"].dtype.kind not in "iuf":
        data["by"] = [str(part.value) for part in parts]
    data["n_used"] = ("by", [part.n_used for part in parts])
    for name in (*estimates, *without_intervals):
        data[name] = ("by", np.array([getattr(part, name) for part in parts], float))
    for name in estimates:
        data[f"{name}_interval"] = (("by", "bound"), [getattr(part, f"{name}_interval") for part in parts])
    if len(topics) > 2:
        data["axis"] = (("by", "topic"), _loadings(parts, topics))
        intervals = [np.broadcast_to(part.axis_interval, (len(topics), 2)) for part in parts]
        data["axis_interval"] = (("by", "topic", "bound"), np.array(intervals))
    return data


def numbers_frame(rows: Sequence[Numbers], topics: Sequence[Topic]) -> DataFrame:
    """With two columns for each interval and, for more than two topics, one for each loading of the axis."""
    estimates, without_intervals = _columns_for(topics)
    columns: dict[str, Any] = {"n_used": [row.n_used for row in rows]}
    for name in estimates:
        columns[name] = [getattr(row, name) for row in rows]
        for end, bound in enumerate(("low", "high")):
            columns[f"{name}_{bound}"] = [getattr(row, f"{name}_interval")[end] for row in rows]
    for name in (*without_intervals, "leaning"):
        columns[name] = [getattr(row, name) for row in rows]
    if len(topics) > 2:
        for topic, loadings in zip(topics, _loadings(rows, topics).T, strict=True):
            columns[f"loading_{topic.name}"] = loadings
    return DataFrame(columns)


def _columns_for(topics: Sequence[Topic]) -> tuple[Sequence[str], Sequence[str]]:
    """The names that are one number each: those with intervals, and those without."""
    if len(topics) > 2:
        return ESTIMATES_FOR_MORE, _WITHOUT_INTERVALS_FOR_MORE
    return ESTIMATES, _WITHOUT_INTERVALS


def _loadings(rows: Sequence[Numbers], topics: Sequence[Topic]) -> np.ndarray:
    """`[rows, D]`. A row without estimates has a single NaN for its axis."""
    return np.array([np.broadcast_to(row.axis, len(topics)) for row in rows])
