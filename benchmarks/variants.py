"""For cases that race one model against another, whose answers differ by right."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import sctorch as sc
from benchmarks.measure import Effort, Finding, largest_gap, race
from benchmarks.workload import STEP, Workload

METHODS: dict[str, dict[str, Any]] = {"default method": {}, "Euler": {"method": "euler", "step": STEP}}


Models = Callable[[Workload, np.ndarray], dict[str, sc.AgentModel]]  # for some values of K, by name


def against_the_first(models: Models, work: Workload, at_most: float, effort: Effort) -> Iterator[Finding]:
    """The time of `simulate` on each of the other models, as a multiple of its time on the first."""
    batches = models(work, work.K)
    strongest = models(work, work.K[-1:])
    for method, options in METHODS.items():
        runners = {
            name: partial(sc.simulate, model, work.t_end, **options) for name, model in batches.items()
        }
        (_, first), *others = race(runners, effort.repeats).items()
        for name, own in others:
            gap = _gap_from_reference(strongest[name], work.t_end, options)
            label = f"{name}, {len(work.K)} K, N = {len(work.rho)}, {method}"
            detail = f"{own:.3g} s against {first:.3g} s; z within {gap:.0e}"
            yield Finding(label, own / first, "×", at_most=at_most, detail=detail)


def _gap_from_reference(model: sc.Model, t_end: float, options: dict[str, Any]) -> float:
    """How far the fused engine's z is from torchdiffeq's, which must be next to nothing."""
    answers = {
        engine: sc.simulate(model, t_end, engine=engine, **options).z.numpy()
        for engine in ("torchdiffeq", "fused")
    }
    return largest_gap(answers, tolerance=1e-10 if "step" in options else 1e-6)
