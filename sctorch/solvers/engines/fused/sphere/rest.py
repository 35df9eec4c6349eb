"""A shortcut to the stability of members at rest on the sphere, from their compliance under real `blocks`."""

import math

import numpy as np

from sctorch.solvers.engines.fused.rest import Response, judge_by_response
from sctorch.solvers.engines.fused.sphere.blocks import Blocks, has_few_unknowns
from sctorch.solvers.problem import Problem
from sctorch.solvers.status import Status

_NUMBERS_AT_ONCE = 2**18  # so that they stay in cache
_LEAST_ALIGNMENT = 1e-50  # stands in for the H·u of an agent that does not point along its H


def judge_rest(problem: Problem, status: np.ndarray, state: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Mark in `status` the members that rest on an unstable state, and return those that need a closer look.

    The batch is flat, so `state` is `[M, N, D]`.
    """
    still = np.flatnonzero(status == Status.SETTLED)
    if not len(still) or not has_few_unknowns(problem):
        return still
    population = problem.model.population
    n_bits = 8 * population.rho.element_size()
    assert problem.blocks is not None
    n_numbers = max(state[0].size, (problem.blocks.shape[-1] * population.topics) ** 2)  # of one member
    n_slabs = min(len(still), math.ceil(len(still) * n_numbers / _NUMBERS_AT_ONCE))

    unchecked = []
    for index in np.array_split(still, n_slabs):
        response = _response(Blocks.of(problem, index), state[index], gain[index])
        unchecked.append(judge_by_response(status, index, response, problem.rest, n_bits))
    return np.concatenate(unchecked)


def _response(blocks: Blocks, u: np.ndarray, gain: np.ndarray) -> Response:
    # At rest H·u is ±|H|, and a class that feels any H has reached the sphere.
    alignment = np.einsum("mnd,mnd->mn", blocks.pull(blocks.sums(u)), u)
    stiffness = np.maximum(alignment, _LEAST_ALIGNMENT)
    return Response(
        is_aligned=alignment.min(1) > _LEAST_ALIGNMENT,
        is_symmetric=(blocks.matrix == blocks.matrix.swapaxes(1, 2)).all(axis=(1, 2)),
        feedback=blocks.feedback(blocks.compliance(u, stiffness)),
        give=gain * (blocks.weight / stiffness).sum(1),
    )
