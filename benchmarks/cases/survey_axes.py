"""A survey of many topics: whether it names an axis where there is none, and how often its intervals hold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from benchmarks.measure import Effort, Finding
from sctorch.surveys.bootstrap import Estimates, estimate
from sctorch.surveys.sample import Sample

TRIALS = 200  # which give a coverage of 95% a standard error of 1.5 points
RESAMPLES = 200
RESPONDENTS = 800
EVERYONE = 200_000


@dataclass(frozen=True)
class Public:
    """Answers on seven points, which follow from two hidden leanings, noise, and a mean for each topic."""

    loadings: np.ndarray  # [2, D]
    noise: np.ndarray  # [D]
    mean: np.ndarray  # [D]

    @classmethod
    def related(cls, topics: int) -> "Public":
        random = np.random.default_rng(topics)
        loadings = random.normal(0, 0.8, (2, topics))
        return cls(loadings, random.uniform(0.7, 1.5, topics), random.normal(0, 0.4, topics))

    @classmethod
    def unrelated(cls, topics: int) -> "Public":
        return cls(np.zeros((2, topics)), np.full(topics, 1.5), np.zeros(topics))

    def opinions(self, n: int, seed: int) -> np.ndarray:
        """Without those at the midpoint."""
        random = np.random.default_rng([1, seed])
        shared = random.normal(size=(n, 2)) @ self.loadings
        own = random.normal(self.mean, self.noise, shared.shape)
        opinions = (shared + own).round().clip(-3, 3) / 3
        return opinions[opinions.any(1)]

    def surveys(self, trials: int) -> list[Estimates]:
        found = []
        for seed in range(1, trials + 1):
            opinions = self.opinions(RESPONDENTS, seed)
            weight = np.random.default_rng([2, seed]).lognormal(0, 0.5, len(opinions))
            found.append(estimate(Sample(opinions, weight / weight.sum()), RESAMPLES, seed))
        return found


def true_K_c(opinions: np.ndarray) -> float:
    rho = np.linalg.norm(opinions, axis=1)
    values = np.linalg.eigvalsh((opinions.T / rho**3) @ opinions / len(rho))
    return 1 / (values.sum() - values[0])


def true_K_half(opinions: np.ndarray) -> float:
    """By plain iteration."""
    squares = (opinions**2).sum(1)

    def r_at(K: float) -> float:
        z = np.zeros(opinions.shape[1])
        for _ in range(100):
            share = 1 / np.sqrt(squares + opinions @ (2 * K * z) + K**2 * z @ z) / len(opinions)
            z = share @ opinions + share.sum() * K * z
        return float(np.linalg.norm(z))

    halfway = (1 + r_at(0)) / 2
    return brentq(lambda K: r_at(K) - halfway, 0, 6, xtol=1e-4)


def run(effort: Effort) -> Iterator[Finding]:
    trials = max(TRIALS // effort.shrink**2, 1)
    detail = f"{trials} trials"
    for topics in 3, 8, 20:
        spectra = [found.spectrum for found in Public.unrelated(topics).surveys(trials)]
        named = [spectrum is not None and spectrum.n_tied == 1 for spectrum in spectra]
        label = f"an axis is named among {topics} unrelated topics"
        yield Finding(label, 100 * np.mean(named), "%", at_most=5, detail=detail)

        public = Public.related(topics)
        everyone = public.opinions(EVERYONE // effort.shrink, seed=0)
        surveys = public.surveys(trials)
        for name, truth in {"K_c": true_K_c(everyone), "K_half": true_K_half(everyone)}.items():
            low, high = np.transpose([getattr(found, name).interval for found in surveys])
            holds = (low <= truth) & (truth <= high)
            yield Finding(
                f"{name}: {topics} related topics", 100 * holds.mean(), "%", at_least=90, detail=detail
            )
