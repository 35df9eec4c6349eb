"""What a fit to noisy or rounded answers found, assumed and doubts."""

import numpy as np
import pandas as pd
import torch
from scipy import special

from sctorch.fitting.observations import Observations
from sctorch.fitting.panel.answers import AnswerScale
from sctorch.fitting.panel.checks import difference_of_leavers
from sctorch.fitting.panel.estimate import AnswerFit
from sctorch.fitting.panel.hidden import hides_any_amount
from sctorch.fitting.panel.mistakes import likely_mistake
from sctorch.fitting.panel.moments import degrees_of_freedom
from sctorch.fitting.panel.noise import imbalance_of
from sctorch.fitting.panel.words import answer_columns, findings, in_points, shift_in_words
from sctorch.fitting.solution import Solution
from sctorch.population import Population

_SIGNIFICANCE = 1e-3  # of the misfit, as for a series
_FEW_PEOPLE = 100  # below this the moments are far from normal
_FEW_CLUSTERS = 20
_ALIKE = 0.15  # a lesser correlation among neighbours has no effect to speak of
# A stated noise is doubted if it is off by more than both of these.
_NOISE_OFF_BY_SHARE = 0.25
_NOISE_OFF_BY_REACH = 0.05
_GREAT_DRIFT = 1 / 3  # of a scale's reach, or a point in seven. Few events move a whole public so far.


def from_answers(found: AnswerFit, population: Population, observed: Observations) -> Solution:
    """In the survey's words. The `population` is the first wave as it was given."""
    panels = found.panels
    waves = panels.waves
    table = _table(found, population, observed)
    misses = np.angle(np.exp(1j * (table["observed"] - table["fitted"])))
    may_be_none = found.unknowns.may_be_no_influence(found.ends)
    return Solution(
        found.minimum.u[0],
        found.ends,
        has_rival=torch.zeros(len(found.unknowns), dtype=torch.bool),
        converged=bool(found.minimum.converged[0]),
        fault=likely_mistake(waves, panels.opinions, found.moved) or _fault(found),
        notes=[*_doubts_on_noise(found), *_doubts_on_change(found), *_doubts_on_sample(found)],
        findings=findings(waves, found.moved - panels.opinions, may_be_none, found.rival_drift),
        assumptions=_assumptions(found, population),
        table=table,
        rms=float(np.sqrt(np.average(np.square(misses), weights=table["weight"]))),
        questions=waves.questions,
        answer_noise=panels.answering.noise_in_points,
    )


def _table(found: AnswerFit, population: Population, observed: Observations) -> pd.DataFrame:
    """The fitted answers are those that are expected, given the first and the noise."""
    panels = found.panels
    is_compared = panels.waves.compared[observed.series_index]
    people = observed.series_index[is_compared]
    fitted = panels.expected_answers(found.moved)[people]
    without_influence = panels.expected_answers(panels.opinions)[people]
    return pd.DataFrame(
        {
            "id": population.ids[people],
            "first": population.phi[people].numpy(),
            "observed": observed.values[is_compared].numpy(),
            "fitted": np.angle(fitted),
            **answer_columns(panels.waves, people, fitted, without_influence),
        }
    )


def _fault(found: AnswerFit) -> str | None:
    strengthening = found.checks.strengthening
    if strengthening is not None:
        way, error = ("away from", "low") if strengthening > 0 else ("towards", "high")
        return (
            f"answers moved {way} the midpoint, which influence cannot do. If that is because the waves "
            f"differ in noise, the estimates err {error}"
        )
    residuals = found.minimum.residuals[0]
    if special.chdtrc(len(residuals), float(residuals.square().sum())) >= _SIGNIFICANCE:
        return None
    unknowns = found.unknowns
    if (found.minimum.u[0] == 0)[unknowns.is_strength].any():
        return (
            "people turned away from those whom they hear. Check the order of the waves, or allow a negative "
            "influence in bounds"
        )
    return "people did not turn as any of the values that were searched would turn them"


def _doubts_on_noise(found: AnswerFit) -> list[str]:
    waves = found.panels.waves
    used = found.panels.answering
    doubts = []
    if found.likely_noise is None:
        shared = ""
        if imbalance_of(used) == 0:
            shared = " The answers do not tell the two apart, so it is taken as one share of both scales."
        doubts.append(
            f"The noise in an answer was estimated, at {in_points(waves, *used.noise)}.{shared} Any real "
            "change in the strength of people's views counts as noise, and then influence errs high; an "
            "error that a person repeats in both waves does not, and then it errs low. Neither makes "
            "influence out of none. If you know the noise, give answer_noise."
        )
    else:
        likely = np.array(found.likely_noise.noise_shares)
        excess = used.noise_shares - likely
        is_off = np.abs(excess) > np.maximum(_NOISE_OFF_BY_SHARE * likely, _NOISE_OFF_BY_REACH)
        if is_off.any():
            errors = " or ".join(sorted({"high" if each > 0 else "low" for each in excess[is_off]}))
            doubts.append(
                f"The answers show a noise of {in_points(waves, *found.likely_noise.noise)}, which is not "
                f"the answer_noise that was given. If they are right, influence errs {errors}."
            )
    if found.likeness > _ALIKE:
        remedy = "The intervals have been widened by a rough allowance for that."
        if hides_any_amount(used, found.likeness):
            remedy = "Here that error may be large, so the intervals have no upper end."
        doubts.append(
            f"People resemble those whom they hear (a correlation of {found.likeness:.2f}), but each opinion "
            "is inferred from the person's own answer and group alone. Noise then makes influence err low, "
            f"and rounding without noise high. Neither makes influence out of none. {remedy}"
        )
    return doubts


def _doubts_on_change(found: AnswerFit) -> list[str]:
    waves = found.panels.waves
    if found.rival_drift is not None:
        return [
            "There may be no influence, though the interval excludes 0: the panel is explained as well if "
            f"everyone's answers drifted by {shift_in_words(waves, found.rival_drift)}, as after an event or "
            "a change of wording. The intervals assume that there was no such drift."
        ]
    drift = found.checks.drift
    if drift is None:
        return []
    doubts = [
        f"Beyond what influence explains, everyone's answers moved by {shift_in_words(waves, drift)}. Such a "
        "drift, as after an event or a change of wording, can pass for influence. It has been taken out, so "
        "the estimates rest only on how people moved relative to each other."
    ]
    x_scale, y_scale = waves.scales
    if max(abs(drift.real) / x_scale.reach, abs(drift.imag) / y_scale.reach) > _GREAT_DRIFT:
        doubts.append(
            "That drift is too large to be believed without a known cause. Check that both waves have the "
            "same questions, coded in the same way."
        )
    return doubts


def _doubts_on_sample(found: AnswerFit) -> list[str]:
    waves = found.panels.waves
    doubts = []
    if waves.effective_size < _FEW_PEOPLE:
        doubts.append(
            f"The panel is worth only {waves.effective_size:.0f} people of equal weight, so the intervals "
            "are rough."
        )
    elif degrees_of_freedom(waves) < _FEW_CLUSTERS:
        doubts.append("The sample has few clusters beyond one in each stratum, so the intervals are rough.")

    if waves.n_dropped_at_midpoint and not found.is_blocks:
        doubts.append(
            f"The {waves.n_dropped_at_midpoint:,} people with both first answers at the midpoint were "
            "dropped, so nobody hears them. Read both waves with midpoint set to keep."
        )
    difference = difference_of_leavers(waves)
    if difference is not None:
        doubts.append(
            "Those who are not in the second wave differ from the rest, by "
            f"{shift_in_words(waves, difference)}. That is harmless if they left because of their opinions, "
            "but not if they were chosen by their first answers, which include the noise."
        )
    return doubts


def _assumptions(found: AnswerFit, population: Population) -> list[str]:
    waves = found.panels.waves
    x_grid, y_grid = map(_grid_in_words, waves.scales)
    x_question, y_question = waves.questions
    source = (
        "as the changes in the strength of people's views show" if found.likely_noise is None else "as stated"
    )
    assumptions = [
        f"An answer is an opinion plus noise. Answers on {x_question.wording} are {x_grid}, and those on "
        f"{y_question.wording} are {y_grid}.",
        "The noise is normal, and drawn anew for each person, question and wave. Its standard deviation "
        f"is {in_points(waves, *found.panels.answering.noise)}, {source}.",
        "Opinions are spread smoothly. The intervals allow a further standard error of "
        f"{found.hidden_error:.0%} for what the answers do not show of that.",
        "Nothing but the model's influence changes opinions. A drift of everyone one way, and a change in "
        "the noise, can pass for influence. Both were tested for, but a small one would be missed.",
        "Who stays in the panel does not depend on the noise in their answers, or on how they are to move. "
        "Those who left are still heard.",
    ]
    if waves.lacks_midpoint:
        assumptions.append(
            "Anyone with both answers at the midpoint, in either wave, is not compared. The simulated panels "
            "lose such people in the same way."
        )
    sample = "The weights are the first wave's, and people were sampled one by one."
    if population.survey is not None and population.survey.design is not None:
        sample = "The weights are the first wave's, and the intervals follow its strata and clusters."
    return [*assumptions, sample]


def _grid_in_words(scale: AnswerScale) -> str:
    return "continuous" if scale.n_answers is None else f"rounded to {scale.n_answers} values"
