"""What differs between a survey of two topics, on the plane, and one of more."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sctorch import theory
from sctorch.errors import quiet
from sctorch.population import Population
from sctorch.steady import quasistatic
from sctorch.steady.quasistatic import Halfway, Leap
from sctorch.surveys import vector_ramp
from sctorch.surveys.intervals import Estimate, with_interval
from sctorch.surveys.moments import Anchors
from sctorch.surveys.sample import Kinds, Sample, directions
from sctorch.surveys.spectrum import Spectrum, SpectrumDraws
from sctorch.theory.ensemble import BALANCED_BELOW

MIRRORED_BELOW = 1e-9  # what rounding leaves of a moment that symmetry makes 0


@dataclass(frozen=True)
class Onset:
    """Where and along what balanced camps would give way."""

    K_c: Estimate
    axis: Estimate  # an angle, for two topics. Its interval surrounds it, and so may pass 0 or π.
    spectrum: Spectrum | None  # for more


class Space(Protocol):
    """The A distinct anchors of a sample. A `weight` is `[B, A]`, in any unit."""

    def r0(self, weight: np.ndarray) -> np.ndarray: ...

    def halfway(self, weight: np.ndarray, is_resample: bool) -> Halfway: ...

    def draw_onset(self, weight: np.ndarray) -> np.ndarray:
        """A row for each set of weights, which only `onset` need understand."""

    def onset(self, own: Any, draws: np.ndarray, factor: float | None) -> Onset:
        """From the sample's own row and the resamples'. Under a design, `factor` widens the intervals."""

    def ramp(self, stops: np.ndarray) -> tuple[np.ndarray, list[Leap | None]]:
        """The sample's mean as K visits the `stops`, and the largest jump on the way to each."""

    def is_symmetric(self) -> bool:
        """Whether opinions cancel, or mirror each other, so that a run could rest on an unstable state."""


def space_of(sample: Sample) -> Space:
    return _Plane(sample.kinds) if sample.topics == 2 else _ManyTopics(sample.kinds)


class _Plane:
    def __init__(self, kinds: Kinds) -> None:
        self._anchor = kinds.anchor
        self._weight = kinds.weight

    def r0(self, weight: np.ndarray) -> np.ndarray:
        return abs((weight * directions(self._anchor)).sum(-1)) / weight.sum(-1)

    def halfway(self, weight: np.ndarray, is_resample: bool) -> Halfway:
        return quasistatic.halfway(self._anchor, weight)

    def draw_onset(self, weight: np.ndarray) -> np.ndarray:
        """K_c and the axis. Anyone without conviction makes K_c 0, and leaves the axis to the others."""
        K_c = np.zeros(len(weight))
        axis = np.full(len(weight), np.nan)
        convinced = self._anchor != 0
        rows = weight[:, convinced].any(-1)
        if rows.any():
            anchor = self._anchor[convinced]
            batch = Population(abs(anchor), np.angle(anchor), weight[rows][:, convinced])
            with quiet():
                K_c[rows] = theory.critical_coupling(batch).numpy()
                axis[rows] = theory.consensus_axis(batch).numpy()
        K_c[weight[:, ~convinced].any(-1)] = 0
        return np.column_stack([K_c, axis])

    def onset(self, own: Any, draws: np.ndarray, factor: float | None) -> Onset:
        K_c, axis = own
        # An axis is a line, so each resample's is taken within a quarter turn of the sample's own.
        axes = axis + (draws[:, 1] - axis + math.pi / 2) % math.pi - math.pi / 2
        return Onset(
            K_c=with_interval(K_c, draws[:, 0], factor),
            axis=with_interval(axis, axes, factor, least=axis - math.pi / 2, most=axis + math.pi / 2),
            spectrum=None,
        )

    def ramp(self, stops: np.ndarray) -> tuple[np.ndarray, list[Leap | None]]:
        return quasistatic.ramp(self._anchor, self._weight, stops)

    def is_symmetric(self) -> bool:
        z = self._weight @ directions(self._anchor)
        if abs(z) < BALANCED_BELOW:
            return True
        turned = self._anchor * abs(z) / z
        moments = [self._weight @ turned, self._weight @ directions(turned) ** 2]
        return all(abs(moment.imag) < MIRRORED_BELOW for moment in moments)


class _ManyTopics:
    def __init__(self, kinds: Kinds) -> None:
        self._anchors = Anchors(kinds.anchor)
        self._weight = kinds.weight
        self._spectrum = SpectrumDraws(self._anchors, kinds.weight)

    def r0(self, weight: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self._anchors.unmoved(weight), axis=-1) / weight.sum(-1)

    def halfway(self, weight: np.ndarray, is_resample: bool) -> Halfway:
        care = vector_ramp.ROUGHLY if is_resample else vector_ramp.CLOSELY
        return vector_ramp.halfway(self._anchors, weight, care)

    def draw_onset(self, weight: np.ndarray) -> np.ndarray:
        return self._spectrum.draw(weight)

    def onset(self, own: Any, draws: np.ndarray, factor: float | None) -> Onset:
        K_c, spectrum = self._spectrum.estimate(draws, factor)
        return Onset(K_c, Estimate(math.nan), spectrum)

    def ramp(self, stops: np.ndarray) -> tuple[np.ndarray, list[Leap | None]]:
        return vector_ramp.ramp(self._anchors, self._weight, stops)

    def is_symmetric(self) -> bool:
        """A mirror's normal is an axis on which the mean has no part. Equal eigenvalues always hold one."""
        weight = self._weight[None]
        values, axes = np.linalg.eigh(self._anchors.spread(weight)[0])
        parts = self._anchors.unmoved(weight)[0] @ axes
        return bool(min(abs(parts).min(), np.diff(values).min()) < MIRRORED_BELOW)
