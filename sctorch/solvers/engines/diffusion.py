"""The random turns of noisy agents, and their place in a step, for the engines that run in torch."""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from sctorch.core.parameters import parameters_of
from sctorch.core.philox import normals
from sctorch.models import Model
from sctorch.models.packing import unpack
from sctorch.solvers.problem import Problem

# Normal numbers are drawn for many steps at once, since one draw is over a hundred operations of torch's.
_NUMBERS_AT_ONCE = {"cpu": 2**17, "cuda": 2**23}  # a CPU wants them in its cache; a GPU, few launches


def drifts_of_a_step(method: str, h: float) -> tuple[float, float]:
    """For how long the agents drift before their turn, and after it."""
    return (h, 0.0) if method == "euler" else (h / 2, h / 2)


def mean_temperature(model: Model, breaks: np.ndarray, t: float, h: float) -> Tensor:
    """Over a step, by the midpoint rule between the `breaks`. Any variables must be held already."""
    inside = breaks[np.searchsorted(breaks, t, "right") : np.searchsorted(breaks, t + h)]
    if not len(inside):
        return model.temperature_at(t + h / 2)
    pieces = pairwise([t, *inside.tolist(), t + h])
    heats = [(end - start) * model.temperature_at((start + end) / 2) for start, end in pieces]
    return torch.stack(heats).sum(0) / h


class Diffusion:
    """The turns of one noisy problem, which can be asked for in any order."""

    def __init__(self, problem: Problem) -> None:
        assert problem.noise is not None
        self.noise = problem.noise
        self.breaks = problem.timing.breaks(math.inf)
        self.like = problem.model.population.rho
        self.turn_shape = problem.model.turn_shape
        self.n_numbers = math.prod(self.turn_shape)  # of one member in one step
        self.n_steps = int(problem.solver.grid(problem.times)[0][-1]) + 1  # one more, for a step aside
        temperature = parameters_of(problem.model)["temperature"]
        self.is_fixed = temperature.is_constant and not problem.grad
        self.fixed_spreads: dict[float, Tensor] = {}  # that of the last length of step

        # Members with one seed share a draw.
        self.seeds, places = np.unique(self.noise.seeds, return_inverse=True)
        self.places = torch.as_tensor(places.reshape(self.noise.seeds.shape), device=self.like.device)
        numbers = _NUMBERS_AT_ONCE.get(self.like.device.type, _NUMBERS_AT_ONCE["cpu"])
        self.steps_at_once = max(1, numbers // (self.noise.seeds.size * self.n_numbers))
        self.drawn_steps = range(0)
        self.drawn = self.like.new_empty(0)

    def turns(self, model: Model, state: Tensor, number: int, t: float, h: float) -> Tensor:
        """The angles `[..., *turn_shape]` of the step `number`, which lasts h from t."""
        held, _ = unpack(model, state)
        return self.spread(held.model, t, h) * self.normals(number)

    def spread(self, model: Model, t: float, h: float) -> Tensor:
        """The standard deviation of a turn, about √(2Th). Any variables must be held already."""
        if h in self.fixed_spreads:
            return self.fixed_spreads[h]
        temperature = mean_temperature(model, self.breaks, t, h)
        temperature = temperature.reshape(*temperature.shape, *[1] * len(self.turn_shape))
        is_cold = temperature <= 0  # where the root would have no gradient
        spread = model.turn_variance(h * temperature.masked_fill(is_cold, 1)).sqrt().masked_fill(is_cold, 0)
        if self.is_fixed:
            self.fixed_spreads = {h: spread}
        return spread

    def normals(self, number: int) -> Tensor:
        """ξ of the step `number`, `[*seeds, *turn_shape]`."""
        if number not in self.drawn_steps:
            first = number - number % self.steps_at_once
            self.drawn_steps = range(first, min(first + self.steps_at_once, self.n_steps))
            in_whole_run = range(self.noise.first_step + first, self.noise.first_step + self.drawn_steps.stop)
            drawn = self.draw(in_whole_run).unflatten(-1, self.turn_shape)
            self.drawn = drawn[:, self.places].to(self.like.dtype)
        return self.drawn[number - self.drawn_steps.start]

    def draw(self, steps: range) -> Tensor:
        """`[step, seed, number]`, for the distinct `seeds`."""
        return normals(self.seeds, steps, self.n_numbers, self.noise.stream, self.like.device)
