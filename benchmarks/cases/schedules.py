"""K as each built-in schedule, against a constant K. Answers are checked against torchdiffeq's."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import sctorch as sc
from benchmarks.measure import Effort, Finding, race
from benchmarks.variants import METHODS, gap_from_reference
from benchmarks.workload import Workload


def run(effort: Effort) -> Iterator[Finding]:
    n = 2000 // effort.shrink
    for members, method in product((1, max(64 // effort.shrink, 2)), METHODS):
        options = METHODS[method]
        work = Workload.draw(n, 1000 // effort.shrink, members)
        runners = {
            name: partial(sc.simulate, model, work.t_end, **options)
            for name, model in models(work, work.K).items()
        }
        seconds = race(runners, effort.repeats)
        constant = seconds.pop("constant")
        for name, own in seconds.items():
            gap = gap_from_reference(models(work, work.K[-1:])[name], work.t_end, options)
            detail = f"{own:.3g} s against {constant:.3g} s; z within {gap:.0e}"
            yield Finding(
                f"{name}, {members} K, N = {n}, {method}", own / constant, "×", at_most=2, detail=detail
            )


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
