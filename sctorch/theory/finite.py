"""What noise does to a finite number N of agents under global coupling.

The agents have equal weights and fixed anchors. Each function takes an unbatched population, which is either
those agents or their classes, with each class's share of the N as its weight. Results are NumPy arrays.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import ellipe
from torch import Tensor

from sctorch.core.arguments import Numeric, as_complex, as_count, as_number, common_shape
from sctorch.core.von_mises import mean_modes
from sctorch.population import Population
from sctorch.theory.escape import Escape, escape
from sctorch.theory.landscape import Landscape

__all__ = ["Escape", "GibbsMoments", "covariance", "escape", "gibbs_moments"]

# The density of y is a mixture of Gaussians of one width. On a grid this fine, in units of that width, the
# trapezoid rule is off by exp(−2π²/0.75²) = 6e-16.
_SPACING = 0.75
_E_FOLDS = 40  # below its peak, beyond which the density adds nothing
_TERMS_AT_ONCE = 2**16  # points times classes
_NEUTRAL = 1e-7  # a smaller stiffness is the error of a steady state, which is found to 1e-8
_NO_CONSENSUS = 1e-6  # in r, likewise
_ACROSS = 1e-6  # a direction whose squared cosine with z is less does not change r


def covariance(
    population: Population, K: Numeric, temperature: Numeric, z: Numeric | complex = 0
) -> np.ndarray:
    """N Cov(Re z, Im z) about a stable state, for a large N. It is Tχ(I − Kχ)⁻¹.

    About z = 0, its trace is N E[r²]. About z = r e^{iψ} ≠ 0, its part along ψ is N var(r).

    Args:
        population: The agents, or their classes.
        K: The global coupling `[*batch]`.
        temperature: T > 0, `[*batch]`.
        z: The steady state for N → ∞, `[*batch]`. The default is that of a balanced population.

    Returns:
        The matrix `[*batch, 2, 2]`. It is NaN where the state is not stable, or is free to turn.
    """
    variances, directions, _ = _principal_axes(population, K, temperature, z)
    variances = variances.where(variances.isfinite(), math.nan)
    return (directions * variances[..., None, :] @ directions.mT).numpy()


def variance_of_r(
    population: Population, K: Numeric, temperature: Numeric, z: Numeric | complex
) -> np.ndarray:
    """N var(r) `[*batch]` for a large N, from the arguments of `covariance`.

    It is finite on a ring of states too, since z wanders freely only across itself. About z = 0, r is the
    length of a Gaussian, whose mean is elliptic.
    """
    variances, directions, state = _principal_axes(population, K, temperature, z)
    heading = torch.view_as_real(state.sgn()).to(directions)
    shares = (heading[..., None] * directions).sum(-2) ** 2
    is_free_turn = variances.isinf() & (shares < _ACROSS)
    along = (shares * variances).where(~is_free_turn, 0).sum(-1)

    narrow, wide = variances.unbind(-1)
    mean_square = narrow + wide
    square_of_mean = 2 / math.pi * wide * torch.as_tensor(ellipe((1 - narrow / wide).numpy())) ** 2
    return torch.where(state.abs() < _NO_CONSENSUS, mean_square - square_of_mean, along).numpy()


def _principal_axes(
    population: Population, K: Numeric, temperature: Numeric, z: Numeric | complex
) -> tuple[Tensor, Tensor, Tensor]:
    """N times the variances `[*batch, 2]`, the least first; their directions, as columns; and z.

    A variance is infinite in a neutral direction, and NaN in an unstable one.
    """
    landscape = Landscape(population, K, temperature)
    state = as_complex("z", z).detach().cpu() + 0j
    common_shape({"K": landscape.K.shape, "temperature": landscape.T.shape, "z": state.shape})
    chi, directions = torch.linalg.eigh(landscape.susceptibility(state))
    stiffness = 1 - landscape.K[..., None] * chi
    variances = torch.where(stiffness > 0, landscape.T[..., None] * chi / stiffness, math.nan)
    return torch.where(stiffness.abs() < _NEUTRAL, math.inf, variances), directions, state


@dataclass(frozen=True)
class GibbsMoments:
    """Of r, in the stationary law of N agents.

    Attributes:
        r2: E[r²].
        r4: E[r⁴].
    """

    r2: float
    r4: float

    @property
    def binder(self) -> float:
        """Binder's cumulant, 1 − E[r⁴]/(3E[r²]²)."""
        return 1 - self.r4 / (3 * self.r2**2)


def gibbs_moments(
    population: Population, K: float, temperature: float, n_agents: int | None = None
) -> GibbsMoments:
    """The exact moments of r for N agents, averaged over a time long enough to visit every state.

    The stationary law is ∝ exp((Σ ρ cos(θ − φ) + NK|z|²/2)/T). Add to z a Gaussian of variance T/NK in each
    direction, and call the sum y. Then y has the density ∝ exp(−NF(y)/T), and given y the agents are
    independent, each in the von Mises law of H = ρe^{iφ} + Ky. That leaves an integral over the plane.

    Args:
        population: The agents, or their classes. The time goes with the number of distinct agents.
        K: One global coupling, at least 0.
        temperature: One T > 0.
        n_agents: N, if it is not the length of `population`.
    """
    K = as_number("K", K, at_least=0)
    T = as_number("temperature", temperature, above=0)
    N = len(population) if n_agents is None else as_count("n_agents", n_agents)
    landscape = Landscape(population, K, T)
    y, probability = _likely_points(landscape, N)
    moments = torch.cat([_moments_given(landscape, piece, N) for piece in _pieces(landscape, y)])
    r2, r4 = (probability @ moments).tolist()
    return GibbsMoments(r2, r4)


def _pieces(landscape: Landscape, y: Tensor) -> tuple[Tensor, ...]:
    return y.split(max(1, _TERMS_AT_ONCE // len(landscape.anchors)))


def _likely_points(landscape: Landscape, N: int) -> tuple[Tensor, Tensor]:
    """The points y of a square grid at which the density is not negligible, and their probabilities.

    A square that holds them all is quartered again and again. The exponent NF/T curves upwards no more
    than that of one Gaussian, which tells from the centre of a square whether it can hold any.
    """
    y = landscape.anchors.new_zeros(1)
    if landscape.K == 0:  # the agents do not hear y
        return y, landscape.weight.new_ones(1)
    width = math.sqrt(landscape.T / (N * landscape.K))
    reach = 1 + width * math.sqrt(2 * _E_FOLDS)
    n_halvings = math.ceil(math.log2(2 * reach / (_SPACING * width)))
    quarters = y.new_tensor([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / 2
    for level in reversed(range(n_halvings)):
        side = _SPACING * 2**level  # in widths
        y = (y[:, None] + side * width * quarters).flatten()
        exponent = (
            N / landscape.T * torch.cat([landscape.free_energy(each) for each in _pieces(landscape, y)])
        )
        may_matter = exponent - exponent.min() <= (math.sqrt(_E_FOLDS) + side / 2) ** 2
        y = y[may_matter]
    return y, (-exponent[may_matter]).softmax(0)


def _moments_given(landscape: Landscape, y: Tensor, N: int) -> Tensor:
    """E[r²] and E[r⁴] `[points, 2]` for independent agents, from the cumulants c_jk of z in z^j z̄^k."""
    H = landscape.pulls(y)
    n = H.sgn()
    A, A2 = mean_modes(H.abs() / landscape.T, 2).unbind(-1)
    mean = landscape.mean(A * n)
    c11 = landscape.mean(1 - A**2) / N
    c20 = landscape.mean((A2 - A**2) * n**2) / N
    c21 = landscape.mean(A * (2 * A**2 - 1 - A2) * n) / N**2
    c22 = landscape.mean(4 * A**2 * (1 + A2) - 6 * A**4 - 1 - A2**2) / N**3

    square = mean.abs() ** 2
    from_mean = square**2 + 4 * square * c11 + (2 * mean.conj() ** 2 * c20 + 4 * mean.conj() * c21).real
    return torch.stack([square + c11, from_mean + 2 * c11**2 + c20.abs() ** 2 + c22], -1)
