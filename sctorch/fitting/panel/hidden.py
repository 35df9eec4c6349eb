"""How far an estimate may be off because answers do not show where opinions lie within a step of the scale.

A small move changes an answer only for those near the border between two answers, so K is as uncertain as
their number. For a smooth density that is known to about 3%. An edge or a peak that is sharper than a step
can hide an error of 40%. The constants were set on such densities, and the benchmark `panels` tries them.
"""

import math

import torch
from scipy import special
from torch import Tensor

from sctorch.fitting.intervals import QUANTILE
from sctorch.fitting.panel.answers import Answering, parts
from sctorch.fitting.panel.density import sharpness
from sctorch.fitting.panel.waves import Waves

# Standard errors of log K.
_LEAST = 0.03  # for the estimate of any density, rounded or not
_BY_STEP = 0.06  # for each question, times its step over its reach
_MOST_BY_SHARPNESS = 0.17
_BY_LIKENESS = 0.7  # times its square. Opinions are drawn without regard to those of neighbours.

_VERY_ALIKE = 0.35  # beyond this correlation among neighbours, noise can hide four fifths of K
_SLIGHT_NOISE = 0.07  # of a scale's reach: a fifth of a point in seven
_MOST_COARSE_ANSWERS = 13  # with more, a density is resolved as finely as it is ever fitted


def hidden_error(waves: Waves, answering: Answering, likeness: float) -> float:
    """The relative standard error to allow, given the `likeness` of those who hear each other."""
    by_steps = 0.0
    by_sharpness = 0.0
    for answers, scale, noise in zip(parts(waves.first), waves.scales, answering.noise, strict=True):
        if scale.step is None or scale.n_answers is None:
            continue
        # Noise smooths out the pattern that repeats with every step, by this factor.
        left_by_noise = math.exp(-2 * (math.pi * noise / scale.step) ** 2)
        by_steps += left_by_noise * _BY_STEP * scale.step / scale.reach
        if scale.n_answers <= _MOST_COARSE_ANSWERS:
            by_sharpness += left_by_noise * sharpness(answers, waves.weight, scale)
    return math.hypot(_LEAST, by_steps + min(by_sharpness, _MOST_BY_SHARPNESS), _BY_LIKENESS * likeness**2)


def hides_any_amount(answering: Answering, likeness: float) -> bool:
    """Whether neighbours may differ by little but noise. Even strong influence would then move nobody."""
    return likeness > _VERY_ALIKE and max(answering.noise_shares) > _SLIGHT_NOISE


def widened(estimates: Tensor, ends: Tensor, error: float) -> Tensor:
    """Intervals `[2, P]` that allow for a relative `error` too. An end at 0 stays there."""
    outwards = torch.tensor([[-1], [1]])
    margin = special.ndtri(QUANTILE) * error
    by_error = ends.abs() * torch.expm1(margin * outwards * ends.sign())
    by_sampling = ends - estimates
    wider = estimates + outwards * torch.hypot(by_sampling, by_error)
    return wider.where(ends.isfinite() & (ends != 0), ends)
