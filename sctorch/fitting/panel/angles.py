"""A panel whose angles were fitted by least squares, as if its first wave were exact."""

from dataclasses import replace

import numpy as np
from scipy import special

from sctorch.fitting.intervals import QUANTILE
from sctorch.fitting.observations import Observations
from sctorch.fitting.panel.mistakes import likely_mistake
from sctorch.fitting.panel.moments import Moments, sampling_covariance
from sctorch.fitting.panel.waves import Waves
from sctorch.fitting.panel.words import answer_columns, findings
from sctorch.fitting.solution import Solution
from sctorch.fitting.unknowns import Unknowns
from sctorch.models import Model

_HARMLESS = 0.01  # radians. The false K that noise makes is of the order of its square.


def from_angles(
    solution: Solution,
    model: Model,
    waves: Waves,
    observed: Observations,
    unknowns: Unknowns,
    is_stated: bool,
) -> Solution:
    """The solution in the survey's words, and with any doubt. The user may have `stated` that it is exact."""
    people = observed.series_index
    first = waves.first[people]
    fitted = np.abs(first) * np.exp(1j * solution.table["fitted"].to_numpy())
    moves = np.zeros_like(waves.first)
    moves[people] = fitted - first

    ends = solution.ends.clone()
    notes = list(solution.notes)
    if solution.rms > _HARMLESS and not is_stated:
        note = (
            "The first wave was taken as exact, yet the model does not match the second. If both are noisy, "
            "regression to the mean looks like influence, and the estimates err high."
        )
        if not _shows_influence(model, waves, unknowns):
            ends[0] = ends[0].minimum(ends.new_zeros(())).where(unknowns.is_strength, ends[0])
            note += " Such noise could explain all of it, so the intervals have been extended to 0."
        notes.append(note)

    return replace(
        solution,
        ends=ends,
        fault=likely_mistake(waves, waves.first, waves.first + moves) or solution.fault,
        notes=notes,
        findings=findings(waves, moves, unknowns.may_be_no_influence(ends)),
        assumptions=[
            f"The first wave, of {len(waves):,} people, is exact: it has neither noise nor rounding.",
            "People's errors in the second wave are independent.",
            "Nothing but the model's influence changes opinions.",
        ],
        table=solution.table.assign(**answer_columns(waves, people, fitted, first)),
        questions=waves.questions,
    )


def _shows_influence(model: Model, waves: Waves, unknowns: Unknowns) -> bool:
    """By the moments that noise cannot move, at the level of the intervals."""
    rho = np.abs(waves.first)
    second = rho * np.exp(1j * np.angle(waves.second))
    terms = Moments(model, unknowns, waves.elapsed).terms(waves.first, second)[: len(unknowns)]
    moments = terms @ waves.shares
    distance = moments @ np.linalg.pinv(sampling_covariance(terms, waves)) @ moments
    return bool(special.chdtrc(len(moments), distance) < 2 * (1 - QUANTILE))
