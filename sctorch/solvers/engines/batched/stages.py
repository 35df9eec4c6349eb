"""The arithmetic of a Runge–Kutta step in plain torch, for any model. None of it makes the host wait."""

from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from sctorch.solvers.engines import mobius
from sctorch.solvers.engines.batched.clock import Clock
from sctorch.solvers.engines.batched.logbook import Logbook
from sctorch.solvers.engines.diffusion import Diffusion
from sctorch.solvers.engines.fused.tableaus import ERROR_STAGES, ERROR_WEIGHTS, TABLEAUS
from sctorch.solvers.engines.observing import strongest_pull
from sctorch.solvers.problem import Problem

_N_SLOPES = 7  # of dopri5, the last of which is at the end of the step
_TABLEAUS = TABLEAUS | {"midpoint": np.array([[0.5, 0], [0, 1]])}  # which noise needs, for a user's equations


def _error_weights() -> np.ndarray:
    weights = np.zeros(_N_SLOPES)
    weights[list(ERROR_STAGES)] = ERROR_WEIGHTS
    return weights


def _interpolation() -> np.ndarray:
    """`[4, 7]`: a share s of the way through a step, the slopes' weights are (s, s², s³, s⁴) times this.

    It is the cubic with the right values and slopes at both ends, plus s²(1 − s)² times the correction to
    fourth order that Hairer, Nørsett and Wanner give in Solving Ordinary Differential Equations I, II.6.
    """
    correction = np.array(
        [
            -12715105075 / 11282082432,
            0,
            87487479700 / 32700410799,
            -10690763975 / 1880347072,
            701980252875 / 199316789632,
            -1453857185 / 822651844,
            69997945 / 29380423,
        ]
    )
    whole_step = np.append(TABLEAUS["dopri5"][-1], 0)
    first, *_, last = np.eye(_N_SLOPES)
    return (
        np.outer([0, 3, -2, 0], whole_step)
        + np.outer([1, -2, 1, 0], first)
        + np.outer([0, -1, 1, 0], last)
        + np.outer([0, 1, -2, 1], correction)
    )


ERROR = _error_weights()
INTERPOLATION = _interpolation()


class Stages:
    """The state `[M, size]` of the M `members` that make up `problem`, and the room in which they step."""

    def __init__(self, problem: Problem, members: Tensor, state: Tensor, clock: Clock) -> None:
        self.problem = problem
        self.model = problem.model.with_population(problem.model.population.ready_to_average())
        self.members = members
        self.clock = clock
        self.shape = (*problem.batch_shape, *self.model.state_shape)  # in which the model takes a state
        self.tableau = _TABLEAUS[problem.solver.method]
        self.nodes = self.tableau.sum(1).tolist()  # how far into the step each row of the tableau leads

        self.state = state
        self.trial = torch.empty_like(state)
        self.h = state.new_zeros(len(state))
        n_slopes = _N_SLOPES if problem.solver.step is None else len(self.tableau)
        self.slopes = state.new_empty((n_slopes, *state.shape))

    # The passes over the state.

    def set_slope(self, slot: int, t: Tensor | float, source: Tensor) -> None:
        self.slopes[slot].view(self.shape).copy_(self.clock.call(self.model, t, source.view(self.shape)))

    def set_trial(self, stage: int) -> None:
        """The state, plus h times the slopes so far with the weights in this row of the tableau."""
        n_slopes = stage + 1
        slope = self._weights[stage, :n_slopes] @ self.slopes[:n_slopes].flatten(1)
        torch.addcmul(self.state, self.h[:, None], slope.view_as(self.state), out=self.trial)

    def error_ratios(self) -> Tensor:
        """`[M]`: the largest error in each member's trial, in units of the tolerance."""
        solver = self.problem.solver
        error = (self._error_weights @ self.slopes.flatten(1)).view_as(self.state).abs_()
        tolerance = self.trial.abs().mul_(solver.rtol).add_(solver.atol)
        return self.h * error.div_(tolerance).amax(1)

    def accept(self, accepted: Tensor) -> None:
        """For these members the trial becomes the state, and its slope the first of the next step."""
        torch.where(accepted[:, None], self.trial, self.state, out=self.state)
        torch.where(accepted[:, None], self.slopes[-1], self.slopes[0], out=self.slopes[0])

    def speeds(self) -> Tensor:
        """`[M]`: the largest speed by the first slope, as a share of the pull that an agent can feel."""
        speeds = self.slopes[0].view(self.shape).abs().div_(self._strongest_pull)
        return speeds.view_as(self.state).amax(1)

    # Whole steps.

    def try_step(self, t: Tensor, h: Tensor) -> None:
        """From the first slope, which is known, make each member's trial and the slope there."""
        self.h.copy_(h)
        for stage, node in enumerate(self.nodes):
            self.set_trial(stage)
            if stage + 1 == len(self.nodes):
                self._project_trial()
            time = t[0] + node * h[0] if self.clock.varies else 0.0
            self.set_slope(stage + 1, time, self.trial)

    def take_steps(self, starts: Iterable[float], h: float) -> None:
        """Move every member on by a step of h from each of these times."""
        self.h.fill_(h)
        for t in starts:
            if self.problem.solver.method == "mobius":
                self._set_mobius_trial(t)
            else:
                self._set_runge_kutta_trial(t, h)
            self._project_trial()
            self.state.copy_(self.trial)

    def diffuse(self, diffusion: Diffusion, number: int, t: float, h: float) -> None:
        """Give the agents their random turns of the step `number`."""
        state = self.state.view(self.shape)
        state.copy_(self.model.turn(state, diffusion.turns(self.model, state, number, t, h)))

    def restore(self, state: Tensor) -> None:
        self.state.copy_(state)

    def _set_runge_kutta_trial(self, t: float, h: float) -> None:
        self.set_slope(0, t, self.state)
        for stage, node in enumerate(self.nodes):
            self.set_trial(stage)
            if stage + 1 < len(self.nodes):
                self.set_slope(stage + 1, t + node * h, self.trial)

    def _set_mobius_trial(self, t: float) -> None:
        pull = partial(self.clock.call, self.model.pull)
        time = self.h.new_full((), t)
        moved = mobius.step(self.model, pull, time, self.h[0], self.state.view(self.shape))
        self.trial.view(self.shape).copy_(moved)

    def _project_trial(self) -> None:
        if self.problem.on_circle is not None:
            trial = self.trial.view(self.shape)
            trial.copy_(self.project(trial))

    def project(self, states: Tensor) -> Tensor:
        """That of the problem. It may overwrite `states`."""
        return self.problem.project(states)

    # Records.

    def record(self, logbook: Logbook, place: int) -> None:
        """Record the state."""
        logbook.write(self.problem, self.members, place, self.state[None])

    def record_within_step(self, logbook: Logbook, t: Tensor, first: Tensor, end: Tensor, most: int) -> None:
        """Record each member at the places `first` … `end` − 1, which lie within its trial step from t.

        No member has more than `most` of them.
        """
        places = first + torch.arange(most, device=first.device)[:, None]
        is_due = places < end
        times = logbook.times[places.where(is_due, 0)]
        share = ((times - t).to(self.h.dtype) / self.h).where(is_due, 0)
        powers = share.T[..., None].expand(-1, -1, len(INTERPOLATION)).cumprod(-1)
        weights = self.h[:, None, None] * (powers @ self._interpolation)  # [M, most, slope]
        states = torch.baddbmm(self.state[:, None], weights, self.slopes.transpose(0, 1)).transpose(0, 1)
        states = self.project(states.reshape(most, *self.shape))
        logbook.write(self.problem, self.members, places.where(is_due, logbook.spare_place), states)

    # Constants, each sent to the device once.

    @cached_property
    def _weights(self) -> Tensor:
        return self.state.new_tensor(self.tableau)

    @cached_property
    def _error_weights(self) -> Tensor:
        return self.state.new_tensor(ERROR)

    @cached_property
    def _interpolation(self) -> Tensor:
        return self.state.new_tensor(INTERPOLATION)

    @cached_property
    def _strongest_pull(self) -> Tensor:
        return strongest_pull(self.problem)
