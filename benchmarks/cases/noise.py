"""Agents with a temperature, against Euler–Maruyama in NumPy and in torchsde at the same step, in float64.
The default scheme is of higher order, and measures the social field four times in a step."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import sctorch as sc
from benchmarks.cases.network import network
from benchmarks.measure import Effort, Finding, Trial, best_times, check_agreement, peak_memory, race
from benchmarks.noisy_peers import batched_torchsde, missing_noisy_peers, numpy_loop, scipy_loop
from benchmarks.peers import Runner
from benchmarks.workload import STEP, Workload

ANY_DEVICE = True
TEMPERATURE = 0.25
TARGET = 12
EULER = "Euler–Maruyama"
DEFAULT = "the default scheme"
MOST_STANDARD_ERRORS = 5
FLUCTUATION = 3  # of r between two single runs, in units of 1/√N: about five standard deviations
EULER_BIAS = 0.15 * STEP  # in r, of first order in the step, which the default scheme does not share


def run(effort: Effort) -> Iterator[Finding]:
    work = Workload.draw(2000 // effort.shrink, 200, device=effort.device)
    model = noisy(work, sc.GlobalCoupling(work.K[0]))
    peers = {"NumPy": numpy_loop(work, TEMPERATURE, 64)}
    if "torchsde" not in missing_noisy_peers():
        peers["torchsde"] = batched_torchsde(work, TEMPERATURE, 64)
    yield from compare("", work, model, 64, [work.t_end], peers, effort, TARGET)

    yield default_arguments(effort)

    for n, seeds in (8, 256), (64, 128):
        work = Workload.draw(n, 5000 // effort.shrink, device=effort.device)
        model = noisy(work, sc.GlobalCoupling(work.K[0]))
        times = STEP * np.arange(0, work.steps + 1, 10)
        peers = {"NumPy": numpy_loop(work, TEMPERATURE, seeds)}
        yield from compare(", a record in 10", work, model, seeds, times, peers, effort)

    work = Workload.draw(10**4 // effort.shrink, 100, device=effort.device)
    A = network(len(work.rho))
    model = noisy(work, sc.NetworkCoupling(A, K=work.K[0]))
    peers = {"SciPy": scipy_loop(work, A, TEMPERATURE, 16)}
    yield from compare(f", {A.nnz} edges", work, model, 16, [work.t_end], peers, effort)

    if effort.device == "cpu":
        n = 10**5 // effort.shrink
        before, after = (peak_memory(simulate, n, steps) for steps in (100, 10_000))
        detail = f"{before:.3f} GB → {after:.3f} GB"
        # The 2% allows for the spread between two processes that do the same.
        yield Finding(f"Memory, 100 → 10000 steps, N = {n}", after / before, "×", at_most=1.02, detail=detail)


def default_arguments(effort: Effort) -> Finding:
    """One seed, and 201 records."""
    work = Workload.draw(2000 // effort.shrink, 1000, device=effort.device)
    n = len(work.rho)
    model = noisy(work, sc.GlobalCoupling(work.K[0]))
    peer = numpy_loop(work, TEMPERATURE, 1)
    runners = {
        "sctorch": lambda: sc.simulate(model, work.t_end).r[-1].cpu().numpy(),
        "NumPy": lambda: abs(peer()),
    }
    gap = check_agreement(runners, tolerance=FLUCTUATION / math.sqrt(n))
    own, theirs = race(runners, effort.repeats).values()
    detail = f"{1e3 * own:.1f} ms against {1e3 * theirs:.1f} ms; r within {gap:.0e}"
    return Finding(f"Default arguments, N = {n}, against NumPy", theirs / own, "×", detail=detail)


def noisy(work: Workload, coupling: sc.Coupling) -> sc.AgentModel:
    return sc.AgentModel(sc.Population(work.rho, work.phi), coupling, temperature=TEMPERATURE).to(work.device)


def ours(model: sc.AgentModel, method: str, seeds: int, times: Any) -> Runner:
    def run() -> np.ndarray:
        result = sc.simulate(model, times[-1], times=times, method=method, step=STEP, seed=np.arange(seeds))
        return result.z[-1].cpu().numpy()

    return run


def compare(
    remark: str,
    work: Workload,
    model: sc.AgentModel,
    seeds: int,
    times: Any,
    peers: Mapping[str, Runner],
    effort: Effort,
    target: float | None = None,
) -> Iterator[Finding]:
    own = {EULER: ours(model, "euler_maruyama", seeds, times), DEFAULT: ours(model, "auto", seeds, times)}
    trials = {name: Trial.of(runner) for name, runner in {**own, **peers}.items()}
    seconds = best_times(trials, effort.repeats, own)
    cost = {name: 1e9 * time / (seeds * work.agent_steps) for name, time in seconds.items()}

    yield Finding(f"{seeds} seeds, N = {len(work.rho)}{remark}", work.steps, " steps")
    for scheme in own:
        r = np.abs(trials[scheme].answer)
        yield Finding(f"  {scheme}: an agent's step", cost[scheme], " ns", detail=f"mean r = {r.mean():.4f}")
        for peer in peers:
            theirs = np.abs(trials[peer].answer)
            require_agreement(peer, r, theirs, bias=EULER_BIAS if scheme == DEFAULT else 0)
            detail = f"{cost[peer]:.1f} ns; mean r = {theirs.mean():.4f}"
            yield Finding(f"    against {peer}", cost[peer] / cost[scheme], "×", target, detail=detail)


def require_agreement(peer: str, r: np.ndarray, theirs: np.ndarray, bias: float) -> None:
    """The peers draw other random numbers, so only the means over the seeds can agree."""
    error = math.sqrt((r.var(ddof=1) + theirs.var(ddof=1)) / len(r))
    gap = abs(r.mean() - theirs.mean())
    allowed = MOST_STANDARD_ERRORS * error + bias
    if not gap <= allowed:
        raise SystemExit(
            f"The mean r of {peer} differs from ours by {gap:.1e}, and {allowed:.1e} is allowed."
        )


def simulate(n: int, steps: int) -> None:
    work = Workload.draw(n, steps)
    sc.simulate(noisy(work, sc.GlobalCoupling(work.K[0])), work.t_end)
