"""Run each member of a batch until it comes to rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_number
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.progress import progress, share_of
from sctorch.errors import InputError, choice, warn
from sctorch.models import Model
from sctorch.models.members import frozen, take
from sctorch.solvers.ansatz import warn_unless_ansatz_holds
from sctorch.solvers.gradients import require_gradients
from sctorch.solvers.implicit import with_gradient
from sctorch.solvers.methods import Solver
from sctorch.solvers.problem import Run, Task, checked_start, first_state, kicks
from sctorch.solvers.result import DIVERGED, STATUSES, UNSETTLED, UNSTABLE, Labels, SweepResult
from sctorch.solvers.simulate import warn_of_trouble
from sctorch.solvers.step_limits import group_weights


@explaining_exhaustion
def sweep(
    model: Model,
    *,
    direction: str = "independent",
    t_end: float = 1e4,
    initial: Numeric | None = None,
    method: str = "auto",
    step: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    kick: float = 1e-3,
    seed: int = 0,
    engine: str = "auto",
    grad: bool = False,
) -> SweepResult:
    """The steady state of each member of `model`'s batch.

    Args:
        direction: "independent" starts every member afresh. "up" and "down" carry the state from each K
            to the next, with a new kick, and so show hysteresis. "both" puts the two on a leading axis.
        t_end: The longest that a member may run. One that still moves then is marked unsettled.
        grad: Whether the result carries gradients. They come from the steady state alone, not from the run.

    The other arguments are those of `simulate`.
    """
    choice("direction", direction, ("independent", "up", "down", "both"))
    t_end = as_number("t_end", t_end, above=0)
    with torch.no_grad():
        start, batch_shape = checked_start(model, initial)
        with torch.set_grad_enabled(grad):
            if grad:
                require_gradients(model)
            model = frozen(model)
        solver = Solver.checked(method, step, rtol, atol, model.population.phi.dtype)
        task = Task.checked(model, batch_shape, _looks(t_end, solver), solver, engine, until_rest=True)
        state = first_state(model, start, batch_shape)
        warn_unless_ansatz_holds(model, state, [0])
        with progress("sweep") as report:
            if direction == "independent":
                run = _to_rest(task, kicks(model, kick, seed)(state), kick, report)
            elif direction != "both":
                run = _carried(task, state, direction, kick, seed, report)
            else:
                up = _carried(task, state, "up", kick, seed, share_of(report, 0, 0.5))
                down = _carried(task, state, "down", kick, seed, share_of(report, 0.5, 1))
                sums, states = torch.stack([up.sums, down.sums], 1), torch.stack([up.state, down.state])
                run = Run(sums, states, None, np.stack([up.outcome, down.outcome]))
    warn_of_unsteady(run.outcome, t_end)
    with torch.set_grad_enabled(grad):
        sums, state = run.sums[0], run.state
        if grad:
            if moving := np.count_nonzero(np.isin(run.outcome, (UNSETTLED, DIVERGED))):
                raise InputError(
                    f"{moving} runs found no steady state, and so have no gradient. Raise t_end."
                )
            state = with_gradient(model, state)
            sums = model.population.group_sums(model.phasors(state))
        return SweepResult(
            z=sums.sum(-1),
            z_groups=sums / group_weights(model.population),
            state=state,
            status=np.asarray(STATUSES[run.outcome]),
            engine=task.engine,
            _labels=Labels.of(model, batch_shape),
        )


def warn_of_unsteady(outcome: np.ndarray, t_end: float) -> None:
    warn_of_trouble(outcome)
    if count := np.count_nonzero(outcome == UNSETTLED):
        warn(
            f"{count} of {outcome.size} runs had not settled by t_end={t_end:g}, so their r is not "
            "steady. Runs are slow near a transition, and where K far outweighs the convictions: raise "
            "t_end. In float32, use float64 too."
        )


def _looks(t_end: float, solver: Solver) -> np.ndarray:
    """When to look for rest: at times a tenth apart, so that looking and overshooting both cost little."""
    times = 10 * 1.1 ** np.arange(np.log(t_end / 10) / np.log(1.1))
    if solver.step is not None:
        times = solver.step * np.unique(np.ceil(times / solver.step))
    return np.append(times[times < t_end], t_end)


def _to_rest(task: Task, state: Tensor, kick: float, report: Callable[[float], None]) -> Run:
    """A member that stopped too soon is given all the time.

    A kick can fade until it passes for rest, and only then grow; and a consensus can pass for still as it
    creeps round.
    """
    run = task.run(state, report)
    fading = (run.outcome == UNSTABLE) & (kick > 0)
    index, axes = np.flatnonzero(fading | run.creeping), len(task.model.state_shape)
    if len(index):
        patient = replace(task.part(index), times=task.times[-1:])
        again = patient.run(take(run.state, task.batch_shape, index, axes), lambda done: None)
        rows = torch.as_tensor(index, device=state.device)
        run.sums.view(-1, run.sums.shape[-1])[rows] = again.sums[0]
        run.state.view(-1, *task.model.state_shape)[rows] = again.state
        run.outcome.flat[index] = again.outcome
    return run


def _axis_of_K(model: Model, batch_shape: torch.Size) -> tuple[int, np.ndarray]:
    """The batch axis along which K varies, and the order that makes K rise along it."""
    strengths = [part.K for part in model.coupling._parts()]
    found = {}
    for K in (K.detach().cpu().numpy() for K in strengths):
        for axis in range(-K.ndim, 0):
            line = np.moveaxis(K, axis, 0).reshape(K.shape[axis], -1)
            if (line != line[0]).any():
                found[axis] = line[:, 0]
    if len(found) > 1:
        raise InputError("K varies along several axes, so it has no up or down. Give K one axis of its own.")
    if not found:
        raise InputError(
            "K has one value, so it has no up or down. Give a list for K, or leave out direction."
        )
    ((axis, values),) = found.items()
    return len(batch_shape) + axis, np.argsort(values, kind="stable")


def _carried(
    task: Task, start: Tensor, direction: str, kick: float, seed: int, report: Callable[[float], None]
) -> Run:
    """Each value of K starts where the one before it ended."""
    model, shape, kicked = task.model, task.batch_shape, kicks(task.model, kick, seed)
    axis, rising = _axis_of_K(model, shape)
    slices = np.moveaxis(np.arange(shape.numel()).reshape(shape), axis, 0).reshape(shape[axis], -1)
    slices = slices[rising if direction == "up" else rising[::-1]]
    state = take(start, shape, slices[0], len(model.state_shape))
    runs: list[Run] = []
    for index in slices:
        nudged = kicked(state.clone())
        run = _to_rest(task.part(index), nudged, kick, lambda done: report((len(runs) + done) / len(slices)))
        runs.append(run)
        report(len(runs) / len(slices))
        sound = torch.as_tensor(run.outcome != DIVERGED, device=state.device)
        state[sound] = run.state[sound]  # one that diverged hands on the last sound state
    places = np.argsort(slices.reshape(-1))
    back = torch.as_tensor(places, device=state.device)
    return Run(
        sums=torch.cat([run.sums[0] for run in runs])[back].reshape(1, *shape, -1),
        state=torch.cat([run.state for run in runs])[back].reshape(start.shape),
        states=None,
        outcome=np.concatenate([run.outcome for run in runs])[places].reshape(shape),
    )
