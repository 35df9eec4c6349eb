"""How many times faster `simulate` is than each peer, with Euler steps in float64.
The arithmetic limit is the time of 12 multiply-adds, at the peak rate measured in this run."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from numba import njit

from benchmarks.measure import Effort, Finding, Trial, against_fastest, best_times, largest_gap, race
from benchmarks.peers import batched_torchdiffeq, missing_peers, numpy_loop
from benchmarks.workload import Workload, ours

ANY_DEVICE = True
# A step that turns each phasor: 3 for the turn, 5 for the shortest series of its sine and cosine, and 4 to
# rotate. Lone additions and memory count as free.
MULTIPLY_ADDS = 12
# N, steps, members, and the targets against the fastest peer and against plain torchdiffeq.
ROWS = (2000, 1000, 1, 20, None), (2000, 1000, 64, 6, 8), (10**6, 100, 1, 4, 6)


def run(effort: Effort) -> Iterator[Finding]:
    rate, missing = 0.0, list(missing_peers(effort.device))
    for n, steps, members, fastest, plain in ROWS:
        work = Workload.draw(n // effort.shrink, steps, members, effort.device)
        cost, gap = costs(work, missing, effort)
        own = cost.pop("sctorch")
        rate = max(rate, multiply_adds_per_ns(effort))  # again for each row, as a busy spell lowers it
        limit = MULTIPLY_ADDS / rate
        label = f"{members} K, N = {len(work.rho)}, {steps} steps: an agent's step"
        yield Finding(label, own, " ns", detail=f"z within {gap:.0e}")
        detail = f"{limit:.2f} ns, at {rate:.1f} multiply-adds in a ns"
        detail += "; too high to be a limit, so run again on idle cores" if limit > own else ""
        yield Finding("  over the arithmetic limit of all cores", own / limit, "×", detail=detail)
        for peer, theirs in cost.items():
            target = plain if peer == "torchdiffeq" else None
            yield Finding(f"  against {peer}", theirs / own, "×", at_least=target, detail=f"{theirs:.2f} ns")
        yield against_fastest(own, cost, fastest, missing)


@njit(fastmath={"contract"}, nogil=True)
def _chains(values: np.ndarray, repeats: int) -> None:
    """64 multiply-adds for each value, in four independent chains that stay in registers."""
    for _ in range(repeats):
        for n in range(len(values)):
            x = values[n]
            a, b, c, d = x + 1, x + 2, x + 3, x + 4
            for _ in range(16):
                a, b, c, d = a * x + 0.1, b * x + 0.2, c * x + 0.3, d * x + 0.4
            values[n] = 0.25 * (a + b + c + d)


def multiply_adds_per_ns(effort: Effort) -> float:
    """On a GPU by a matrix product, and on the CPU by a loop that does nothing else, on every core."""
    if effort.device != "cpu":
        matrix = torch.rand(4096, 4096, dtype=torch.float64, device=effort.device)
        return 4096**3 / race({"": lambda: (matrix @ matrix)[0, 0].item()}, effort.repeats)[""] / 1e9
    threads, repeats = torch.get_num_threads(), 10**4 // effort.shrink
    with ThreadPoolExecutor(threads) as pool:

        def work() -> object:
            return list(pool.map(lambda _: _chains(np.full(2048, 0.3), repeats), range(threads)))

        work()
        return 64 * 2048 * repeats * threads / race({"": work}, effort.repeats)[""] / 1e9


def costs(work: Workload, missing: list[str], effort: Effort) -> tuple[dict[str, float], float]:
    """Each contender's ns for an agent's step, and the largest gap between their answers."""
    runners = {"sctorch": ours(work), "NumPy": numpy_loop(work), "torchdiffeq": batched_torchdiffeq(work)}
    if "torch.compile" not in missing:
        runners["torch.compile"] = batched_torchdiffeq(work, compiled=True)
    if "diffrax" not in missing:
        from benchmarks.jax_peers import euler_diffrax

        runners["diffrax"] = euler_diffrax(work)
    trials = {name: Trial.of(runner) for name, runner in runners.items()}
    gap = largest_gap({name: trial.answer for name, trial in trials.items()}, tolerance=1e-10)
    cost = {name: 1e9 * time / work.agent_steps for name, time in best_times(trials, effort.repeats).items()}
    return cost, gap
