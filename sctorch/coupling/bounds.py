"""How strong a `LinearField` can be, and how fast it can make a disturbance decay, by its structure."""

import numpy as np
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.coupling.linear import LinearField, LowRankTerm, NetworkTerm
from sctorch.population import Population

_LEAST_DEGREE = 1e-30  # keeps an agent who hears nobody from dividing by 0

_Bounds = tuple[np.ndarray, np.ndarray]  # the strongest field and the fastest decay, `[*batch]`


def field_bounds(field: LinearField, population: Population, tight: bool) -> _Bounds:
    """Those of a sum are at most the sums of its parts'. For `tight` ones, blocks pay for an eigenvalue."""
    parts = [_network_bounds(term) for term in field.networks]
    parts += [_low_rank_bounds(term, population) for term in field.low_rank]
    if field.blocks is not None:
        parts.append(_block_bounds(field.blocks, population, tight))
    gain, decay = parts[0]
    for more_gain, more_decay in parts[1:]:
        gain = gain + more_gain
        decay = decay + more_decay
    return gain, decay


def _block_bounds(blocks: Tensor, population: Population, tight: bool) -> _Bounds:
    """A mode of the groups whose eigenvalue is negative decays that much faster than the field is strong.

    Gershgorin's discs bound that eigenvalue cheaply.
    """
    matrix = as_array(blocks)
    weights = as_array(population.as_heard_through(blocks).group_weights())
    heard = matrix * weights[..., None, :]
    sizes = np.abs(heard).sum(-1)
    diagonal = np.diagonal(heard, 0, -1, -2)
    lowest = (diagonal.real + np.abs(diagonal) - sizes).min(-1)
    if tight and (lowest < 0).any():
        scaled = matrix * np.sqrt(weights[..., None, :] * weights[..., :, None])
        hermitian = (scaled + scaled.conj().swapaxes(-1, -2)) / 2
        lowest = np.maximum(lowest, np.linalg.eigvalsh(hermitian)[..., 0])
    strongest = sizes.max(-1)
    return strongest, strongest + np.maximum(-lowest, 0)


def _network_bounds(term: NetworkTerm) -> _Bounds:
    """The largest degree, and a bound on the Laplacian: a degree plus the mean of its neighbours'."""
    sizes = term.wiring.matrix()
    np.abs(sizes.data, out=sizes.data)
    degree = sizes.sum(1) + _LEAST_DEGREE
    K = abs(as_array(term.K))
    return K * degree.max(), K * (degree + sizes @ degree / degree).max()


def _low_rank_bounds(term: LowRankTerm, population: Population) -> _Bounds:
    """As for blocks, at a cost of O(N × rank²). Where members differ in their weights, the largest count."""
    K, U, V = map(as_array, term)
    weight = as_array(population.weight).reshape(-1, len(population)).max(0)
    factors = np.hstack([U, V])
    gram = factors.T @ (weight[:, None] * factors)
    rank = U.shape[1]

    # Σ_m w_m |U_n·V_m| by the triangle inequality, and by Cauchy–Schwarz, which is better for mixed signs.
    by_channels = np.abs(U) @ (weight @ np.abs(V))
    squares = ((U @ gram[rank:, rank:]) * U).sum(1)
    by_squares = np.sqrt(weight.sum() * np.abs(squares))
    strongest = abs(K) * np.minimum(by_channels, by_squares).max()

    # (UVᵀ + VUᵀ)W/2 has the eigenvalues of this small matrix, and otherwise only 0.
    modes = np.linalg.eigvals(np.nan_to_num(np.roll(gram, rank, axis=0)) / 2).real
    lowest = np.minimum(K * modes.min(), K * modes.max())
    return strongest, strongest + np.clip(-lowest, 0, strongest)
