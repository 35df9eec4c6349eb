"""The onset of instability on a network."""

import math

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.coupling.base import Coupling
from sctorch.coupling.linear import network_of
from sctorch.coupling.network import NetworkCoupling
from sctorch.errors import InputError, warn
from sctorch.population import Population


def network_critical_coupling(population: Population, coupling: NetworkCoupling) -> Tensor:
    """The least K at which θ = φ is unstable, or `inf`. The coupling's own K plays no part.

    There the Jacobian is K S − diag ρ, where S[n, m] = A[n, m] cos(φ_m − φ_n)/c_n, less each row's sum on the
    diagonal. The state must be at rest for every K, as it is for two opposite camps; otherwise this warns.
    """
    from scipy import sparse  # half a second, which the rest of the theory does without
    from scipy.sparse.linalg import ArpackNoConvergence

    from sctorch.theory.modes import first_to_grow

    network = None
    if isinstance(population, Population) and isinstance(coupling, Coupling):
        network = network_of(coupling, population)
    if network is None or population.batch_shape:
        raise InputError("Give one unbatched Population and a NetworkCoupling.")
    wiring = network.wiring
    rho, u = (as_array(population.rho), np.exp(1j * as_array(population.phi)))
    pulls = sparse.diags_array(u.conj()) @ wiring.matrix() @ sparse.diags_array(u)
    size = abs(pulls).sum(1).max()
    if abs(pulls.sum(1).imag).max() > 1e-6 * size:
        warn("The network moves these agents at any K, so there is no sharp onset. Use sweep instead.")
    if (rho == 0).any():
        raise InputError(
            "Some conviction is 0, so that θ = φ is not stable even at K = 0. Leave those agents out."
        )
    S = sparse.csr_array(pulls.real - sparse.diags_array(pulls.sum(1).real))
    try:
        found = first_to_grow(S, rho, size)
    except ArpackNoConvergence:
        warn("The eigensolver did not converge, so the onset is unknown.")
        return population.rho.new_tensor(math.nan)
    if found is None:
        return population.rho.new_tensor(math.inf)

    # The rate is stationary in its two eigenvectors, so this ratio carries the right gradient.
    left, right = (torch.as_tensor(vector + 0j, device=wiring.weight.device) for vector in found)
    target, source = torch.repeat_interleave(wiring.offsets.diff()), wiring.source
    along = wiring.weight * wiring.scale[target] * (population.phi[source] - population.phi[target]).cos()
    social = (along * left[target] * (right[source] - right[target])).sum()
    return ((population.rho * left * right).sum().real / social.real).to(population.rho)
