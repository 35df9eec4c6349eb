"""The variables of a run, which take the same trials as the modes, in forward Euler parts."""

import numpy as np
import torch
from torch import Tensor

from sctorch.core.variables import variables_of
from sctorch.core.watching import unwatched
from sctorch.models.packing import Held, at_start
from sctorch.solvers.engines.hierarchy.kernels import ERROR_WEIGHTS, WEIGHTS
from sctorch.solvers.problem import Problem


class Variables:
    """All the entries of each member's variables, `values` `[member, V]`, as in its state. V may be 0.

    Attributes:
        model: The model with its variables held at the trial. It follows that without being made again.
    """

    def __init__(self, problem: Problem, values: np.ndarray) -> None:
        self.solver = problem.solver
        self.values = values
        self.variables = {name: each.value for name, each in variables_of(problem.model).items()}
        self.lists_breaks = getattr(problem.model, "breaks", None) is not None

        shapes = at_start(problem.model).shapes
        self.trial = torch.from_numpy(values.copy())
        self.rates = np.zeros_like(values)

        def by_name(entries: Tensor) -> dict[str, Tensor]:
            parts = entries.split([shape.numel() for shape in shapes.values()], -1) if shapes else ()
            named = zip(shapes, parts, strict=True)
            return {name: part.view((*problem.batch_shape, *shapes[name])) for name, part in named}

        self.held = by_name(self.trial)
        self.named_rates = by_name(torch.from_numpy(self.rates))
        self.model = Held.at(problem.model, self.held, shapes).model

    def begin_step(self) -> None:
        self.change = np.zeros_like(self.values)
        self.error = np.zeros_like(self.values)
        self._hold_at(self.values)

    def begin_trial(self) -> None:
        self.moved = np.zeros_like(self.values)

    def advance(self, rates: np.ndarray, h: np.ndarray) -> None:
        """Take one part of the trial, of each member's length h."""
        if self.variables:
            self.moved += h[:, None] * rates
            self._hold_at(self.values + self.moved)

    def _hold_at(self, values: np.ndarray) -> None:
        """Through torch, so that code which caches by a tensor's version sees the change."""
        self.trial.copy_(torch.from_numpy(values))

    def rates_at(self, t: Tensor, phasors: Tensor) -> np.ndarray:
        """`[member, V]`, in the trial."""
        if self.lists_breaks:
            t = unwatched(t)
        for name, variable in self.variables.items():
            rate = variable.rate_of(t, self.held[name], phasors, self.model.population)
            self.named_rates[name].copy_(rate)
        return self.rates.copy()

    def add_trial(self, n_parts: int) -> None:
        self.change += WEIGHTS[n_parts - 1] * self.moved
        self.error += ERROR_WEIGHTS[n_parts - 1] * self.moved

    def error_ratio(self, unseen: np.ndarray) -> np.ndarray:
        """Of each member, in tolerances. `unseen` is an error that the trials cannot show."""
        tolerance = self.solver.atol + self.solver.rtol * abs(self.values)
        return (np.maximum(abs(self.error), unseen) / tolerance).max(-1, initial=0)

    def distance(self) -> np.ndarray:
        return abs(self.change).max(-1, initial=0)

    def keep(self, is_kept: np.ndarray) -> None:
        self.values[is_kept] += self.change[is_kept]
        self._hold_at(self.values)
