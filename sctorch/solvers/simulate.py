"""Follow a model through time."""

import math

import numpy as np
import torch

from sctorch.core.arguments import Numeric, as_array, as_number, as_real
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.progress import progress
from sctorch.core.timed import first_value
from sctorch.core.variables import variables_of
from sctorch.errors import InputError, warn
from sctorch.models import Model
from sctorch.models.ansatz import warn_unless_ansatz_holds
from sctorch.models.base import NamedStates
from sctorch.models.contract import check_contract, warn_of_idle_axes
from sctorch.models.packing import unpack
from sctorch.models.summaries import legends_of
from sctorch.models.timing import ReadsTime, Timing
from sctorch.solvers.arrival import mark_arrivals
from sctorch.solvers.axes import Labels
from sctorch.solvers.dispatch import check_memory, plan, solve
from sctorch.solvers.gradients import require_gradients
from sctorch.solvers.noise import checked_solver
from sctorch.solvers.noise_checks import note_seeds, warn_if_replayed
from sctorch.solvers.problem import Run
from sctorch.solvers.records import Record, checked_record, evaluate
from sctorch.solvers.result import Result
from sctorch.solvers.room import with_room
from sctorch.solvers.roster import Roster
from sctorch.solvers.start import Kicks, checked_start, first_state
from sctorch.solvers.status import in_words, warn_of_trouble

_RECORDS = 201
_KEPT_FOR_RECORD = 2**29  # bytes of states, which any engine can keep for `record` to see afterwards


@explaining_exhaustion
@with_room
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
    seed: Numeric = 0,
    engine: str = "auto",
    grad: bool = False,
    keep_states: bool = False,
    record: Record | None = None,
) -> Result:
    """Integrate d state/dt = model(t, state) from 0 to `t_end`, and record the order parameters.

    Args:
        model: What to run. Each member of its batch runs apart from the others.
        t_end: The length of the run.
        times: When to record; by default, 201 times from 0 to `t_end`.
        initial: The first state, which broadcasts over the batch; by default `model.initial_state()`.
        method: "auto", which is adaptive, or the name of one, such as "rk4" or "euler". With a temperature,
            "auto" is a fixed step of weak order 2, and "euler" or "euler_maruyama" is Euler–Maruyama.
        step: The step of a method that is not adaptive. With a temperature it is 0.05 by default.
        rtol: The relative error allowed in an adaptive step, for every agent of every member.
        atol: The absolute error allowed. Both are 1e-9 by default, or 1e-6 in float32.
        kick: The standard deviation of a nudge to the first angles.
        seed: For the kick and the noise. A list or array of seeds is a batch, as a parameter's values are.
        engine: "fused", "hierarchy", "batched" or "torchdiffeq". "auto" takes the first of these that can run
            the model.
        grad: Whether the result carries gradients, which are first derivatives only.
        keep_states: Whether to keep every agent's state at every recorded time.
        record: Functions `f(t, state)` by name, which are called at each recorded time. If the model has
            variables, `model.unpack(state)` parts them from the opinions.

    Returns:
        The order parameters `[time, *batch]`, and the last state and status of each member.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> result = sc.simulate(sc.AgentModel(camps, sc.GlobalCoupling(K=[0.5, 2])), t_end=50, kick=0.01)
        >>> result.r[-1].round(decimals=4).tolist()
        [0.0, 0.866]
    """
    t_end = as_number("t_end", t_end, above=0)
    recorded = np.linspace(0, t_end, _RECORDS) if times is None else _checked_times(times, t_end)
    stops = recorded if recorded[-1] == t_end else np.append(recorded, t_end)
    record = checked_record(record)
    with torch.set_grad_enabled(grad):
        start, batch_shape = checked_start(model, initial)
        kicks = Kicks(model, kick, seed)
        batch_shape = kicks.batch_with(batch_shape)
        model.check_precision()
        check_memory(model, batch_shape, len(stops), keep_states)
        model = check_contract(model)
        if grad:
            require_gradients(model, t_end)
        model = model.frozen()
        solver = checked_solver(model, method, step, rtol, atol)
        _warn_of_a_batch_like_the_agents(model)

        # Gradients, and the angles of the Möbius method, exist only once the run is over.
        state_bytes = batch_shape.numel() * math.prod(model.state_shape) * model.population.rho.element_size()
        is_small = len(stops) * state_bytes <= _KEPT_FOR_RECORD
        record_afterwards = bool(record) and (is_small or grad or solver.method == "mobius")

        def attempt(timing: Timing) -> tuple[Run, str]:
            problem = plan(
                model,
                batch_shape,
                stops,
                solver,
                engine,
                timing,
                keep_states=keep_states or record_afterwards,
                grad=grad,
                record=None if record_afterwards else record,
                seeds=kicks.seeds,
                start=start,
            )
            state = first_state(model, start, batch_shape)
            warn_unless_ansatz_holds(model, state, timing.telling_times(t_end))
            with progress("simulate") as report:
                run = solve(problem, kicks(state), report)
                mark_arrivals(problem, run)
            return run, problem.engine_names

        timing = Timing.of(model)
        for parameter in variables_of(model).values():
            parameter.value.check_schedules(timing.telling_times(t_end))
        warn_of_idle_axes(model, timing.telling_times(t_end))
        try:
            run, engine_used = attempt(timing)
        except ReadsTime:  # its steps took no care of t, so it begins again
            kicks.restart()
            run, engine_used = attempt(timing.once_read())

        kept = slice(len(recorded))  # without `t_end`, unless it was asked for
        states = None if run.states is None else run.states[kept]
        records = {name: values[kept] for name, values in run.records.items()}
        if record_afterwards and states is not None:
            records = evaluate(record, recorded, states)
        if not keep_states:
            states = None
        status = in_words(run.status)
        warn_of_trouble(status)
        if solver.is_noisy:
            warn_if_replayed(initial, kicks.seeds)
            note_seeds(run.state, kicks.seeds)
        return Result(
            mean=run.sums[kept].sum(-2),
            mean_groups=run.sums[kept] / model.population.group_weights()[..., None],
            state=run.state,
            status=status,
            engine=engine_used,
            t=torch.from_numpy(recorded).to(run.sums.device),
            states=states,
            variables=model.unpack(run.state)[1],
            summaries={name: values[kept] for name, values in run.summaries.items()},
            records=records,
            _legends=legends_of(model),
            _histories={name: values[kept] for name, values in run.histories.items()},
            _named_states=_named(model, states),
            _labels=Labels.of(model, batch_shape, kicks.seeds),
            _roster=Roster.of(model, run.state),
        )


def _named(model: Model, states: torch.Tensor | None) -> NamedStates:
    if states is None:
        return {}
    with torch.no_grad():
        held, opinions = unpack(model, states.detach())
        return held.model.named_states(opinions)


def _warn_of_a_batch_like_the_agents(model: Model) -> None:
    factor = model.factor_schedule()
    n_agents = len(model.population)
    if (
        factor is not None
        and n_agents > 1
        and first_value("conviction_factor", factor).shape[-1:] == (n_agents,)
    ):
        warn(
            f"conviction_factor has {n_agents:,} values, which make a batch of as many runs. For one value "
            "for each agent, give sctorch.schedule.PerAgent(factor)."
        )


def _checked_times(times: Numeric, t_end: float) -> np.ndarray:
    values = np.atleast_1d(as_array(as_real("times", times, at_least=0))).copy()
    if values.ndim != 1 or (np.diff(values) <= 0).any():
        raise InputError("times is out of order. Give a list of times that rise, without repeats.")
    if values[-1] > t_end * (1 + 1e-6):  # times that were made in float32 overshoot by less
        raise InputError(f"times reaches {values[-1]:g}, beyond t_end={t_end:g}. Raise t_end.")
    values[-1] = min(values[-1], t_end)
    return values
