"""The arithmetic of a step on the CPU, by compiled loops over the memory of torch's tensors."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sctorch.solvers.engines.batched import kernels
from sctorch.solvers.engines.batched.clock import Clock
from sctorch.solvers.engines.batched.easing import eased
from sctorch.solvers.engines.batched.logbook import Logbook
from sctorch.solvers.engines.batched.sharing import Crew
from sctorch.solvers.engines.batched.stages import ERROR, INTERPOLATION, Stages
from sctorch.solvers.engines.batched.tiles import TILE
from sctorch.solvers.engines.batched.turns import mobius_move
from sctorch.solvers.engines.diffusion import Diffusion
from sctorch.solvers.engines.fused.normals import fill_normals
from sctorch.solvers.engines.observing import SUMS
from sctorch.solvers.problem import Problem

_RENEW_EVERY = 32  # Euler steps, after which turned phasors are replaced before their rounding adds up
_POWERS = np.arange(1, len(INTERPOLATION) + 1)


class CompiledStages(Stages):
    """For any model, which gives its own velocity."""

    def __init__(self, problem: Problem, members: Tensor, state: Tensor, clock: Clock) -> None:
        super().__init__(problem, members, state, clock)
        # The same memory, as the kernels take it.
        self.state_array = self.state.numpy()
        self.trial_array = self.trial.numpy()
        self.slopes_array = self.slopes.numpy()
        self.h_array = self.h.numpy()
        self.crew = Crew(state.numel())
        self.room = np.empty((self.crew.size, 3, TILE), self.state_array.dtype)
        self.eased = eased(state)

    def set_slope(self, slot: int, t: Tensor | float, source: Tensor) -> None:
        with self.eased:
            super().set_slope(slot, t, source)

    def set_trial(self, stage: int) -> None:
        terms = (self.slopes_array, self.tableau[stage], self.h_array)
        self.crew.run(kernels.combine, self.state_array, *terms, self.trial_array, self.room)

    def error_ratios(self) -> Tensor:
        real = self.state_array.dtype.type
        tolerances = (real(self.problem.solver.rtol), real(self.problem.solver.atol))
        ratios = np.zeros((self.crew.size, len(self.state_array)))
        terms = (self.slopes_array, ERROR)
        self.crew.run(kernels.error_ratios, self.trial_array, *terms, tolerances, ratios, self.room)
        return self.h * torch.from_numpy(ratios.max(0))

    def accept(self, accepted: Tensor) -> None:
        self.crew.run(kernels.accept, self.state_array, self.trial_array, self.slopes_array, accepted.numpy())


class _BuiltInStages(CompiledStages):
    """For the built-in equations, of which only the coupling is left to torch."""

    def __init__(self, problem: Problem, members: Tensor, state: Tensor, clock: Clock) -> None:
        super().__init__(problem, members, state, clock)
        n_agents = len(self.model.population)
        self.phasors = state.new_empty((*problem.batch_shape, n_agents), dtype=state.dtype.to_complex())
        self.pairs = torch.view_as_real(self.phasors).view(len(state), -1).numpy()

        if self.model.conviction_factor is None:
            self.field_of = self.model.social_field if clock.varies else self.model.direct_field()
            anchors = self.model.anchor_pull(clock.zero)
        else:  # the anchors change with time, so they count as a part of the field
            self.field_of = self.model.pull
            anchors = self.phasors.new_zeros(n_agents)
        self.anchors = np.stack([self._table(anchors.real), self._table(anchors.imag)])
        self.usual_shapes = {self.phasors.shape, self.phasors[..., :1].shape}
        self.complex_dtype = np.result_type(self.pairs.dtype, np.complex64)

    def field(self, t: Tensor | float) -> np.ndarray:
        """What the agents hear from `phasors`, `[M or 1, N or 1]`."""
        with self.eased:
            field = self.clock.call(self.field_of, t, self.phasors)
        values = field.numpy(force=True)
        if (
            values.shape in self.usual_shapes
            and values.dtype == self.complex_dtype
            and values.flags.c_contiguous
        ):
            return values.reshape(len(self.state_array), -1)
        field = torch.atleast_1d(field).to(self.phasors.dtype)
        is_common = field.shape[-1] == 1 or field.stride(-1) == 0
        field = field.expand(self.phasors.shape)
        return self._table(field[..., :1] if is_common else field)

    def _table(self, values: Tensor) -> np.ndarray:
        """With a row for each member, or one for all."""
        if values.ndim > 1:
            values = values.expand(*self.problem.batch_shape, -1)
        return values.reshape(-1, values.shape[-1]).contiguous().numpy(force=True)


class ClassStages(_BuiltInStages):
    """For the Ott–Antonsen model."""

    def set_slope(self, slot: int, t: Tensor | float, source: Tensor) -> None:
        alpha = source.numpy()
        np.conjugate(alpha.view(self.complex_dtype), out=self.pairs.view(self.complex_dtype))
        self.crew.run(kernels.class_slopes, self.field(t), self.anchors, alpha, self.slopes_array[slot])


class AngleStages(_BuiltInStages):
    """For the agent model."""

    def __init__(self, problem: Problem, members: Tensor, state: Tensor, clock: Clock) -> None:
        super().__init__(problem, members, state, clock)
        self.parts = np.empty((2, *state.shape), self.state_array.dtype)
        self.members_array = members.numpy()
        self.has_phasors_of_state = False  # whether `parts` and `pairs` are up to date
        self.n_turns = 0

    def set_slope(self, slot: int, t: Tensor | float, source: Tensor) -> None:
        self.has_phasors_of_state = False
        self.crew.run(kernels.set_phasors, source.numpy(), self.parts, self.pairs)
        self.crew.run(kernels.angle_slopes, self.field(t), self.anchors, self.parts, self.slopes_array[slot])

    def take_steps(self, starts: Iterable[float], h: float) -> None:
        if self.problem.solver.method == "euler":
            self._take_euler_steps(starts, h)
        elif self.problem.solver.method == "mobius":
            self._take_mobius_steps(starts, h)
        else:
            super().take_steps(starts, h)
            self.has_phasors_of_state = False

    def _take_euler_steps(self, starts: Iterable[float], h: float) -> None:
        self._renew_phasors()
        rows = (self.state_array, self.parts, self.pairs, self.room)
        for t in starts:
            self.n_turns += 1
            renews = self.n_turns % _RENEW_EVERY == 0
            self.crew.run(kernels.euler_step, self._lasting_field(t), self.anchors, h, renews, *rows)

    def _take_mobius_steps(self, starts: Iterable[float], h: float) -> None:
        """Only noise brings agents here, and its turns renew the phasors before their rounding adds up."""
        self._renew_phasors()
        rows = (self.state_array, self.parts, self.pairs, self.room)
        for t in starts:
            self.crew.run(mobius_move, self._lasting_field(t + h / 4), self.anchors, h / 2, True, *rows)
            self.crew.run(mobius_move, self._lasting_field(t + h / 2), self.anchors, h, False, *rows)

    def _lasting_field(self, t: float) -> np.ndarray:
        """One that stays as it is while the phasors move. It may be a view of them, if all hear one agent."""
        field = self.field(t)
        return field.copy() if np.may_share_memory(field, self.pairs) else field

    def diffuse(self, diffusion: Diffusion, number: int, t: float, h: float) -> None:
        self.state.view(self.shape).addcmul_(diffusion.spread(self.model, t, h), diffusion.normals(number))
        self.has_phasors_of_state = False

    def restore(self, state: Tensor) -> None:
        super().restore(state)
        self.has_phasors_of_state = False

    def _renew_phasors(self) -> None:
        if not self.has_phasors_of_state:
            self.crew.run(kernels.set_phasors, self.state_array, self.parts, self.pairs)
        self.has_phasors_of_state = True

    def record(self, logbook: Logbook, place: int) -> None:
        if self.problem.keep_states:
            super().record(logbook, place)
            return
        self._renew_phasors()
        sums = logbook.series[SUMS].numpy()[place]
        self.crew.run(kernels.record_phasors, self.parts, self._voices, self.members_array, sums)

    def record_within_step(self, logbook: Logbook, t: Tensor, first: Tensor, end: Tensor, most: int) -> None:
        if self.problem.keep_states:
            super().record_within_step(logbook, t, first, end, most)
            return
        rows, offsets = np.nonzero(np.arange(most) < (end - first).numpy()[:, None])
        places = first.numpy()[rows] + offsets
        h = self.h_array[rows, None]
        share = (self.problem.times[places] - t.numpy()[rows])[:, None] / h
        weights = h * share**_POWERS @ INTERPOLATION
        due = (np.ascontiguousarray(rows), places, self.members_array[rows])
        terms = (self.state_array, self.slopes_array, weights)
        sums = logbook.series[SUMS].numpy()
        self.crew.run(kernels.record_within_step, *terms, due, self._voices, sums, self.room)

    @cached_property
    def _voices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The agents' weights and groups, and room for the groups' sums."""
        population = self.model.population
        sums = np.zeros((self.crew.size, len(population.group_names), 2))
        return self._table(population.weight), population.group.numpy().astype(np.uint64), sums


class CompiledDiffusion(Diffusion):
    """With the fused engine's generator, which is many times as fast as torch's."""

    def draw(self, steps: range) -> Tensor:
        numbers = np.empty((len(steps), len(self.seeds), self.n_numbers))
        fill_normals(numbers, self.seeds, steps.start, self.noise.stream)
        return torch.from_numpy(numbers)
