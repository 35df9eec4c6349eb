"""Gradients of a steady state, with no time stepping: if f(x, p) = 0, then dx = −J⁻¹ ∂f/∂p dp."""

from typing import Any, cast

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from sctorch.core.arguments import as_array
from sctorch.coupling.linear import blocks_of, field_of_sums
from sctorch.errors import InputError
from sctorch.models import FokkerPlanck, Model, Velocity
from sctorch.models.packing import projected_state, unpack
from sctorch.models.responding import resting_phasors
from sctorch.population import Population

_NEUTRAL = (
    "A steady state is neutral in some direction, as at a bifurcation or on a ring of states, so it has no "
    "gradient. Move K a little, or use simulate."
)


def with_gradient(model: Model, state: Tensor) -> Tensor:
    """A steady `state`, unchanged, as a function of the model's tensors."""
    state = state.detach()
    if model.rests_in_von_mises():
        return _through_mean_phasors(cast(FokkerPlanck, model), state)
    is_planar = model.population.topics == 2
    matrix = blocks_of(model.coupling, model.population) if is_planar and model.fitting_kernel() else None
    if matrix is not None:
        return model.turn(state, _block_turn(model, matrix, model.phasors(state)))
    velocity = _with_lengths_held(model, state)
    return _Implicit.apply(velocity(state.new_zeros(()), state), velocity, state)


def _with_lengths_held(model: Model, state: Tensor) -> Velocity:
    """Nothing in the equations need hold a unit vector's length, which would then be a neutral direction."""
    held, opinions = unpack(model, state)
    on_circle = held.model.on_circle(opinions)
    if on_circle is None:
        return model

    def velocity(t: Tensor, state: Tensor) -> Tensor:
        projected = projected_state(model, state, on_circle)
        return model(t, projected) + (projected - state)

    return velocity


def _through_mean_phasors(model: FokkerPlanck, state: Tensor) -> Tensor:
    """Each class rests in the density of its own H, so only the mean phasors need a linear system."""
    t = state.new_zeros(())

    def gap(t: Tensor, means: Tensor) -> Tensor:
        H = model.pull(t, torch.view_as_complex(means).clone())
        return torch.view_as_real(resting_phasors(H, model.temperature)) - means

    means = state[..., 0, :].contiguous()
    means = _Implicit.apply(gap(t, means), gap, means)
    return state + _zero(model.resting_state(model.pull(t, torch.view_as_complex(means).clone())))


def _block_turn(model: Model, matrix: Tensor, u: Tensor) -> Tensor:
    """Each agent's turn: 0, with the right gradient. Only the groups' 2G sums need a linear system.

    A change of the parameters turns each agent directly. That shifts the groups' sums, whose field turns the
    agents again, and so on: the stiffness matrix sums that series.
    """
    population = model.population.as_heard_through(matrix)
    sums = population.group_sums(u).detach()
    H = model.anchor_pull(u.real.new_zeros(())) + field_of_sums(matrix, sums, population)
    pull = (H * u.conj()).real.detach()  # |H|, or −|H| for an agent that points against it

    direct_turn = _zero((H * u.conj()).imag / pull)
    direct_shift = _zero(population.group_sums(u + 1j * u * direct_turn))
    parts = torch.view_as_real(direct_shift).flatten(-2)
    parts = torch.linalg.solve(_stiffness(matrix, population, u, pull), parts[..., None])[..., 0]
    shift = torch.complex(parts[..., ::2], parts[..., 1::2])
    return direct_turn + (field_of_sums(matrix, shift, population) * u.conj()).imag / pull


@torch.no_grad()
def _stiffness(matrix: Tensor, population: Population, u: Tensor, pull: Tensor) -> Tensor:
    """1 − C M, `[*batch, 2G, 2G]`, where a small field f on a group moves its sum by C f."""
    total = population.group_sums(1 / pull)
    twice = population.group_sums(u * u / pull)
    compliance = torch.stack([total - twice.real, -twice.imag, -twice.imag, total + twice.real], -1) / 2
    loop = compliance.unflatten(-1, (2, 1, 2)) * matrix[..., :, None, :, None]  # [*batch, G, 2, G, 2]
    identity = torch.eye(2 * matrix.shape[-1], dtype=pull.dtype, device=pull.device)
    stiffness = identity - loop.flatten(-2).flatten(-3, -2)
    softest = torch.finfo(pull.dtype).eps ** 0.6  # below it, the gradient would be mostly rounding
    if not stiffness.isfinite().all() or (torch.linalg.svdvals(stiffness) < softest).any():
        raise InputError(_NEUTRAL)
    return stiffness


def _zero(values: Tensor) -> Tensor:
    """0, with the gradient of `values`."""
    return values - values.detach()


class _Implicit(torch.autograd.Function):
    """The state, whose gradient passes through −J⁻ᵀ to the velocity, by an iterative solver."""

    @staticmethod
    def forward(ctx: Any, velocity: Tensor, model: Velocity, state: Tensor) -> Tensor:
        ctx.model = model
        ctx.state = state
        return state.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, arriving: Tensor) -> Any:
        from sctorch.models.jacobian import Jacobian, solve

        tolerance = torch.finfo(arriving.dtype).eps ** 0.7  # near the best that the products allow
        jacobian = Jacobian(ctx.model, ctx.state)
        passed, solved = solve(jacobian.T, -as_array(arriving).ravel(), tolerance)
        if not solved:
            raise InputError(_NEUTRAL)
        return torch.from_numpy(passed).to(arriving).reshape(arriving.shape), None, None
