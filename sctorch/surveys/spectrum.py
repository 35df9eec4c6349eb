"""Which combination of more than two questions gives way first, and how surely.

Balanced camps give way along each eigenvector of E[nnᵀ/ρ] at K = 1/(E[1/ρ] − λ). So the least eigenvalue
λ decides K_c, and its eigenvector is the axis.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sctorch.surveys.intervals import LEVEL, Estimate, with_interval
from sctorch.surveys.moments import Anchors

# Of the mean eigenvalue. Two that are closer count as tied, even where a huge sample tells them apart.
_NEARLY_EQUAL = 0.02
# If resamples keep the axis within this angle, it stands apart, whatever chance does to the other directions.
_FIRM = math.radians(15)


@dataclass(frozen=True)
class Spectrum:
    """The D combinations of the questions, in the order in which they give way."""

    values: np.ndarray  # [D]
    axes: np.ndarray  # [D, D]: a unit vector in each row, whose largest loading is positive
    K: np.ndarray  # [D]: where each gives way
    loadings: list[Estimate]  # of the first
    doubt: float  # the angle within which resamples keep the first
    n_tied: int  # how many the survey cannot tell from the first, which counts too
    may_be_balanced: bool  # whether chance alone could give a mean opinion as long as the sample's


class SpectrumDraws:
    """A sample's own spectrum, against which it measures each resample's."""

    def __init__(self, anchors: Anchors, weight: np.ndarray) -> None:
        self._anchors = anchors
        self._has_neutral = bool(weight[anchors.rho == 0].any())
        self._mean = self._unmoved(weight[None])[0]
        self._values, columns = np.linalg.eigh(self._spread(weight[None])[0])
        largest = np.take_along_axis(columns, abs(columns).argmax(0)[None], axis=0)
        self._axes = (columns * np.sign(largest)).T
        each = (float, anchors.topics)
        self._fields = np.dtype(
            [
                ("has_neutral", bool),
                ("shift", float),  # how far the mean opinion lies from the sample's
                ("total", float),  # E[1/ρ]
                ("along", float),  # E[(n·e)²/ρ], for the sample's own axis e
                ("flattery", float),  # how much emptier its own axis looks in a resample than in the sample
                ("axis", *each),
                ("scatter", *each),
            ]
        )

    def _unmoved(self, weight: np.ndarray) -> np.ndarray:
        return self._anchors.unmoved(weight) / weight.sum(-1, keepdims=True)

    def _spread(self, weight: np.ndarray) -> np.ndarray:
        """Among those who have a conviction."""
        convinced = weight @ (self._anchors.rho > 0)
        return self._anchors.spread(weight / np.where(convinced > 0, convinced, 1)[:, None])

    def draw(self, weight: np.ndarray) -> np.ndarray:
        """A record for each set of weights `[B, A]`."""
        spread = self._axes @ self._spread(weight) @ self._axes.T  # in the basis of the sample's own axes
        values, axes = np.linalg.eigh(spread)
        axis = axes[:, :, 0] * np.copysign(1, axes[:, :1, 0])  # the end that is nearer to the sample's
        draws = np.empty(len(weight), self._fields)
        draws["has_neutral"] = weight[:, self._anchors.rho == 0].any(-1)
        draws["shift"] = np.linalg.norm(self._unmoved(weight) - self._mean, axis=-1)
        draws["total"] = values.sum(-1)
        draws["along"] = spread[:, 0, 0]
        draws["flattery"] = axis**2 @ self._values - values[:, 0]
        draws["axis"] = axis @ self._axes
        draws["scatter"] = _scatter(spread - np.diag(self._values))
        return draws

    def estimate(self, draws: np.ndarray, factor: float | None) -> tuple[Estimate, Spectrum]:
        """K_c and the spectrum. Under a design, `factor` widens what the draws show."""
        values = self._values.clip(0)
        K = _onset(values.sum(), values, np.array(self._has_neutral))
        axis = self._axes[0]
        doubt = math.nan
        if len(draws):
            angles = np.arccos((draws["axis"] @ axis).clip(0, 1))
            doubt = min(float(np.quantile(angles, LEVEL)) * (factor or 1), math.pi / 2)
        n_tied = int((values - values[0] <= _NEARLY_EQUAL * values.mean()).sum())
        if doubt > _FIRM:
            n_tied = max(n_tied, self._tied_by_chance(draws, factor or 1))
        loadings = self._loadings(draws, factor, n_tied)
        may_be_balanced = self._may_be_balanced(draws, factor or 1)
        spectrum = Spectrum(values, self._axes, K, loadings, doubt, n_tied, may_be_balanced)
        return self._K_c(K[0], draws, factor), spectrum

    def _may_be_balanced(self, draws: np.ndarray, factor: float) -> bool:
        """Among many topics, resamples keep to the side of the sample's mean even if that is all chance."""
        if not len(draws):
            return False
        return bool(np.linalg.norm(self._mean) <= factor * np.quantile(draws["shift"], LEVEL))

    def _loadings(self, draws: np.ndarray, factor: float | None, n_tied: int) -> list[Estimate]:
        """Resamples cling to the sample's own axis. So an interval takes in every blend of tied ones too."""
        by_question = zip(self._axes[0], draws["axis"].T, strict=True)
        loadings = [with_interval(own, drawn, factor, least=-1, most=1) for own, drawn in by_question]
        if n_tied == 1 or not len(draws):
            return loadings
        largest = np.linalg.norm(self._axes[:n_tied], axis=0).clip(max=1).tolist()
        return [
            replace(loading, low=min(loading.low, -reach), high=max(loading.high, reach))
            for loading, reach in zip(loadings, largest, strict=True)
        ]

    def _K_c(self, K_c: float, draws: np.ndarray, factor: float | None) -> Estimate:
        """The least of D noisy eigenvalues errs downwards, and a resample's own would err twice over.

        So each resample keeps the sample's axis. The upper end then allows for that axis having been picked
        as the emptiest, by twice what the same choice gains a resample: where all D are tied, once is too
        little. No least eigenvalue exceeds the mean.
        """
        if not len(draws):
            return Estimate(float(K_c))
        total = draws["total"]
        unflattered = np.minimum(draws["along"] + 2 * draws["flattery"].mean(), total / len(self._values))
        lower = with_interval(K_c, _onset(total, draws["along"], draws["has_neutral"]), factor)
        upper = with_interval(K_c, _onset(total, unflattered, draws["has_neutral"]), factor)
        return Estimate(lower.value, min(lower.low, upper.low), upper.high, lower.variance)

    def _tied_by_chance(self, draws: np.ndarray, factor: float) -> int:
        """The most eigenvalues, from the least on, that scatter no more than chance would scatter equal ones.

        What a resample adds to the sample stands for what chance has added to the truth.
        """
        by_chance = np.quantile(draws["scatter"], LEVEL, axis=0) * factor**2
        seen = _scatter(np.diag(self._values)[None])[0]
        return int(np.flatnonzero(seen <= by_chance).max(initial=0)) + 1


def _onset(total: np.ndarray, value: np.ndarray, has_neutral: np.ndarray) -> np.ndarray:
    """K for an eigenvalue. Anyone without conviction makes it 0. The line of two camps never gives way."""
    with np.errstate(divide="ignore"):
        return np.where(has_neutral, 0.0, 1 / (total - value).clip(0))


def _scatter(matrices: np.ndarray) -> np.ndarray:
    """For each leading k × k block of `[B, D, D]`, the sum of its eigenvalues' squares about their mean."""
    squares = (matrices**2).cumsum(1).cumsum(2).diagonal(axis1=1, axis2=2)
    traces = matrices.diagonal(axis1=1, axis2=2).cumsum(1)
    return squares - traces**2 / np.arange(1, matrices.shape[1] + 1)
