"""Tests of a panel for change that influence cannot make, but that can be mistaken for it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from torch import Tensor

from sctorch.fitting.panel.matching import Gap, Matching
from sctorch.fitting.panel.moments import DRIFT, STRENGTH, TURNING, sampling_covariance
from sctorch.fitting.panel.waves import Waves, is_at_midpoint

_SIGNIFICANCE = 0.005  # each test errs about once in 200 panels
_RULED_OUT = 1e-3  # the chance of the misfit that a drift leaves. It is worse to miss one than to name one.
_FEWEST_LEAVERS = 20  # with fewer, the test of their mean is not to be trusted


@dataclass(frozen=True)
class Checks:
    """What is left of the mean changes, once the unknowns have explained what they can.

    Attributes:
        drift: How far everyone's answer moved, as x + iy, if that is more than chance. Otherwise None.
        strengthening: The same for ρ², beyond any drift.
    """

    drift: complex | None
    strengthening: float | None

    @classmethod
    def at(cls, matching: Matching, u: Tensor) -> "Checks":
        gap = matching.gap(u)
        gap = replace(gap, covariance=gap.covariance + np.diag(np.square(matching.hidden_error * gap.sizes)))
        by_unknowns = matching.slopes(u)
        with_drift = np.hstack([by_unknowns, matching.effects_of_drift(u)])
        every = np.delete(np.eye(len(gap.moments)), TURNING, axis=0)
        without_strength = np.delete(every, STRENGTH, axis=0)

        misfit_without, _ = _best_explanation(gap, without_strength, by_unknowns)
        misfit_with, amounts = _best_explanation(gap, without_strength, with_drift)
        has_drift = special.chdtrc(len(DRIFT), max(misfit_without - misfit_with, 0)) < _SIGNIFICANCE

        misfit_of_all, _ = _best_explanation(gap, every, with_drift)
        has_strengthening = special.chdtrc(1, max(misfit_of_all - misfit_with, 0)) < _SIGNIFICANCE
        strengthening = gap.moments[STRENGTH] - with_drift[STRENGTH] @ amounts
        return cls(
            drift=complex(*amounts[-2:]) if has_drift else None,
            strengthening=float(strengthening) if has_strengthening else None,
        )


def rival_drift(matching: Matching, u: Tensor) -> complex | None:
    """The drift of everyone, as x + iy, that explains the panel with no influence, if any does."""
    is_strength = matching.unknowns.is_strength
    if not is_strength.any():
        return None
    no_influence = u.where(~is_strength, 0)
    gap = matching.gap(no_influence)
    gap = replace(gap, covariance=gap.covariance + np.diag(np.square(matching.hidden_error * gap.moments)))
    every = np.delete(np.eye(len(gap.moments)), TURNING, axis=0)
    misfit, amounts = _best_explanation(gap, every, matching.effects_of_drift(no_influence))
    if special.chdtrc(len(every) - len(DRIFT), misfit) < _RULED_OUT:
        return None
    return complex(*amounts)


def _best_explanation(gap: Gap, chosen: np.ndarray, effects: np.ndarray) -> tuple[float, np.ndarray]:
    """The χ² that is left of the `chosen` moments by the best amounts of these `effects`, and the amounts."""
    whitening = gap.whitening(chosen)
    amounts, *_ = np.linalg.lstsq(whitening @ effects, whitening @ gap.moments, rcond=None)
    left = whitening @ (gap.moments - effects @ amounts)
    return float(left @ left), amounts


def difference_of_leavers(waves: Waves) -> complex | None:
    """The mean first answer of those who left, less that of the rest, if that is more than chance."""
    left = ~waves.compared & ~is_at_midpoint(waves.first) & (waves.weight > 0)
    # Those who are missing for their answers at the midpoint do differ, and the simulation allows for it.
    if np.count_nonzero(left) - waves.n_second_at_midpoint < _FEWEST_LEAVERS:
        return None
    answers = np.stack([waves.first.real, waves.first.imag])
    leavers = replace(waves, compared=left)
    difference = answers @ (leavers.shares - waves.shares)
    covariance = sampling_covariance(answers, leavers) + sampling_covariance(answers, waves)
    distance = difference @ np.linalg.pinv(covariance) @ difference
    return complex(*difference) if special.chdtrc(2, distance) < _SIGNIFICANCE else None
