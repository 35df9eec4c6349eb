"""Stop an adaptive run that would take hours, and say why.

An adaptive method assumes a smooth velocity. Noise, or a jump that agents slide along, looks to it like an
error that only an absurdly short step can cure.
"""

import numpy as np
import torch
from torch import Tensor

from sctorch.errors import InputError, advice
from sctorch.models import Model
from sctorch.models.contract import draws_random_numbers, has_users_code, names_of_users_parts
from sctorch.solvers.methods import METHODS
from sctorch.solvers.problem import Problem

_WINDOW = 300  # tries, over which the pace is taken. To cross one jump takes a few tens.
_HOPELESS = 2e5  # tries still to come, at that pace

# A smooth run takes steps of about tolerance^(1/order) times its longest, or more.
_STALLED = 0.02  # as a share of that

_STEADY = 3  # a pace that changes more from one window to the next is blowing up, or recovering


class Watchdog:
    """Follows the mean step of each member of `problem`."""

    def __init__(self, problem: Problem, start: float = 0.0) -> None:
        self.problem = problem
        n_members = problem.batch_shape.numel()
        self.n_tries = 0
        self.t = np.full(n_members, start, float)
        self.pace = np.full(n_members, np.inf)

    def is_due(self, n_tries: int) -> bool:
        return n_tries >= self.n_tries + _WINDOW

    def check(self, n_tries: int, members: np.ndarray, t: np.ndarray, model: Model, state: Tensor) -> None:
        """Raise if any of `members`, which have reached t, has stalled. `state` is one of `model`'s."""
        before = self.pace[members]
        pace = (t - self.t[members]) / (n_tries - self.n_tries)
        self.n_tries = n_tries
        self.t[members] = t
        self.pace[members] = pace

        is_hopeless = self.problem.times[-1] - t > _HOPELESS * pace
        if not has_users_code(model) or not (is_hopeless.any() or self.problem.until_rest):
            return
        slowest = pace.argmin()
        with torch.no_grad():  # noise never comes to rest, however slight it is
            if draws_random_numbers(model, state.new_tensor(t[slowest]), state):
                lead = "For noise on the angles, give the agents a temperature instead. Or else take"
                raise self._error(t[slowest], pace[slowest], "draws random numbers", lead)
        is_steady = (pace < _STEADY * before) & (before < _STEADY * pace)
        stalled = np.flatnonzero(is_hopeless & is_steady & (pace < _STALLED * self._smooth_steps()[members]))
        if len(stalled):
            cause = "is discontinuous there, or so steep that it acts like it"
            raise self._error(t[stalled[0]], pace[stalled[0]], cause, "Smooth it, as tanh does sign, or take")

    def check_all(self, n_tries: int, t: float, state: Tensor) -> None:
        """For members that keep in step."""
        members = np.arange(len(self.t))
        self.check(n_tries, members, np.full(len(members), t), self.problem.model, state)

    def _smooth_steps(self) -> np.ndarray:
        problem = self.problem
        solver = problem.solver
        share = (solver.rtol + solver.atol) ** (1 / METHODS[solver.method].order)
        steps = share * np.minimum(problem.longest_step, 1 / problem.rates.fastest) / problem.rates.surge
        return np.broadcast_to(steps, problem.batch_shape).reshape(-1)

    def _error(self, t: float, pace: float, cause: str, lead: str = "Take") -> InputError:
        problem = self.problem
        rate = (problem.rates.stiffest * problem.rates.surge).max()
        step = float(f"{min(0.05, 0.5 / rate):.0e}")  # well within what either method keeps stable
        method = "rk4" if problem.model.has_modes() else "euler"  # Euler's makes modes that turn grow
        fix = advice(
            python=f"in simulate or sweep, with method={method!r}, step={step:g}",
            command=f"in experiment=simulate or sweep, with solver={method} solver.step={step:g}",
        )
        return InputError(
            f"The adaptive method has stalled at t = {t:.3g}, with steps of {pace:.0e}: the forward of "
            f"{names_of_users_parts(problem.model)} {cause}. {lead} fixed steps {fix}."
        )
