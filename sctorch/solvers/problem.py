"""What an engine is given, and what it hands back. Nothing here knows any engine."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.members import Picking, take
from sctorch.coupling.linear import LinearField
from sctorch.models import Model, Velocity
from sctorch.models.packing import projected_state
from sctorch.models.timetable import Term, Timetable
from sctorch.models.timing import BLIND_STEPS, Timing
from sctorch.solvers.methods import METHODS, Solver
from sctorch.solvers.noise import Noise
from sctorch.solvers.records import Record
from sctorch.solvers.step_limits import Rates

_SHORT_OF_THE_EDGE = 0.9  # of a method's stable range


@dataclass
class Run:
    """What an engine returns."""

    sums: Tensor  # [time, *batch, G, D]: each group's weight times its mean; only the last, until rest
    state: Tensor
    states: Tensor | None
    status: np.ndarray  # [*batch], of `Status`
    unchecked: np.ndarray | None = None  # the still members that need a closer look; by default, all
    creeping: np.ndarray | None = None  # [*batch]: those that passed for still, and are far from rest
    records: dict[str, Tensor] = field(default_factory=dict)  # [time, *batch, …]: what `record` gave
    histories: dict[str, Tensor] = field(default_factory=dict)  # [time, *batch]: variables of one number
    summaries: dict[str, Tensor] = field(default_factory=dict)  # [time, *batch]: what variables give

    @classmethod
    def joined(cls, batch_shape: torch.Size, parts: list[tuple[np.ndarray, "Run"]]) -> "Run":
        """From the runs of some members each, by their index in the flattened batch."""
        order = np.argsort(np.concatenate([index for index, _ in parts]))
        runs = [run for _, run in parts]

        def join(pieces: list[Any], axis: int) -> Tensor:
            whole = torch.cat(pieces, axis)
            rows = torch.as_tensor(order, device=whole.device)
            return whole.index_select(axis, rows).unflatten(axis, batch_shape)

        def join_arrays(pieces: list[Any]) -> np.ndarray:
            return np.concatenate(pieces)[order].reshape(batch_shape)

        first = runs[0]
        return cls(
            sums=join([run.sums for run in runs], 1),
            state=join([run.state for run in runs], 0),
            states=None if first.states is None else join([run.states for run in runs], 1),
            status=join_arrays([run.status for run in runs]),
            creeping=join_arrays([run.creeping for run in runs]),
            records={name: join([run.records[name] for run in runs], 1) for name in first.records},
            histories={name: join([run.histories[name] for run in runs], 1) for name in first.histories},
            summaries={name: join([run.summaries[name] for run in runs], 1) for name in first.summaries},
        )


@dataclass(frozen=True)
class Problem:
    """One run of a batch, checked and ready for an engine."""

    model: Model
    batch_shape: torch.Size
    times: np.ndarray  # when to record or, with `until_rest`, to look whether a member has stopped
    solver: Solver
    linear_field: LinearField | None  # None unless it can stand in for the coupling's `forward` at all times
    rates: Rates
    timing: Timing
    rest: float  # an agent is still if it moves by less than this share of the pull that it can feel
    until_rest: bool = False
    keep_states: bool = False
    grad: bool = False
    record: Record = field(default_factory=dict)
    engine: str = ""  # the name of the one that was chosen
    on_circle: Tensor | None = None  # [*batch, N]: the classes that stay there
    radial_gradient: bool = False  # whether a gradient is wanted in the radius of the start
    timetable: Timetable | None = None  # in the place of `linear_field`, under built-in schedules
    noise: Noise | None = None
    without_noise: "Problem | None" = None  # if only some members are noisy: how the others are run

    @property
    def engine_names(self) -> str:
        """For a result. If the members without noise take another engine, it follows after a plus."""
        if self.without_noise is None:
            return self.engine
        return "+".join(dict.fromkeys(part.engine for _, part in self.by_noise()))

    @property
    def blocks(self) -> Tensor | None:
        """The block matrix, if it is the whole field, is real, and nothing changes with time."""
        return self.linear_field.only_real_blocks if self.linear_field else None

    @property
    def closed_form(self) -> Timetable | None:
        """H as a timetable, which has no schedules if the model has none."""
        return Timetable((Term(self.linear_field),)) if self.linear_field else self.timetable

    @property
    def numbers_in_sums(self) -> int:
        """Of one member at one time."""
        population = self.model.population
        return len(population.group_names) * population.topics

    @property
    def longest_step(self) -> np.ndarray:
        """For adaptive methods. Left to find the edge of stability, they jitter on it and never settle."""
        reach = _SHORT_OF_THE_EDGE * METHODS[self.solver.method].stable_to
        stable = reach / self.rates.stiffest
        if self.grad:  # at rest the error is 0 whatever the step, but that of a gradient is not
            reach = min(reach, 1)
        t_end = self.times[-1]
        most = t_end / BLIND_STEPS if self.timing.unlisted else t_end + 1
        return np.asarray(np.minimum(np.minimum(reach / self.rates.fastest, stable), most))

    def part(self, index: np.ndarray) -> "Problem":
        """The same problem for the members `index` of the flattened batch."""
        pick = Picking(self.batch_shape, index)
        return replace(
            self,
            model=self.model.select_members(pick),
            batch_shape=torch.Size([len(index)]),
            linear_field=self.linear_field.select_members(pick) if self.linear_field else None,
            timetable=self.timetable.select_members(pick) if self.timetable else None,
            rates=self.rates.part(self.batch_shape, index),
            on_circle=None if self.on_circle is None else take(self.on_circle, self.batch_shape, index, 1),
            noise=self.noise.part(self.batch_shape, index) if self.noise else None,
            without_noise=self.without_noise.part(index) if self.without_noise else None,
        )

    def by_noise(self) -> list[tuple[np.ndarray, "Problem"]]:
        """The members with noise and those without, each by its index in the flattened batch and its problem.

        Where all are of one kind there is one part, which keeps the shape of the batch.
        """
        everyone = np.arange(self.batch_shape.numel())
        if self.without_noise is None:
            return [(everyone, self)]
        is_noisy = np.broadcast_to(self.model.noisy_members(), self.batch_shape).reshape(-1)
        kinds = [
            (everyone[is_noisy], replace(self, without_noise=None)),
            (everyone[~is_noisy], replace(self.without_noise, times=self.times)),
        ]
        present = [(index, problem) for index, problem in kinds if len(index)]
        if len(present) == 1:
            return present
        return [(index, problem.part(index)) for index, problem in present]

    def seen_from(self, t: float, stops: np.ndarray) -> "Problem":
        """The run from t to the times `stops`, on a clock that starts at t. It needs a `closed_form`."""
        return replace(
            self,
            times=stops - t,
            timing=replace(self.timing, listed=tuple(breaks - t for breaks in self.timing.listed)),
            timetable=self.timetable.seen_from(t) if self.timetable else None,
        )

    def part_of(self, state: Tensor, index: np.ndarray) -> Tensor:
        """The states of the members `index` of the flattened batch."""
        return take(state, self.batch_shape, index, len(self.model.state_shape))

    def project(self, state: Tensor) -> Tensor:
        """`state`, with the classes that belong on the unit circle put back there."""
        if self.on_circle is None:
            return state
        projected = projected_state(self.model, state, self.on_circle)
        if self.radial_gradient:
            return state + (projected - state).detach()
        return projected

    def held_on_circle(self, model: Model) -> Velocity:
        """The model's velocity, for a method whose steps cannot be corrected one by one.

        It is the same on the circle. Beside it, it leads back at the rate of the strongest pull.
        """
        if self.on_circle is None:
            return model
        rate = model.population.rho.new_tensor(self.rates.fastest / 2)
        rate = rate.reshape((*rate.shape, *[1] * len(model.state_shape)))

        def velocity(t: Tensor, state: Tensor) -> Tensor:
            projected = self.project(state)
            return model(t, projected) + rate * (projected - state)

        return velocity
