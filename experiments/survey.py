"""From a survey to a report: how polarised people are, and what would bring them to consensus."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

import sctorch as sc
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError, quiet, warn
from sctorch.experiments.phase_diagram import rising
from sctorch.experiments.survey_page import draw, interval, manner, write
from sctorch.report import Report, text_table
from sctorch.surveys.bootstrap import estimate
from sctorch.surveys.findings import Findings, curves, group_map, speeds
from sctorch.surveys.pairs import question, rank_pairs
from sctorch.surveys.plan import Survey
from sctorch.theory.ensemble import BALANCED_BELOW

MOST_MAPPED_GROUPS, FEW_PEOPLE = 20, 30
MOST_RESAMPLES, MOST_MAP_POINTS = 10**6, 4 * 10**6


@dataclass(frozen=True)
class Options:
    resamples: Annotated[int, v.whole(2, MOST_RESAMPLES)]


def run(setup: Setup) -> Report:
    try:
        with quiet() as caveats:  # whoever gets only the page must see them too
            found = find(setup)
    finally:  # a warning may explain an error
        for caveat in caveats:
            warn(caveat)
    figures, best = draw(found), found.estimates
    named = {name: getattr(best, name) for name in ("r0", "K_c", "axis", "K_half")}
    summary: dict[str, Any] = {"x": found.x.name, "y": found.y.name, "resamples": found.resamples}
    for name, each in named.items():
        summary |= {name: each.value, f"{name}_interval": [each.low, each.high]}
    summary |= {"K_half_by_jump": best.by_jump, "jump_share": best.jump_share}
    lines = [f"{name} = {each.value:.6g}, 95% interval {interval(each)}" for name, each in named.items()]
    lines.append(f"As K rises, r passes halfway to consensus {manner(best)}.")
    if found.pairs:
        summary["pairs"] = [pair.summary() for pair in found.pairs]
        rows = [(pair.x, pair.y, pair.n_used, pair.K_half.value) for pair in found.pairs]
        lines += text_table(("x", "y", "n_used", "K_half"), rows)
    return Report(
        summary=summary,
        reasons=dict.fromkeys(("axis", "axis_interval"), "all directions turn unstable at once"),
        data=found.data,
        table=found.data[["r", "psi", "r_down"]].to_dataframe().reset_index(),
        figures=figures,
        files={"report.html": write(found, figures, caveats)},
        lines=[*lines, "Open report.html in a browser."],
    )


def find(setup: Setup) -> Findings:
    plan, settings, resamples = setup.population_plan, setup.settings, setup.options(Options).resamples
    if not isinstance(plan, Survey):
        raise InputError("experiment=survey needs respondents to resample. Use population=survey.")
    K, mu = rising("K", settings.K), rising("mu", settings.mu)
    if K[0] < 0 or mu[0] < 0:
        raise InputError("K and mu cannot be negative in this report. Start their ranges at 0.")
    people: sc.Population = setup.population
    groups = len(people.group_names)
    mapped = 1 < groups <= MOST_MAPPED_GROUPS
    if "mu" in setup.config.given and not mapped:
        raise InputError(
            f"mu has no effect without 2 to {MOST_MAPPED_GROUPS} groups. Remove it, or set population.group."
        )
    if mapped and len(K) * len(mu) > MOST_MAP_POINTS:
        raise InputError(
            f"The limit of the K × μ map is {MOST_MAP_POINTS:,} points. Use fewer values of K or mu."
        )
    if len(people) < FEW_PEOPLE:
        warn(f"With fewer than {FEW_PEOPLE} respondents, the intervals are not to be trusted.")
    if ungrouped := people.dropped.get("no group"):
        warn(
            f"All results leave out the {ungrouped:,} who have no group. Without population.group they count."
        )
    estimates = estimate(people, resamples, settings.seed)
    if estimates.r0.value < BALANCED_BELOW:
        warn("Opinions cancel exactly, so chance decides which way consensus goes. One way is shown.")
    for name, each in {"K_c": estimates.K_c, "K_half": estimates.K_half}.items():
        if not each.low - 1e-6 <= each.value <= each.high + 1e-6:
            warn(f"{name} lies outside its own interval: a slightly different sample would change it a lot.")
    if estimates.K_half.value > K[-1]:
        warn(f"K_half lies beyond the curves, which end at K = {K[-1]:g}. Widen the range of K.")
    data, up, down = curves(people, K)
    if estimates.K_half.value > 0:
        data = data.merge(speeds(people, estimates, settings.t_end, settings.seed))
    if mapped:
        data = data.assign(group_map(people, K, mu).data_vars)
    elif groups > 1:
        warn(f"There are {groups:,} groups, and the K × μ map takes {MOST_MAPPED_GROUPS}. Merge some.")
    if any(np.isnan(data[name]).any() for name in ("r", "r_down", "map_r") if name in data):
        warn("No steady state was found at some couplings. The pictures are blank there.")
    x, y = (
        question(plan, plan.arguments[axis]).worded(*own)
        for axis, own in zip("xy", people._wording, strict=True)
    )
    pairs = rank_pairs(plan, resamples, settings.seed) if len(plan.items) > 1 else []
    return Findings(plan, people, x, y, resamples, settings.seed, estimates, data, up, down, pairs)
