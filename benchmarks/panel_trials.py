"""Panels with a known influence, made with NumPy and SciPy alone and answered on scales from 1 to 7."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import sctorch as sc

Random = np.random.Generator
Noise = float | tuple[float, float]  # in points: of both questions, or of x and of y
Field = Callable[[np.ndarray], np.ndarray]  # from everyone's phasors to what each hears


def cloud(random: Random, n: int, x: Any = 5.3, y: Any = 5.0, spread: float = 1) -> np.ndarray:
    return np.asarray(random.normal(x, spread, n) + 1j * random.normal(y, spread, n))


def two_camps(random: Random, n: int) -> np.ndarray:
    is_majority = np.arange(n) < 0.6 * n
    return cloud(random, n, np.where(is_majority, 5.6, 2.6), np.where(is_majority, 4.8, 5.0), spread=0.6)


def square(random: Random, n: int, low: float) -> np.ndarray:
    return random.uniform(low, 7, n) + 1j * random.uniform(low, 7, n)


# Opinions x + iy, in points of the scale.
DENSITIES: dict[str, Callable[[Random, int], np.ndarray]] = {
    "a cloud": cloud,
    "a tight cloud": lambda random, n: cloud(random, n, spread=0.5),
    "two camps": two_camps,
    "uniform": lambda random, n: square(random, n, low=1),
    # Its edge lies on the border between two answers, where rounding hides most.
    "a square": lambda random, n: square(random, n, low=2.5),
}


def moved(points: np.ndarray, field: Field, elapsed: float) -> np.ndarray:
    """The same opinions, later."""
    opinions = (points - (4 + 4j)) / 3
    rho = np.abs(opinions)
    phi = np.angle(opinions)

    def rate(t: float, theta: np.ndarray) -> np.ndarray:
        phasors = np.exp(1j * theta)
        return np.asarray(rho * np.sin(phi - theta) + (field(phasors) / phasors).imag)

    theta = solve_ivp(rate, (0, elapsed), phi, rtol=1e-7, atol=1e-7).y[:, -1]
    return np.asarray(4 + 4j + 3 * rho * np.exp(1j * theta))


def answers(points: np.ndarray, random: Random, noise: Noise, rounded: bool = True) -> pd.DataFrame:
    given = np.clip(random.normal([points.real, points.imag], np.reshape(noise, (-1, 1))), 1, 7)
    x, y = np.rint(given) if rounded else given
    return pd.DataFrame({"id": np.arange(len(points)), "x": x, "y": y})


def read(wave: pd.DataFrame, **options: Any) -> sc.Population:
    return sc.read_survey(wave, "x", "y", scale=[1, 7], id="id", **options)


@dataclass(frozen=True)
class Scenario:
    """A kind of panel under global coupling or, if there is a `mu`, between the two camps."""

    K: float
    mu: float | None = None
    density: str = "a cloud"
    noise: Noise = 0
    rounded: bool = True
    stated: bool = False
    swapped: bool = False
    elapsed: float = 1
    n: int = 800

    def waves(self, seed: int) -> list[pd.DataFrame]:
        random = np.random.default_rng(seed)
        group = (np.arange(self.n) >= 0.6 * self.n).astype(int)
        mu = 1 if self.mu is None else self.mu

        def field(phasors: np.ndarray) -> np.ndarray:
            sums = np.array([phasors[group == each].sum() for each in (0, 1)]) / self.n
            return np.asarray(self.K * (sums[group] + mu * sums[1 - group]))

        before = DENSITIES[self.density](random, self.n)
        after = moved(before, field, self.elapsed)
        waves = [
            answers(each, random, self.noise, self.rounded).assign(camp=group) for each in (before, after)
        ]
        return waves[::-1] if self.swapped else waves

    def fit(self, seed: int) -> Any:
        first, second = (read(wave, group="camp") for wave in self.waves(seed))
        coupling = sc.GlobalCoupling(1) if self.mu is None else sc.TwoCommunityCoupling(1, 1)
        answer_noise = self.noise if self.stated else None
        return sc.fit(sc.AgentModel(first, coupling), second, elapsed=self.elapsed, answer_noise=answer_noise)
