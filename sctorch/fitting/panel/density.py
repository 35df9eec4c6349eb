"""The density of the opinions behind one wave's answers, and draws of each person's opinion from it.

The density is a mixture of round Gaussian bumps on a lattice, whose shares are fitted by EM. Answers say
nothing of how opinions lie within a cell of the scale. So the fit begins with wide bumps and narrows them by
stages, and each stage starts from the last: what the answers leave open stays smooth.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from sctorch.fitting.panel.answers import Answering, AnswerScale, parts

# In units of a scale's reach, which is three steps of a seven-point scale.
_LATTICE = np.linspace(-4 / 3, 4 / 3, 33)  # it goes past the ends, since answers are clipped
_BUMP_WIDTHS = (1 / 3, 1 / 4, 1 / 6, 1 / 9, 1 / 12)
_TALLY_STEP = 1 / 16  # finer answers are tallied to this, which is less than any bump can resolve

_SMOOTH_WIDTH = 0.75  # in steps of the scale: bumps this wide hide nothing between two answers
_EM_STEPS = 40  # in each stage
_FEWEST_FOR_A_DENSITY = 30  # a smaller group borrows that of the whole population
_IMPOSSIBLE = 1e-200  # keeps 0/0 out, for an answer far from every bump
_LEAST_QUANTILE = 1e-15  # the normal quantile of 0 or 1 is infinite


@dataclass(frozen=True)
class _Bumps:
    """The C bumps along one question."""

    scale: AnswerScale
    noise: float
    relative_width: float

    @property
    def centres(self) -> np.ndarray:
        return _LATTICE * self.scale.reach

    @property
    def width(self) -> float:
        return self.relative_width * self.scale.reach

    @property
    def noisy_width(self) -> float:
        return float(np.hypot(self.width, self.noise))

    def chances(self, answers: np.ndarray) -> np.ndarray:
        """Of each answer, for someone from each bump: `[n, C]`."""
        below, up_to = self._quantiles(answers[:, None], self.centres)
        return np.asarray(up_to - below + _IMPOSSIBLE)

    def spreading_to(self, narrower: "_Bumps") -> np.ndarray:
        """The shares `[C, C]` of narrower bumps that make up each of these, one to a column."""
        variance = self.width**2 - narrower.width**2
        shares = np.exp(-np.square(self.centres[:, None] - self.centres) / (2 * variance))
        return np.asarray(shares / shares.sum(0))

    def draw(self, answers: np.ndarray, bump: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """An opinion for each person, given their answer and their bump."""
        centre = self.centres[bump]
        below, up_to = self._quantiles(answers, centre)
        quantile = below + (up_to - below) * random.random(bump.shape)
        noisy_offset = self.noisy_width * ndtri(quantile.clip(_LEAST_QUANTILE, 1 - _LEAST_QUANTILE))
        reliability = (self.width / self.noisy_width) ** 2
        doubt = self.noise * np.sqrt(reliability)
        return np.asarray(centre + reliability * noisy_offset + doubt * random.normal(size=bump.shape))

    def _quantiles(self, answers: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.scale.cell(answers)
        return ndtr((low - centres) / self.noisy_width), ndtr((high - centres) / self.noisy_width)


@dataclass(frozen=True)
class Density:
    """Bumps along x and y, and the `shares` `[C, C]` of the people in each pair of them."""

    x_bumps: _Bumps
    y_bumps: _Bumps
    shares: np.ndarray

    @classmethod
    def behind(cls, answers: np.ndarray, weight: np.ndarray, answering: Answering) -> "Density":
        """The density that makes these answers likely."""
        answers, weight = _tallied(answers, weight, answering)
        density = None
        for width in _BUMP_WIDTHS:
            x_bumps, y_bumps = (
                _Bumps(scale, noise, width)
                for scale, noise in zip(answering.scales, answering.noise, strict=True)
            )
            if density is None:
                shares = np.ones((len(_LATTICE), len(_LATTICE)))
            else:
                along_x = density.x_bumps.spreading_to(x_bumps)
                along_y = density.y_bumps.spreading_to(y_bumps)
                shares = along_x @ density.shares @ along_y.T
            density = cls(x_bumps, y_bumps, shares).improved(answers, weight)
        assert density is not None
        return density

    def draw(self, answers: np.ndarray, n_draws: int, random: np.random.Generator) -> np.ndarray:
        """Opinions `[n_draws, n]` that the people who gave these answers may hold."""
        x_chances = self.x_bumps.chances(answers.real)
        y_chances = self.y_bumps.chances(answers.imag)
        x_odds = x_chances * (y_chances @ self.shares.T)
        opinions = np.empty((n_draws, len(answers)), complex)
        for row in opinions:
            x_bump = _one_from_each_row(x_odds, random)
            y_bump = _one_from_each_row(self.shares[x_bump] * y_chances, random)
            row.real = self.x_bumps.draw(answers.real, x_bump, random)
            row.imag = self.y_bumps.draw(answers.imag, y_bump, random)
        return opinions

    def improved(self, answers: np.ndarray, weight: np.ndarray) -> "Density":
        """By EM: each answer's weight goes to the bumps in proportion to their odds of having given it."""
        x_chances = self.x_bumps.chances(answers.real)
        y_chances = self.y_bumps.chances(answers.imag)
        shares = self.shares
        for _ in range(_EM_STEPS):
            likelihood = (x_chances @ shares * y_chances).sum(1) + _IMPOSSIBLE
            shares = shares * (x_chances.T * (weight / likelihood) @ y_chances) + _IMPOSSIBLE
        return Density(self.x_bumps, self.y_bumps, shares)


def draw_opinions(
    answers: np.ndarray,
    weight: np.ndarray,
    group: np.ndarray,
    answering: Answering,
    n_draws: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Opinions `[n_draws, N]` that people may hold, given their answers and the density in their group."""
    n_weighted = np.bincount(group, weight > 0)
    has_own = n_weighted[group] >= _FEWEST_FOR_A_DENSITY
    opinions = np.empty((n_draws, len(answers)), complex)
    if not has_own.all():
        density = Density.behind(answers, weight, answering)
        opinions[:, ~has_own] = density.draw(answers[~has_own], n_draws, random)
    for each in np.unique(group[has_own]):
        members = group == each
        density = Density.behind(answers[members], weight[members], answering)
        opinions[:, members] = density.draw(answers[members], n_draws, random)
    return opinions


def sharpness(answers: np.ndarray, weight: np.ndarray, scale: AnswerScale) -> float:
    """The share of the answers to one question that no smooth density of opinions can account for."""
    distinct, place = np.unique(scale.answer(answers), return_inverse=True)
    observed = np.bincount(place, weight) / weight.sum()
    chances = _Bumps(scale, 0, _SMOOTH_WIDTH * scale.width / scale.reach).chances(distinct)
    shares = np.ones(len(_LATTICE))
    for _ in range(_EM_STEPS * len(_BUMP_WIDTHS)):
        shares *= observed / (chances @ shares) @ chances
    return float(np.maximum(observed - chances @ shares, 0).sum())


def _tallied(answers: np.ndarray, weight: np.ndarray, answering: Answering) -> tuple[np.ndarray, np.ndarray]:
    """The distinct answers, and the share of the weight that each has."""
    snapped = []
    for values, scale in zip(parts(answers), answering.scales, strict=True):
        step = _TALLY_STEP * scale.reach
        snapped.append(scale.answer(values) if scale.width > step else np.rint(values / step) * step)
    x, y = snapped
    distinct, place = np.unique(x + 1j * y, return_inverse=True)
    return distinct, np.bincount(place, weight) / weight.sum()


def _one_from_each_row(odds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    cumulative = odds.cumsum(1)
    drawn = cumulative[:, -1] * random.random(len(odds))
    return np.asarray((cumulative < drawn[:, None]).sum(1))
