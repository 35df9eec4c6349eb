"""Gradients of a steady state, with no time stepping: if f(x, p) = 0, then dx = −J⁻¹ ∂f/∂p dp."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from sctorch.coupling.linear import blocks_of, field_of_sums
from sctorch.errors import InputError
from sctorch.models import Model

_NEUTRAL = (
    "A steady state is neutral in some direction, as at a bifurcation or on a ring of states, so it has no "
    "gradient. Move K a little, or use simulate."
)


def with_gradient(model: Model, state: Tensor) -> Tensor:
    """A steady `state`, unchanged, as a function of the model's tensors."""
    state, matrix = state.detach(), blocks_of(model.coupling, model.population)
    if matrix is not None and model.fitting_kernel():
        return model.turn(state, _block_turn(model, matrix, model.phasors(state)))
    return _Implicit.apply(model(state.new_zeros(()), state), model, state)


def _block_turn(model: Model, matrix: Tensor, u: Tensor) -> Tensor:
    """Each agent's turn: 0, with the right gradient. Only the groups' 2G sums need a linear system."""
    population = model.population.as_heard_through(matrix)
    groups = matrix.shape[-1]

    def on_agents(sums: Tensor) -> Tensor:
        return field_of_sums(matrix, sums, population)

    H = model.anchor_pull(u.real.new_zeros(())) + on_agents(population.group_sums(u).detach())
    pull = (H * u.conj()).real.detach()  # |H|, or −|H| for an agent that points against it
    direct = _zero((H * u.conj()).imag / pull)
    shift = torch.view_as_real(_zero(population.group_sums(u + 1j * u * direct))).flatten(-2)
    with torch.no_grad():
        total, twice = population.group_sums(1 / pull), population.group_sums(u * u / pull)
        compliance = torch.stack([total - twice.real, -twice.imag, -twice.imag, total + twice.real], -1) / 2
        loop = compliance.unflatten(-1, (2, 1, 2)) * matrix[..., :, None, :, None]
        stiffness = torch.eye(2 * groups, dtype=pull.dtype, device=pull.device) - loop.flatten(-2).flatten(
            -3, -2
        )
        if (
            not stiffness.isfinite().all()
            or (torch.linalg.svdvals(stiffness) < torch.finfo(pull.dtype).eps ** 0.6).any()
        ):
            raise InputError(_NEUTRAL)
    shift = torch.linalg.solve(stiffness, shift[..., None])[..., 0]
    return direct + (on_agents(torch.complex(shift[..., ::2], shift[..., 1::2])) * u.conj()).imag / pull


def _zero(values: Tensor) -> Tensor:
    return values - values.detach()


class _Implicit(torch.autograd.Function):
    """The state, whose gradient passes through −J⁻ᵀ to the velocity, by an iterative solver."""

    @staticmethod
    def forward(ctx: Any, velocity: Tensor, model: Model, state: Tensor) -> Tensor:
        ctx.model, ctx.state = model, state
        return state.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, arriving: Tensor) -> Any:
        from sctorch.models.jacobian import Jacobian, solve

        tolerance = torch.finfo(arriving.dtype).eps ** 0.7
        passed, solved = solve(
            Jacobian(ctx.model, ctx.state).T, -arriving.cpu().double().numpy().ravel(), tolerance
        )
        if not solved:
            raise InputError(_NEUTRAL)
        return torch.from_numpy(passed).to(arriving).reshape(arriving.shape), None, None
