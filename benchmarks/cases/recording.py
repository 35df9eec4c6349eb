"""100 Euler steps with the default 201 records, of which half fall between steps, against one record."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import sctorch as sc
from benchmarks.measure import Effort, Finding, check_agreement, race
from benchmarks.workload import STEP, Workload


def run(effort: Effort) -> Iterator[Finding]:
    n = 10**6 // effort.shrink
    work = Workload.draw(n, steps=100)
    for n_groups in 1, 20:
        people = sc.Population(work.rho, work.phi, group=np.arange(n) % n_groups)
        model = sc.AgentModel(people, sc.GlobalCoupling(work.K))
        runners = {
            "one record": partial(last_z, model, work.t_end, [work.t_end]),
            "the default": partial(last_z, model, work.t_end, None),
        }
        gap = check_agreement(runners, tolerance=1e-12)
        one, default = race(runners, effort.repeats).values()
        label = f"N = {n}" if n_groups == 1 else f"N = {n}, in {n_groups} groups"
        detail = f"{default:.3g} s against {one:.3g} s; z within {gap:.0e}"
        yield Finding(label, default / one, "×", at_most=2.5, detail=detail)


def last_z(model: sc.AgentModel, t_end: float, times: list[float] | None) -> np.ndarray:
    return sc.simulate(model, t_end, times=times, method="euler", step=STEP).z[-1].numpy()
