"""Least squares from several starts at once: Adam finds the valleys, and Gauss–Newton their floors."""

from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from sctorch.core.progress import Progress, share_of
from sctorch.fitting.unknowns import Unknowns

_CANDIDATES_PER_START = 4

# Adam has few steps, so they are long, and its memory is short.
_ADAM_STEPS = 20
_ADAM_RATE = 0.1
_ADAM_BETAS = (0.7, 0.9)

# The damping of Levenberg–Marquardt is a fraction of the largest curvature.
_FIRST_DAMPING = 1e-4
_STUCK_DAMPING = 1e6  # moves are then too short to change anything
_TINY = 1e-300  # keeps 0/0 out of a move, where nothing has any effect

# A point is at rest when no move of modest length, in u, would gain more than a sliver of one observation's
# variance.
_MODEST_MOVE = 0.1
_SLIVER = 1e-3


class LeastSquares(Protocol):
    """n residuals that depend on P unknowns, for a batch of points u `[B, P]`."""

    unknowns: Unknowns
    accuracy: float  # a residual below this may be an error of the computation

    def residuals(self, u: Tensor) -> Tensor:
        """`[B, n]`."""

    def linearised(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """The residuals `[B, n]` and their Jacobian `[B, n, P]`."""


@dataclass(frozen=True)
class Minima:
    """Where each of B descents has ended, for P unknowns and n observations."""

    u: Tensor  # [B, P]
    residuals: Tensor  # [B, n]
    jacobian: Tensor  # [B, n, P]
    converged: Tensor  # [B]

    @property
    def cost(self) -> Tensor:
        return _cost(self.residuals)

    @property
    def best(self) -> int:
        """The descent that has ended lowest."""
        return int(self.cost.argmin())


def _cost(residuals: Tensor) -> Tensor:
    return residuals.square().sum(-1)


def _times(vectors: Tensor, matrices: Tensor) -> Tensor:
    """Each row vector `[B, n]` times its own matrix `[B, n, m]`."""
    return (vectors[:, None] @ matrices)[:, 0]


def search(objective: LeastSquares, starts: int, steps: int, seed: int, report: Progress) -> Minima:
    """The minima that `starts` descents reach, in at most `steps` steps each."""
    adam_steps = min(_ADAM_STEPS, steps // 2)
    adam_share = adam_steps / steps
    u = _first_points(objective, starts, seed)
    u = _explore(objective, u, adam_steps, share_of(report, 0, adam_share))
    return descend(objective, u, steps - adam_steps, report=share_of(report, adam_share, 1))


def _first_points(objective: LeastSquares, starts: int, seed: int) -> Tensor:
    """The model's own values are one start. The others are the best of a spread over the whole range."""
    unknowns = objective.unknowns
    sobol = torch.quasirandom.SobolEngine(len(unknowns), scramble=True, seed=seed)  # type: ignore[no-untyped-call]
    fractions = sobol.draw(_CANDIDATES_PER_START * starts, dtype=torch.float64)
    candidates = torch.lerp(unknowns.low, unknowns.high, fractions)
    best = _cost(objective.residuals(candidates)).argsort()[: starts - 1]
    return torch.cat([unknowns.guess[None], candidates[best]])


def _explore(objective: LeastSquares, u: Tensor, steps: int, report: Progress) -> Tensor:
    """The lowest point that Adam passes from each start. Its momentum can carry it uphill again."""
    optimiser = torch.optim.Adam([u], lr=_ADAM_RATE, betas=_ADAM_BETAS)
    best_u = u.clone()
    least_cost = torch.full_like(u[:, 0], torch.inf)
    for step in range(steps):
        report(step / steps)
        residuals, jacobian = objective.linearised(u)
        cost = _cost(residuals)
        better = cost < least_cost
        best_u[better] = u[better]
        least_cost[better] = cost[better]

        u.grad = 2 * _times(residuals, jacobian)
        optimiser.step()
        u.clamp_(objective.unknowns.low, objective.unknowns.high)
    return best_u


def descend(
    objective: LeastSquares,
    u: Tensor,
    steps: int,
    fixed: Tensor | None = None,
    report: Progress = lambda done: None,
) -> Minima:
    """Levenberg–Marquardt from each of the points u `[B, P]`, within the bounds, for at most `steps` steps.

    The entries that are `fixed` `[B, P]` are left alone.
    """
    unknowns = objective.unknowns
    u = u.clone()
    if fixed is None:
        fixed = torch.zeros_like(u, dtype=torch.bool)
    residuals, jacobian = objective.linearised(u)
    damping = torch.full_like(u[:, 0], _FIRST_DAMPING)

    for step in range(steps + 1):  # the last pass only judges where the steps have led
        cost = _cost(residuals)
        slope = _times(residuals, jacobian)
        pressed_down = (u <= unknowns.low) & (slope > 0)
        pressed_up = (u >= unknowns.high) & (slope < 0)
        free = ~(fixed | pressed_down | pressed_up)

        # In the singular directions of the Jacobian, the problem falls apart into P separate ones.
        left, singular_values, right = torch.linalg.svd(jacobian * free[:, None], full_matrices=False)
        components = _times(residuals, left)
        negligible = _SLIVER * cost / residuals.shape[-1] + objective.accuracy**2
        converged = _gain_of_modest_move(components, singular_values) < negligible
        going = torch.nonzero(~converged & (damping < _STUCK_DAMPING))[:, 0]
        if step == steps or not len(going):
            break
        report(1 - len(going) / len(u) * (1 - step / steps))

        curvatures = singular_values**2
        damped = curvatures + damping[:, None] * curvatures[:, :1] + _TINY
        move = -_times(singular_values * components / damped, right)
        longest = move.abs().amax(-1, keepdim=True)
        move = move * free / longest.clamp(min=1)  # by at most 1 in u, which is about a factor e

        trial = unknowns.clamped(u + move)[going]
        trial_residuals, trial_jacobian = objective.linearised(trial)
        better = _cost(trial_residuals) < cost[going]
        moved = going[better]
        u[moved] = trial[better]
        residuals[moved] = trial_residuals[better]
        jacobian[moved] = trial_jacobian[better]
        damping[going] *= torch.where(better, 0.1, 10.0)  # bolder after a success, and shyer after a failure
    return Minima(u, residuals, jacobian, converged)


def _gain_of_modest_move(components: Tensor, singular_values: Tensor) -> Tensor:
    """How far the cost would fall if such a move shrank each component of the residuals."""
    size = components.abs()
    removed = torch.minimum(size, _MODEST_MOVE * singular_values)
    return (removed * (2 * size - removed)).sum(-1)  # size² − (size − removed)²
