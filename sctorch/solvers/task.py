"""One run of a batch, checked and ready for either engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from sctorch.arguments import Numeric, as_count, as_number, as_real, common_shape
from sctorch.coupling.base import blocks_of
from sctorch.coupling.network import Wiring, wiring_of
from sctorch.errors import InputError, choice
from sctorch.memory import require_memory
from sctorch.models import AgentModel, Model, OttAntonsen
from sctorch.solvers.members import members_of, take
from sctorch.solvers.methods import METHODS, Solver
from sctorch.solvers.rates import Rates, check_step, rates_of, rates_over_time
from sctorch.solvers.resting import growth_seen, members_at_once
from sctorch.solvers.result import DIVERGED, SETTLED, UNSTABLE
from sctorch.solvers.timing import BLIND_STEPS, is_blind, warn_if_blind

_OVERSHOOT = 1.5  # Euler leaves |α| = 1 by a little; a part of α beyond this has run away


@dataclass
class Run:
    """What an engine returns."""

    sums: Tensor  # [time, *batch, G]: W z for each group; only the last, for a run until rest
    state: Tensor
    states: Tensor | None
    outcome: np.ndarray  # [*batch]: places in STATUSES
    unchecked: np.ndarray | None = None  # the members at rest whose stability is open; by default, all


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
    rest: float
    until_rest: bool = False
    keep_states: bool = False
    grad: bool = False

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
    ) -> "Task":
        model._check_precision()
        if solver.method == "mobius" and not model._is_built_in():
            raise InputError(f"method='mobius' assumes the equations that {type(model).__name__} changes.")
        phi = model.population.phi
        records = 1 if until_rest else len(times)
        # Even the block matrices of a batch can be too large, so a first check comes before them.
        _check_memory(model, batch_shape, records, keep_states, "fused")
        matrix, wiring = (
            blocks_of(model.coupling, model.population),
            wiring_of(model.coupling, model.population),
        )
        obstacle = _obstacle_to_fusing(model, matrix is not None or wiring is not None, solver, grad)
        if choice("engine", engine, ("auto", "fused", "torchdiffeq")) == "fused" and obstacle:
            raise InputError(f"engine='fused' cannot run this: {obstacle}. Use engine='auto'.")
        engine = "torchdiffeq" if obstacle or engine == "torchdiffeq" else "fused"
        if engine != "fused":
            _check_memory(model, batch_shape, records, keep_states, "gradients" if grad else engine)
        if model._schedules():
            warn_if_blind(model, times[-1], solver.step)
            rates = rates_over_time(model, solver, times[-1])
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
        blind = self.engine != "fused" and is_blind(self.model)
        most = self.times[-1] / BLIND_STEPS if blind else self.times[-1] + 1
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
        )

    def run(self, state: Tensor, report: Callable[[float], None]) -> Run:
        """Run from `state`, which may be overwritten, and report the fraction done."""
        from sctorch.solvers import merging, mobius

        if self.solver.method == "mobius" and isinstance(self.model, AgentModel):
            return mobius.run_as_phasors(self, state, report)
        if self.engine == "fused":
            from sctorch.solvers.fused.engine import integrate

            run = merging.run_merging(integrate, self, state, report)
        else:
            from sctorch.solvers.general import integrate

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
        self._mark_unstable(run)
        return run

    def _mark_unstable(self, run: Run) -> None:
        resting = np.flatnonzero(run.outcome == SETTLED) if run.unchecked is None else run.unchecked
        if not len(resting):
            return
        noise = 1e-7 if run.state.dtype == torch.float64 else 1e-4
        for index in np.array_split(resting, -(-len(resting) // members_at_once(self.model))):
            part, state = self, run.state
            if len(index) < run.outcome.size:
                part, state = (
                    self.part(index),
                    take(state, self.batch_shape, index, len(self.model.state_shape)),
                )
            gain = np.broadcast_to(part.rates.gain, part.batch_shape).reshape(-1)
            growing = growth_seen(part.model, self.times[-1], state) > noise * gain
            run.outcome.flat[index[growing]] = UNSTABLE


def _obstacle_to_fusing(model: Model, has_kernel: bool, solver: Solver, grad: bool) -> str | None:
    if grad:
        return "it gives no gradients"
    if model._schedules():
        return "it takes no schedules"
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
    size += members * (48 * records * groups + 32 * groups**2 + 100)
    require_memory(
        size,
        f"A batch of {members:,} with {len(population):,} agents and {records:,} recorded times",
        f"Use fewer of one of them{', or leave out keep_states' * keep_states}.",
        torch.cuda.mem_get_info(phi.device)[0] if phi.is_cuda else None,
    )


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
