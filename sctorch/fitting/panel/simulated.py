"""Panels that the model might have given, starting from the first wave as it was answered."""

import numpy as np
import torch
from torch import Tensor

from sctorch.errors import ResultWarning, quiet
from sctorch.fitting.panel.answers import Answering
from sctorch.fitting.panel.density import draw_opinions
from sctorch.fitting.panel.waves import Waves, is_at_midpoint
from sctorch.fitting.unknowns import with_values
from sctorch.models import Model
from sctorch.solvers.simulate import simulate

_SOLVER_TOLERANCE = 1e-5  # far below anything that an answer can show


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

    def answered_anew(
        self, moved: np.ndarray, answering: Answering
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first and the second answers `[R, N]` if both were given in this way, and their weights."""
        first = answering.answer(self.opinions, self._first_errors)
        second = answering.answer(moved + self.drift, self._errors)
        return first, second, self.waves.weight * self._not_dropped(first) * self._not_dropped(second)

    def _not_dropped(self, answers: np.ndarray) -> np.ndarray:
        if self.waves.lacks_midpoint:
            return ~is_at_midpoint(answers)
        return np.ones(answers.shape, bool)
