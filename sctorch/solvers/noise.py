"""Which noise a run has, and the solver that it calls for.

A noisy step is half a step of the method, a turn of each agent by √(2Th) ξ, and another half step. With any
method of second order or more, that has weak order 2. With "euler" it is one whole step and the turn, which
is Euler–Maruyama.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch

from sctorch.core.philox import MOST_SEED
from sctorch.errors import InputError, advice, choice
from sctorch.models import Model
from sctorch.solvers.methods import METHODS, Solver

DEFAULT_STEP = 0.05  # the same for every model, so that a member's result cannot depend on its batch
_EULER_MARUYAMA = "euler_maruyama"


@dataclass(frozen=True)
class Noise:
    """Which numbers ξ of `core.philox` a run draws."""

    seeds: np.ndarray  # uint64, which broadcast to the batch
    stream: int = 0  # another one gives other noise, as each stage of a carried sweep needs
    first_step: int = 0  # the number of the run's first step, if it goes on from an earlier run

    @classmethod
    def checked(cls, seeds: np.ndarray) -> "Noise":
        if seeds.max() > MOST_SEED:
            raise InputError(f"seed={seeds.max()} is too large for the noise. Use one under 2**64.")
        return cls(seeds.astype(np.uint64))

    def part(self, batch_shape: torch.Size, index: np.ndarray) -> "Noise":
        """For the members `index` of the flattened batch."""
        return replace(self, seeds=np.broadcast_to(self.seeds, batch_shape).flat[index])


def checked_solver(
    model: Model, method: str, step: float | None, rtol: float | None, atol: float | None
) -> Solver:
    """The solver that a user's options mean for this model."""
    if not model.has_temperature():
        if method == _EULER_MARUYAMA:
            raise InputError(f"method={method!r} is for agents with a temperature. Use 'euler'.")
        return Solver.checked(method, step, rtol, atol, model.population.rho.dtype)

    choice("method", method, ["auto", *METHODS, _EULER_MARUYAMA])
    if method == _EULER_MARUYAMA:
        method = "euler"
    if not model.draws_noise():
        return _without_noise(model, method, step, rtol, atol)
    solver = _with_noise(model, method, step)
    if not model.noisy_members().all():
        return replace(solver, without_noise=_without_noise(model, method, step, rtol, atol))
    if (rtol, atol) != (None, None):
        raise InputError("rtol and atol have no effect: noise takes fixed steps. Leave them out.")
    return solver


def _without_noise(
    model: Model, method: str, step: float | None, rtol: float | None, atol: float | None
) -> Solver:
    """For T = 0, with options that also serve other temperatures. So "auto" does not mind a step."""
    if method == "auto":
        step = None
    elif step is None and not METHODS[method].adaptive:
        step = DEFAULT_STEP
    return Solver.checked(method, step, rtol, atol, model.population.rho.dtype)


def _with_noise(model: Model, method: str, step: float | None) -> Solver:
    if method == "auto":
        method = "mobius" if model.fitting_kernel() else "midpoint"
    if METHODS[method].adaptive or METHODS[method].multistep:
        reason = "is adaptive" if METHODS[method].adaptive else "needs a smooth path"
        fix = advice(
            python="Leave out method, and set the accuracy with step, as in step=0.05.",
            command="Use solver=auto, and set the accuracy as in solver.step=0.05.",
        )
        raise InputError(f"method={method!r} {reason}, and a temperature needs plain, fixed steps. {fix}")
    step = DEFAULT_STEP if step is None else step
    return replace(Solver.checked(method, step, None, None, model.population.rho.dtype), is_noisy=True)
