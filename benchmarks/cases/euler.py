"""How many times faster `simulate` is than each peer, with Euler steps in float64."""

from collections.abc import Iterator

from benchmarks.measure import Effort, Finding, check_agreement, race
from benchmarks.peers import batched_torchdiffeq, numpy_loop
from benchmarks.workload import Workload, ours


def run(effort: Effort) -> Iterator[Finding]:
    small, large = 2000 // effort.shrink, 10**6 // effort.shrink
    yield from compare(Workload.draw(small, steps=1000), {"NumPy": 15}, effort)
    yield from compare(Workload.draw(small, steps=1000, members=64), {"torchdiffeq": 5}, effort)
    yield from compare(Workload.draw(large, steps=100), {"torchdiffeq": 3}, effort)


def compare(work: Workload, targets: dict[str, float], effort: Effort) -> Iterator[Finding]:
    runners = {"sctorch": ours(work), "NumPy": numpy_loop(work), "torchdiffeq": batched_torchdiffeq(work)}
    gap = check_agreement(runners, tolerance=1e-10)
    cost = {name: 1e9 * seconds / work.agent_steps for name, seconds in race(runners, effort.repeats).items()}
    own = cost.pop("sctorch")
    for peer, theirs in cost.items():
        yield Finding(
            f"{len(work.K)} K, N = {len(work.rho)}, {work.steps} steps, against {peer}",
            theirs / own,
            "×",
            at_least=targets.get(peer),
            detail=f"{own:.2f} against {theirs:.2f} ns for an agent's step; z within {gap:.0e}",
        )
