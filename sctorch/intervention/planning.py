"""Ask of one model what would bring it to consensus."""

import torch

from sctorch.core.arguments import as_count, as_number
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.progress import progress
from sctorch.core.variables import variables_of
from sctorch.errors import InputError, UnsettledWarning, UnstableWarning, quiet, warn
from sctorch.intervention.answers import Interventions
from sctorch.intervention.minority import smallest_minority
from sctorch.intervention.pulses import cheapest_pulses
from sctorch.intervention.ranking import ranked
from sctorch.intervention.search import Problem
from sctorch.models import Model
from sctorch.steady.equilibria import unbatched


@explaining_exhaustion
def intervene(
    model: Model,
    target: float = 0.7,
    *,
    max_K: float | None = None,
    max_mu: float = 1,
    t_end: float = 200,
    kick: float = 1e-3,
    seed: int = 0,
) -> Interventions:
    """The smallest committed minority, the cheapest lasting pulses, and whose conviction matters most.

    Every plan acts from t = 0 on the model's initial state, and is checked by a separate simulation.

    Args:
        target: The r to reach and to keep.
        max_K, max_mu: The highest that a pulse may go. By default, K may treble.
        t_end: The time allowed for reaching the target, after any pulse; and the longest pulse.
        kick: The standard deviation of a nudge to the first angles, drawn from `seed`.
    """
    model = unbatched(model, "intervene")
    if variables := variables_of(model):
        raise InputError(
            f"intervene takes fixed parameters, but {next(iter(variables))} is a Variable. Give it a number."
        )
    problem = Problem(
        model.to("cpu", torch.float64),
        as_number("target", target, above=0, below=1),
        as_number("t_end", t_end, above=0),
        as_number("kick", kick, at_least=0),
        as_count("seed", seed, at_least=0),
    )
    caps = {"K": None if max_K is None else as_number("max_K", max_K), "mu": as_number("max_mu", max_mu)}
    # The answers say themselves what did not settle, and their many runs make one line of progress.
    with torch.no_grad(), quiet(UnsettledWarning, UnstableWarning), progress("intervene") as report:
        if problem.idle.status == "unstable":
            raise InputError(
                f"With kick={kick:g}, doing nothing rests on an unstable state, which any plan would upset. "
                "Give a larger kick, such as kick=1e-3."
            )
        minority = smallest_minority(problem)
        report(0.4)
        pulses = cheapest_pulses(problem, caps)
        report(0.9)
        answers = Interventions(problem.target, float(problem.idle.r), minority, pulses, ranked(problem))
    if problem.idle.status != "settled":
        warn(f"Doing nothing ends {problem.idle.status}, so its r may not last. Raise t_end.")
    for title, answer in answers.by_title().items():
        if answer.confirmed is False:
            warn(f"{title}: the separate simulation does not confirm the answer. Try a longer t_end.")
    return answers
