"""The numbers behind the pictures of a survey's report."""

from dataclasses import dataclass

import numpy as np
from xarray import Dataset

import sctorch as sc
from sctorch.steady.quasistatic import Leap, group_ramp, ramp
from sctorch.surveys.bootstrap import Estimates, merged
from sctorch.surveys.pairs import Pair, Question
from sctorch.surveys.plan import Survey
from sctorch.theory.ensemble import BALANCED_BELOW

MULTIPLES = np.array([1.1, 1.5, 2, 3])  # of K_half, at which consensus is timed


@dataclass(frozen=True)
class Findings:
    plan: Survey
    people: sc.Population
    x: Question
    y: Question
    resamples: int
    seed: int
    estimates: Estimates
    data: Dataset
    up: list[Leap]
    down: list[Leap]
    pairs: list[Pair]

    @property
    def halfway(self) -> float:
        return (1 + self.estimates.r0.value) / 2


def curves(people: sc.Population, K: np.ndarray) -> tuple[Dataset, list[Leap], list[Leap]]:
    """The steady state as K rises and falls back, and the jumps on each way."""
    z, leaps = ramp(*merged(people)[:2], np.r_[K, K[::-1]])
    up, down = z[: len(K)], z[len(K) :][::-1]
    data = Dataset({"r": ("K", abs(up)), "psi": ("K", np.angle(up)), "r_down": ("K", abs(down))}, {"K": K})
    return data, list(filter(None, leaps[: len(K)])), list(filter(None, leaps[len(K) :]))


def speeds(people: sc.Population, estimates: Estimates, t_end: float, seed: int) -> Dataset:
    """r in time when a coupling is switched on at once, and when it first passes halfway."""
    anchor, weight, _ = merged(people)
    classes, K = sc.Population(abs(anchor), np.angle(anchor), weight), MULTIPLES * estimates.K_half.value
    time, level = t_end * np.linspace(0, 1, 501) ** 2, (1 + estimates.r0.value) / 2
    kick = 1e-3 if estimates.r0.value < BALANCED_BELOW else 0
    model = sc.AgentModel(classes, sc.GlobalCoupling(K))
    r = sc.simulate(model, t_end, times=time, kick=kick, seed=seed).r.numpy()
    reached = [
        np.interp(level, path[at - 1 : at + 1], time[at - 1 : at + 1]) if at else np.nan
        for path, at in zip(r.T, (r >= level).argmax(0), strict=True)
    ]
    return Dataset(
        {"r_in_time": (("time", "timed_K"), r), "time_to_halfway": ("timed_K", reached)},
        {"time": time, "timed_K": K},
    )


def group_map(people: sc.Population, K: np.ndarray, mu: np.ndarray) -> Dataset:
    up, down = group_ramp(people, K, mu)
    return Dataset({"map_r": (("K", "mu"), up), "map_r_down": (("K", "mu"), down)}, {"K": K, "mu": mu})
