"""Finish a slow member's approach to rest by Newton's method, if the flow is proven to end in the same state.

The proof is that of `lanes.newton`, with the chord δ = u − u* in the place of the angle. Then

    d(|δ|²/2)/dt = −a|δ|²(1 − |δ|²/4) + f·δ − |δ|² f·u/2,

where f is the change in the social field. So k = 1 − ε²/4. The part of δ along u* is only |δ|²/2, and the
terms of third order again come to at most 1.5 c r³. The largest entry of the matrix serves as c.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from sctorch.core.progress import Progress, share_of
from sctorch.solvers.engines.fused.sphere.blocks import Blocks, has_few_unknowns
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.status import Status

# A try is made in Python, and costs some tens of steps. So it waits for a member that has taken hundreds.
# The times take no account of the rates, so that a member's run does not depend on the rest of its batch.
_FIRST_TRY = 200
_NEXT_TRY = 1.4  # as a factor on the time
_LEAST_ENTRIES = 2000  # of a state, for fewer of which a try costs hundreds of steps

_ROUNDING = 1e-12  # above that of a sum over the agents, and below any speed that counts as motion
_LEAST_RATE = 1e-6  # of c. A residual of `_ROUNDING` then leaves the root right to a millionth.
_MOST_ITERATIONS = 8  # from a state that is near enough for the proof, about four reach the root
_ARC_PER_CHORD = 1.05  # at most, for arcs up to 1

_Integrate = Callable[[Problem, Tensor, Progress], Run]


def run_finishing(integrate: _Integrate, problem: Problem, state: Tensor, progress: Progress) -> Run:
    """What `integrate` returns. A run until rest goes in rounds, between which those that move are tried."""
    ends = _ends_of_rounds(problem)
    if len(ends) == 1:
        return integrate(problem, state, progress)

    n_members = problem.batch_shape.numel()
    t_end = problem.times[-1]
    population = problem.model.population
    states = state.reshape(n_members, *problem.model.state_shape)
    sums = state.new_empty(1, n_members, len(population.group_names), population.topics)
    status = np.full(n_members, Status.UNSETTLED, np.int8)
    unchecked = []

    moving = np.arange(n_members)
    t = 0.0
    for end in ends:
        part = problem.part(moving)
        start = states[moving]
        looks = problem.times[(problem.times > t) & (problem.times <= end)]
        if t > 0 and _put_at_rest(part, start, t_end - t):
            looks = np.append(t, looks)  # at which the kernel finds them still, and leaves them
        share = len(moving) / n_members
        report = share_of(progress, 1 - share * (1 - t / t_end), 1 - share * (1 - end / t_end))
        run = integrate(part.seen_from(t, looks), start, report)

        states[moving] = run.state
        sums[:, moving] = run.sums
        status[moving] = run.status
        unchecked.append(moving[run.unchecked])
        moving = moving[run.status == Status.UNSETTLED]
        t = end
        if not len(moving):
            break

    return Run(
        sums=sums.view(1, *problem.batch_shape, *sums.shape[2:]),
        state=states.view(state.shape),
        states=None,
        status=status.reshape(problem.batch_shape),
        unchecked=np.sort(np.concatenate(unchecked)),
    )


def _ends_of_rounds(problem: Problem) -> list[float]:
    """Some of the problem's times, with the last."""
    is_large = math.prod(problem.model.state_shape) >= _LEAST_ENTRIES
    ends: list[float] = []
    if problem.until_rest and problem.solver.step is None and is_large and has_few_unknowns(problem):
        for time in problem.times[:-1]:
            if time >= (_NEXT_TRY * ends[-1] if ends else _FIRST_TRY):
                ends.append(time)
    return [*ends, problem.times[-1]]


def _put_at_rest(problem: Problem, states: Tensor, time_left: float) -> bool:
    """Move each of `states` `[M, N, D]` to where it is sure to rest. Returns whether any was moved."""
    has_moved_any = False
    for member, state in enumerate(states):
        blocks = Blocks.of(problem, np.array([member]))
        root = certain_end(blocks, state.double().numpy()[None], time_left, problem.rest)
        if root is not None:
            state.copy_(torch.from_numpy(root[0]))
            has_moved_any = True
    return has_moved_any


def certain_end(blocks: Blocks, u: np.ndarray, time_left: float, rest: float) -> np.ndarray | None:
    """Where one member's flow from u `[1, N, D]` surely comes to rest in the time left, if that is proven."""
    if abs(1 - _lengths(u)).max() > _ROUNDING:  # a class that still has a spread
        return None
    H = _steady_pull(blocks, blocks.sums(u))
    if H is None:
        return None
    a = _lengths(H)
    root = H / a[..., None]

    chords = _lengths(u - root)
    r = math.sqrt((blocks.weight * chords**2).sum())
    c = abs(blocks.matrix).max()
    epsilon = max(_ARC_PER_CHORD * chords.max(), 1.2 * c * r / a.min())
    rate = max(math.log(2 / rest) / time_left, _LEAST_RATE * c)
    b = (1 - epsilon**2 / 4) * a - 1.5 * c * r - rate
    contracts = epsilon <= 1 and b.min() > 0 and blocks.feedback(blocks.compliance(root, b))[0] <= 1
    return root if contracts else None


def _steady_pull(blocks: Blocks, sums: np.ndarray) -> np.ndarray | None:
    """H at the solution of sums = Σ w H/|H| that Newton's method finds from these `sums`, if it finds one."""
    last_residual = math.inf
    for _ in range(_MOST_ITERATIONS):
        H = blocks.pull(sums)
        a = _lengths(H)
        if not a.min() > _ROUNDING:
            return None
        u = H / a[..., None]
        gap = (blocks.sums(u) - sums).ravel()
        residual = abs(gap).max()
        if residual <= _ROUNDING:
            return H
        if not residual < last_residual:
            return None
        last_residual = residual

        loop = np.einsum("sij,st->sitj", blocks.compliance(u, a)[0], blocks.matrix[0]).reshape(gap.size, -1)
        try:
            sums = sums + np.linalg.solve(np.eye(gap.size) - loop, gap).reshape(sums.shape)
        except np.linalg.LinAlgError:
            return None
    return None


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("mnd,mnd->mn", vectors, vectors))
