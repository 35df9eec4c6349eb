"""The peak memory of a whole `sctorch experiment=sweep` over a large grid, files and figure included."""

import contextlib
import io
import time
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from benchmarks.measure import Effort, Finding, peak_memory
from sctorch.cli.main import main

# Memory does not grow with time, so the 2000 agents take a few steps in place of hours to come to rest.
MODELS = {
    "Ott–Antonsen, to rest": ["model=ott_antonsen"],
    "N = 2000, 5 steps": ["solver=euler", "solver.step=0.01", "t_end=0.05"],
}


def run(effort: Effort) -> Iterator[Finding]:
    side = 1000 // effort.shrink
    sweep(
        2, MODELS["N = 2000, 5 steps"]
    )  # Fills the cache of compiled kernels, so the compiler is not weighed.
    for label, keys in MODELS.items():
        start = time.perf_counter()
        peak = peak_memory(sweep, side, keys)
        detail = f"{time.perf_counter() - start:.0f} s"
        yield Finding(f"{side} × {side}, two communities, {label}", peak, " GB", at_most=2, detail=detail)


def sweep(side: int, keys: list[str]) -> None:
    grid = ["experiment=sweep", "population=two_community", f"K=0:10:{side}", f"mu=0:1:{side}"]
    with (
        TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        if main([*grid, *keys, f"hydra.run.dir={folder}"]):
            raise RuntimeError(errors.getvalue())
