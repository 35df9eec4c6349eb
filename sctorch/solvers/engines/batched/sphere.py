"""The steps of the built-in equations on more than two topics, with the coupling alone left to torch."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sctorch.core import ball
from sctorch.solvers.engines.batched import sphere_kernels as kernels
from sctorch.solvers.engines.batched.clock import Clock
from sctorch.solvers.engines.batched.compiled import CompiledStages
from sctorch.solvers.engines.diffusion import Diffusion
from sctorch.solvers.problem import Problem

_APART = 32  # numbers between the threads' pulls, so that they share no line of the cache


class SphereStages(CompiledStages):
    """`forward` gets vectors whose agents lie side by side in memory, which suits work along their axis."""

    def __init__(self, problem: Problem, members: Tensor, state: Tensor, clock: Clock) -> None:
        super().__init__(problem, members, state, clock)
        self.n_agents, self.topics = self.model.state_shape
        self.are_classes = self.model.stands_for_spreads()
        self.phasors = state.new_empty((self.topics, *problem.batch_shape, self.n_agents))
        self.phasors_array = self.phasors.view(self.topics, len(state), self.n_agents).numpy()
        self.pulls = np.empty((self.crew.size, self.topics + _APART), self.state_array.dtype)

        if self.model.conviction_factor is None:
            self.field_of = self.model.social_field if clock.varies else self.model.direct_field()
            self.anchors = self._rows(self.model.anchor_vectors(clock.zero))
        else:  # the anchors change with time, so they count as a part of the field
            self.field_of = self.model.pull
            self.anchors = self._rows(state.new_zeros(self.model.state_shape))

    def set_slope(self, slot: int, t: Tensor | float, source: Tensor) -> None:
        vectors = self._vectors(source)
        terms = (self._field(t, vectors), self.anchors, self.are_classes)
        self.crew.run(kernels.slopes, *terms, vectors, self._vectors(self.slopes[slot]), self.pulls)

    def diffuse(self, diffusion: Diffusion, number: int, t: float, h: float) -> None:
        spread = diffusion.spread(self.model, t, h).expand(*self.problem.batch_shape, 1, 1).flatten()
        normals = self._rows(diffusion.normals(number))
        self.crew.run(kernels.turn, spread.contiguous().numpy(), normals, self._vectors(self.state))

    def _set_mobius_trial(self, t: float) -> None:
        h = float(self.h_array[0])
        state = self._vectors(self.state)
        trial = self._vectors(self.trial)
        rows = (state, trial, self.pulls)
        self.crew.run(kernels.mobius_move, self._field(t + h / 4, state), self.anchors, h / 2, *rows)
        self.crew.run(kernels.mobius_move, self._field(t + h / 2, trial), self.anchors, h, *rows)

    def project(self, states: Tensor) -> Tensor:
        if self.problem.on_circle is None:
            return states
        states = states.contiguous()
        for state in states.view(-1, *self.state.shape):
            self.crew.run(kernels.project, self._on_sphere, self._vectors(state))
        return states

    def _field(self, t: Tensor | float, vectors: np.ndarray) -> np.ndarray:
        """What the agents hear in this state, `[D, M, N or 1]`."""
        self.crew.run(kernels.put_topics_first, vectors, self.phasors_array)
        with self.eased:
            if self.are_classes:
                self.phasors *= ball.mean_gain(self.phasors.square().sum(0), self.topics)
            field = self.clock.call(self.field_of, t, self.phasors)
        field = field.to(self.phasors.dtype).expand(self.phasors.shape)
        if field.stride(-1) == 0:
            field = field[..., :1]
        return field.reshape(self.topics, len(vectors), -1).contiguous().numpy(force=True)

    def _vectors(self, rows: Tensor) -> np.ndarray:
        """`[M, N, D]`, in the same memory."""
        return rows.numpy().reshape(-1, self.n_agents, self.topics)

    def _rows(self, vectors: Tensor) -> np.ndarray:
        """`[M or 1, N, D]`, from vectors whose batch axes broadcast."""
        if vectors.shape[:-2].numel() > 1:
            vectors = vectors.expand(self.shape)
        return self._vectors(vectors.detach().contiguous())

    @cached_property
    def _on_sphere(self) -> np.ndarray:
        assert self.problem.on_circle is not None
        marks = torch.broadcast_to(self.problem.on_circle, self.shape[:-1])
        return marks.reshape(len(self.state), -1).contiguous().numpy()
