"""A second-order step that is stable for any conviction.

With H held fixed for a time h, a phasor moves to (u + b)/(1 + b̄u), where b = tanh(|H|h/2) H/|H|. The step
takes H from the middle of the interval. It keeps |u| ≤ 1, and every equilibrium.
"""

from torch import Tensor

from sctorch.models import Model, Velocity
from sctorch.models.ott_antonsen import state_of


def _moved(u: Tensor, H: Tensor, h: Tensor) -> Tensor:
    """The kernel's formula: tanh = sinh/√(1 + sinh²), with a series for sinh, which vectorises."""
    squared = (H.real**2 + H.imag**2) * (h / 2) ** 2
    capped = squared.clamp(max=400)
    series = 1 + capped * (1 / 6 + capped * (1 / 120 + capped / 5040))
    b = H * h / 2 / (squared + series**-2).sqrt()
    return (u + b) / (1 + b.conj() * u)


def step(model: Model, pull: Velocity, t: Tensor, h: Tensor, state: Tensor) -> Tensor:
    """One step of the Ott–Antonsen model, where `pull(t, phasors)` is H."""
    u = model.phasors(state)
    halfway = _moved(u, pull(t + h / 4, u), h / 2)
    return state_of(_moved(u, pull(t + h / 2, halfway), h))
