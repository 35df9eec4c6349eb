"""A shortcut to the stability of members at rest on the sphere. It holds only for real blocks.

A field f moves a block's Σ w u by C f, where its compliance is C = Σ w (I − uuᵀ)/|H|. The feedback is the
largest eigenvalue of √C M √C, as in `resting.feedback`.
"""

import math

import numpy as np

from sctorch.core.arguments import as_array
from sctorch.core.members import take
from sctorch.solvers.engines.fused.layout import for_each_member
from sctorch.solvers.engines.fused.rest import Response, judge_by_response
from sctorch.solvers.problem import Problem
from sctorch.solvers.status import Status

_MOST_UNKNOWNS = 512  # blocks times topics. The eigenvalues cost their cube.
_NUMBERS_AT_ONCE = 2**18  # so that they stay in cache
_LEAST_ALIGNMENT = 1e-50  # stands in for the H·u of an agent that does not point along its H


def judge_rest(
    problem: Problem, status: np.ndarray, state: np.ndarray, sums: np.ndarray, gain: np.ndarray
) -> np.ndarray:
    """Mark in `status` the members that rest on an unstable state, and return those that need a closer look.

    The batch is flat: `state` is `[M, N, D]`, and `sums` `[M, G, D]`.
    """
    still = np.flatnonzero(status == Status.SETTLED)
    if not len(still) or problem.blocks is None:
        return still
    n_blocks = problem.blocks.shape[-1]
    n_unknowns = n_blocks * state.shape[-1]
    if n_unknowns > _MOST_UNKNOWNS:
        return still

    matrix = for_each_member(as_array(problem.blocks), problem.batch_shape, n_blocks, n_blocks)
    block_sums = sums if n_blocks > 1 else sums.sum(1, keepdims=True)
    n_bits = 8 * problem.model.population.rho.element_size()
    members_at_once = max(1, _NUMBERS_AT_ONCE // max(state[0].size, n_unknowns**2))
    unchecked = []
    for index in np.array_split(still, math.ceil(len(still) / members_at_once)):
        compliance, is_aligned = _compliance(problem, index, state[index], matrix[index] @ block_sums[index])
        response = Response(
            is_aligned=is_aligned,
            is_symmetric=(matrix[index] == matrix[index].swapaxes(1, 2)).all(axis=(1, 2)),
            feedback=_feedback(matrix[index], compliance),
            give=gain[index] * np.einsum("mbii->m", compliance) / (state.shape[-1] - 1),
        )
        unchecked.append(judge_by_response(status, index, response, problem.rest, n_bits))
    return np.concatenate(unchecked)


def _compliance(
    problem: Problem, index: np.ndarray, u: np.ndarray, fields: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """C `[M, B, D, D]` of the members `index`, and whether all the agents of each point along their H."""
    population = problem.model.population
    n_members, n_blocks, n_topics = fields.shape
    anchors = population.vectors.detach()
    weight = population.weight.detach()
    if population.batch_shape:
        anchors = take(anchors, problem.batch_shape, index, 2)
        weight = take(weight, problem.batch_shape, index, 1)

    block = population.group.numpy() if n_blocks > 1 else np.zeros(1, int)
    alignment = np.einsum("mnd,mnd->mn", anchors.numpy() + fields[:, block], u)  # H·u, which is ±|H|
    share = weight.numpy() / np.maximum(alignment, _LEAST_ALIGNMENT)

    compliance = np.empty((n_members, n_blocks, n_topics, n_topics))
    for number in range(n_blocks):
        agents = block == number if n_blocks > 1 else slice(None)
        own = u[:, agents]
        along_u = (share[:, agents, None] * own).swapaxes(1, 2) @ own
        compliance[:, number] = share[:, agents].sum(1)[:, None, None] * np.eye(n_topics) - along_u
    return compliance, alignment.min(1) > _LEAST_ALIGNMENT


def _feedback(matrix: np.ndarray, compliance: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(compliance)
    root = axes * np.sqrt(np.maximum(values, 0))[..., None, :]  # C is this times its transpose
    n_members, n_blocks, n_topics = values.shape
    columns = root.swapaxes(2, 3).reshape(n_members, n_blocks * n_topics, n_topics)
    heard = ((matrix + matrix.swapaxes(1, 2)) / 2).repeat(n_topics, 1).repeat(n_topics, 2)
    return np.linalg.eigvalsh(heard * (columns @ columns.swapaxes(1, 2)))[:, -1]
