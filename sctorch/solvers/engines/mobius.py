"""A second-order step that is stable for any conviction.

With H held fixed for a time h, a phasor moves to (u + b)/(1 + b̄u), where b = tanh(|H|h/2) H/|H|. The step
takes H from the middle of the interval. It keeps |u| ≤ 1, and every equilibrium.
"""

from torch import Tensor

from sctorch.models import Model, Velocity
from sctorch.models.ott_antonsen import state_of


def _shift(H: Tensor, h: Tensor) -> Tensor:
    """b, by the kernel's formula: tanh = sinh/√(1 + sinh²), with a series for sinh, which vectorises."""
    squared = (H.real**2 + H.imag**2) * (h / 2) ** 2
    capped = squared.clamp(max=400)
    series = 1 + capped * (1 / 6 + capped * (1 / 120 + capped / 5040))
    return H * h / 2 / (squared + series**-2).sqrt()


def _moved(u: Tensor, b: Tensor) -> Tensor:
    return (u + b) / (1 + b.conj() * u)


def step(model: Model, pull: Velocity, t: Tensor, h: Tensor, state: Tensor) -> Tensor:
    """One step of agents or of Ott–Antonsen classes, where `pull(t, phasors)` is H."""
    u = model.phasors(state)
    halfway = _moved(u, _shift(pull(t + h / 4, u), h / 2))
    b = _shift(pull(t + h / 2, halfway), h)
    if model.fitting_kernel() == "angles":  # on the circle, u is multiplied by (1 + bū)/(1 + b̄u)
        return state + 2 * (1 + b * u.conj()).angle()
    return state_of(_moved(u, b))
