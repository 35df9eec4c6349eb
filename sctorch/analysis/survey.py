"""What a command's survey says about consensus."""

import numpy as np

from sctorch.cli.setup import Setup
from sctorch.errors import InputError
from sctorch.surveys.analyse import USUAL_K, analyse_survey, is_mapped, with_caveats
from sctorch.surveys.findings import Findings
from sctorch.surveys.pairs import with_pairs
from sctorch.surveys.plan import Survey


def survey_findings(setup: Setup, resamples: int, by: str | None = None) -> Findings:
    """`sc.analyse_survey` for a command, with the ranking of `population.items`.

    Args:
        setup: A command with `population=survey`, and rising ranges of K and mu.
        resamples: The number of bootstrap resamples behind each interval.
        by: A column, each value of which gets the estimates too: the key `by`, or one that is kept.

    Returns:
        The findings. `data` has the curves and the map, and `summary()` the estimates and intervals.
    """
    plan = setup.population_plan
    settings = setup.settings
    if not isinstance(plan, Survey):
        raise InputError("experiment=survey needs respondents to resample. Use population=survey.")

    def analysis() -> Findings:
        people = setup.population
        mu = settings.mu if "mu" in setup.given or is_mapped(people) else None
        K = settings.K if people.topics == 2 or _has_own_K(setup) else None
        found = analyse_survey(people, resamples, settings.seed, by=by, K=K, mu=mu, t_end=settings.t_end)
        return with_pairs(found, plan) if plan.items else found

    return with_caveats(analysis)


def _has_own_K(setup: Setup) -> bool:
    """Whether the command or a config file of the user's sets it."""
    K = setup.settings.K
    return "K" in setup.given or np.shape(K) != np.shape(USUAL_K) or not np.allclose(K, USUAL_K)
