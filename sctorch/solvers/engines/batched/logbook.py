"""The records of a run, which its members reach at different steps."""

import numpy as np
import torch
from torch import Tensor

from sctorch.solvers.engines.observing import Series, observe
from sctorch.solvers.problem import Problem

_NO_TIMES = np.zeros(0)  # only a user's `record` has a use for them


class Logbook:
    """Each series as `[time + 1, member, …]`. What a member never reaches stays NaN.

    Writing only some entries would make the host wait to learn which. So the rest go to one spare time.
    """

    def __init__(self, problem: Problem, state: Tensor) -> None:
        self.batch_shape = problem.batch_shape
        self.times = torch.as_tensor(problem.times, dtype=torch.float64, device=state.device)
        self.spare_place = len(problem.times)
        self.n_at_start = int(problem.times[0] == 0)
        self.series: Series = {}
        for key, first in _observed(problem, state[None]).items():
            self.series[key] = first.new_full((self.spare_place + 1, *first.shape[1:]), np.nan)
            self.series[key][: self.n_at_start] = first

    def write(self, part: Problem, members: Tensor, places: Tensor | int, states: Tensor) -> None:
        """Record `states` `[R, M, size]` of the M `members` that make up `part`, at `places` `[R, M]`."""
        for key, values in _observed(part, states).items():
            self.series[key][places, members] = values

    def finished(self) -> Series:
        shape = (self.spare_place, *self.batch_shape)
        return {key: values[:-1].view(*shape, *values.shape[2:]) for key, values in self.series.items()}


def _observed(problem: Problem, states: Tensor) -> Series:
    """With one axis of members."""
    leading = (len(states), *problem.batch_shape)
    series = observe(problem, problem.model, _NO_TIMES, states.reshape(*leading, *problem.model.state_shape))
    n_members = problem.batch_shape.numel()
    return {
        key: values.reshape(len(states), n_members, *values.shape[len(leading) :])
        for key, values in series.items()
    }
