"""A second-order step that is stable for any conviction.

With H held fixed for a time h, a phasor moves to (u + b)/(1 + b̄u), where b = tanh(|H|h/2) H/|H|. The step
takes H from the middle of the interval. It keeps |u| ≤ 1, and every equilibrium.
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from sctorch.core.arguments import shallow_copy
from sctorch.models import OttAntonsen
from sctorch.solvers.problem import Run, Task


def _moved(u: Tensor, H: Tensor, h: Tensor) -> Tensor:
    """The kernel's formula: tanh = sinh/√(1 + sinh²), with a series for sinh, which vectorises."""
    squared = (H.real**2 + H.imag**2) * (h / 2) ** 2
    capped = squared.clamp(max=400)
    series = 1 + capped * (1 / 6 + capped * (1 / 120 + capped / 5040))
    b = H * h / 2 / (squared + series**-2).sqrt()
    return (u + b) / (1 + b.conj() * u)


def step(
    model: OttAntonsen, pull: Callable[[Tensor, Tensor], Tensor], t: Tensor, h: Tensor, state: Tensor
) -> Tensor:
    u = model.phasors(state)
    halfway = _moved(u, pull(t + h / 4, u), h / 2)
    return model._state_of(_moved(u, pull(t + h / 2, halfway), h))


def run_as_phasors(task: Task, theta: Tensor, report: Callable[[float], None]) -> Run:
    """Agents are classes on the unit circle. Each angle comes back within π of where it began."""
    model = shallow_copy(task.model)
    model.__class__ = OttAntonsen
    run = replace(task, model=model).run(torch.stack([theta.cos(), -theta.sin()], -1), report)

    def angles(state: Tensor) -> Tensor:
        return theta + (model.phasors(state) * task.model.phasors(theta).conj()).angle()

    return replace(run, state=angles(run.state), states=None if run.states is None else angles(run.states))
