"""A model's velocity and its derivatives, by autograd, for flat NumPy states at values of one parameter."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.topics import dot
from sctorch.models import Model
from sctorch.models.jacobian import Jacobian
from sctorch.models.packing import at_start, unpack
from sctorch.models.timing import Timing
from sctorch.models.trial_states import state_at
from sctorch.steady.full.compression import compressed
from sctorch.steady.variation import Variation

_AT_ONCE = 2**15  # entries of a batch of states. A `forward` over pairs of agents needs N times as many.
_SAME_ANSWER = 1e-9  # relative; sums over tensors of different shapes are rounded differently
_NUDGE = 1e-6  # of the range, in a central difference
_DISTURBANCE = 0.05  # of every entry of a trial state, or a term in a speed that starts at 0 would go unseen


class Products(NamedTuple):
    """The linearisation at one state, without a matrix."""

    velocity: np.ndarray
    times: Callable[[np.ndarray], np.ndarray]  # the Jacobian times a vector
    by_value: np.ndarray  # the derivative in the parameter
    diagonal: np.ndarray | None = None  # the size of each entry's own rate, if that is known


class Flow:
    """States are `[P, size]`, and values `[P]`."""

    is_hastened = False  # whether some variable moves faster than it does in the model
    n_lengths = 0  # how many entries are the lengths of unit vectors, and so no unknowns

    def __init__(self, variation: Variation) -> None:
        self.variation = variation
        self.shape = variation.model.state_shape
        self.size = math.prod(self.shape)
        self._like = variation.model.population.rho
        self._timing = Timing.of(variation.model)
        self._may_compress = self.shape == (len(variation.model.population),)
        self.takes_batches = False
        self.takes_batches = self._agrees_in_a_batch()

    @cached_property
    def n_opinions(self) -> int:
        """How many entries come before any variables."""
        return math.prod(at_start(self.variation.model).model.state_shape)

    def tensor_of(self, states: np.ndarray) -> Tensor:
        """States with any leading axes, as the model takes them."""
        return torch.tensor(states, device=self._like.device).reshape(*states.shape[:-1], *self.shape)

    def velocity_of(self, model: Model, state: Tensor) -> Tensor:
        return self._timing.call(model, self._like.new_zeros(()), state).expand(state.shape)

    @torch.no_grad()
    def states_at(self, headings: np.ndarray) -> np.ndarray:
        """Those in which the agents point along angles `[P, N]`, or on more topics vectors `[P, N, D]`."""
        model = self.variation.model
        make = partial(state_at, model) if self.variation.topics == 2 else model.initial_state
        return np.array([as_array(make(each)).ravel() for each in headings])

    def unmoved_state(self, value: float) -> np.ndarray:
        return self.states_at(as_array(self.variation.at(value).population.headings())[None])[0]

    def trials(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """States without any symmetry, from near consensus to disorder, and values across the range."""
        generator = np.random.default_rng(0)
        spread = np.linspace(0.5, np.pi, count)[:, None]
        n_agents = len(self.variation.model.population)
        topics = self.variation.topics
        if topics == 2:
            scatter = generator.uniform(-1, 1, (count, n_agents))
            states = self.states_at(generator.uniform(0, 2 * np.pi, (count, 1)) + spread * scatter)
        else:
            scatter = generator.normal(size=(count, n_agents, topics))
            states = self.states_at(generator.normal(size=(count, 1, topics)) + spread[..., None] * scatter)
        states += _DISTURBANCE * generator.random(states.shape)
        return states, np.resize(self.variation.probes[::-1], count)

    @torch.no_grad()
    def each(
        self, function: Callable[[Model, Tensor], Tensor], states: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """`function(model, state)` at each point, flattened. There must be a point."""
        answers = []
        for part in self._parts(len(states), _AT_ONCE // self.size):
            answer = as_array(function(self.variation.at(values[part]), self.tensor_of(states[part])))
            answers.append(answer.reshape(np.size(values[part]), -1))
        return np.concatenate(answers)

    def velocities(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.each(self.velocity_of, states, values)

    def alignments(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The part of each agent's H along its phasor, `[P, N]`."""

        def alignment(model: Model, state: Tensor) -> Tensor:
            held, opinions = unpack(model, state)
            phasors = held.model.phasors(opinions)
            return dot(held.model.pull(self._like.new_zeros(()), phasors), phasors)

        return self.each(alignment, states, values)

    def slopes(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The velocity's derivative in the parameter."""
        return self.differenced(self.velocities, states, values)

    def differenced(
        self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], states: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """The derivative in the parameter of a function like `velocities`, by a central difference."""
        nudge = _NUDGE * (self.variation.high - self.variation.low)
        if not nudge:
            return np.zeros_like(states)
        change = function(states, values + nudge) - function(states, values - nudge)
        return change / (2 * nudge)

    def pulled_back(self, states: np.ndarray, values: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """The velocities, and each of `rows` times their derivative in the state and the parameter."""
        velocity = np.empty(states.shape)
        derivative = np.empty((len(states), self.size + 1))
        for part in self._parts(len(states), _AT_ONCE // self.size):
            with torch.inference_mode(False), torch.enable_grad():
                inputs, moving = self._traced(states[part], values[part])
                by_state, by_value = torch.autograd.grad(
                    moving, inputs, self.tensor_of(rows[part]), materialize_grads=True
                )
            velocity[part] = as_array(moving).reshape(states[part].shape)
            derivative[part, :-1] = as_array(by_state).reshape(states[part].shape)
            derivative[part, -1] = as_array(by_value)
        return velocity, derivative

    def matrices(self, states: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The velocities and their derivatives `[P, size, size + 1]`. Each row is a member of one batch."""
        size = self.size
        if not self.takes_batches and len(states):
            velocities, derivatives = zip(*map(self._matrix_alone, states, values), strict=True)
            return np.array(velocities), np.array(derivatives)
        rows = np.tile(np.eye(size), (len(states), 1))
        velocity, derivative = self.pulled_back(states.repeat(size, 0), values.repeat(size), rows)
        return velocity[::size], derivative.reshape(len(states), size, size + 1)

    def _matrix_alone(self, state: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
        """The same at one point, from one call of `forward`."""
        with torch.inference_mode(False), torch.enable_grad():
            inputs, moving = self._traced(state, value)
            gradient = partial(torch.autograd.grad, inputs=inputs, retain_graph=True, materialize_grads=True)
            rows = [gradient(entry) for entry in moving.flatten()]
        by_state, by_value = (as_array(torch.stack(part)) for part in zip(*rows, strict=True))
        return as_array(moving).ravel(), np.column_stack([by_state.reshape(self.size, -1), by_value])

    def _traced(self, states: np.ndarray, values: np.ndarray | float) -> tuple[tuple[Tensor, Tensor], Tensor]:
        """The state and a shift of the parameter, and the velocity as a function of both."""
        state = self.tensor_of(states).requires_grad_()
        shift = self._like.new_zeros(np.shape(values), requires_grad=True)
        moving = self.velocity_of(self.variation.at(values, shift), state.clone())
        return (state, shift), moving if moving.requires_grad else moving + 0 * state

    def products(self, state: np.ndarray, value: float) -> Products:
        with torch.inference_mode(False):
            model = self.variation.at(value)
            jacobian = Jacobian(lambda t, state: self.velocity_of(model, state), self.tensor_of(state))
        (by_value,) = self.slopes(state[None], np.array([value]))
        if self._may_compress:
            (restoring,) = self.alignments(state[None], np.array([value]))
            times = compressed(jacobian, -restoring)
            if times:
                return Products(jacobian.velocity, times, by_value, diagonal=abs(restoring))
            self._may_compress = False
        return Products(jacobian.velocity, jacobian.matvec, by_value)

    def _parts(self, n_points: int, at_once: int) -> list[slice] | range:
        """An index that is a number makes a model without a batch axis."""
        if not self.takes_batches or at_once < 2:
            return range(n_points)
        return [slice(start, start + at_once) for start in range(0, n_points, at_once)]

    def _agrees_in_a_batch(self) -> bool:
        """A `forward` that was written for one model can fail in a batch, or let its members mix."""
        n_agents = len(self.variation.model.population)
        sizes = (n_agents, self.variation.topics, *self.shape)
        count = next(count for count in range(3, 9) if count not in sizes)
        states, values = self.trials(count)
        alone = self.each(self.velocity_of, states, values)
        try:
            with torch.no_grad():
                together = as_array(self.velocity_of(self.variation.at(values), self.tensor_of(states)))
        except (RuntimeError, ValueError, IndexError, TypeError):
            return False
        return agree(together.reshape(alone.shape), alone)


def agree(first: np.ndarray, second: np.ndarray) -> bool:
    """To within rounding."""
    size = abs(np.nan_to_num(second, posinf=0, neginf=0)).max()
    return np.allclose(first, second, rtol=0, atol=_SAME_ANSWER * size, equal_nan=True)
