"""How an opinion becomes an answer: noise is added, and the sum is clipped and rounded to the scale."""

import math
from dataclasses import dataclass

import numpy as np

from sctorch.population.questions import Question

_TINY = 1e-12  # keeps 0/0 out of the orientation of a person at the midpoint
_SAME = 1e-5  # of the largest answer: values this close differ only by rounding, even in float32
_LEAST_ANSWER = 1e-12  # below this, all answers to a question are 0 but for rounding
_OFF_GRID = 0.02  # of a step, which allows for opinions that were saved with three decimals
_MOST_STEPS = 400  # a finer grid hides nothing, and counts as continuous
_FINEST = 1e-3  # of the scale's reach: the width that stands for that of a continuous answer


@dataclass(frozen=True)
class AnswerScale:
    """The answers that one question allows, in the units of opinions.

    Attributes:
        reach: The size of the most extreme answer.
        is_clipped: Whether an opinion beyond that is reported as that.
        step: The gap between neighbouring answers, or None if they are continuous.
        point: What the user calls one point of the scale. For an index it is several steps.
    """

    reach: float
    is_clipped: bool
    step: float | None
    point: float

    @classmethod
    def of(cls, values: np.ndarray, question: Question | None) -> "AnswerScale":
        """The scale that these answers lie on. Without a question, it is known by them alone."""
        if question is not None:
            first, last = question.ends
            return cls(1.0, True, _step_of(values, 1.0), point=2 / abs(last - first))
        largest = float(np.abs(values).max())
        if largest < _LEAST_ANSWER:
            return cls(1.0, False, None, point=1.0)
        step = _step_of(values, largest)
        if step is not None:
            # Opinions are usually scaled to end at ±1, even if nobody gave those answers.
            ends_at_one = largest < 1 and _is_whole((1 - largest) / step)
            return cls(1.0 if ends_at_one else largest, True, step, point=step)
        n_at_ends = int(np.count_nonzero(np.abs(values) > largest * (1 - _SAME)))
        return cls(largest, n_at_ends > 1, None, point=1.0)

    @property
    def width(self) -> float:
        """Of the range of opinions that give one answer."""
        return self.step or _FINEST * self.reach

    @property
    def n_answers(self) -> int | None:
        return None if self.step is None else round(2 * self.reach / self.step) + 1

    def answer(self, opinions: np.ndarray) -> np.ndarray:
        """What people who hold these opinions, noise included, say."""
        if self.is_clipped:
            opinions = opinions.clip(-self.reach, self.reach)
        if self.step is None:
            return opinions
        return np.rint((opinions + self.reach) / self.step) * self.step - self.reach

    def cell(self, answers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest opinion, noise included, that gives each answer."""
        low = answers - self.width / 2
        high = answers + self.width / 2
        if self.is_clipped:
            low[low < -self.reach] = -math.inf
            high[high > self.reach] = math.inf
        return low, high


@dataclass(frozen=True)
class Answering:
    """How both questions are answered. Opinions and answers are complex: x + iy.

    Attributes:
        scales: Those of x and y.
        noise: The standard deviation of the noise in each, in the units of opinions.
    """

    scales: tuple[AnswerScale, AnswerScale]
    noise: tuple[float, float]

    def answer(self, opinions: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The answers, given `errors` whose two parts have a standard deviation of 1."""
        x_scale, y_scale = self.scales
        x_noise, y_noise = self.noise
        answers = np.empty(opinions.shape, complex)
        answers.real = x_scale.answer(opinions.real + x_noise * errors.real)
        answers.imag = y_scale.answer(opinions.imag + y_noise * errors.imag)
        return answers

    @property
    def noise_shares(self) -> tuple[float, float]:
        """Of each scale's reach."""
        x_scale, y_scale = self.scales
        x_noise, y_noise = self.noise
        return x_noise / x_scale.reach, y_noise / y_scale.reach

    @property
    def noise_in_points(self) -> tuple[float, float]:
        x_scale, y_scale = self.scales
        x_noise, y_noise = self.noise
        return x_noise / x_scale.point, y_noise / y_scale.point


def phasors_of(answers: np.ndarray) -> np.ndarray:
    """e^{iφ} of answers x + iy, and 0 at the midpoint."""
    return np.asarray(answers / (np.abs(answers) + _TINY))


def parts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The x and the y of each x + iy."""
    return values.real, values.imag


def _step_of(values: np.ndarray, largest: float) -> float | None:
    """The step of the grid that holds all the values and is symmetric about 0, if there is one."""
    gaps = np.diff(np.sort(np.append(values, [-largest, largest])))
    gaps = gaps[gaps > _SAME * largest]
    has_repeats = len(gaps) < len(values) / 2  # a few distinct numbers can lie on a grid by chance
    if not len(gaps) or not has_repeats:
        return None
    n_steps = round(2 * largest / gaps.min())
    step = float(2 * largest / n_steps)
    if n_steps > _MOST_STEPS or not _is_whole((values + largest) / step):
        return None
    return step


def _is_whole(numbers: np.ndarray | float) -> bool:
    return bool(np.all(np.abs(numbers - np.rint(numbers)) < _OFF_GRID))
