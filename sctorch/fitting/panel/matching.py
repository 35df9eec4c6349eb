"""The gap between a panel's moments and the model's, in standard errors."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import special
from scipy.linalg import solve_triangular
from torch import Tensor

from sctorch.fitting.panel.hidden import hidden_error
from sctorch.fitting.panel.moments import DRIFT, TURNING, Moments, sampling_covariance
from sctorch.fitting.panel.simulated import SimulatedPanels
from sctorch.fitting.panel.waves import Waves
from sctorch.fitting.unknowns import Unknowns

_NUDGE = 0.1  # in u. Rounding makes the simulated moments a fine staircase, so a slope needs a long base.
_NUDGE_OF_DRIFT = 0.03  # of a scale's reach, for the same reason
# In standard errors. With more moments than unknowns, the best compromise shifts with the covariance.
_ACCURACY = 0.05
_ACCURACY_OF_COMPROMISE = 0.3
_UNSEEN_MOVES = 3  # a panel in which nobody changed an answer is likely enough if three were expected to
_BEYOND_DOUBT = 1e-6  # the chance of such moments without influence
_LEAST_ERROR = 0.01  # relative, of a simulated moment. It matters where the moment levels off.
_UNEVEN_NOISE = 0.1  # the relative difference in the noise's variance, by direction, that is allowed for
_LEAST_VARIANCE = 1e-24  # of a moment that is 0 for everyone, as under a field that cancels exactly


@dataclass(frozen=True)
class Gap:
    """Observed minus simulated `moments` `[M]`, with the `covariance` of that `[M, M]`.

    `sizes` `[M]` are the simulated moments as they would be if no person's term cancelled another's.
    """

    moments: np.ndarray
    covariance: np.ndarray
    sizes: np.ndarray

    def standardised(self, mixture: np.ndarray) -> np.ndarray:
        """The combinations `mixture` `[K, M]` of the moments, made independent and of unit variance."""
        return self.whitening(mixture) @ self.moments

    def whitening(self, mixture: np.ndarray) -> np.ndarray:
        covariance = mixture @ self.covariance @ mixture.T
        jitter = np.finfo(float).eps ** 0.5 * covariance.diagonal() + _LEAST_VARIANCE
        root = np.linalg.cholesky(covariance + np.diag(jitter))
        return np.asarray(solve_triangular(root, mixture, lower=True))


class Matching:
    """An objective for the search, whose residuals have a standard error of 1.

    Attributes:
        likeness: Of people to those whom they hear, as a correlation.
        hidden_error: The relative standard error to allow for what the answers do not show.
    """

    def __init__(self, panels: SimulatedPanels, moments: Moments, unknowns: Unknowns) -> None:
        self.panels = panels
        self.unknowns = unknowns
        self.accuracy = _ACCURACY
        self._moments = moments
        self._gaps: dict[tuple[float, ...], Gap] = {}
        waves = panels.waves
        self._observed = moments.terms(waves.first, waves.second)
        # Without influence or drift the moments are 0. Whatever the simulation gives there is its own error.
        self._terms_at_rest, compared = self._simulated_terms(panels.opinions - panels.drift)
        self._baseline = self._mean_terms(self._terms_at_rest, compared)
        self._baseline[TURNING] = 0
        self.likeness = moments.likeness(waves)
        self.hidden_error = hidden_error(waves, panels.answering, self.likeness)
        self._cell_area = waves.scales[0].width * waves.scales[1].width

        directions = moments.directions(waves.first, waves.second)
        self._least_covariance = _covariance_of_unseen_moves(directions, waves)

        self._mixture = np.eye(len(unknowns), len(directions))  # the combinations that are matched

    def allow_for_drift(self, u: Tensor) -> None:
        """Let the mean changes in x and y measure any further drift, and take out its effect at u."""
        effects = self.effects_of_drift(u)
        self._mixture[:, DRIFT] = -effects[: len(self.unknowns)] @ np.linalg.pinv(effects[DRIFT])

    def effects_of_drift(self, u: Tensor) -> np.ndarray:
        """The slope of each moment `[M, 2]` as everyone's x, or y, rises."""
        opinions = self.panels.moved(self.unknowns.named_values(u))
        nudge = _NUDGE_OF_DRIFT * self.panels.waves.scales[0].reach
        rises = [
            self._mean_moments(opinions + move) - self._mean_moments(opinions - move)
            for move in (nudge, 1j * nudge)
        ]
        return np.stack(rises, axis=1) / (2 * nudge)

    def match_turning_too(self) -> None:
        self._mixture = np.eye(len(self.unknowns) + 1, len(self._observed))
        self.accuracy = _ACCURACY_OF_COMPROMISE

    def shows_influence_beyond_doubt(self) -> bool:
        waves = self.panels.waves
        covariance = sampling_covariance(self._observed, waves) + self._least_covariance
        moments = self._observed @ waves.shares
        distances = Gap(moments, covariance, np.zeros_like(moments)).standardised(self._mixture)
        return bool(special.chdtrc(len(distances), distances @ distances) < _BEYOND_DOUBT)

    def gap(self, u: Tensor) -> Gap:
        """At one point `[P]`."""
        key = tuple(u.tolist())
        if key not in self._gaps:
            self._gaps[key] = self._measure_gap(u)
        return self._gaps[key]

    def residuals(self, u: Tensor) -> Tensor:
        """`[B, n]`, at the points u `[B, P]`."""
        return torch.from_numpy(np.stack([self.gap(point).standardised(self._mixture) for point in u]))

    def linearised(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """The residuals `[B, n]` and their Jacobian `[B, n, P]`, in which the covariance is held."""
        jacobians = [self.gap(point).whitening(self._mixture) @ self.slopes(point) for point in u]
        return self.residuals(u), torch.from_numpy(np.stack(jacobians))

    def slopes(self, u: Tensor) -> np.ndarray:
        """Of the gap in each moment, `[M, P]`, at one point."""
        at_u = (self._observed + self._baseline) @ self.panels.waves.shares - self.gap(u).moments
        slopes = []
        for nudged in u + _NUDGE * torch.eye(len(u)):
            moved = self.panels.moved(self.unknowns.named_values(nudged))
            slopes.append((at_u - self._mean_moments(moved)) / _NUDGE)
        return np.stack(slopes, axis=1)

    def _measure_gap(self, u: Tensor) -> Gap:
        waves = self.panels.waves
        values = self.unknowns.named_values(u)
        terms, compared = self._simulated_terms(self.panels.moved(values))
        expected = self._mean_terms(terms, compared) - self._baseline
        unexplained = self._observed - expected

        # The field is known only from this sample. Each copy shows what another sample would have changed.
        other_terms, _ = self._simulated_terms(self.panels.moved(values, resampled=True))
        by_sample = (other_terms - terms) @ waves.shares
        # Nor are the opinions behind it known, and those who hear the same people share that error.
        by_opinions = np.cov((terms - self._terms_at_rest) @ waves.shares)
        mean_expected = expected @ waves.shares
        covariance = (
            sampling_covariance(unexplained, waves)
            + by_sample @ by_sample.T / by_sample.shape[1]
            + by_opinions
            + np.outer(mean_expected, mean_expected) * _LEAST_ERROR**2
            + self._least_covariance
        )
        by_uneven_noise = _UNEVEN_NOISE * np.square(self.panels.answering.noise).sum()
        by_rounding = self.hidden_error * min(abs(mean_expected[TURNING]), self._cell_area)
        covariance[TURNING, TURNING] += by_uneven_noise**2 + by_rounding**2
        return Gap(unexplained @ waves.shares, covariance, np.abs(expected) @ waves.shares)

    def _mean_moments(self, opinions: np.ndarray) -> np.ndarray:
        """`[M]`, if these are the opinions at the second wave."""
        return np.asarray(self._mean_terms(*self._simulated_terms(opinions)) @ self.panels.waves.shares)

    def _simulated_terms(self, opinions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        second, compared = self.panels.second_answers(opinions)
        return self._moments.terms(self.panels.waves.first, second), compared

    @staticmethod
    def _mean_terms(terms: np.ndarray, compared: np.ndarray) -> np.ndarray:
        """Each person's `[M, N]`, over the copies in which they are compared. In the others theirs are 0."""
        return np.asarray(terms.sum(1) / np.maximum(compared.sum(0), 1))


def _covariance_of_unseen_moves(directions: np.ndarray, waves: Waves) -> np.ndarray:
    """Where few people change an answer, their spread understates the doubt. It is 0 if none does."""
    x_scale, y_scale = waves.scales
    covariance = np.zeros((len(directions), len(directions)))
    for by_one_step in directions.real * x_scale.width, directions.imag * y_scale.width:
        covariance += by_one_step * waves.shares @ by_one_step.T / 2
    return _UNSEEN_MOVES * covariance / waves.effective_size**2
