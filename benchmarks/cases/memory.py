"""The peak memory of a whole process that builds a population and runs `simulate`."""

from collections.abc import Iterator

from benchmarks.measure import Effort, Finding, peak_memory
from benchmarks.workload import Workload, ours


def run(effort: Effort) -> Iterator[Finding]:
    simulate(100, 1)  # Fills the cache of compiled kernels, so that the compiler is not weighed.
    sizes = [10**power // effort.shrink for power in range(3, 8)]
    peaks = [peak_memory(simulate, n, 100) for n in sizes]
    for n, peak in zip(sizes, peaks, strict=True):
        # Below this, the spread between two processes hides the agents.
        detail = (
            f"{1e9 * (peak - peaks[0]) / (n - sizes[0]):.0f} bytes for each further agent"
            if n >= 10**6
            else ""
        )
        yield Finding(
            f"N = {n}, 100 steps", peak, " GB", at_most=2 if n == sizes[-1] else None, detail=detail
        )
    n = 10**6 // effort.shrink
    before, after = (peak_memory(simulate, n, steps) for steps in (100, 1000))
    detail = f"{before:.3f} GB → {after:.3f} GB"
    # The 2% allows for the spread between two processes that do the same.
    yield Finding(f"100 → 1000 steps, N = {n}", after / before, "×", at_most=1.02, detail=detail)


def simulate(n: int, steps: int) -> None:
    ours(Workload.draw(n, steps))()
