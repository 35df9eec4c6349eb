"""From a model and a user's options to a finished run: choose the engine, run it, and set the statuses."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import leaves_of
from sctorch.core.memory import require_memory
from sctorch.core.progress import Progress, share_of
from sctorch.core.topics import dot
from sctorch.core.variables import variables_of
from sctorch.coupling.base import couplings_in
from sctorch.coupling.linear import linear_field_of
from sctorch.errors import InputError, choice
from sctorch.models import Model, OttAntonsen
from sctorch.models.base import Twin
from sctorch.models.ott_antonsen import state_of
from sctorch.models.packing import unpack
from sctorch.models.timetable import Timetable, timetable_of
from sctorch.models.timing import Timing
from sctorch.solvers import engines
from sctorch.solvers.lumping import can_be_lumped, parts_a_class, solve_lumped
from sctorch.solvers.methods import Solver
from sctorch.solvers.noise import Noise
from sctorch.solvers.noise_checks import check_noise, warn_if_frozen
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.records import Record
from sctorch.solvers.resting import examine, members_at_once
from sctorch.solvers.status import Status
from sctorch.solvers.step_limits import Rates, checked_rates, warn_if_step_was_outgrown
from sctorch.solvers.twins import twin_of

# The share of its pull below which an agent's speed counts as none. A sweep is asked for the steady state
# itself, and goes nearer. float32 cannot resolve more than its figure.
_REST, _REST_IN_A_SWEEP, _REST_IN_FLOAT32 = 1e-8, 1e-11, 1e-6
_LOOSEST_REST = 1e-4
_BYTES_FOR_AN_ENTRY = 32  # of a timetable, which is copied a few times


def plan(
    model: Model,
    batch_shape: torch.Size,
    times: np.ndarray,
    solver: Solver,
    engine: str,
    timing: Timing,
    *,
    until_rest: bool = False,
    keep_states: bool = False,
    grad: bool = False,
    record: Record | None = None,
    seeds: np.ndarray | None = None,
    start: Tensor | None = None,
) -> Problem:
    """The problem, with its engine chosen, unless something stands in the way of running it.

    A noisy solver needs the `seeds`. A `start` other than the model's own can rule out an engine.
    """
    choice("engine", engine, ("auto", *engines.NAMES))
    if solver.method == "mobius" and model.fitting_kernel() is None:
        culprit = "a Variable" if variables_of(model) else type(model).__name__
        raise InputError(f"method='mobius' assumes the equations that {culprit} changes. Use another method.")
    timing.warn_if_blind(times[-1], solver.step)
    field = None if timing.varies else linear_field_of(model.coupling, model.population)
    timetable = _timetable(model, timing, batch_shape) if timing.varies else None
    rates = checked_rates(model, field, timetable, timing, solver, times[-1], grad)
    problem = Problem(
        model,
        batch_shape,
        times,
        solver,
        field,
        rates,
        timing,
        rest=_rest(model.population.rho.dtype, solver, rates, until_rest),
        until_rest=until_rest,
        keep_states=keep_states,
        grad=grad,
        record=record or {},
        timetable=timetable,
    )
    if not solver.is_noisy:
        assert not model.draws_noise(), "this solver would ignore the noise"
        return _with_engine(problem, engine, start)

    assert seeds is not None
    check_noise(problem)
    noisy = _with_engine(replace(problem, noise=Noise.checked(seeds), until_rest=False), engine, start)
    if solver.without_noise is None:
        return noisy
    solver = solver.without_noise
    rates = checked_rates(model, field, timetable, timing, solver, times[-1], grad)
    rest = _rest(model.population.rho.dtype, solver, rates, until_rest)
    without_noise = _with_engine(replace(problem, solver=solver, rates=rates, rest=rest), engine, start)
    return replace(noisy, without_noise=without_noise)


def _with_engine(problem: Problem, wanted: str, start: Tensor | None) -> Problem:
    as_run = problem
    if twin := twin_of(problem, start):
        as_run = replace(problem, model=twin.model)
        start = None if start is None else twin.to_twin(start)
    engine = _chosen_engine(as_run, wanted, start)
    states_held = engines.engine_named(engine).states_held(as_run)
    n_records = 1 if problem.until_rest else len(problem.times)
    check_memory(problem.model, problem.batch_shape, n_records, problem.keep_states, states_held)
    return replace(problem, engine=engine)


def _timetable(model: Model, timing: Timing, batch_shape: torch.Size) -> Timetable | None:
    timetable = timetable_of(model, timing)
    if timetable:
        n_members = batch_shape.numel()
        require_memory(
            _BYTES_FOR_AN_ENTRY * n_members * timetable.entries_of_a_member,
            f"A batch of {n_members:,} with these schedules",
            "Use fewer members, or schedules with fewer points.",
        )
    return timetable


def _chosen_engine(problem: Problem, wanted: str, start: Tensor | None) -> str:
    if wanted == "auto":
        return next(name for name in engines.NAMES if not _obstacle(name, problem, start))
    if obstacle := _obstacle(wanted, problem, start):
        raise InputError(f"engine={wanted!r} cannot run this: {obstacle}. Use engine='auto'.")
    return wanted


def _obstacle(engine: str, problem: Problem, start: Tensor | None) -> str | None:
    if obstacle := engines.engine_named(engine).obstacle(problem):
        return obstacle
    needs_lumps = engine == "fused" and can_be_lumped(problem)
    if needs_lumps and start is not None and parts_a_class(problem.model, start):
        return "it runs agents who share their ties as one, and initial parts them"
    return None


def _rest(dtype: torch.dtype, solver: Solver, rates: Rates, until_rest: bool) -> float:
    if dtype != torch.float64:
        rest = _REST_IN_FLOAT32
    elif until_rest:
        rest = _REST_IN_A_SWEEP
    else:
        rest = _REST
    if solver.step is not None:  # a slower agent would move by less than a rounding error in a step
        rest = max(rest, 4 * torch.finfo(dtype).eps / (solver.step * (rates.conviction.min() + 1e-30)))
    return min(rest, _LOOSEST_REST)


def check_memory(
    model: Model, batch_shape: torch.Size, n_records: int, keep_states: bool, states_held: float = 0
) -> None:
    """Refuse a run that cannot fit. Without `states_held` it is for any engine, before anything is tried."""
    population = model.population
    like = population.rho
    n_members = batch_shape.numel()
    n_groups = len(population.group_names)
    n_blocks = n_groups if any(part.tells_groups_apart() for part in couplings_in(model)) else 1

    n_states = max(states_held, 2 * n_members) + 3 * population.batch_shape.numel()
    if keep_states:
        n_states += 2 * n_records * n_members
    for_states = n_states * math.prod(model.state_shape) * like.element_size()
    for_results = n_members * (24 * n_records * n_groups * population.topics + 100)  # copies of the sums
    for_blocks = n_members * 32 * n_blocks**2
    require_memory(
        for_states + for_results + for_blocks,
        f"A batch of {n_members:,} with {len(population):,} agents{_sizes_of_variables(model)} and "
        f"{n_records:,} recorded times",
        f"Use fewer of one of them{', or leave out keep_states' * keep_states}.",
        _free_on_gpu(like.device) if like.is_cuda else None,
    )


def _sizes_of_variables(model: Model) -> str:
    """For a message: those that outnumber the agents, as ties do."""
    words = ""
    for parameter in variables_of(model).values():
        size = parameter.value.shape_for(model.population).numel()
        if size > model.population.topics * len(model.population):
            words += f", {size:,} {parameter.name}"
    return words


def _free_on_gpu(device: torch.device) -> int:
    """The driver counts as taken what torch has cached for reuse."""
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def solve(problem: Problem, state: Tensor, progress: Progress) -> Run:
    """Run from `state`, which may be overwritten, and tell `progress` the fraction done."""
    if problem.without_noise:
        return _solve_apart(problem, state, progress)
    if twin := twin_of(problem, state):
        return _solve_as_twin(problem, twin, state, progress)
    takes_mobius_steps = problem.solver.method == "mobius" and not problem.noise
    if takes_mobius_steps and problem.model.fitting_kernel() == "angles":
        return _solve_as_phasors(problem, state, progress)
    if can_be_lumped(problem) and (lumped := solve_lumped(solve, problem, state, progress)):
        return lumped
    if _is_beyond_the_kernel(problem):
        problem = replace(problem, engine="batched")
    held, opinions = unpack(problem.model, state)
    on_circle = held.model.on_circle(opinions)
    is_radial = problem.grad and on_circle is not None and _radius_is_differentiated(problem.model, state)
    problem = replace(problem, on_circle=on_circle, radial_gradient=is_radial)
    if problem.noise:
        return _solve_noisy(problem, state, progress)

    with problem.model.watched():
        run = engines.engine_named(problem.engine).run(problem, state, progress)
    _blank_out_diverged(problem.model, run)
    warn_if_step_was_outgrown(problem.model, problem.solver, run.state, problem.times[-1])
    _examine_rest(problem, run)
    return run


def _is_beyond_the_kernel(problem: Problem) -> bool:
    """The fused engine was chosen for a twin or for lumps, and this state allows neither.

    `plan` has seen the user's start, so this is a solver's own trial, as in the search for a cycle.
    """
    if problem.engine != "fused" or not variables_of(problem.model):
        return False
    return can_be_lumped(problem) or engines.engine_named("fused").obstacle(problem) is not None


def _solve_apart(problem: Problem, state: Tensor, progress: Progress) -> Run:
    """Members without noise run just as they would alone."""
    parts = problem.by_noise()
    if len(parts) == 1:
        return solve(parts[0][1], state, progress)
    runs = []
    for number, (index, part) in enumerate(parts):
        share = share_of(progress, number / len(parts), (number + 1) / len(parts))
        runs.append((index, solve(part, problem.part_of(state, index), share)))
    return Run.joined(problem.batch_shape, runs)


def _solve_noisy(problem: Problem, state: Tensor, progress: Progress) -> Run:
    """Noisy agents are never at rest, even if they have no drift."""
    run = engines.engine_named(problem.engine).run(problem, state, progress)
    run.status[run.status != Status.DIVERGED] = Status.UNSETTLED
    run.creeping = np.zeros(problem.batch_shape, bool)
    _blank_out_diverged(problem.model, run)
    warn_if_step_was_outgrown(problem.model, problem.solver, run.state, problem.times[-1])
    warn_if_frozen(problem, run)
    return run


def _solve_as_twin(problem: Problem, twin: Twin, state: Tensor, progress: Progress) -> Run:
    def seen_by(function: Callable[[Tensor, Tensor], Any]) -> Callable[[Tensor, Tensor], Any]:
        return lambda t, state: function(t, twin.from_twin(state))

    record = {name: seen_by(function) for name, function in problem.record.items()}
    run = solve(replace(problem, model=twin.model, record=record), twin.to_twin(state).contiguous(), progress)
    states = None if run.states is None else twin.from_twin(run.states)
    return replace(run, state=twin.from_twin(run.state), states=states)


def _solve_as_phasors(problem: Problem, theta: Tensor, progress: Progress) -> Run:
    """The Möbius step moves phasors. Agents are classes on the unit circle, so they run as those."""
    agents = problem.model
    classes = agents.as_kind(OttAntonsen)
    first = agents.phasors(theta)
    run = solve(replace(problem, model=classes), state_of(first), progress)

    def angles(state: Tensor) -> Tensor:
        """Each comes back within π of where it began."""
        return theta + (classes.phasors(state) * first.conj()).angle()

    return replace(run, state=angles(run.state), states=None if run.states is None else angles(run.states))


def _radius_is_differentiated(model: Model, state: Tensor) -> bool:
    """Whether a gradient is wanted in something that moves the start off the circle, and not along it."""
    if not state.requires_grad:
        return False
    phasors = model.phasors(state)
    radii = dot(phasors, phasors)
    leaves = leaves_of(radii)
    slopes = torch.autograd.grad(radii.mean(), leaves, retain_graph=True, allow_unused=True)
    rounding = 100 * torch.finfo(state.dtype).eps
    return any(slope is not None and bool(slope.abs().sum() > rounding) for slope in slopes)


def _blank_out_diverged(model: Model, run: Run) -> None:
    """A member that has diverged ends in NaN, so that nothing of it can pass for a result."""
    held, opinions = unpack(model, run.state)
    outside = held.model.diverged(opinions)
    if outside is not None:
        run.status[outside.cpu().numpy()] = Status.DIVERGED
    if not (run.status == Status.DIVERGED).any():
        return
    lost = torch.as_tensor(run.status == Status.DIVERGED, device=run.state.device)
    run.state = run.state.masked_fill(lost.reshape(*lost.shape, *[1] * len(model.state_shape)), np.nan)
    last = run.sums[-1:].masked_fill(lost[..., None, None], np.nan)
    run.sums = torch.cat([run.sums[:-1], last])


def _examine_rest(problem: Problem, run: Run) -> None:
    """To be still is not enough: a member must be stable, and near the state that it is heading for."""
    resting = run.unchecked
    if resting is None:
        resting = np.flatnonzero(run.status == Status.SETTLED)
    run.creeping = np.zeros(problem.batch_shape, bool)
    if not len(resting):
        return
    for index in np.array_split(resting, math.ceil(len(resting) / members_at_once(problem.model))):
        part = problem
        state = run.state.detach()
        if len(index) < run.status.size:
            part = problem.part(index)
            state = problem.part_of(state, index)
        quick_velocity = getattr(engines.engine_named(problem.engine), "quick_velocity", None)
        status = examine(part, state, quick_velocity(part, state) if quick_velocity else None)
        run.status.flat[index] = status
        run.creeping.flat[index] = status == Status.UNSETTLED
