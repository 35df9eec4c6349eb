"""95% intervals by profile likelihood: how far each unknown can go while the others make up for it."""

import torch
from scipy import special
from torch import Tensor

from sctorch.fitting.problem import Problem
from sctorch.fitting.search import ACCURACY, Minima, descend

_ROUNDS = 16


def intervals(problem: Problem, found: Minima, noise: float | None) -> tuple[Tensor, Tensor]:
    """The ends `[2, P]` in u, infinite where the data set none, and which unknowns have a rival minimum."""
    best = int(found.cost.argmin())
    u, cost, residuals, jacobian = (x[best] for x in (found.u, found.cost, found.residuals, found.jacobian))
    count, size = jacobian.shape
    _, sizes, right = torch.linalg.svd(jacobian, full_matrices=False)
    resolved = 1e-6 * sizes[0] + 10 * ACCURACY
    inverse = right.T / sizes.clamp(min=resolved) ** 2 @ right
    variance = (cost / (count - size) if noise is None else cost.new_tensor(noise**2)).expand(size)
    if problem.seen.kind == "panel":  # people differ in weight and in noise: the sandwich estimate
        variance = (residuals[:, None] * jacobian @ inverse).square().sum(0) / inverse.diagonal()
        variance = (variance * count / (count - size)).where(jacobian.norm(dim=0) > resolved, cost / count)
    quantile = special.stdtrit(count - size, 0.975) if noise is None else special.ndtri(0.975)
    allowed = float(quantile) ** 2 * variance.clamp(min=(10 * ACCURACY) ** 2)

    ends = _profile(problem, u, cost, inverse, allowed)
    flat = right[sizes < resolved].square().sum(0) > 1e-4
    ends[0, flat], ends[1, flat] = -torch.inf, torch.inf
    near = found.cost[:, None] - cost < 0.9 * allowed
    rivals = near & ((found.u < ends[0]) | (found.u > ends[1]))
    others = found.u.where(rivals, u)
    low, high = torch.minimum(ends[0], others.amin(0)), torch.maximum(ends[1], others.amax(0))
    return torch.stack([low.where(low.isfinite() | (problem.low < 0), 0), high]), rivals.any(0)


def _profile(problem: Problem, u: Tensor, cost: Tensor, inverse: Tensor, allowed: Tensor) -> Tensor:
    """Walk out both ways along every unknown, as one batch, until the least cost has risen by `allowed`."""
    size = len(u)
    own = torch.eye(size, dtype=torch.bool).repeat(2, 1)
    sign = u.new_tensor([-1, 1]).repeat_interleave(size)
    centre, limit, allowed = u.repeat(2), torch.cat([problem.low, problem.high]), allowed.repeat(2)
    room = (limit - centre).abs()
    distance = torch.minimum((allowed * inverse.diagonal().repeat(2)).sqrt().clamp(max=0.5), room)
    heading = (inverse / inverse.diagonal()[:, None]).repeat(2, 1) * sign[:, None]
    inside, outside, last = torch.zeros_like(room), torch.full_like(room, torch.inf), u.repeat(2 * size, 1)
    ends, going = torch.full_like(room, torch.nan), torch.arange(2 * size)
    for _ in range(_ROUNDS):
        target = (centre + sign * distance).where(distance < room, limit)
        points = last + (heading * (distance - inside)[:, None]).clamp(-1, 1)
        points = torch.where(own, target[:, None], points.clamp(problem.low, problem.high))
        found = descend(problem, points[going], 20, own[going])
        for n, point, rise in zip(going.tolist(), found.u, found.cost - cost, strict=True):
            ratio = float((rise / allowed[n]).clamp(min=1e-12).sqrt())
            if ratio < 1.02 and problem.at_edge(point).any():
                ends[n] = torch.inf  # it is the range of the search that stops it, and not the data
            elif abs(ratio - 1) < 0.02 or (ratio < 1 and distance[n] == room[n]):
                ends[n] = torch.minimum(distance[n] / ratio, room[n])
            else:
                if ratio < 1:
                    heading[n] = (point - last[n]) / (distance[n] - inside[n])
                    inside[n], last[n] = distance[n], point
                else:
                    outside[n] = distance[n]
                guess = min(distance[n] / ratio, 4 * distance[n], distance[n] + 1, room[n])
                if outside[n].isinf():
                    distance[n] = min(max(guess, 1.2 * distance[n]), room[n]) if ratio < 0.9 else guess
                else:
                    margin = 0.1 * (outside[n] - inside[n]) * (inside[n] > 0)
                    within = inside[n] + margin < guess < outside[n] - margin
                    distance[n] = guess if within else (inside[n] + outside[n]) / 2
        if not len(going := torch.nonzero(ends.isnan())[:, 0]):
            break
    return (centre + sign * ends.where(~ends.isnan(), outside)).view(2, size)
