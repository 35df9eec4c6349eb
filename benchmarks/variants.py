"""For cases that race one model against another, whose answers differ by right."""

from typing import Any

import sctorch as sc
from benchmarks.measure import largest_gap
from benchmarks.workload import STEP

METHODS: dict[str, dict[str, Any]] = {"default method": {}, "Euler": {"method": "euler", "step": STEP}}


def gap_from_reference(model: sc.Model, t_end: float, options: dict[str, Any]) -> float:
    """How far the fused engine's z is from torchdiffeq's, which must be next to nothing."""
    answers = {
        engine: sc.simulate(model, t_end, engine=engine, **options).z.numpy()
        for engine in ("torchdiffeq", "fused")
    }
    return largest_gap(answers, tolerance=1e-10 if "step" in options else 1e-6)
