"""Follow a model through time."""

import numpy as np
import torch

from sctorch.core.arguments import Numeric, as_number, as_real
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.progress import progress
from sctorch.errors import InputError, warn
from sctorch.models import Model
from sctorch.models.members import frozen
from sctorch.models.timing import ReadsTime, Timing
from sctorch.solvers.ansatz import warn_unless_ansatz_holds
from sctorch.solvers.gradients import require_gradients
from sctorch.solvers.methods import Solver
from sctorch.solvers.problem import Run, Task, checked_start, first_state, kicks
from sctorch.solvers.result import DIVERGED, STATUSES, UNSTABLE, Labels, Result
from sctorch.solvers.step_limits import group_weights


@explaining_exhaustion
def simulate(
    model: Model,
    t_end: float,
    *,
    times: Numeric | None = None,
    initial: Numeric | None = None,
    method: str = "auto",
    step: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    kick: float = 0,
    seed: int = 0,
    engine: str = "auto",
    grad: bool = False,
    keep_states: bool = False,
) -> Result:
    """Integrate `model` from 0 to `t_end`, and record its order parameters.

    Args:
        times: When to record; by default, 201 times from 0 to `t_end`.
        initial: A state, broadcast over the batch; by default `model.initial_state()`.
        method: "auto", which is adaptive, or the name of a method. A fixed-step method needs `step`.
        rtol, atol: The error allowed in an adaptive step, for every agent of every member.
        kick: The standard deviation of a nudge to the first angles, drawn from `seed`.
        engine: "auto", "fused" or "torchdiffeq".
        grad: Whether the result carries gradients, which are first derivatives only.
        keep_states: Whether to keep every agent's state at every recorded time.
    """
    t_end = as_number("t_end", t_end, above=0)
    recorded = np.linspace(0, t_end, 201) if times is None else _checked_times(times, t_end)
    with torch.set_grad_enabled(grad):
        start, batch_shape = checked_start(model, initial)
        if grad:
            require_gradients(model, t_end)
        model = frozen(model)
        solver = Solver.checked(method, step, rtol, atol, model.population.phi.dtype)
        stops = recorded if recorded[-1] == t_end else np.append(recorded, t_end)

        def checked(timing: Timing | None = None) -> Task:
            options = {"keep_states": keep_states, "grad": grad}
            return Task.checked(model, batch_shape, stops, solver, engine, timing=timing, **options)

        def run_from_start(task: Task) -> Run:
            state = first_state(model, start, batch_shape)
            warn_unless_ansatz_holds(
                model, state, task.timing.telling_times(t_end) if task.timing.varies else [0]
            )
            with progress("simulate") as report:
                return task.run(kicks(model, kick, seed)(state), report)

        task = checked()
        try:
            run = run_from_start(task)
        except ReadsTime:  # its steps took no care of t, so it begins again
            task = checked(task.timing.once_read())
            run = run_from_start(task)
        warn_of_trouble(run.outcome)
        sums = run.sums[: len(recorded)]
        return Result(
            z=sums.sum(-1),
            z_groups=sums / group_weights(model.population),
            state=run.state,
            status=np.asarray(STATUSES[run.outcome]),
            engine=task.engine,
            t=torch.from_numpy(recorded).to(sums.device),
            states=None if run.states is None else run.states[: len(recorded)],
            _labels=Labels.of(model, batch_shape),
        )


def warn_of_trouble(outcome: np.ndarray) -> None:
    if count := np.count_nonzero(outcome == DIVERGED):
        warn(f"{count} of {outcome.size} runs diverged, and end in NaN. Check the coupling and the step.")
    if count := np.count_nonzero(outcome == UNSTABLE):
        warn(
            f"{count} of {outcome.size} runs came to rest on an unstable state, as a symmetric start does. "
            "Give a kick, such as kick=1e-3, or a larger one."
        )


def _checked_times(times: Numeric, t_end: float) -> np.ndarray:
    values = np.atleast_1d(as_real("times", times, at_least=0).detach().cpu().double().numpy()).copy()
    if values.ndim != 1 or (np.diff(values) <= 0).any():
        raise InputError("times is out of order. Give a list of times that rise, without repeats.")
    if values[-1] > t_end * (1 + 1e-6):
        raise InputError(f"times reaches {values[-1]:g}, beyond t_end={t_end:g}. Raise t_end.")
    values[-1] = min(values[-1], t_end)
    return values
