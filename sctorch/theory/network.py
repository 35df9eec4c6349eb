"""The onset of instability on a network."""

import math

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.coupling.base import Coupling
from sctorch.coupling.linear import Wiring, network_of
from sctorch.coupling.network import NetworkCoupling
from sctorch.errors import InputError, advice, warn
from sctorch.population import Population

_AT_REST = 1e-6  # of the greatest pull: a torque below this may be the rounding of angles in float32


def network_critical_coupling(population: Population, coupling: NetworkCoupling) -> Tensor:
    """The least K at which θ = φ is unstable on a network.

    It is where the leading eigenvalue of the Jacobian has a real part of 0:

        J = K (W − diag(W·1)) − diag ρ,   W[n, m] = A[n, m] cos(φ_m − φ_n)/c_n

    For more topics, an edge's entry of W is a block: A[n, m]/c_n times the scalar products of the D − 1 ways
    in which each of its two ends can turn.

    The state must be at rest for every K, as it is for two opposite camps; otherwise this warns.

    Args:
        population: The N agents, with no batch, and every conviction above 0.
        coupling: The network A and its normalisation c. Its own K plays no part.

    Returns:
        K_c, with no axes. It is `inf` if the state is always stable, and NaN, with a warning, if the
        eigensolver does not converge.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi, 0, math.pi])
        >>> ring = np.roll(np.eye(4), 1, axis=0) + np.roll(np.eye(4), -1, axis=0)
        >>> round(sc.theory.network_critical_coupling(camps, sc.NetworkCoupling(ring, K=1)).item(), 4)
        0.5
    """
    from scipy.sparse.linalg import ArpackNoConvergence  # half a second, which the other formulas do without

    from sctorch.theory.modes import first_to_grow
    from sctorch.theory.tangents import edge_pulls, frames_at

    wiring = _checked_wiring(population, coupling)
    rho = as_array(population.rho)
    directions = as_array(population.directions)
    matrix = wiring.matrix()
    pulls = edge_pulls(matrix, directions)
    size = abs(matrix).sum(1).max()
    if pulls.torque.max() > _AT_REST * size:
        other = advice(python="continuation or sweep", command="experiment=bifurcation or experiment=sweep")
        warn(
            "The network moves these agents at any K, so there is no sharp onset, and K_c is only nominal. "
            f"Use {other}."
        )
    if (rho == 0).any():
        raise InputError(
            "Some conviction is 0, so that θ = φ is not stable even at K = 0. Leave those agents out."
        )

    try:
        mode = first_to_grow(pulls.jacobian, rho.repeat(population.topics - 1), size)
    except ArpackNoConvergence:
        warn("The eigensolver did not converge, so the onset is unknown.")
        return population.rho.new_tensor(math.nan)
    if mode is None:
        return population.rho.new_tensor(math.inf)
    frames = frames_at(directions)
    left, right = ((frames @ turns.reshape(len(population), -1, 1))[..., 0] for turns in mode)
    return _onset_of_mode(population, wiring, left, right)


def _checked_wiring(population: Population, coupling: NetworkCoupling) -> Wiring:
    network = None
    if isinstance(population, Population) and isinstance(coupling, Coupling):
        network = network_of(coupling, population)
    if network is None or population.batch_shape:
        raise InputError("Give one unbatched Population and a NetworkCoupling, whose ties do not change.")
    return network.wiring


def _onset_of_mode(
    population: Population, wiring: Wiring, left_vector: np.ndarray, right_vector: np.ndarray
) -> Tensor:
    """The K at which left · J · right has no real part. Each vector is a change of n, `[N, D]`.

    A rate is stationary in its two eigenvectors, so this carries the right gradient though they carry none.
    """
    n = population.directions

    def across(vector: np.ndarray) -> Tensor:
        """It lies across n already. This makes it stay so as n turns."""
        change = torch.as_tensor(vector + 0j, device=wiring.weight.device)
        return change - (change * n).sum(-1, keepdim=True) * n

    left = across(left_vector)
    right = across(right_vector)
    source = wiring.source
    target = torch.repeat_interleave(wiring.offsets.diff())

    cosine = (n[source] * n[target]).sum(-1, keepdim=True)
    heard = (left[target] * (right[source] - cosine * right[target])).sum(-1)
    social = (wiring.weight * wiring.scale[target] * heard).sum()
    anchoring = (population.rho[:, None] * left * right).sum()
    return (anchoring.real / social.real).to(population.rho)
