"""The gradient of a steady r in every conviction, against back-propagation; and the memory of checkpoints."""

from collections.abc import Iterator

import numpy as np
import torch
from torchdiffeq import odeint

import sctorch as sc
from benchmarks.measure import Effort, Finding, peak_memory, race
from benchmarks.workload import Workload

ACCURACY = 1e-6  # relative to the largest entry of the gradient


def run(effort: Effort) -> Iterator[Finding]:
    work = Workload.draw(10**4 // effort.shrink, 0)
    exact = implicit(work)
    # The peer gets the shortest run, and then the loosest tolerance, that reaches the accuracy.
    ladder = [(t, tolerance) for t in (20, 40, 60, 90, 130, 200, 400) for tolerance in (1e-5, 1e-7, 1e-9)]
    for t_end, tolerance in ladder:
        if (gap := abs(through_time(work, t_end, tolerance) - exact).max() / abs(exact).max()) < ACCURACY:
            break
    else:
        raise SystemExit(f"Back-propagation differs from the implicit gradient by {gap:.1e}.")
    runners = {"sctorch": lambda: implicit(work), "torchdiffeq": lambda: through_time(work, t_end, tolerance)}
    own, theirs = race(runners, effort.repeats).values()
    detail = f"{own:.3g} s against {theirs:.3g} s to t = {t_end} at {tolerance:.0e}; within {gap:.0e}"
    yield Finding(
        f"{len(work.rho)} convictions, against torchdiffeq", theirs / own, "×", at_least=20, detail=detail
    )

    n, short = 5 * 10**4 // effort.shrink, 20 / effort.shrink
    idle, before, after = (
        peak_memory(checkpointed, size, t) for size, t in ((2, short), (n, short), (n, 10 * short))
    )
    detail = f"{before - idle:.3f} GB → {after - idle:.3f} GB, beyond the {idle:.2f} GB of an empty run"
    yield Finding(
        f"memory of a gradient, N = {n}, t = {short:g} → {10 * short:g}",
        (after - idle) / (before - idle),
        "×",
        at_most=4,
        detail=detail,
    )


def model_of(work: Workload) -> tuple[sc.AgentModel, torch.Tensor]:
    rho = torch.nn.Parameter(torch.from_numpy(work.rho))
    return sc.AgentModel(sc.Population(rho, work.phi), sc.GlobalCoupling(work.K[0])), rho


def implicit(work: Workload) -> np.ndarray:
    """Finding the steady state is part of the time."""
    model, rho = model_of(work)
    return torch.autograd.grad(sc.sweep(model, kick=0, grad=True).r, rho)[0].numpy()


def through_time(work: Workload, t_end: float, tolerance: float) -> np.ndarray:
    rho, phi, K = torch.tensor(work.rho, requires_grad=True), torch.from_numpy(work.phi), float(work.K[0])
    x, y = rho * phi.cos(), rho * phi.sin()

    def velocity(t: torch.Tensor, theta: torch.Tensor) -> torch.Tensor:
        cos, sin = theta.cos(), theta.sin()
        return (y + K * sin.mean()) * cos - (x + K * cos.mean()) * sin

    # Without a longest step, dopri5 goes to the edge of its stability, where the gradient is wrong.
    options = {"max_step": 3 / (work.rho.max() + K)}
    theta = odeint(
        velocity, phi, phi.new_tensor([0, t_end]), rtol=tolerance, atol=tolerance, options=options
    )[-1]
    return torch.autograd.grad(torch.hypot(theta.cos().mean(), theta.sin().mean()), rho)[0].numpy()


def checkpointed(n: int, t_end: float) -> None:
    model, _ = model_of(Workload.draw(n, 0))
    sc.simulate(model, t_end, times=[t_end], grad=True).r[-1].backward()
