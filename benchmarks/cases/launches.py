"""What a GPU would be asked to do in a step, set-up included, as counted on the emulated device."""

import multiprocessing
import runpy
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.measure import Effort, Finding

_EMULATOR = Path(__file__).parents[2] / "tests" / "cuda" / "emulated_cuda.py"
_CALLS_IN_A_STEP = {"dopri5": 6, "euler": 1}
_RUNS = [("batched", "dopri5"), ("torchdiffeq", "dopri5"), ("batched", "euler"), ("torchdiffeq", "euler")]


def run(effort: Effort) -> Iterator[Finding]:
    # The emulation changes torch for a whole process.
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        counted = pool.submit(count, 50 / effort.shrink).result()
    for (engine, method), (launches, waits) in zip(_RUNS, counted, strict=True):
        target = 0.2 if engine == "batched" else None
        yield Finding(f"{engine}, {method}: launches", launches, "")
        yield Finding("  waits of the host", waits, "", at_most=target)


def count(t_end: float) -> list[tuple[float, float]]:
    """The launches and the waits for each step, in each of `_RUNS`."""
    emulator = runpy.run_path(str(_EMULATOR))
    emulator["install"]()
    counts = emulator["counts"]

    import sctorch as sc
    from benchmarks.cases.own_coupling import Ring
    from benchmarks.workload import STEP, Workload

    class CountedRing(Ring):
        def forward(self, *arguments: Any) -> Any:
            counts["forward"] += 1
            return super().forward(*arguments)

    work = Workload.draw(200, steps=0, members=8)
    model = sc.AgentModel(sc.Population(work.rho, work.phi), CountedRing(work.K)).cuda()
    found = []
    for engine, method in _RUNS:
        counts.clear()
        sc.simulate(model, t_end, engine=engine, method=method, step=STEP if method == "euler" else None)
        n_steps = counts["forward"] / _CALLS_IN_A_STEP[method]
        found.append((counts["launch"] / n_steps, counts["wait"] / n_steps))
    return found
