"""The peak memory of a whole process that builds a population and runs `simulate`."""

from collections.abc import Iterator

from benchmarks.measure import Effort, Finding, peak_memory
from benchmarks.workload import Workload, ours


def run(effort: Effort) -> Iterator[Finding]:
    simulate(100, 1)  # Fills the cache of compiled kernels, so that the compiler is not weighed.
    n = 10**7 // effort.shrink
    yield Finding(f"N = {n}, 100 steps", peak_memory(simulate, n, 100), " GB", at_most=2)
    n = 10**6 // effort.shrink
    before, after = (peak_memory(simulate, n, steps) for steps in (100, 1000))
    detail = f"{before:.3f} GB → {after:.3f} GB"
    # The 2% allows for the spread between two processes that do the same.
    yield Finding(f"100 → 1000 steps, N = {n}", after / before, "×", at_most=1.02, detail=detail)


def simulate(n: int, steps: int) -> None:
    ours(Workload.draw(n, steps))()
