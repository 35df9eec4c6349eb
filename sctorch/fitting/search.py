"""Least squares from several starts at once: Adam finds the valleys, and Gauss–Newton their floors."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sctorch.core.progress import Progress, share_of
from sctorch.fitting.problem import Problem

ACCURACY = 1e-7  # a residual below this may be the solver's own error
_ADAM_STEPS = 20


@dataclass(frozen=True)
class Minima:
    u: Tensor
    residuals: Tensor
    jacobian: Tensor
    converged: Tensor

    @property
    def cost(self) -> Tensor:
        return self.residuals.square().sum(-1)


def search(problem: Problem, starts: int, steps: int, seed: int, report: Progress) -> Minima:
    """The model's own values are one start. The others are the best of a spread over the whole range."""
    spread = torch.quasirandom.SobolEngine(len(problem.guess), scramble=True, seed=seed)  # type: ignore[no-untyped-call]
    points = torch.lerp(problem.low, problem.high, spread.draw(4 * starts, dtype=torch.float64))
    best = problem.residuals(points).square().sum(-1).argsort()[: starts - 1]
    u = torch.cat([problem.guess[None], points[best]])
    optimiser = torch.optim.Adam([u], lr=0.1, betas=(0.7, 0.9))
    kept, least = u.clone(), torch.full_like(u[:, 0], torch.inf)
    first = min(_ADAM_STEPS, steps // 2)
    for step in range(first):
        report(step / steps)
        residuals, jacobian = problem.linearised(u)
        better = (cost := residuals.square().sum(-1)) < least
        kept[better], least[better] = u[better], cost[better]
        u.grad = 2 * (residuals[:, None] @ jacobian)[:, 0]
        optimiser.step()
        u.clamp_(problem.low, problem.high)
    return descend(problem, kept, steps - first, report=share_of(report, first / steps, 1))


def descend(
    problem: Problem, u: Tensor, steps: int, fixed: Tensor | None = None, report: Progress = lambda done: None
) -> Minima:
    """Levenberg–Marquardt within the bounds, leaving the `fixed` entries alone."""
    u = u.clone()
    fixed = torch.zeros_like(u, dtype=torch.bool) if fixed is None else fixed
    residuals, jacobian = problem.linearised(u)
    damping = torch.full_like(u[:, 0], 1e-4)
    for step in range(steps + 1):
        cost, slope = residuals.square().sum(-1), (residuals[:, None] @ jacobian)[:, 0]
        held = fixed | ((u <= problem.low) & (slope > 0)) | ((u >= problem.high) & (slope < 0))
        left, sizes, right = torch.linalg.svd(jacobian * ~held[:, None], full_matrices=False)
        along, largest = (residuals[:, None] @ left)[:, 0], sizes[:, :1]
        # At rest when no move of modest length would gain more than a sliver of one point's variance.
        reach = torch.minimum(along.abs(), 0.1 * sizes)
        gain = (reach * (2 * along.abs() - reach)).sum(-1)
        converged = gain < 1e-3 * cost / residuals.shape[-1] + ACCURACY**2
        going = torch.nonzero(~converged & (damping < 1e6))[:, 0]
        if step == steps or not len(going):
            break
        report(1 - len(going) / len(u) * (1 - step / steps))
        move = -((sizes * along / (sizes**2 + damping[:, None] * largest**2 + 1e-300))[:, None] @ right)[:, 0]
        move = move * ~held / move.abs().amax(-1, keepdim=True).clamp(min=1)
        trial = (u + move).clamp(problem.low, problem.high)[going]
        new_residuals, new_jacobian = problem.linearised(trial)
        better = new_residuals.square().sum(-1) < cost[going]
        moved = going[better]
        u[moved], residuals[moved], jacobian[moved] = (
            x[better] for x in (trial, new_residuals, new_jacobian)
        )
        damping[going] *= torch.where(better, 0.1, 10.0)
    return Minima(u, residuals, jacobian, converged)
