"""Judge a still member with a great many ties by its opinions, in a fraction of the memory.

Under an energy each tie rests where that is least. So the whole is stable just where the opinions are, if
their ties follow them at once.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.variables import variables_of
from sctorch.models.coevolving import TIES, as_coevolving
from sctorch.models.packing import at_start, unpack
from sctorch.solvers.energy import descends
from sctorch.solvers.problem import Problem

_MANY = 2**18  # with fewer, the whole state is examined in less than 0.2 GB


class WithoutTies(NamedTuple):
    """The problem and the state of the opinions and any anchors."""

    problem: Problem
    state: Tensor
    lag: np.ndarray  # [member]: the farthest that a tie is from where it would rest


def without_many_ties(
    problem: Problem, state: Tensor, velocity: Callable[[Tensor], Tensor] | None
) -> WithoutTies | None:
    """None if there are few, or they cannot be left out. `velocity` is an engine's quicker way to it."""
    model = problem.model
    ties = variables_of(model).get(TIES)
    if ties is None or ties.value.shape_for(model.population).numel() < _MANY:
        return None
    if as_coevolving(model) is None or not (ties.value.rate > 0).all() or not descends(problem):
        return None

    rates, _ = unpack(model, velocity(state) if velocity else model(state.new_zeros(()), state))
    speed = rates.values[TIES].abs().reshape(*problem.batch_shape, -1).amax(-1)
    lag = as_array(speed / ties.value.rate).reshape(-1)

    simpler = ties.value.eliminated_from(model, ties)
    held, opinions = unpack(model, state)
    return WithoutTies(
        replace(problem, model=simpler), at_start(simpler).pack(opinions, held.values).contiguous(), lag
    )
