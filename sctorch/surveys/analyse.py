"""From a population to all that its report says."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sctorch.core.arguments import as_array, as_count, as_number, as_real
from sctorch.errors import InputError, advice, overheard, warn
from sctorch.population import Population
from sctorch.population.phrases import brief, leaning, leaning_among
from sctorch.population.record import AT_THE_MIDPOINT, Categories
from sctorch.steady.quasistatic import LEAST_JUMP
from sctorch.surveys.bootstrap import Estimates, design_effects, estimate
from sctorch.surveys.curves import alignment, group_map, last_mean, speeds, steady_curves
from sctorch.surveys.findings import Findings
from sctorch.surveys.intervals import widening
from sctorch.surveys.parts import (
    MOST_VALUES,
    column_of,
    numbers_of,
    parts_dataset,
    parts_of,
    warn_of_alike,
    warn_of_size,
)
from sctorch.surveys.resampling import Strata
from sctorch.surveys.sample import Sample, directions, lengths
from sctorch.surveys.spaces import space_of
from sctorch.surveys.summary import Group, MapRow, Midpoint, Part, SampleDesign, Timing, Topic
from sctorch.surveys.symmetry import is_by_chance
from sctorch.surveys.wording import direction_in_words, group_labels, record_of, topics_of
from sctorch.theory.ensemble import BALANCED_BELOW

USUAL_K = tuple(np.linspace(0, 3, 151).tolist())  # as conf/experiment/survey.yaml has it
_MOST_RESAMPLES = 10**6
_MOST_MAPPED_GROUPS = 20
_MOST_MAP_POINTS = 4_000_000
_ON_THE_EDGE = 1e-6  # an estimate may miss an interval of no width by the solver's own error


def analyse_survey(
    population: Population,
    resamples: int = 1000,
    seed: int = 0,
    *,
    by: str | int | None = None,
    K: ArrayLike | None = None,
    mu: ArrayLike | None = None,
    t_end: float = 50,
) -> Findings:
    """How polarised some respondents are, and what coupling would bring them to consensus.

    r0 is their consensus today, and K_half the least K at which r reaches (1 + r0)/2 as K rises slowly. The
    95% intervals come from a bootstrap, which follows the `strata` and `cluster` given to `read_survey`.

    For more than two topics, `axis` is the combination of the questions that gives way first, as a unit
    vector, and `spectrum` has the eigenvalues of E[nnᵀ/ρ]. Topics that are so alike that K_c describes the
    questionnaire draw an `AlikeItemsWarning`.

    Args:
        population: The respondents. Any single population will do.
        resamples: The number of bootstrap resamples, from 2 to a million.
        seed: Fixes them.
        by: A column with at most 100 values, each of which gets the estimates too. It is the column of
            groups, which is also called "group", or one that `read_survey` was told to `keep`.
        K: The rising couplings of the curves and the map; by default 151 from 0 to 3. For more than two
            topics, they go on to twice the mean conviction if that is higher.
        mu: The rising rows of the K × μ map, which is made for 2 to 20 groups; by default 21 from 0 to 1.
        t_end: How long to wait when timing consensus.

    Returns:
        The findings, with an attribute for each name in the summary.json of `experiment=survey`. `data` has
        the curves, `to_frame()` gives the estimates as a table, `respondents()` each person's opinions at
        K_half, and `to_html(path)` writes the report.

    Example:
        >>> camps = sc.Population.from_opinions(x=[1, 1, -1] * 40, y=[0.5, -0.5, 0] * 40)
        >>> found = sc.analyse_survey(camps, resamples=100)
        >>> round(found.r0, 3), found.r0_interval[0] < found.r0
        (0.263, True)
    """
    resamples = as_count("resamples", resamples, at_least=2, at_most=_MOST_RESAMPLES)
    seed = as_count("seed", seed, at_least=0)
    t_end = as_number("t_end", t_end, above=0)
    sample = _checked_sample(population)
    couplings = _rising("K", _default_couplings(sample) if K is None else K)
    rows = _rows_of_the_map(population, len(couplings), mu)
    column = None if by is None else column_of(population, str(by))

    def analysis() -> Findings:
        found = _of_everyone(population, sample, resamples, seed, couplings, rows, t_end)
        if column is None:
            return found
        parts = parts_of(sample, str(by), column, found.questions, resamples, seed)
        return _with_parts(found, str(by), column, parts)

    return with_caveats(analysis)


def with_caveats(analysis: Callable[[], Findings]) -> Findings:
    """The findings, with the warnings that came up. Whoever gets only the page must see them too."""
    with overheard() as caveats:
        found = analysis()
    return replace(found, caveats=list(dict.fromkeys([*found.caveats, *caveats])))


# The arguments.


def _checked_sample(population: Population) -> Sample:
    if not isinstance(population, Population):
        raise InputError(
            f"population is a {type(population).__name__}. Give what sc.read_survey returns, or a Population."
        )
    if population.batch_shape:
        raise InputError(
            f"The population is a batch of shape {tuple(population.batch_shape)}. Analyse one at a time."
        )
    sample = Sample.of(population)
    if not sample.weight[~sample.is_neutral].any():
        raise InputError("Everyone is at the midpoint, so opinion has no direction. Check the scales.")
    if sample.design is not None and Strata.of(sample.design).degrees_of_freedom == 0:
        raise InputError(
            "All the respondents lie in one cluster, which cannot show how much samples differ. "
            f"Check {advice(python='cluster=', command='population.cluster')}, or leave it out."
        )
    return sample


def _default_couplings(sample: Sample) -> np.ndarray:
    """Each further topic adds to everyone's conviction, and so to the coupling that overcomes it."""
    if sample.topics == 2:
        return np.array(USUAL_K)
    highest = max(USUAL_K[-1], math.ceil(2 * sample.weight @ lengths(sample.anchor)))
    return np.linspace(0, highest, len(USUAL_K))


def _rising(name: str, values: ArrayLike) -> np.ndarray:
    numbers = as_array(as_real(name, values))  # type: ignore[arg-type]
    if numbers.ndim != 1 or len(numbers) < 2 or (np.diff(numbers) <= 0).any():
        example = advice(python="np.linspace(0, 1, 51)", command="0:1:51")
        raise InputError(f"{name} must rise through several values, as in {name}={example}.")
    if numbers[0] < 0:
        raise InputError(f"{name} cannot be negative in this report. Start its range at 0.")
    return numbers


def is_mapped(population: Population) -> bool:
    """Whether its report has a K × μ map."""
    return population.topics == 2 and 1 < len(population.group_names) <= _MOST_MAPPED_GROUPS


def _rows_of_the_map(population: Population, n_couplings: int, mu: ArrayLike | None) -> np.ndarray | None:
    """The values of μ, or None if there is to be no map."""
    if not is_mapped(population):
        if mu is None:
            return None
        if population.topics > 2:
            raise InputError("mu has no effect, as the K × μ map is made for two topics only. Remove it.")
        fix = advice(python="give the population groups", command="set population.group")
        raise InputError(f"mu has no effect without 2 to {_MOST_MAPPED_GROUPS} groups. Remove it, or {fix}.")
    rows = _rising("mu", np.linspace(0, 1, 21) if mu is None else mu)
    if n_couplings * len(rows) > _MOST_MAP_POINTS:
        raise InputError(
            f"The limit of the K × μ map is {_MOST_MAP_POINTS:,} points. Use fewer values of K or mu."
        )
    return rows


# The findings.


def _of_everyone(
    population: Population,
    sample: Sample,
    resamples: int,
    seed: int,
    K: np.ndarray,
    mu: np.ndarray | None,
    t_end: float,
) -> Findings:
    record = record_of(population)
    topics = topics_of(record.questions)
    _warn_of_the_sample(population, sample)
    alike = warn_of_alike(sample, topics)
    estimates = estimate(sample, resamples, seed)
    _warn_of_the_estimates(estimates, highest_K=K[-1])
    r0 = estimates.r0.value
    r_halfway = (1 + r0) / 2

    data, jumps, z_half = steady_curves(sample, K, topics, estimates.K_half.value, estimates.z_half)
    estimates = replace(estimates, z_half=z_half)
    times: list[Timing] = []
    if estimates.K_half.value > 0:
        in_time, times = speeds(population, r0, estimates.K_half.value, t_end, seed)
        data = data.merge(in_time)
    map_rows: list[MapRow] = []
    if mu is not None:
        mapped, map_rows = group_map(sample, population.group.cpu().numpy(), K, mu, r_halfway)
        data = data.assign(mapped.data_vars)
    if any(np.isnan(data[name]).any() for name in ("r", "r_down", "map_r") if name in data):
        warn("No steady state was found at some couplings. The pictures are blank there.")

    # Those without conviction leave a gap at K = 0 alone, since nothing turns them back.
    gap = abs(data["r_down"] - data["r"]).values[K > 0]
    found = Findings(
        **vars(numbers_of(estimates, sample, topics)),
        x=topics[0].name,
        y=topics[1].name if len(topics) > 1 else None,
        questions=topics,
        source=record.source_title or record.source,
        columns=dict(record.columns),
        filters=list(record.filters),
        n_read=len(sample) + sum(population.dropped.values()),
        dropped=dict(population.dropped),
        n_effective=float(1 / (sample.weight @ sample.weight)),
        midpoint=_midpoint(population, sample, r0),
        caveats=list(record.caveats),
        resamples=resamples,
        seed=seed,
        design=_design(sample, estimates, resamples, seed),
        reversed_shares=list(estimates.reversed_shares[: len(topics)]),
        alignment=alignment(sample) if sample.topics == 2 else math.nan,
        group_wording=brief(record.group_title or record.columns.get("group", "Group")),
        groups=_groups(population, sample, topics),
        r_halfway=r_halfway,
        r_half=float(lengths(estimates.z_half)),
        axis_leaning=_axis_leaning(estimates, topics),
        K_range=[float(K[0]), float(K[-1])],
        last_leaning=direction_in_words(topics, last_mean(data)),
        last_side_by_chance=is_by_chance(sample, last_mean(data), len(topics)),
        jumps=jumps,
        has_hysteresis=bool((gap > LEAST_JUMP).any()),
        t_end=t_end,
        times=times,
        has_kick=space_of(sample).is_symmetric(),
        map_rows=map_rows,
        by_column=None,
        by_wording="",
        by=[],
        n_without_by=0,
        pairs=[],
        other_items=[],
        data=data,
        people=population,
    )
    return found if sample.topics == 2 else _for_more_topics(found, alike)


def _for_more_topics(found: Findings, alike: list[str]) -> Findings:
    data = found.data.assign(
        spectrum=("combination", found.spectrum),
        spectrum_K=("combination", found.spectrum_K),
        spectrum_axes=(("combination", "topic"), found.spectrum_axes),
    )
    return replace(
        found,
        x=None,
        y=None,
        topics=[topic.name for topic in found.questions],
        alike_topics=alike,
        last_direction=directions(last_mean(data)).tolist(),
        data=data,
    )


def _with_parts(found: Findings, by: str, column: Categories, parts: list[Part]) -> Findings:
    return replace(
        found,
        by_column=by,
        by_wording=brief(column.title or by),
        by=parts,
        n_without_by=int((column.index < 0).sum()),
        data=found.data.merge(parts_dataset(parts, found.questions)),
    )


def _midpoint(population: Population, sample: Sample, r0: float) -> Midpoint:
    kept = sample.is_neutral
    share = float(sample.weight[kept].sum())
    n_dropped = sum(population.dropped.get(reason, 0) for reason in AT_THE_MIDPOINT.values())
    return Midpoint(n_dropped, int(kept.sum()), share, r_above_0=r0 + share)


def _design(sample: Sample, estimates: Estimates, resamples: int, seed: int) -> SampleDesign | None:
    if sample.design is None:
        return None
    strata = Strata.of(sample.design)
    r0_effect, K_half_effect = design_effects(sample, estimates, resamples, seed)
    return SampleDesign(
        n_strata=strata.n_listed,
        n_clusters=int(strata.n_drawn.sum()),
        n_lonely_strata=strata.n_lonely,
        degrees_of_freedom=strata.degrees_of_freedom,
        widening=widening(strata.degrees_of_freedom),
        r0_effect=r0_effect,
        K_half_effect=K_half_effect,
    )


def _groups(population: Population, sample: Sample, topics: Sequence[Topic]) -> list[Group]:
    if not 1 < len(population.group_names) <= MOST_VALUES:
        return []
    place = population.group.cpu().numpy()
    groups = []
    for index, name in enumerate(group_labels(population)):
        own = sample.chosen(place == index)
        share = float(own.weight.sum())
        mean = own.weight @ directions(own.anchor) / (share or 1)
        r0 = float(lengths(mean)) if share else math.nan
        groups.append(Group(name, len(own), share, r0, direction_in_words(topics, mean)))
    return groups


def _axis_leaning(estimates: Estimates, topics: Sequence[Topic]) -> str:
    """The end of the axis that is nearer to the consensus; or, for more topics, that which `axis` gives."""
    if estimates.spectrum is not None:
        return leaning_among(topics, estimates.spectrum.axes[0].tolist(), with_loadings=True)
    if math.isnan(estimates.axis.value):
        return ""
    end = cmath.rect(1, estimates.axis.value)
    return leaning(topics, end * math.copysign(1, (estimates.z_half / end).real))


def _warn_of_the_sample(population: Population, sample: Sample) -> None:
    warn_of_size(sample)
    if population.limit_of:
        warn("These agents stand for a distribution, and are no sample. The intervals have no meaning.")
    ungrouped = population.dropped.get("no group")
    if ungrouped:
        key = advice(python="group=", command="population.group")
        warn(f"All results leave out the {ungrouped:,} who have no group. Without {key} they count.")
    n_groups = len(population.group_names)
    if n_groups > _MOST_MAPPED_GROUPS and population.topics == 2:
        warn(f"There are {n_groups:,} groups, and the K × μ map takes {_MOST_MAPPED_GROUPS}. Merge some.")
    if sample.design is not None:
        n_lonely = Strata.of(sample.design).n_lonely
        if n_lonely == 1:
            warn(
                "One stratum has a single cluster. It joins the smallest other, which errs on the safe side."
            )
        elif n_lonely:
            warn(f"{n_lonely:,} strata have one cluster each. They are pooled, which errs on the safe side.")


def _warn_of_the_estimates(estimates: Estimates, highest_K: float) -> None:
    if estimates.r0.value < BALANCED_BELOW:
        warn("Opinions cancel exactly, so chance decides which way consensus goes. One way is shown.")
    for name, each in {"K_c": estimates.K_c, "K_half": estimates.K_half}.items():
        if not each.low - _ON_THE_EDGE <= each.value <= each.high + _ON_THE_EDGE:
            warn(f"{name} lies outside its own interval: a slightly different sample would change it a lot.")
    if estimates.K_half.value > highest_K:
        warn(f"K_half lies beyond the curves, which end at K = {highest_K:g}. Widen the range of K.")
