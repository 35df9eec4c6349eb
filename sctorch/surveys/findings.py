"""The numbers behind the pictures of a survey's report."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from xarray import Dataset

import sctorch as sc
from sctorch.steady.quasistatic import Leap, group_ramp, ramp
from sctorch.surveys.bootstrap import Estimates, merged
from sctorch.surveys.pairs import Pair, Question
from sctorch.surveys.plan import Survey
from sctorch.theory.ensemble import BALANCED_BELOW

MULTIPLES = np.array([1.1, 1.5, 2, 3])  # of K_half, at which consensus is timed
_RECORDS = 501
_KICK = 1e-3  # for an exactly balanced sample, which would otherwise never move


@dataclass(frozen=True)
class Findings:
    """What a survey says about consensus. Only `data` and `summary` are public.

    Attributes:
        data: `r`, `psi` and `r_down` over K; and, where they apply, r in time and the map over K and mu.
    """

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

    def summary(self) -> dict[str, Any]:
        """The estimates and their intervals, by their names in summary.json."""
        best = self.estimates
        summary: dict[str, Any] = {"x": self.x.name, "y": self.y.name, "resamples": self.resamples}
        for name, each in best.by_name().items():
            summary[name] = each.value
            summary[f"{name}_interval"] = [each.low, each.high]
        summary["K_half_by_jump"] = best.by_jump
        summary["jump_share"] = best.jump_share
        if self.pairs:
            summary["pairs"] = [pair.summary() for pair in self.pairs]
        return summary


def curves(people: sc.Population, K: np.ndarray) -> tuple[Dataset, list[Leap], list[Leap]]:
    """The steady state as K rises and falls back, and the jumps on each way."""
    anchor, weight, _ = merged(people)
    z, leaps = ramp(anchor, weight, np.concatenate([K, K[::-1]]))
    up = z[: len(K)]
    down = z[len(K) :][::-1]
    data = Dataset({"r": ("K", abs(up)), "psi": ("K", np.angle(up)), "r_down": ("K", abs(down))}, {"K": K})
    leaps_up = [leap for leap in leaps[: len(K)] if leap]
    leaps_down = [leap for leap in leaps[len(K) :] if leap]
    return data, leaps_up, leaps_down


def speeds(people: sc.Population, estimates: Estimates, t_end: float, seed: int) -> Dataset:
    """r in time when a coupling is switched on at once, and when it first passes halfway."""
    anchor, weight, _ = merged(people)
    classes = sc.Population(abs(anchor), np.angle(anchor), weight)
    K = MULTIPLES * estimates.K_half.value
    time = t_end * np.linspace(0, 1, _RECORDS) ** 2  # finest at the start, where the fast runs rise
    level = (1 + estimates.r0.value) / 2
    kick = _KICK if estimates.r0.value < BALANCED_BELOW else 0
    model = sc.AgentModel(classes, sc.GlobalCoupling(K))
    r = sc.simulate(model, t_end, times=time, kick=kick, seed=seed).r.numpy()
    reached = [_time_to(level, time, path) for path in r.T]
    return Dataset(
        {"r_in_time": (("time", "timed_K"), r), "time_to_halfway": ("timed_K", reached)},
        {"time": time, "timed_K": K},
    )


def _time_to(level: float, time: np.ndarray, r: np.ndarray) -> float:
    """Between the two records on either side of the first passage. NaN if there is none."""
    after = (r >= level).argmax()
    if after == 0:
        return np.nan
    around = slice(after - 1, after + 1)
    return float(np.interp(level, r[around], time[around]))


def group_map(people: sc.Population, K: np.ndarray, mu: np.ndarray) -> Dataset:
    """The steady r over K and mu, as K rises and as it falls back."""
    up, down = group_ramp(people, K, mu)
    return Dataset({"map_r": (("K", "mu"), up), "map_r_down": (("K", "mu"), down)}, {"K": K, "mu": mu})
