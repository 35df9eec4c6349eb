"""The noise in each question, as changes in conviction show it. Influence only turns opinions, and keeps ρ.

The spread of the changes gives the size of the noise. For people near the x axis they are changes in x, and
near the y axis in y, so how their spread varies with direction tells the two questions apart.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq

from sctorch.fitting.panel.answers import Answering
from sctorch.fitting.panel.moments import sampling_covariance
from sctorch.fitting.panel.simulated import SimulatedPanels
from sctorch.fitting.panel.waves import Waves

_SHARE_TOLERANCE = 3e-3  # of a scale's reach
_IMBALANCE_TOLERANCE = 0.01
_BY_CHANCE = 2  # standard errors. A lesser difference between the questions is not believed.
_TINY = 1e-12  # keeps 0/0 out of the orientation of a person at the midpoint


@dataclass(frozen=True)
class _Changes:
    """Pairs of answers x + iy, and their weights, all of one shape."""

    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray

    def spread(self) -> float:
        """The standard deviation of the change in ρ."""
        return math.sqrt(self._mean(self._squares()))

    def contrast(self) -> float:
        """Positive if ρ changes more near the x axis than near the y axis."""
        return self._mean(self.terms_of_contrast())

    def terms_of_contrast(self) -> np.ndarray:
        middle = self.first + self.second
        nearness_to_x = np.square(middle.real) / (np.square(np.abs(middle)) + _TINY)
        return self._centred(self._squares()) * self._centred(nearness_to_x)

    def _squares(self) -> np.ndarray:
        return np.square(self._centred(np.abs(self.second) - np.abs(self.first)))

    def _centred(self, values: np.ndarray) -> np.ndarray:
        return values - self._mean(values)

    def _mean(self, values: np.ndarray) -> float:
        return float(np.vdot(self.weight, values) / self.weight.sum())


def first_noise(waves: Waves) -> Answering:
    """As if the noise were all that changed the answers, and neither rounding nor clipping mattered."""
    noise = _Changes(waves.first, waves.second, waves.shares).spread() / math.sqrt(2)
    return _with_noise(waves, noise / max(scale.reach for scale in waves.scales), imbalance=0)


def likely_noise(panels: SimulatedPanels, moved: np.ndarray, stated: Answering | None) -> Answering:
    """The noise with which ρ changes as was observed, if these are the opinions at the second wave.

    Where the answers do not tell the questions apart, it is divided between them as was `stated`, or else as
    one share of both scales.
    """
    waves = panels.waves
    observed = _Changes(waves.first, waves.second, waves.shares)
    spread = observed.spread()

    def simulated(share: float, imbalance: float) -> _Changes:
        return _Changes(*panels.answered_anew(moved, _with_noise(waves, share, imbalance)))

    @cache
    def share_at(imbalance: float) -> float:
        excess = cache(lambda share: simulated(share, imbalance).spread() - spread)
        if excess(0) >= 0:
            return 0
        # Clipping caps the spread, so the search ends where the answers are as good as random.
        for share in 1 / 4, 1 / 2, 1:
            if excess(share) > 0:
                return float(brentq(excess, 0, share, xtol=_SHARE_TOLERANCE))
        return 1

    @cache
    def contrast_at(imbalance: float) -> float:
        return simulated(share_at(imbalance), imbalance).contrast()

    imbalance = imbalance_of(stated) if stated else 0.0
    unexplained = observed.contrast() - contrast_at(imbalance)
    variance = sampling_covariance(observed.terms_of_contrast()[None], waves).item()
    by_chance = _BY_CHANCE * math.sqrt(variance)
    if abs(unexplained) > by_chance and share_at(imbalance) > 0:
        # A difference that barely counts is shrunk to nearly none, and a clear one hardly at all.
        target = observed.contrast() - unexplained * (by_chance / unexplained) ** 4
        extreme = math.copysign(1, unexplained)
        if extreme * (contrast_at(extreme) - target) <= 0:
            imbalance = extreme
        else:
            imbalance = brentq(
                lambda each: contrast_at(each) - target, imbalance, extreme, xtol=_IMBALANCE_TOLERANCE
            )
    return _with_noise(waves, share_at(imbalance), imbalance)


def imbalance_of(answering: Answering) -> float:
    """From −1, if all the noise is in y, through 0 for one share of both scales, to 1."""
    x_variance, y_variance = np.square(answering.noise_shares)
    return round(float((x_variance - y_variance) / (x_variance + y_variance + _TINY)), 9)


def _with_noise(waves: Waves, share: float, imbalance: float) -> Answering:
    """Answers whose noise is this share of the scales' reach, as a root mean square."""
    x_scale, y_scale = waves.scales
    x_noise = share * math.sqrt(1 + imbalance) * x_scale.reach
    y_noise = share * math.sqrt(1 - imbalance) * y_scale.reach
    return Answering(waves.scales, (x_noise, y_noise))
