"""What a command's survey says about consensus."""

import numpy as np

import sctorch as sc
from sctorch.analysis.samples import rising
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, warn
from sctorch.surveys.bootstrap import Estimates, estimate
from sctorch.surveys.findings import Findings, curves, group_map, speeds
from sctorch.surveys.pairs import question, rank_pairs
from sctorch.surveys.plan import Survey
from sctorch.theory.ensemble import BALANCED_BELOW

_MOST_MAPPED_GROUPS = 20
_MOST_MAP_POINTS = 4_000_000
_FEW_PEOPLE = 30
_ON_THE_EDGE = 1e-6  # an estimate may miss an interval of no width by the solver's own error


def survey_findings(setup: Setup, resamples: int) -> Findings:
    """How polarised the respondents are, and what would bring them to consensus.

    Args:
        setup: A command with `population=survey`, and rising ranges of K and mu.
        resamples: The number of bootstrap resamples behind each interval.

    Returns:
        The findings. `data` has the curves and the map, and `summary()` the estimates and intervals.
    """
    plan = setup.population_plan
    settings = setup.settings
    if not isinstance(plan, Survey):
        raise InputError("experiment=survey needs respondents to resample. Use population=survey.")
    K = rising("K", settings.K)
    mu = rising("mu", settings.mu)
    if K[0] < 0 or mu[0] < 0:
        raise InputError("K and mu cannot be negative in this report. Start their ranges at 0.")
    people = setup.population
    n_groups = len(people.group_names)
    is_mapped = 1 < n_groups <= _MOST_MAPPED_GROUPS
    if "mu" in setup.given and not is_mapped:
        raise InputError(
            f"mu has no effect without 2 to {_MOST_MAPPED_GROUPS} groups. Remove it, or set population.group."
        )
    if is_mapped and len(K) * len(mu) > _MOST_MAP_POINTS:
        raise InputError(
            f"The limit of the K × μ map is {_MOST_MAP_POINTS:,} points. Use fewer values of K or mu."
        )

    _warn_of_the_sample(people)
    estimates = estimate(people, resamples, settings.seed)
    _warn_of_the_estimates(estimates, highest_K=K[-1])

    data, up, down = curves(people, K)
    if estimates.K_half.value > 0:
        data = data.merge(speeds(people, estimates, settings.t_end, settings.seed))
    if is_mapped:
        data = data.assign(group_map(people, K, mu).data_vars)
    elif n_groups > 1:
        warn(f"There are {n_groups:,} groups, and the K × μ map takes {_MOST_MAPPED_GROUPS}. Merge some.")
    if any(np.isnan(data[name]).any() for name in ("r", "r_down", "map_r") if name in data):
        warn("No steady state was found at some couplings. The pictures are blank there.")

    assert people.survey is not None
    x_item, y_item = (each.items[0] for each in people.survey.questions)
    x_wording = x_item.title, x_item.low, x_item.high
    y_wording = y_item.title, y_item.low, y_item.high
    x = question(plan, plan.arguments["x"]).worded(*x_wording)
    y = question(plan, plan.arguments["y"]).worded(*y_wording)
    pairs = rank_pairs(plan, resamples, settings.seed) if len(plan.items) > 1 else []
    return Findings(plan, people, x, y, resamples, settings.seed, estimates, data, up, down, pairs)


def _warn_of_the_sample(people: sc.Population) -> None:
    if len(people) < _FEW_PEOPLE:
        warn(f"With fewer than {_FEW_PEOPLE} respondents, the intervals are not to be trusted.")
    ungrouped = people.dropped.get("no group")
    if ungrouped:
        warn(
            f"All results leave out the {ungrouped:,} who have no group. Without population.group they count."
        )


def _warn_of_the_estimates(estimates: Estimates, highest_K: float) -> None:
    if estimates.r0.value < BALANCED_BELOW:
        warn("Opinions cancel exactly, so chance decides which way consensus goes. One way is shown.")
    for name, each in {"K_c": estimates.K_c, "K_half": estimates.K_half}.items():
        if not each.low - _ON_THE_EDGE <= each.value <= each.high + _ON_THE_EDGE:
            warn(f"{name} lies outside its own interval: a slightly different sample would change it a lot.")
    if estimates.K_half.value > highest_K:
        warn(f"K_half lies beyond the curves, which end at K = {highest_K:g}. Widen the range of K.")
