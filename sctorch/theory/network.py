"""The onset of instability on a network."""

import math
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.linalg import eig
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackNoConvergence, eigs, eigsh
from torch import Tensor

from sctorch.coupling.network import NetworkCoupling, wiring_of
from sctorch.errors import InputError, warn
from sctorch.population import Population

_DENSE_UP_TO = 20  # ARPACK needs more room than this


def network_critical_coupling(population: Population, coupling: NetworkCoupling) -> Tensor:
    """The least K at which θ = φ is unstable, or `inf`. The coupling's own K plays no part.

    There the Jacobian is K S − diag ρ, where S[n, m] = A[n, m] cos(φ_m − φ_n)/c_n, less each row's sum on the
    diagonal. The state must be at rest for every K, as it is for two opposite camps; otherwise this warns.
    """
    wiring = wiring_of(coupling, population) if isinstance(population, Population) else None
    if wiring is None or population.batch_shape:
        raise InputError("Give one unbatched Population and a NetworkCoupling.")
    rho, u = (
        population.rho.detach().cpu().double().numpy(),
        np.exp(1j * population.phi.detach().cpu().double().numpy()),
    )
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
        found = _onset(S, rho, size)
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


def _onset(S: Any, rho: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The left and right eigenvectors of the mode that goes first, with left · right = 1."""
    root = sparse.diags_array(rho**-0.5)
    gain, mode = _leading(root @ S @ root) if S.count_nonzero() else (0j, rho)
    if gain.real <= 1e-10 * size / rho.min():
        return None
    if abs(S - S.T).max() <= 1e-14 * size:
        return (root @ mode,) * 2

    def jacobian(K: float) -> Any:
        return K * S - sparse.diags_array(rho)

    def rate(K: float) -> float:
        return _leading(jacobian(K))[0].real

    # On a directed network a growing oscillation can come first, and need not come at 1/gain.
    high = next((K for K in 1.001 / gain.real * 2.0 ** np.arange(12) if rate(K) > 0), None)
    if high is None:
        return None
    K = brentq(rate, 1e-6 * high, high, xtol=1e-9 * high)
    (value, right), (other, left) = _leading(jacobian(K)), _leading(jacobian(K).T)
    left = left.conj() if value.imag * other.imag < 0 else left
    return left / (left @ right), right


def _leading(matrix: Any) -> tuple[complex, np.ndarray]:
    """The eigenvalue with the largest real part, and its vector."""
    n = matrix.shape[0]
    if n <= _DENSE_UP_TO:
        values, vectors = eig(matrix.toarray())
        return complex(values[values.real.argmax()]), vectors[:, values.real.argmax()]
    shift = abs(matrix).sum(1).max()  # ARPACK's tolerance is relative, and the eigenvalue may be near 0
    shifted, start = matrix + shift * sparse.eye_array(n), np.sin(np.arange(n) ** 2 + 1.0)
    solver, which = (eigsh, "LA") if abs(matrix - matrix.T).max() <= 1e-14 * shift else (eigs, "LR")
    values, vectors = solver(shifted, 1, which=which, v0=start, ncv=min(n, 40), tol=1e-12, maxiter=3000)
    return complex(values[0] - shift), vectors[:, 0]
