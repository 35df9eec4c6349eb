"""`simulate` with its defaults, against peers that get r to 1e-6 at each of its 201 times.
Convictions are ½ρ⁻³. The reference is SciPy's DOP853 at 1e-12. Peers get their loosest tolerance for it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import sctorch as sc
from benchmarks.measure import Effort, Finding, Trial, against_fastest, best_times, largest_gap
from benchmarks.peers import Runner, adaptive_scipy, adaptive_torchdiffeq, missing_peers
from benchmarks.workload import Workload

ANY_DEVICE = True
ACCURACY = 1e-6
LADDER = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)


def run(effort: Effort) -> Iterator[Finding]:
    n, members = 2000 // effort.shrink, max(64 // effort.shrink, 2)
    quantiles = 0.5 / np.sqrt((np.arange(n) + 0.5) / n)
    work = replace(Workload.draw(n, 1000, members, effort.device), rho=quantiles)
    model, times = work.model(), np.linspace(0, work.t_end, 201)
    reference = adaptive_scipy(work, times, 1e-12, "DOP853")()

    trials = {"sctorch": Trial.of(lambda: sc.simulate(model, work.t_end).r.cpu().numpy())}
    gap = largest_gap({"the reference": reference, "sctorch": trials["sctorch"].answer}, ACCURACY)
    missing, notes = list(missing_peers(work.device)), {}
    for peer, build in peers(missing).items():
        trials[peer], notes[peer] = loosest(peer, partial(build, work, times), reference)
    seconds = best_times(trials, effort.repeats)
    own = seconds.pop("sctorch")
    yield Finding(
        f"{members} K, N = {n}, to t = {work.t_end:g}", 1e3 * own, " ms", detail=f"r within {gap:.0e}"
    )
    for peer, theirs in seconds.items():
        yield Finding(f"  against {peer}", theirs / own, "×", detail=f"{theirs:.3g} s; {notes[peer]}")
    yield against_fastest(own, seconds, 10, missing)


def peers(missing: list[str]) -> dict[str, Callable[[Workload, np.ndarray, float], Runner]]:
    found: dict[str, Callable[..., Runner]] = {"SciPy": adaptive_scipy, "torchdiffeq": adaptive_torchdiffeq}
    if "torch.compile" not in missing:
        found["torch.compile"] = partial(adaptive_torchdiffeq, compiled=True)
    if "diffrax" not in missing:
        from benchmarks.jax_peers import adaptive_diffrax

        found["diffrax"] = adaptive_diffrax
    return found


def loosest(peer: str, build: Callable[[float], Runner], reference: np.ndarray) -> tuple[Trial, str]:
    for tolerance in LADDER:
        trial = Trial.of(build(tolerance))
        if (gap := np.abs(trial.answer - reference).max()) <= ACCURACY:
            return trial, f"r within {gap:.0e} at rtol = atol = {tolerance:.0e}"
    raise SystemExit(f"{peer} differs from the reference by {gap:.1e} at its tightest tolerance.")
