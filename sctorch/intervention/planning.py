"""Ask of one model what would bring it to consensus."""

from dataclasses import replace

import torch

from sctorch.core.arguments import as_count, as_number
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.parameters import scalars_of
from sctorch.core.progress import progress
from sctorch.core.variables import variables_of
from sctorch.errors import InputError, UnsettledWarning, UnstableWarning, quiet, warn
from sctorch.intervention.answers import Interventions
from sctorch.intervention.goal import Goal
from sctorch.intervention.minority import smallest_minority
from sctorch.intervention.pulses import cheapest_pulses
from sctorch.intervention.ranking import ranked
from sctorch.models import Model
from sctorch.population import Population
from sctorch.population.questions import Question
from sctorch.steady.equilibria import unbatched

# Roughly how much of the work is done after each search.
_DONE_AFTER_MINORITY = 0.4
_DONE_AFTER_PULSES = 0.9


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

    A plan succeeds if r ≥ `target` at `t_end`, and stays there, all through any oscillation. Every plan
    acts from t = 0 on the model's initial state, and is checked by a separate simulation. It runs on the CPU
    in float64. The answers are statements about the model, not predictions about people.

    Args:
        model: The population and its coupling, with no batch and no `Variable`.
        target: The r to reach and to keep, above 0 and below 1.
        max_K: The highest that a pulse in K may go. By default, K may treble.
        max_mu: The highest that a pulse in μ may go.
        t_end: The time allowed for reaching the target, after any pulse; and the longest pulse.
        kick: The standard deviation of a nudge to the first angles.
        seed: The seed of the kick, and of any choice of agents at random.

    Returns:
        `Interventions`, with an answer for the `minority`, for each of the `pulses`, and for the `ranking`.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> answers = sc.intervene(sc.AgentModel(camps, sc.GlobalCoupling(K=0.8)), target=0.5, t_end=20)
        >>> round(answers.minority.share, 2), answers.minority.confirmed
        (0.2, True)
        >>> answers.pulses["K"].status  # below K_c = 1, these camps have no consensus to stay in
        'unreachable'
    """
    model = unbatched(model, "intervene")
    model.population.require_two_topics("intervene", "Its plans are directions on a compass: choose two.")
    model.require_no_noise("intervene")
    variables = list(variables_of(model))
    if variables:
        raise InputError(
            f"intervene takes fixed parameters, but {variables[0]} is a Variable. Give it a number."
        )
    goal = Goal(
        model.to("cpu", torch.float64),
        as_number("target", target, above=0, below=1),
        as_number("t_end", t_end, above=0),
        as_number("kick", kick, at_least=0),
        as_count("seed", seed, at_least=0),
    )
    if max_K is not None:
        max_K = as_number("max_K", max_K)
    caps = {"K": max_K, "mu": as_number("max_mu", max_mu)}

    # The answers say themselves what did not settle, and their many runs make one line of progress.
    with torch.no_grad(), quiet(UnsettledWarning, UnstableWarning), progress("intervene") as report:
        if goal.idle.status == "unstable":
            raise InputError(
                f"With kick={kick:g}, doing nothing ends on an unstable state or cycle, which any plan would "
                "upset. Give a larger kick, such as kick=1e-3."
            )
        minority = smallest_minority(goal)
        report(_DONE_AFTER_MINORITY)
        pulses = cheapest_pulses(goal, caps)
        report(_DONE_AFTER_PULSES)
        ranking = ranked(goal)
    answers = Interventions(goal.target, float(goal.idle.r), minority, pulses, ranking, _assumption(model))
    answers = _with_the_survey(answers, model.population)

    if goal.idle.status == "oscillating":
        warn(
            f"Doing nothing ends oscillating, with r from {goal.idle.r_min:.4f} to {goal.idle.r_max:.4f}. "
            "The r that is given for it is the average."
        )
    elif goal.idle.status != "settled":
        warn(f"Doing nothing ends {goal.idle.status}, so its r may not last. Raise t_end.")
    for title, answer in answers.by_title().items():
        if answer.confirmed is False:
            warn(f"{title}: the separate simulation does not confirm the answer. Try a longer t_end.")
    return answers


def _assumption(model: Model) -> str:
    """The coupling's parameters, which someone who gave only a survey may take for findings."""
    values = [
        f"{'μ' if name == 'mu' else name} = {parameter.value.item():g}"
        for name, parameter in scalars_of(model.coupling).items()
    ]
    if not values:
        return ""
    assumed = f"All this assumes {' and '.join(values)}."
    if model.population.survey is None:
        return assumed
    return f"{assumed} A survey does not measure the coupling: try other values, or fit it to a panel."


def _with_the_survey(answers: Interventions, population: Population) -> Interventions:
    survey = population.survey
    if survey is None:
        return answers
    source = survey.source_title or survey.source
    parts = [f"This is about {len(population):,} people"]
    if source:
        parts.append(f"from {source}")
    if survey.filters:
        parts.append(f"for whom {', and '.join(survey.filters)}")
    questions = tuple(map(_described, survey.questions))
    return replace(answers, questions=questions, respondents=" ".join(parts) + ".")


def _described(question: Question) -> str:
    column = "" if question.wording == question.name else f" ({question.name})"
    return f"{question.wording}{column}, from “{question.end(-1)}” to “{question.end(1)}”"
