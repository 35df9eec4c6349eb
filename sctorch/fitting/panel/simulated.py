"""Panels that the model might have given, starting from the first wave as it was answered."""

import numpy as np
import torch
from scipy.optimize import brentq
from torch import Tensor

from sctorch.errors import ResultWarning, quiet
from sctorch.fitting.panel.answers import Answering
from sctorch.fitting.panel.density import draw_opinions
from sctorch.fitting.panel.waves import Waves, is_at_midpoint
from sctorch.fitting.unknowns import with_values
from sctorch.models import Model
from sctorch.solvers.simulate import simulate

_SOLVER_TOLERANCE = 1e-5  # far below anything that an answer can show
_NOISE_TOLERANCE = 3e-3  # of a scale's reach


class SimulatedPanels:
    """R copies of the panel, each with its own draw of everyone's opinion and of the noise.

    The draws are made once, so that the second answers change only with the parameters.

    Attributes:
        opinions: Those at the first wave, `[R, N]`, as x + iy.
        drift: What is added to everyone's opinion when they answer the second wave.
    """

    def __init__(
        self,
        model: Model,
        waves: Waves,
        answering: Answering,
        drift: complex,
        *,
        kick: float,
        n_copies: int,
        seed: int,
    ) -> None:
        self.waves = waves
        self.answering = answering
        self.drift = drift
        self._model = model
        self._kick = kick
        self._seed = seed

        random = np.random.default_rng(seed)
        shape = (2, n_copies, len(waves))
        self._first_errors, self._errors = random.normal(size=shape) + 1j * random.normal(size=shape)
        n_clusters = len(waves.design.stratum_of_cluster)
        factors = random.exponential(size=(n_copies, n_clusters))  # the Bayesian bootstrap
        self._resampled_weight = waves.weight * factors[:, waves.design.cluster]
        self.opinions = draw_opinions(waves.first, waves.weight, waves.group, answering, n_copies, random)
        self._rho = torch.from_numpy(np.abs(self.opinions))
        self._phi = torch.from_numpy(np.angle(self.opinions))

    def moved(self, values: dict[str, Tensor], resampled: bool = False) -> np.ndarray:
        """The opinions `[R, N]` at the second wave. If `resampled`, each copy hears another sample."""
        weight = torch.from_numpy(self._resampled_weight if resampled else self.waves.weight)
        population = self._model.population.with_numbers(self._rho, self._phi, weight)
        model = with_values(self._model.with_population(population), values)
        with quiet(ResultWarning):
            run = simulate(
                model,
                self.waves.elapsed,
                times=[self.waves.elapsed],
                rtol=_SOLVER_TOLERANCE,
                atol=_SOLVER_TOLERANCE,
                kick=self._kick,
                seed=self._seed,
            )
        angles = model.angles(run.state).nan_to_num()
        return torch.polar(self._rho, angles).numpy()

    def second_answers(self, opinions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The answers `[R, N]` as `Waves.second` would have them, and which of them would be compared."""
        answers = self.answering.answer(opinions + self.drift, self._errors)
        compared = self._not_dropped(answers) & self.waves.compared
        return np.where(compared, answers, self.waves.first), compared

    def expected_answers(self, opinions: np.ndarray) -> np.ndarray:
        """The mean second answer `[N]` of each person, over the copies in which they would be compared."""
        answers, compared = self.second_answers(opinions)
        changes = (answers - self.waves.first).sum(0) / np.maximum(compared.sum(0), 1)
        return np.asarray(self.waves.first + changes)

    def spread_in_conviction(self, moved: np.ndarray, answering: Answering) -> float:
        """What `spread_in_conviction` would be for these opinions, if they were answered in this way."""
        first = answering.answer(self.opinions, self._first_errors)
        second = answering.answer(moved + self.drift, self._errors)
        weight = self.waves.weight * self._not_dropped(first) * self._not_dropped(second)
        return spread_in_conviction(first, second, weight)

    def likely_noise(self, moved: np.ndarray) -> Answering:
        """With the noise that explains the observed changes in conviction, as one share of both scales."""
        waves = self.waves
        observed = spread_in_conviction(waves.first, waves.second, waves.shares)

        def excess(share: float) -> float:
            return self.spread_in_conviction(moved, with_noise_share(waves, share)) - observed

        if excess(0) >= 0:
            return with_noise_share(waves, 0)
        # Clipping caps the spread, so the search ends where the answers are as good as random.
        for share in 1 / 4, 1 / 2, 1:
            if excess(share) > 0:
                return with_noise_share(waves, brentq(excess, 0, share, xtol=_NOISE_TOLERANCE))
        return with_noise_share(waves, 1)

    def _not_dropped(self, answers: np.ndarray) -> np.ndarray:
        if self.waves.lacks_midpoint:
            return ~is_at_midpoint(answers)
        return np.ones(answers.shape, bool)


def spread_in_conviction(first: np.ndarray, second: np.ndarray, weight: np.ndarray) -> float:
    """The standard deviation of the change in ρ. Influence only turns opinions, so this measures noise."""
    change = np.abs(second) - np.abs(first)
    mean = np.average(change, weights=weight)
    return float(np.sqrt(np.average(np.square(change - mean), weights=weight)))


def with_noise_share(waves: Waves, share: float) -> Answering:
    """Answers whose noise is this share of each scale's reach."""
    x_scale, y_scale = waves.scales
    return Answering(waves.scales, (share * x_scale.reach, share * y_scale.reach))
