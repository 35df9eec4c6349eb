"""A second-order step that is stable for any conviction.

With H held fixed for a time h, a phasor moves to (u + b)/(1 + b̄u), where b = tanh(|H|h/2) H/|H|. The step
takes H from the middle of the interval. It keeps |u| ≤ 1, and every equilibrium. On more topics the same b
moves a point of the unit ball.
"""

from torch import Tensor

from sctorch.core import ball
from sctorch.core.topics import as_vectors
from sctorch.models import Model, Velocity
from sctorch.models.ott_antonsen import state_of


def _shift(H: Tensor, h: Tensor) -> Tensor:
    """b, by the kernel's formula: tanh = sinh/√(1 + sinh²), with a series for sinh, which vectorises."""
    squared_pull = H.real**2 + H.imag**2 if H.is_complex() else H.square().sum(-1, keepdim=True)
    squared = squared_pull * (h / 2) ** 2
    capped = squared.clamp(max=400)
    series = 1 + capped * (1 / 6 + capped * (1 / 120 + capped / 5040))
    return H * h / 2 / (squared + series**-2).sqrt()


def _moved(u: Tensor, b: Tensor) -> Tensor:
    return (u + b) / (1 + b.conj() * u)


def step(model: Model, pull: Velocity, t: Tensor, h: Tensor, state: Tensor) -> Tensor:
    """One step of agents or of Ott–Antonsen classes, where `pull(t, phasors)` is H."""
    if model.population.topics > 2:
        return _step_in_the_ball(model, pull, t, h, state)
    u = model.phasors(state)
    halfway = _moved(u, _shift(pull(t + h / 4, u), h / 2))
    b = _shift(pull(t + h / 2, halfway), h)
    if model.fitting_kernel() == "angles":  # on the circle, u is multiplied by (1 + bū)/(1 + b̄u)
        return state + 2 * (1 + b * u.conj()).angle()
    return state_of(_moved(u, b))


def _step_in_the_ball(model: Model, pull: Velocity, t: Tensor, h: Tensor, state: Tensor) -> Tensor:
    first_pull = as_vectors(pull(t + h / 4, model.phasors(state)))
    halfway = ball.moved(state, _shift(first_pull, h / 2))
    middle_pull = as_vectors(pull(t + h / 2, model.phasors(halfway)))
    return ball.moved(state, _shift(middle_pull, h))
