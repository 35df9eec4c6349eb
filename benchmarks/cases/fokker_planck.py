"""`FokkerPlanck` with its defaults, against plain `odeint` on the same model at the same tolerance."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torchdiffeq import odeint

import sctorch as sc
from benchmarks.measure import Effort, Finding, Trial, best_times, largest_gap
from sctorch.errors import UnsettledWarning, quiet
from sctorch.solvers.start import Kicks

KICK = 0.1
TOLERANCE = 1e-9  # as in `simulate`


def run(effort: Effort) -> Iterator[Finding]:
    t_end = 20 / effort.shrink
    orientations = sc.orientation.Quadrimodal(math.pi / 6)
    clusters = sc.Population.quadrature(orientations, sc.conviction.Constant(1))
    convictions = np.linspace(0.2, 2, 75).repeat(len(clusters))
    classes = sc.Population(convictions, clusters.phi.repeat(75))
    for population, temperature in (clusters, 0.2), (clusters, 0.01), (classes, 0.01):
        model = sc.FokkerPlanck(population, sc.GlobalCoupling(2), temperature)
        ours(model, t_end / 100)  # which compiles
        trials = {
            "sctorch": Trial.of(partial(ours, model, t_end)),
            "odeint": Trial.of(partial(by_odeint, model, t_end)),
        }
        gap = largest_gap({name: trial.answer for name, trial in trials.items()}, tolerance=1e-6)
        own, theirs = best_times(trials, effort.repeats).values()
        label = f"{len(population)} classes at T = {temperature}, against plain odeint"
        detail = f"{model.modes} modes; {own:.3g} s against {theirs:.3g} s; z within {gap:.0e}"
        yield Finding(label, theirs / own, "×", 10, detail=detail)

    size = max(101 // effort.shrink, 3)
    K = np.linspace(0, 4, size)[:, None]
    grid = sc.FokkerPlanck(clusters, sc.GlobalCoupling(K), np.linspace(0.01, 1, size))
    with quiet(UnsettledWarning):  # members on a transition do not settle
        trial = Trial.of(lambda: sc.sweep(grid).status)
    detail = f"{np.count_nonzero(trial.answer == 'settled'):,} settled"
    yield Finding(
        f"a sweep of {size} × {size}, K to 4 and T from 0.01 to 1", trial.seconds, " s", detail=detail
    )


def ours(model: sc.FokkerPlanck, t_end: float) -> np.ndarray:
    return sc.simulate(model, t_end, kick=KICK).z.numpy()


@torch.inference_mode()
def by_odeint(model: sc.FokkerPlanck, t_end: float) -> np.ndarray:
    start = Kicks(model, KICK, 0)(model.initial_state())
    times = torch.linspace(0, t_end, 201, dtype=torch.float64)
    return model.order_parameter(odeint(model, start, times, rtol=TOLERANCE, atol=TOLERANCE)).numpy()
