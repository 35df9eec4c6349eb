"""How the time of `simulate` grows with ten times the agents, or ten times the steps."""

from collections.abc import Iterator

from benchmarks.measure import Effort, Finding, race
from benchmarks.workload import Workload, ours


def run(effort: Effort) -> Iterator[Finding]:
    for size in (10**3, 10**4, 10**5, 10**6, 3 * 10**6):
        n = size // effort.shrink
        # A run keeps 40 bytes for each agent, so a million still fit in part in a large cache.
        limit = 12 if size > 10**6 else None
        label = f"N = {n} → {10 * n}, 100 steps"
        yield growth(label, Workload.draw(n, 100), Workload.draw(10 * n, 100), limit, effort)
    n = 10**5 // effort.shrink
    yield growth(f"100 → 1000 steps, N = {n}", Workload.draw(n, 100), Workload.draw(n, 1000), None, effort)


def growth(label: str, less: Workload, more: Workload, limit: float | None, effort: Effort) -> Finding:
    runners = {"less": ours(less), "more": ours(more)}
    race(runners, repeats=1)  # The warm-up.
    before, after = race(runners, effort.repeats).values()
    costs = (
        f"{1e9 * before / less.agent_steps:.2f} → {1e9 * after / more.agent_steps:.2f} ns for an agent's step"
    )
    return Finding(
        label, after / before, "×", at_most=limit, detail=f"{before:.3g} s → {after:.3g} s; {costs}"
    )
