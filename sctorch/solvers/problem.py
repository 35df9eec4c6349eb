"""One run of a batch, checked and ready for either engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_count, as_number, as_real, common_shape
from sctorch.core.memory import require_memory
from sctorch.coupling.base import blocks_of
from sctorch.coupling.network import Wiring, wiring_of
from sctorch.errors import InputError, choice
from sctorch.models import AgentModel, Model, OttAntonsen, Velocity
from sctorch.models.members import members_of, take
from sctorch.models.timing import BLIND_STEPS, Timing
from sctorch.solvers import circle
from sctorch.solvers.methods import METHODS, Solver
from sctorch.solvers.resting import examine, members_at_once
from sctorch.solvers.result import DIVERGED, SETTLED, UNSETTLED
from sctorch.solvers.step_limits import Rates, check_step, rates_of, rates_over_time

_OVERSHOOT = 1.5  # Euler leaves |α| = 1 by a little; a part of α beyond this has run away


@dataclass
class Run:
    """What an engine returns."""

    sums: Tensor  # [time, *batch, G]: W z for each group; only the last, for a run until rest
    state: Tensor
    states: Tensor | None
    outcome: np.ndarray  # [*batch]: places in STATUSES
    unchecked: np.ndarray | None = None  # the still members that need a closer look; by default, all
    creeping: np.ndarray | None = None  # [*batch]: those that passed for still, and are far from rest


@dataclass(frozen=True)
class Task:
    model: Model
    batch_shape: torch.Size
    times: np.ndarray  # when to record or, with `until_rest`, to look whether a member has stopped
    solver: Solver
    engine: str
    matrix: Tensor | None
    wiring: Wiring | None
    rates: Rates
    timing: Timing
    rest: float
    until_rest: bool = False
    keep_states: bool = False
    grad: bool = False
    on_circle: Tensor | None = None  # [*batch, N]: the classes that stay there; `run` finds them
    radial_gradient: bool = False  # whether a gradient is wanted in the radius of the start

    @classmethod
    def checked(
        cls,
        model: Model,
        batch_shape: torch.Size,
        times: np.ndarray,
        solver: Solver,
        engine: str,
        *,
        until_rest: bool = False,
        keep_states: bool = False,
        grad: bool = False,
        timing: Timing | None = None,
    ) -> "Task":
        model._check_precision()
        if solver.method == "mobius" and not model._is_built_in():
            raise InputError(f"method='mobius' assumes the equations that {type(model).__name__} changes.")
        phi = model.population.phi
        records = 1 if until_rest else len(times)
        # Even the block matrices of a batch can be too large, so a first check comes before them.
        _check_memory(model, batch_shape, records, keep_states, "fused")
        timing = timing or Timing.of(model)
        if until_rest:
            timing.require_constant("sweep")
        matrix = None if timing.varies else blocks_of(model.coupling, model.population)
        wiring = wiring_of(model.coupling, model.population)
        obstacle = _obstacle_to_fusing(model, timing, matrix is not None or wiring is not None, solver, grad)
        if choice("engine", engine, ("auto", "fused", "torchdiffeq")) == "fused" and obstacle:
            raise InputError(f"engine='fused' cannot run this: {obstacle}. Use engine='auto'.")
        engine = "torchdiffeq" if obstacle or engine == "torchdiffeq" else "fused"
        if engine != "fused":
            _check_memory(model, batch_shape, records, keep_states, "gradients" if grad else engine)
        if timing.varies:
            timing.warn_if_blind(times[-1], solver.step)
            rates = rates_over_time(model, timing, solver, times[-1], grad)
        else:
            rates = rates_of(model, matrix, wiring, solver)
            check_step(solver, rates, times[-1])
        rest = (1e-11 if until_rest else 1e-8) if phi.dtype == torch.float64 else 1e-6
        if solver.step is not None:  # a slower agent would move by less than a rounding error in a step
            rest = max(
                rest, 4 * torch.finfo(phi.dtype).eps / (solver.step * (rates.conviction.min() + 1e-30))
            )
        return cls(
            model,
            batch_shape,
            times,
            solver,
            engine,
            matrix,
            wiring,
            rates,
            timing,
            min(rest, 1e-4),
            until_rest,
            keep_states,
            grad,
        )

    @property
    def longest_step(self) -> np.ndarray:
        """For adaptive methods. Left to find the edge of stability, they jitter on it and never settle."""
        reach = 0.9 * METHODS[self.solver.method].stable_to
        if self.grad:  # at rest the error is 0 whatever the step, but that of a gradient is not
            reach = min(reach, 1)
        most = self.times[-1] / BLIND_STEPS if self.timing.unlisted else self.times[-1] + 1
        return np.asarray(np.minimum(reach / self.rates.fastest, most))

    def part(self, index: np.ndarray) -> "Task":
        """The same task for the members `index` of the flattened batch."""
        shape = self.batch_shape
        return replace(
            self,
            model=members_of(self.model, shape, index),
            batch_shape=torch.Size([len(index)]),
            matrix=None if self.matrix is None else take(self.matrix, shape, index, 2),
            rates=Rates(*(np.broadcast_to(x, shape).flat[index] for x in vars(self.rates).values())),
            on_circle=None if self.on_circle is None else take(self.on_circle, shape, index, 1),
        )

    def project(self, state: Tensor) -> Tensor:
        """`state`, with the classes that belong on the unit circle put back there."""
        if self.on_circle is None:
            return state
        projected = circle.project(state, self.on_circle)
        return state + (projected - state).detach() if self.radial_gradient else projected

    def held_on_circle(self, model: Model) -> Velocity:
        """The model's velocity, for a method whose steps cannot be corrected one by one.

        It is the same on the circle. Beside it, it leads back at the rate of the strongest pull.
        """
        if self.on_circle is None:
            return model
        rate = model.population.phi.new_tensor(self.rates.fastest / 2)[..., None, None]

        def velocity(t: Tensor, state: Tensor) -> Tensor:
            projected = self.project(state)
            return model(t, projected) + rate * (projected - state)

        return velocity

    def run(self, state: Tensor, report: Callable[[float], None]) -> Run:
        """Run from `state`, which may be overwritten, and report the fraction done."""
        from sctorch.solvers.engines import mobius

        if self.solver.method == "mobius" and isinstance(self.model, AgentModel):
            return mobius.run_as_phasors(self, state, report)
        on_circle = circle.classes_on_circle(self.model, state)
        radial = self.grad and on_circle is not None and circle.radius_is_differentiated(state)
        return replace(self, on_circle=on_circle, radial_gradient=radial)._integrate(state, report)

    def _integrate(self, state: Tensor, report: Callable[[float], None]) -> Run:
        from sctorch.solvers.engines.fused import merging

        if self.engine == "fused":
            from sctorch.solvers.engines.fused.launch import integrate

            run = merging.run_merging(integrate, self, state, report)
        else:
            from sctorch.solvers.engines.reference import integrate

            run = integrate(self, state, report)
        if isinstance(self.model, OttAntonsen):
            outside = torch.maximum(run.state.amax((-2, -1)), -run.state.amin((-2, -1))) > _OVERSHOOT
            run.outcome[outside.cpu().numpy()] = DIVERGED
        if (run.outcome == DIVERGED).any():
            lost = torch.as_tensor(run.outcome == DIVERGED, device=state.device)
            run.state = run.state.masked_fill(
                lost.reshape(*lost.shape, *[1] * len(self.model.state_shape)), np.nan
            )
            last = run.sums[-1:].masked_fill(lost[..., None], complex(np.nan, np.nan))
            run.sums = torch.cat([run.sums[:-1], last])
        self._examine_rest(run)
        return run

    def _examine_rest(self, run: Run) -> None:
        """To be still is not enough: a member must be stable, and near the state that it is heading for."""
        resting = np.flatnonzero(run.outcome == SETTLED) if run.unchecked is None else run.unchecked
        run.creeping = np.zeros(self.batch_shape, bool)
        if not len(resting):
            return
        for index in np.array_split(resting, -(-len(resting) // members_at_once(self.model))):
            part, state = self, run.state
            if len(index) < run.outcome.size:
                part = self.part(index)
                state = take(state, self.batch_shape, index, len(self.model.state_shape))
            outcome = examine(part, state.detach())
            run.outcome.flat[index] = outcome
            run.creeping.flat[index] = outcome == UNSETTLED


def _obstacle_to_fusing(
    model: Model, timing: Timing, has_kernel: bool, solver: Solver, grad: bool
) -> str | None:
    if grad:
        return "it gives no gradients"
    if timing.varies:
        return "it takes no schedules, and no forward that reads t"
    if model.population.phi.device.type != "cpu":
        return "it runs on the CPU only"
    if not METHODS[solver.method].fused:
        return f"it does not have method={solver.method!r}"
    if not model._is_built_in():
        return f"{type(model).__name__} changes the equations"
    if not has_kernel:
        return (
            f"{type(model.coupling).__name__} has no block matrix for its forward, and is not a plain network"
        )
    return None


def _check_memory(
    model: Model, batch_shape: torch.Size, records: int, keep_states: bool, engine: str
) -> None:
    population, phi, members = model.population, model.population.phi, batch_shape.numel()
    state, groups = math.prod(model.state_shape) * phi.element_size(), len(population.group_names)
    working = {"fused": 14 + 2 * members, "torchdiffeq": 40 * members, "gradients": 2000 * members}[engine]
    size = state * (working + 2 * keep_states * records * members + 3 * population.batch_shape.numel())
    blocks = groups if any(part._has_blocks() for part in model.coupling._parts()) else 1
    size += members * (48 * records * groups + 32 * blocks**2 + 100)
    require_memory(
        size,
        f"A batch of {members:,} with {len(population):,} agents and {records:,} recorded times",
        f"Use fewer of one of them{', or leave out keep_states' * keep_states}.",
        _free_on_gpu(phi.device) if phi.is_cuda else None,
    )


def _free_on_gpu(device: torch.device) -> int:
    """The driver counts as taken what torch has cached for reuse."""
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def checked_start(model: Model, initial: Numeric | None) -> tuple[Tensor | None, torch.Size]:
    """The user's first state, if any, and the batch that it makes with the model."""
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}. Give an AgentModel or an OttAntonsen.")
    if initial is None:
        return None, model.batch_shape
    state, event = as_real("initial", initial).to(model.population.phi), model.state_shape
    if isinstance(model, AgentModel) and state.shape[-1:] in ((), (1,)):
        state = state.expand(*state.shape[:-1], *event)
    if state.shape[-len(event) :] != event:
        raise InputError(
            f"initial has shape {tuple(state.shape)}, but a state of this model ends in {event}. "
            "Make it with model.initial_state(theta)."
        )
    if isinstance(model, OttAntonsen) and (radius := state.norm(dim=-1).max()) > _OVERSHOOT:
        raise InputError(f"initial has |α| = {radius:.3g}, outside the unit disk. Use model.initial_state().")
    return state, common_shape(
        {"initial's batch": state.shape[: -len(event)], "the model's": model.batch_shape}
    )


def first_state(model: Model, start: Tensor | None, batch_shape: torch.Size) -> Tensor:
    """A state that the caller owns, for the whole batch."""
    if start is None:
        return model.initial_state()
    return start.expand(*batch_shape, *model.state_shape).clone(memory_format=torch.contiguous_format)


def kick_stream(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 1])  # apart from the stream that draws a sample


def kicks(model: Model, kick: float, seed: int) -> Callable[[Tensor], Tensor]:
    """A function that nudges a state's angles by a new draw of N normals, the same for every member."""
    kick, seed = as_number("kick", kick, at_least=0), as_count("seed", seed, at_least=0)
    if kick == 0:
        return lambda state: state
    generator = kick_stream(seed)
    return lambda state: model._turned(
        state, torch.from_numpy(generator.normal(0, kick, len(model.population))).to(state)
    )
