"""K as each built-in schedule, against a constant K. Answers are checked against torchdiffeq's."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import sctorch as sc
from benchmarks.measure import Effort, Finding
from benchmarks.variants import against_the_first
from benchmarks.workload import Workload


def run(effort: Effort) -> Iterator[Finding]:
    n = 2000 // effort.shrink
    for members in 1, max(64 // effort.shrink, 2):
        yield from against_the_first(models, Workload.draw(n, 1000 // effort.shrink, members), 2, effort)


def models(work: Workload, K: np.ndarray) -> dict[str, sc.AgentModel]:
    """Each schedule peaks at K, and has its breaks between the steps."""
    third = work.t_end / 3
    strengths: dict[str, Any] = {
        "constant": K,
        "Ramp": sc.schedule.Ramp(0, K, duration=2 * third),
        "Pulse": sc.schedule.Pulse(K / 2, K, duration=third, start=third),
        "PiecewiseLinear": sc.schedule.PiecewiseLinear(third * np.arange(4), np.outer(K, [0, 1, 0.5, 1])),
    }
    people = sc.Population(work.rho, work.phi)
    return {name: sc.AgentModel(people, sc.GlobalCoupling(strength)) for name, strength in strengths.items()}
