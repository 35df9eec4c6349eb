"""How often a survey's 95% intervals hold the truth, in stratified and clustered samples of one public."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import norm

import sctorch as sc
from benchmarks.measure import Effort, Finding
from sctorch.errors import quiet
from sctorch.surveys.bootstrap import estimate
from sctorch.surveys.sample import Sample

TRIALS = 400  # which give a coverage of 95% a standard error of 1.1 points
RESAMPLES = 300
TOWNS = 1000  # in each stratum, so that a sample takes a negligible part of them
INTERVIEWS = 30  # in each town that is drawn

POINTS = np.linspace(-1, 1, 7)
ANSWERS = (POINTS[:, None] + 1j * POINTS).ravel()
COUNTED = ANSWERS != 0


@dataclass(frozen=True)
class Universe:
    """H strata of towns, whose people think alike. Some towns have a minority, which answers as they do."""

    people: np.ndarray  # [H, TOWNS]
    chances: np.ndarray  # [H, TOWNS, 49], of each pair of answers
    has_minority: np.ndarray  # [H, TOWNS]

    @classmethod
    def of(cls, n_strata: int) -> "Universe":
        random = np.random.default_rng(0)
        regional = random.normal([0.2, 0.1], 0.15, (n_strata, 1, 2))
        local = regional + random.normal(0, 0.2, (n_strata, TOWNS, 2))
        edges = np.concatenate([[-np.inf], (POINTS[1:] + POINTS[:-1]) / 2, [np.inf]])
        on_each = np.diff(norm.cdf(edges, local[..., None], 0.55))
        chances = on_each[:, :, 0, :, None] * on_each[:, :, 1, None, :]
        people = random.uniform(1, 2, (n_strata, 1)) * random.lognormal(0, 0.25, (n_strata, TOWNS))
        return cls(people, chances.reshape(n_strata, TOWNS, -1), random.random(people.shape) < 0.4)

    def truth(self, minority: bool) -> np.ndarray:
        """r0 and K_half, by plain sums and iteration."""
        people = self.people * self.has_minority if minority else self.people
        weight = np.einsum("ht,hta->a", people, self.chances)[COUNTED]

        def r_at(K: float) -> float:
            z = 0j
            for _ in range(2000):
                field = ANSWERS[COUNTED] + K * z
                z = np.average(field / abs(field), weights=weight)
            return abs(z)

        r0 = r_at(0)
        return np.array([r0, brentq(lambda K: r_at(K) - (1 + r0) / 2, 0, 3, xtol=1e-6)])

    def survey(self, n_towns: list[int], seed: int) -> pd.DataFrame:
        """So many towns from each stratum. Half of the people in a town with a minority belong to it."""
        random = np.random.default_rng([1, seed])
        strata = np.repeat(np.arange(len(n_towns)), n_towns)
        towns = np.concatenate([random.choice(TOWNS, n, replace=False) for n in n_towns])
        answers = np.array([random.choice(ANSWERS, INTERVIEWS, p=p) for p in self.chances[strata, towns]])
        of_towns = {
            "stratum": strata,
            "town": towns,
            "weight": self.people[strata, towns] / np.take(n_towns, strata),
            "minority": self.has_minority[strata, towns].astype(int),
        }
        table = pd.DataFrame({name: values.repeat(INTERVIEWS) for name, values in of_towns.items()})
        table["minority"] *= random.integers(0, 2, len(table))
        return table.assign(x=answers.real.ravel(), y=answers.imag.ravel())


def coverage(n_towns: list[int], trials: int, minority: bool = False, by_design: bool = True) -> np.ndarray:
    """The percentage of trials whose interval holds the true r0, and the true K_half."""
    universe = Universe.of(len(n_towns))
    truth = universe.truth(minority)
    where = {"minority": 1} if minority else None
    holds = []
    for seed in range(trials):
        table = universe.survey(n_towns, seed)
        with quiet():
            people = sc.read_survey(
                table, "x", "y", scale=[-1, 1], weight="weight", strata="stratum", cluster="town", where=where
            )
            sample = Sample.of(people)
            found = estimate(sample if by_design else replace(sample, design=None), RESAMPLES, seed)
        low, high = np.transpose([found.r0.interval, found.K_half.interval])
        holds.append((low <= truth) & (truth <= high))
    return 100 * np.mean(holds, axis=0)


def run(effort: Effort) -> Iterator[Finding]:
    trials = max(TRIALS // effort.shrink, 4)
    following = {
        "20 strata × 2 clusters": coverage([2] * 20, trials),
        "a minority, in 40% of those clusters": coverage([2] * 20, trials, minority=True),
        "1 stratum × 10 clusters": coverage([10], trials),
        "10 strata × 2 clusters, and 10 × 1": coverage([2] * 10 + [1] * 10, trials),
    }
    for label, shares in following.items():
        for name, share in zip(("r0", "K_half"), shares, strict=True):
            yield Finding(f"{name}: {label}", share, "%", at_least=92, detail=f"{trials} trials")
    for name, share in zip(("r0", "K_half"), coverage([2] * 4, trials), strict=True):
        yield Finding(f"{name}: 4 strata × 2 clusters", share, "%", detail="too few, as the report warns")
    for name, share in zip(("r0", "K_half"), coverage([2] * 20, trials, by_design=False), strict=True):
        yield Finding(f"{name}: 20 strata × 2 clusters, design ignored", share, "%", at_most=85)
