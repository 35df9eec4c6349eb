"""How the mean opinion follows a small field: the symmetric matrix χ = E[χ⊥(I − nnᵀ) + χ∥ nnᵀ].

Consensus grows once K times its greatest eigenvalue passes 1, and it grows along that eigenvector.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor


class PlanarResponse(NamedTuple):
    """For two topics, where the eigenvalues are total · (1 ± |m|)/2.

    Attributes:
        total: E[χ⊥ + χ∥], which without noise is E[1/ρ].
        m: E[(χ⊥ − χ∥) e^{2iφ}] as a fraction of that.
    """

    total: Tensor
    m: Tensor

    def critical_coupling(self) -> Tensor:
        """The inverse of the greater eigenvalue."""
        return 2 / self.total / (1 + self.m.abs())

    def axis(self) -> Tensor:
        """The direction of its eigenvector, in (0, π]."""
        return self.m.angle() / 2 + math.pi / 2

    def only_axis(self, rounding: float) -> Tensor:
        """The same in [0, π), or NaN if every direction is alike."""
        axis = self.axis()
        # An axis of π is the axis 0. Subtracting a constant keeps its gradient.
        is_pi = axis > math.pi - rounding
        axis = axis - torch.where(is_pi, axis, 0).detach()
        return torch.where(self.m.abs() < rounding, math.nan, axis)

    def first_order_rate(self, lag: "PlanarResponse", K: Tensor, rounding: float) -> Tensor:
        """The root of the dispersion relation, if the response falls by `lag` for each unit of the rate."""
        M1, m1 = self
        M2, m2 = lag
        K_c = self.critical_coupling()

        # The relation holds |M₁m₁ − λM₂m₂|, which changes by the part of m₂ along m₁. Where m₁ = 0 it has a
        # corner, and grows by all of m₂ whichever sign λ has.
        along_m1 = (m2 * m1.sgn().conj()).real
        at_corner = -m2.abs() * (K - K_c).sign()
        along = torch.where(m1.abs() > rounding, along_m1, at_corner)

        rate = (K / K_c - 1) * M1 * (1 + m1.abs()) / (M2 * (1 + along))
        return torch.where(M2.isinf(), math.nan, rate)


class SphereResponse(NamedTuple):
    """For more topics, where χ = total · (I − spread).

    Attributes:
        total: E[χ⊥], which without noise is E[1/ρ].
        spread: E[(χ⊥ − χ∥) nnᵀ] as a fraction of that, `[*batch, D, D]`. Its eigenvalues lie in [0, 1].
    """

    total: Tensor
    spread: Tensor

    def critical_coupling(self) -> Tensor:
        """The inverse of the greatest eigenvalue."""
        return 1 / self.total / (1 - torch.linalg.eigvalsh(self.spread)[..., 0])

    def only_axis(self, rounding: float) -> Tensor:
        """Its eigenvector `[*batch, D]`, or NaN if several directions share that eigenvalue."""
        values, axes = principal_axes(self.spread, rounding)
        return torch.where(is_least(values, rounding)[..., 1:2], math.nan, axes[..., 0, :])

    def first_order_rate(self, lag: "SphereResponse", K: Tensor, rounding: float) -> Tensor:
        """The root of the dispersion relation, if the response falls by `lag` for each unit of the rate."""
        values, axes = principal_axes(self.spread, rounding)
        K_c = self.critical_coupling()

        # Of several critical directions, the quickest leads above K_c, and the slowest lasts below it. The
        # other directions are given lags that are out of the range, on the side that is not looked at.
        is_critical = is_least(values, rounding)
        within = (axes @ lag.spread @ axes.mT) * (is_critical[..., :, None] & is_critical[..., None, :])
        out_of_range = torch.diag_embed(2 * ~is_critical)
        quickest = torch.linalg.eigvalsh(within - out_of_range)[..., -1]
        slowest = torch.linalg.eigvalsh(within + out_of_range)[..., 0]
        along = torch.where(K_c < K, quickest, slowest)

        rate = (K / K_c - 1) / (K_c * lag.total * (1 - along))
        return torch.where(lag.total.isinf(), math.nan, rate)


Response = PlanarResponse | SphereResponse


def is_least(values: Tensor, rounding: float) -> Tensor:
    """Which of some rising eigenvalues, of order 1, equal the first."""
    return values - values[..., :1] < rounding


def principal_axes(matrix: Tensor, rounding: float) -> tuple[Tensor, Tensor]:
    """The eigenvalues of a symmetric matrix of order 1, rising, and its eigenvectors as `signed` rows."""
    values, columns = torch.linalg.eigh(matrix.detach())
    if matrix.requires_grad:
        # torch's gradient of any one vector is NaN if any two eigenvalues are equal. This is its formula,
        # without the turns among such vectors, which mean nothing.
        gaps = values[..., None, :] - values[..., :, None]
        change = columns.mT @ (matrix - matrix.detach()) @ columns
        columns = columns + columns @ (change / torch.where(gaps.abs() < rounding, math.inf, gaps))
        values = torch.linalg.eigvalsh(matrix)

    return values, signed(columns.mT, math.sqrt(rounding))


def signed(axes: Tensor, tolerance: float) -> Tensor:
    """Of each axis `[..., D]`, the end whose greatest component is positive; or the first, of several."""
    sizes = axes.detach().abs()
    is_greatest = sizes > sizes.amax(-1, keepdim=True) - tolerance
    first_greatest = is_greatest.int().argmax(-1, keepdim=True)
    return axes * axes.detach().gather(-1, first_greatest).sign() + 0.0  # which leaves no −0
