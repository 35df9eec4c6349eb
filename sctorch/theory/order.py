"""Whether the onset is a jump. The verdict is 1 if it is, −1 if it is gradual, and 0 if there is none."""

import math
from typing import NamedTuple, cast

import torch
from torch import Tensor

from sctorch.core.von_mises import free_energy_slopes
from sctorch.theory.ensemble import PlanarEnsemble
from sctorch.theory.response import PlanarResponse
from sctorch.theory.thermal import ThermalEnsemble

# The search for the best of all directions narrows 256-fold in each round, to 1e-7. Its error is the square.
_DIRECTIONS = 513
_ROUNDS = 3


def verdict_without_noise(people: PlanarEnsemble) -> Tensor:
    """From the C₂ and C₃ of `transition_order`."""
    M1 = people.inverse_moment(1)
    M2 = people.inverse_moment(2)
    M3 = people.inverse_moment(3)
    m = people.harmonic(2, 1)
    axis = people.response().axis()
    rounding = people.rounding

    def harmonic(k: int, power: int) -> Tensor:
        """E[e^{ikχ}/ρ^power] as a fraction of E[1/ρ^power]."""
        return people.harmonic(k, power) * torch.exp(-1j * k * axis)

    # Only the signs matter, so C₂ is in units of 3M₂/8 and C₃ in units of M₃, which keeps them of order 1.
    C2 = (harmonic(3, 2) - harmonic(1, 2)).real
    direct = (1 + 4 * harmonic(2, 3).real - 5 * harmonic(4, 3).real) / 16
    sideways = (harmonic(3, 2) - harmonic(1, 2) / 3).imag  # what pushes z off the axis
    C3 = direct + 9 / 32 * (sideways * M2) ** 2 / (m.abs().clamp(min=rounding) * M1 * M3)

    # With no axis, z may take any direction, and the energy falls away in at least one of them.
    has_no_axis = m.abs() < rounding
    jumps_at_second_order = M2.isfinite() & (C2.abs() > rounding)
    jumps_at_third_order = M3.isfinite() & ((rounding < C3) | has_no_axis)
    is_gradual = M3.isfinite() & (-rounding > C3)
    return _verdict(jumps_at_second_order | jumps_at_third_order, is_gradual)


def verdict_with_noise(people: ThermalEnsemble) -> Tensor:
    """From the `expansion`."""
    return verdict_of(expansion(people), people.cold.rounding)


def verdict_of(coefficients: "Expansion", rounding: float) -> Tensor:
    C2, C3 = coefficients
    return _verdict((C2.abs() > rounding) | (rounding < C3), is_gradual=-rounding > C3)


def _verdict(jumps: Tensor, is_gradual: Tensor) -> Tensor:
    return torch.where(jumps, 1, -is_gradual.int())


class Expansion(NamedTuple):
    """C₂ and C₃ in r = Kr/K_c + C₂(Kr)² + C₃(Kr)³, each in a unit of its own that makes it of order 1."""

    C2: Tensor
    C3: Tensor


def expansion(people: ThermalEnsemble) -> Expansion:
    """Along the axis of consensus or, if there is none, in the direction that is most prone to jump.

    The mean opinion is the gradient of G = E[T ln I₀(|H|/T)] in the field Kz = h e^{iψ}. Let f₁ … f₄ be the
    derivatives of T ln I₀ in |H|²/2 at |H| = ρ, and c = cos(φ − ψ). Then G has the terms h³G₃ and h⁴G₄, with

        G₃ = E[f₂ρc/2 + f₃(ρc)³/6],   G₄ = E[f₂/8 + f₃(ρc)²/4 + f₄(ρc)⁴/24]

    and C₂ = 3G₃. The slope of G₃ in ψ pushes z off the axis, against the difference Δ between the two
    eigenvalues of χ. That adds to C₃ = 4G₄ + 2(dG₃/dψ)²/Δ.
    """
    scale = people.rho + people.T
    x = people.rho / scale
    _, f2, f3, f4 = free_energy_slopes(people.rho, people.T).unbind(-1)

    def harmonic(values: Tensor, k: int) -> Tensor:
        """E[values · e^{ikφ}], from a value for each conviction."""
        return people.mean(values * cast(PlanarEnsemble, people.cold).phases(k))

    # The harmonics in ψ: G₃ = Re Σ cubic[k] e^{−ikψ}, and likewise G₄.
    cubic = {
        1: harmonic((f2 * x / 2 + f3 * x**3 / 8) / scale**2, 1),
        3: harmonic(f3 * x**3 / 24 / scale**2, 3),
    }
    quartic = {
        0: people.mean((f2 / 8 + f3 * x**2 / 8 + f4 * x**4 / 64) / scale**3),
        2: harmonic((f3 * x**2 / 8 + f4 * x**4 / 48) / scale**3, 2),
        4: harmonic(f4 * x**4 / 192 / scale**3, 4),
    }

    response = cast(PlanarResponse, people.response())
    psi = response.axis()[..., None]
    rounding = people.cold.rounding
    difference = response.total * response.m.abs().clamp(min=rounding)
    sideways = _series({k: -1j * k * term for k, term in cubic.items()}, psi)[..., 0]
    C2 = 3 * _series(cubic, psi)[..., 0]
    C3 = 4 * _series(quartic, psi)[..., 0] + 2 * sideways**2 / difference

    has_no_axis = response.m.abs() < rounding
    if has_no_axis.any():
        C2 = torch.where(has_no_axis, 3 * _greatest(cubic, period=2 * math.pi), C2)
        C3 = torch.where(has_no_axis, 4 * _greatest(quartic, period=math.pi), C3)

    unit_of_C2 = people.mean(-f2 * x / scale**2).clamp(min=torch.finfo(x.dtype).tiny)  # 0 if every ρ is
    unit_of_C3 = people.mean(-f2 / scale**3)
    return Expansion(C2 / unit_of_C2, C3 / unit_of_C3)


def _series(harmonics: dict[int, Tensor], psi: Tensor) -> Tensor:
    """Re Σ harmonics[k] e^{−ikψ}, for some angles on the last axis."""
    terms = [(harmonic[..., None] * torch.exp(-1j * k * psi)).real for k, harmonic in harmonics.items()]
    return torch.stack(torch.broadcast_tensors(*terms)).sum(0)


def _greatest(harmonics: dict[int, Tensor], period: float) -> Tensor:
    """The maximum of the series over ψ, on finer and finer grids about the best angle so far."""
    like = next(iter(harmonics.values())).real
    offsets = torch.linspace(-period / 2, period / 2, _DIRECTIONS, dtype=like.dtype, device=like.device)
    best = like.new_zeros(1)
    for _ in range(_ROUNDS):
        psi = best + offsets
        values = _series(harmonics, psi)
        best = psi.expand_as(values).gather(-1, values.argmax(-1, keepdim=True))
        offsets = offsets * 2 / (_DIRECTIONS - 1)
    return values.amax(-1)
