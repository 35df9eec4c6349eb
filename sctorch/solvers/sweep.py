"""Run each member of a batch until it comes to rest or to a limit cycle, or has averages under noise."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_number
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.members import take
from sctorch.core.progress import Progress, progress, share_of
from sctorch.core.topics import norm
from sctorch.errors import InputError, choice
from sctorch.models import Model
from sctorch.models.ansatz import warn_unless_ansatz_holds
from sctorch.models.contract import check_contract, warn_of_idle_axes
from sctorch.models.packing import unpack
from sctorch.models.summaries import legends_of, summaries_of
from sctorch.models.timing import Timing
from sctorch.solvers.averaging import averaged
from sctorch.solvers.axes import Axis, Labels
from sctorch.solvers.dispatch import check_memory, plan
from sctorch.solvers.endings import Endings
from sctorch.solvers.energy import descends
from sctorch.solvers.gradients import require_gradients
from sctorch.solvers.implicit import with_gradient
from sctorch.solvers.methods import Solver
from sctorch.solvers.noise import checked_solver
from sctorch.solvers.problem import Problem
from sctorch.solvers.result import SweepResult
from sctorch.solvers.room import with_room
from sctorch.solvers.roster import Roster
from sctorch.solvers.settling import Settling
from sctorch.solvers.start import Kicks, checked_start, first_state
from sctorch.solvers.status import Status, in_words, warn_of_unsteady

_LONGEST = 1e4  # of a run, unless `t_end` is given

# When to look for rest: at times a tenth apart, so that looking and overshooting both cost little.
_FIRST_LOOK, _NEXT_LOOK = 10, 1.1


@explaining_exhaustion
@with_room
def sweep(
    model: Model,
    *,
    direction: str = "independent",
    along: str | Axis = "K",
    t_end: float | None = None,
    initial: Numeric | None = None,
    method: str = "auto",
    step: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    kick: float = 1e-3,
    seed: Numeric = 0,
    engine: str = "auto",
    grad: bool = False,
) -> SweepResult:
    """Run each member of a batch until model(t, state) = 0, or until it is on a limit cycle.

    Agents with a temperature never rest. They are averaged over time, after a burn-in of a quarter of the
    run, and are "stationary" if those averages can be trusted.

    Args:
        model: What to run. It must not depend on time.
        direction: "independent" starts every member afresh. "up" and "down" carry the state from each value
            of a parameter to the next, with a new kick, and so show hysteresis. "both" makes the two,
            each from `initial`, and puts them on a leading axis.
        along: The name of that parameter: any of a coupling's, a model's or a distribution's.
        t_end: The longest that a member may run, by default 10,000. One that has reached neither is marked
            unsettled. A noisy member runs for the whole of a `t_end` that is given. By default it runs for
            625, or for 2,500 or 10,000 if its averages need that. In the fused engine, slow ties or anchors
            raise the default to 100,000.
        initial: The first state, which broadcasts over the batch; by default `model.initial_state()`.
        method: "auto", which is adaptive, or the name of one, such as "rk4" or "euler". With a temperature,
            "auto" is a fixed step of weak order 2.
        step: The step of a method that is not adaptive. With a temperature it is 0.05 by default.
        rtol: The relative error allowed in an adaptive step, for every agent of every member.
        atol: The absolute error allowed. Both are 1e-9 by default, or 1e-6 in float32.
        kick: The standard deviation of a nudge to the first angles.
        seed: For the kick and the noise. A list or array of seeds is a batch, as a parameter's values are.
        engine: "fused", "hierarchy", "batched" or "torchdiffeq". "auto" takes the first of these that can run
            the model.
        grad: Whether the result carries gradients. They come from the state of rest alone, not from the
            run, so every member must reach one. Noise rules them out.

    Returns:
        The order parameters, the state and the status of each member, `[*batch]`. For one that oscillates,
        also the period, and the least, greatest and average r. For one that is noisy, those three, the
        average's standard error, the susceptibility and the Binder cumulant.

    Example:
        >>> clusters = sc.Population(rho=1, phi=np.array([1, 3, 5, 7]) * math.pi / 4)
        >>> model = sc.AgentModel(clusters, sc.GlobalCoupling(K=[1.5, 1.9, 2.5]))
        >>> (sc.sweep(model, direction="both").r > 0.5).tolist()  # at K = 1.9 the past decides
        [[False, False, True], [False, True, True]]
    """
    choice("direction", direction, ("independent", "up", "down", "both"))
    may_end_early = t_end is None
    t_end = _LONGEST if t_end is None else as_number("t_end", t_end, above=0)
    with torch.no_grad():
        start, batch_shape = checked_start(model, initial)
        kicks = Kicks(model, kick, seed)
        batch_shape = kicks.batch_with(batch_shape)
        model.check_precision()
        if grad and model.draws_noise():
            raise InputError(
                "sweep has gradients only at rest, and agents with a temperature never rest. Leave out grad, "
                "or use FokkerPlanck, or use simulate(…, grad=True) and average r over time."
            )
        check_memory(model, batch_shape, 1, keep_states=False)
        model = check_contract(model)
        with torch.set_grad_enabled(grad):
            if grad:
                require_gradients(model)
            model = model.frozen()
        solver = checked_solver(model, method, step, rtol, atol)
        timing = Timing.of(model)
        timing.require_constant("sweep")
        axis = _axis(model, direction, along)
        resting_solver = solver.without_noise or solver
        looks = _looks(t_end, resting_solver)
        problem = plan(
            model, batch_shape, looks, solver, engine, timing, until_rest=True, seeds=kicks.seeds, start=start
        )
        state = first_state(model, start, batch_shape)
        warn_unless_ansatz_holds(model, state, [0])
        warn_of_idle_axes(model, [0])
        settling = Settling(
            is_kicked=kicks.size > 0,
            can_oscillate=not descends(problem),
            allows_overtime=may_end_early and problem.engine == "fused",  # elsewhere it could take hours
        )
        settle = _Finishing(settling, may_end_early)
        with progress("sweep") as report:
            if axis is None:
                endings = settle(problem, kicks(state), report)
            elif direction == "both":
                endings = _both_ways(settle, problem, state, axis, kicks, report)
            else:
                endings = _carried(settle, problem, state, axis, direction, kicks, report)
        labels = Labels.of(model, batch_shape, kicks.seeds)
        shape = (2, *batch_shape) if direction == "both" else tuple(batch_shape)
        result = _result(model, endings, shape, problem.engine_names, labels, axis, grad=False)
    r, r_min, r_max = (values.cpu().numpy() for values in (result.r, result.r_min, result.r_max))
    r_error = endings.r_error.reshape(shape)
    warn_of_unsteady(result.status, r, r_min, r_max, t_end, resting_solver.step, r_error)
    if not grad:
        return result
    _require_rest(endings)
    with torch.enable_grad():
        return _result(model, endings, shape, problem.engine_names, labels, axis, grad=True)


@dataclass(frozen=True)
class _Finishing:
    """Brings each member to its ending: by averages if it is noisy, and otherwise by settling."""

    settling: Settling
    may_end_early: bool

    def __call__(self, problem: Problem, state: Tensor, report: Progress) -> Endings:
        parts = problem.by_noise()
        if len(parts) == 1:
            return self._of_one_kind(parts[0][1], state, report)
        endings = []
        for number, (index, part) in enumerate(parts):
            progress = share_of(report, number / len(parts), (number + 1) / len(parts))
            endings.append(self._of_one_kind(part, problem.part_of(state, index), progress))
        order = np.argsort(np.concatenate([index for index, _ in parts]))
        return Endings.joined(endings).part(order)

    def _of_one_kind(self, problem: Problem, state: Tensor, report: Progress) -> Endings:
        if problem.noise:
            return averaged(problem, state, report, self.may_end_early)
        return self.settling(problem, state, report)


def _result(
    model: Model,
    endings: Endings,
    shape: tuple[int, ...],
    engine: str,
    labels: Labels,
    axis: Axis | None,
    grad: bool,
) -> SweepResult:
    state = endings.state.reshape((*shape, *model.state_shape))
    sums = endings.sums.reshape(*shape, *endings.sums.shape[1:])
    if grad:
        state = with_gradient(model, state)
        sums = model.group_sums(state)
    mean = sums.sum(-2)
    if model.draws_noise():
        average = mean.new_tensor(endings.z_average).reshape(mean.shape)
        mean = torch.where(average.isnan(), mean, average)
    r = norm(mean)

    def shaped(values: np.ndarray) -> Tensor:
        return r.new_tensor(values).reshape(shape)

    r_average = shaped(endings.r_average)
    return SweepResult(
        mean=mean,
        mean_groups=sums / model.population.group_weights()[..., None],
        state=state,
        status=in_words(endings.status.reshape(shape)),
        engine=engine,
        period=shaped(endings.period),
        r_min=torch.fmin(r, shaped(endings.r_min)),
        r_max=torch.fmax(r, shaped(endings.r_max)),
        r_average=torch.where(r_average.isnan(), r, r_average),
        r_error=shaped(endings.r_error),
        susceptibility=shaped(endings.susceptibility),
        binder=shaped(endings.binder),
        _has_temperature=model.has_temperature(),
        _carried_axis=None if axis is None else axis.place,
        variables=model.unpack(state)[1],
        summaries=summaries_of(model, *unpack(model, state)),
        _legends=legends_of(model),
        _labels=labels,
        _roster=Roster.of(model, state),
    )


def _axis(model: Model, direction: str, along: str | Axis) -> Axis | None:
    """The axis along which the state is carried, if it is."""
    if direction != "independent":
        return along if isinstance(along, Axis) else Axis.along(model, along)
    if along != "K":
        Axis.along(model, str(along))  # a wrong name is the likelier mistake
        raise InputError(f"along={along!r} has no effect without a direction. Add direction='both'.")
    return None


def _require_rest(endings: Endings) -> None:
    if count := np.count_nonzero(np.isfinite(endings.period)):
        raise InputError(
            f"{count} runs end on a limit cycle, and sweep has gradients only at rest. Leave them out, or "
            "use simulate(…, grad=True) and average r over time."
        )
    if count := np.count_nonzero(endings.status == Status.DIVERGED):
        raise InputError(f"{count} runs diverged, and so have no gradient. Check the coupling and the step.")
    if count := np.count_nonzero(endings.status == Status.UNSETTLED):
        raise InputError(
            f"{count} runs found no steady state, and so have no gradient. Raise t_end if they are only "
            "slow. If they never come to rest, use simulate(…, grad=True)."
        )


def _looks(t_end: float, solver: Solver) -> np.ndarray:
    times = _FIRST_LOOK * _NEXT_LOOK ** np.arange(np.log(t_end / _FIRST_LOOK) / np.log(_NEXT_LOOK))
    if solver.step is not None:
        times = solver.step * np.unique(np.ceil(times / solver.step))
    return np.append(times[times < t_end], t_end)


def _both_ways(
    settle: _Finishing, problem: Problem, start: Tensor, axis: Axis, kicks: Kicks, report: Progress
) -> Endings:
    up = _carried(settle, problem, start, axis, "up", kicks, share_of(report, 0, 0.5))
    kicks.restart()
    down = _carried(settle, problem, start, axis, "down", kicks, share_of(report, 0.5, 1))
    return Endings.joined([up, down])


def _carried(
    settle: _Finishing,
    problem: Problem,
    start: Tensor,
    axis: Axis,
    direction: str,
    kicks: Kicks,
    report: Progress,
) -> Endings:
    """Each value along the axis starts where the one before it ended, and has a noise of its own."""
    batch_shape = problem.batch_shape
    members = np.arange(batch_shape.numel()).reshape(batch_shape)
    stages = np.moveaxis(members, axis.place, 0).reshape(len(axis.values), -1)  # the members at each value
    stages = stages[np.argsort(axis.values, kind="stable")]
    if direction == "down":
        stages = stages[::-1]

    state = problem.part_of(start, stages[0])
    parts: list[Endings] = []
    for number, index in enumerate(stages):
        part = problem.part(index)
        if part.noise:
            part = replace(part, noise=replace(part.noise, stream=number))
        nudged = state.clone()
        if kicks.size:
            angles = take(kicks.angles(state), batch_shape, index, len(part.model.turn_shape))
            nudged = part.model.turn(nudged, angles).contiguous()
        endings = settle(part, nudged, share_of(report, number / len(stages), (number + 1) / len(stages)))
        parts.append(endings)
        report(len(parts) / len(stages))
        sound = torch.as_tensor(endings.status != Status.DIVERGED, device=state.device)
        state[sound] = endings.state[sound]  # one that diverged hands on the last sound state
    return Endings.joined(parts).part(np.argsort(stages.reshape(-1)))
