"""A model's equations, made linear about θ = φ, and the modes that grow fastest there.

Under the built-in equations and a `LinearField`, the Jacobian is known:

    J = edges + left rightᵀ − diag(stiffness)

Any other model or field is differentiated. Either way, a unit vector of D topics has D − 1 unknowns.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sctorch.core.arguments import as_array
from sctorch.core.eigenvalues import leading_eigenpair
from sctorch.core.topics import as_vectors
from sctorch.coupling.linear import LinearField, linear_field_of
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.models.jacobian import Jacobian
from sctorch.models.krylov import Flow, generic_vector
from sctorch.models.packing import unpack
from sctorch.models.trial_states import state_at
from sctorch.population import Population
from sctorch.theory.tangents import edge_pulls, embedding, frames_at

_MOST_DENSE = 400  # rows of a matrix whose eigenvalues are all found
_MOST_DIFFERENTIATED = 100  # the same, where each column takes a call of `forward`
_MOST_ENTRIES = 10**7  # of the factors, or of a basis: 80 MB
_RESTARTS = 3000  # a large network has many modes near the leading one, which take many to tell apart
_SAME_RATE = 1e-7  # of the size of the matrix: modes that grow this nearly alike turn unstable together
_SAME_DIGITS = 13  # stiffnesses that agree in these, relative to the largest, are one

# Of the shifts s for which the basis holds left/(stiffness + s). This ratio resolves a rate to 1e-10.
_SHIFT_RATIO = 1.5
_LEAST_SHIFT = 1e-3  # of the least stiffness

_NUDGE = 1e-5  # along a mode, to see how it moves z
_SMOOTH_WITHIN = 1e-3  # relative: a difference quotient over half the step agrees this well
_AUTOGRAD_WITHIN = 1e-6  # relative: if it is further from the quotient, part of `forward` is hidden from it


@dataclass(frozen=True)
class Linearised:
    """The Jacobian at θ = φ, as an array or an operator, and how the mean `[D]` moves along a real vector."""

    jacobian: Any
    shift_of_z: Callable[[np.ndarray], np.ndarray]

    def leading_rate(self) -> complex:
        """The eigenvalue with the largest real part. It may raise `ArpackNoConvergence`."""
        rate, _ = _leading(self.jacobian)
        return rate

    def leading_shifts(self, conviction: float) -> np.ndarray:
        """How z moves, `[shifts, D]`, at two phases of each of some modes that grow at the leading rate.

        A typical `conviction` is the least unit in which rates are told apart. Most of them may be 0 at once.
        """
        modes = self._leading_modes(conviction)
        return np.array([self.shift_of_z(part) for mode in modes for part in (mode.real, mode.imag)])

    def _leading_modes(self, conviction: float) -> list[np.ndarray]:
        if isinstance(self.jacobian, np.ndarray):
            rates, modes = np.linalg.eig(self.jacobian)
            unit = max(float(np.median(abs(rates))), conviction)
            is_leading = rates.real >= rates.real.max() - _SAME_RATE * unit
            return list(modes.T[is_leading])
        # ARPACK finds one mode. If others share its rate, then another start gives another mixture of them.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], self.jacobian.shape[0])
        flip = aslinearoperator(sparse.diags_array(signs))
        _, first = _leading(self.jacobian)
        _, second = _leading(flip @ self.jacobian @ flip)
        return [first, signs * second]


def _leading(jacobian: Any) -> tuple[complex, np.ndarray]:
    """ARPACK cannot start on a multiple of the identity, as one conviction gives at K = 0."""
    probe = np.random.default_rng(0).standard_normal(jacobian.shape[0])
    product = jacobian @ probe
    rate = product @ probe / (probe @ probe)
    if np.linalg.norm(product - rate * probe) <= 10.0**-_SAME_DIGITS * np.linalg.norm(product):
        return complex(rate), probe
    return leading_eigenpair(jacobian, restarts=_RESTARTS)


def linearised(model: Model) -> Linearised:
    """Of an unbatched model in float64, which has no noise."""
    population = model.population
    field = linear_field_of(model.coupling, population) if model.fitting_kernel() else None
    planes = math.comb(population.topics, 2)  # the factors grow as the number of pairs of topics
    if field is None or len(population) * planes * _rank(field) > _MOST_ENTRIES:
        return _by_differentiation(model)
    return _from_structure(field, population)


def _rank(field: LinearField) -> int:
    n_blocks = 0 if field.blocks is None else len(field.blocks)
    return n_blocks + sum(term.U.shape[1] for term in field.low_rank)


def _factors(field: LinearField, population: Population) -> tuple[np.ndarray, np.ndarray]:
    """U and V `[N, rank]`, K included, of the blocks and the low-rank terms together."""
    U = [np.zeros((len(population), 0))]
    V = [np.zeros((len(population), 0))]
    if field.blocks is not None:
        blocks = field.blocks.detach().cpu().numpy()
        group = population.group.cpu().numpy() % len(blocks)  # a 1 × 1 matrix takes all as one group
        U.append(blocks[group])
        V.append(np.eye(len(blocks))[group])
    for term in field.low_rank:
        U.append(as_array(term.K * term.U))
        V.append(as_array(term.V))
    return np.hstack(U), np.hstack(V)


def _in_frames(factor: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """A factor `[N, rank]`, with a row for each turn of each agent, and a column for each rank and topic."""
    n_agents, topics, n_turns = frames.shape
    entries = np.einsum("nq,ndi->niqd", factor.real, frames)
    if factor.imag.any():  # a phase lag, on two topics, turns the field by a right angle
        entries += np.einsum("nq,ndi->niqd", factor.imag, frames[:, ::-1] * [[1], [-1]])
    return entries.reshape(n_agents * n_turns, factor.shape[1] * topics)


def _from_structure(field: LinearField, population: Population) -> Linearised:
    directions = as_array(population.directions)
    frames = frames_at(directions)
    n_turns = population.topics - 1
    shares = as_array(population.weight)[:, None]
    U, V = _factors(field, population)

    left = _in_frames(U, frames)
    right = _in_frames(shares * V, frames)
    moves_z = _in_frames(shares, frames).T
    means = (shares * V).T @ directions
    along = _in_frames(U, directions[..., None]) @ means.ravel()
    stiffness = (as_array(population.rho) + along).repeat(n_turns)
    weight = shares.repeat(n_turns)

    local = -sparse.diags_array(stiffness, format="csr")
    for K, wiring in field.networks:
        local = local + float(K) * edge_pulls(wiring.matrix(), directions).jacobian

    # Scaled so, a reciprocal coupling has a symmetric Jacobian.
    scale = np.sqrt(weight.clip(np.finfo(float).eps * weight.max()))
    basis = None if field.networks else _few_unknowns(stiffness, left, right, scale)
    if basis is not None:
        onto = sparse.diags_array(scale) @ basis
        back = sparse.diags_array(1 / scale) @ basis
        matrix = (onto.T @ left) @ (right.T @ back) + onto.T @ (local @ back)
        return Linearised(matrix, (moves_z @ back).dot)
    if len(stiffness) <= _MOST_DENSE:
        return Linearised(local.toarray() + left @ right.T, moves_z.dot)
    operator = aslinearoperator(local)
    if left.size:
        operator += aslinearoperator(left) @ aslinearoperator(right.T)
    return Linearised(operator, moves_z.dot)


def _few_unknowns(stiffness: np.ndarray, left: np.ndarray, right: np.ndarray, scale: np.ndarray) -> Any:
    """An orthonormal basis `[N, few]` that holds the leading modes times `scale`; None if they are not few.

    A mode with the rate λ is a combination of the columns of left/(stiffness + λ). In any other mode, agents
    relax alone, and the least stiff are the slowest.
    """
    n_agents, rank = left.shape
    gain = np.linalg.norm(left, axis=0) @ np.linalg.norm(right, axis=0)
    widest = max(abs(stiffness).max(), gain) or 1.0
    levels, level = np.unique((stiffness / widest).round(_SAME_DIGITS), return_inverse=True)
    if len(levels) * (rank + 1) <= _MOST_DENSE:
        return _basis_by_level(scale[:, None] * left, level)

    least = stiffness.min()
    narrowest = max(_LEAST_SHIFT * abs(least), 10.0**-_SAME_DIGITS * widest)
    shifts = np.geomspace(narrowest, widest, math.ceil(math.log(widest / narrowest, _SHIFT_RATIO)) + 1)
    if (len(shifts) + 1) * rank >= min(n_agents, _MOST_DENSE, _MOST_ENTRIES // n_agents):
        return None
    alone = np.equal.outer(np.arange(n_agents), np.argsort(stiffness)[: rank + 1])
    responses = [(scale / (stiffness - least + shift))[:, None] * left for shift in shifts]
    return np.linalg.qr(np.hstack([alone, *responses]))[0]


def _basis_by_level(left: np.ndarray, level: np.ndarray) -> Any:
    """Exact, and sparse: for the agents of each stiffness, their rows of `left` and one vector more."""
    order = np.argsort(level, kind="stable")
    columns = np.column_stack([left, np.ones(len(left))])[order]
    parts = np.split(columns, np.bincount(level).cumsum()[:-1])
    basis = sparse.block_diag([sparse.coo_array(np.linalg.qr(part)[0]) for part in parts], format="csr")
    return basis[np.argsort(order)]


def _by_differentiation(model: Model) -> Linearised:
    state = state_at(model).detach()
    moves = _allowed_moves(model, state)

    @torch.no_grad()
    def shift_of_z(vector: np.ndarray) -> np.ndarray:
        nudge = _NUDGE * state.new_tensor(moves @ vector).reshape(state.shape)
        change = model.order_parameter(state + nudge) - model.order_parameter(state - nudge)
        return as_array(as_vectors(change)) / (2 * _NUDGE)

    jacobian = aslinearoperator(moves.T) @ _trusted_jacobian(model, state) @ aslinearoperator(moves)
    n_unknowns = moves.shape[1]
    if n_unknowns <= _MOST_DIFFERENTIATED:
        return Linearised(jacobian @ np.eye(n_unknowns), shift_of_z)
    return Linearised(jacobian, shift_of_z)


def _allowed_moves(model: Model, state: torch.Tensor) -> Any:
    """Sparse, orthonormal columns. Unit vectors cannot change their lengths, which would be neutral modes."""
    held, opinions = unpack(model, state)
    on_sphere = held.model.on_circle(opinions)
    if on_sphere is None or not on_sphere.all() or opinions.ndim != 2:
        return sparse.eye_array(state.numel(), format="csr")
    turns = embedding(frames_at(as_array(opinions)))
    variables = sparse.eye_array(state.numel() - opinions.numel())
    return sparse.block_diag([turns, variables], format="csr")


def _trusted_jacobian(model: Model, state: torch.Tensor) -> LinearOperator:
    """By autograd, unless that fails or disagrees with finite differences, which then stand in."""
    t = state.new_zeros(())
    flow = Flow(torch.no_grad()(lambda near: model(t, near)), state, members=1)

    def quotient(vector: np.ndarray, step: float = 1.0) -> np.ndarray:
        length = np.linalg.norm(vector) / step or 1.0
        return length * as_array(flow.product(state.new_tensor(vector.reshape(1, -1) / length))[0])

    probe = as_array(generic_vector(state.numel(), state))
    expected = quotient(probe)
    size = np.linalg.norm(expected)
    if not np.linalg.norm(quotient(probe, step=0.5) - expected) <= _SMOOTH_WITHIN * size:
        raise InputError(
            f"{type(model.coupling).__name__} in {type(model).__name__} has no derivative at θ = φ, and so "
            "no growth rate: a forward jumps there, or draws random numbers. Make it smooth, or use "
            "experiment=simulate solver=euler."
        )
    try:
        exact = Jacobian(model, state)
        if np.linalg.norm(exact @ probe - expected) <= _AUTOGRAD_WITHIN * size:
            return exact
    except RuntimeError:  # `forward` leaves torch
        pass
    return LinearOperator((state.numel(), state.numel()), quotient, dtype=float)
