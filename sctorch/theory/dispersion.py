"""The root of the dispersion relation without noise, which is a sum of simple poles."""

import math

import numpy as np
import torch
from torch import Tensor

from sctorch.core.memory import require_memory
from sctorch.core.progress import progress
from sctorch.errors import InputError
from sctorch.theory.ensemble import Ensemble
from sctorch.theory.roots import root, root_of_concave, with_gradient

# The dispersion relation has a term for each K and conviction, and its root takes 64 sums of them.
_TERMS_AT_ONCE = 2**19
_MOST_TERMS = 10**9  # several minutes
_BYTES_PER_TERM = 64  # a few complex copies
_ROUNDINGS = 4  # of K, within which an eigensolver's error hides the root


def dispersion_root(people: Ensemble, K: Tensor) -> Tensor:
    """The growth rate, or NaN where there is no root."""
    n_members = math.prod(np.broadcast_shapes(K.shape, people.batch_shape))
    n_convictions = people.rho.shape[-1]
    require_few_rates(n_members, _MOST_TERMS // people.n_terms, f"with {n_convictions:,} convictions")
    if not people.batch_shape:
        return _root_in_pieces(people, K)
    # K broadcasts against the batch, and so cannot be cut into pieces.
    size = _BYTES_PER_TERM * n_members * people.n_terms
    require_memory(size, f"Finding {n_members:,} growth rates", "Use fewer values of K.")
    return _root(people, K)


def require_few_rates(count: int, limit: int, kind_of_population: str) -> None:
    if count > limit:
        raise InputError(
            f"{count:,} growth rates are more than the limit of {limit:,} for a "
            f"population {kind_of_population}. Use fewer values of K."
        )


def _root(people: Ensemble, K: Tensor) -> Tensor:
    """The relation has a pole at λ = −min ρ, and its root can lie very near that.

    So the unknown is the logarithm of the gap between the two.
    """
    least = people.least_conviction()
    above_least = people.rho - least[..., None]

    def gain(log_gap: Tensor) -> Tensor:
        """The right-hand side over K."""
        return people.gain(people.weight / (above_least + log_gap.exp()[..., None]))

    # The gain is at most 1/gap, so the gap is at most K. The bracket goes down to a rounding error of that.
    eps = torch.finfo(K.dtype).eps
    widest = K.detach().clamp(min=eps).log() + 1
    narrowest = widest + math.log(eps)

    def excess(log_gap: Tensor) -> Tensor:
        return K * gain(log_gap) - 1

    if people.topics == 2:
        log_gap = root(excess, narrowest, widest)
    else:  # each gain takes an eigensolver, which is too costly to bisect
        low, high = torch.broadcast_tensors(narrowest.exp(), widest.exp(), least)[:2]
        gap = root_of_concave(lambda gap: 1 / gain(gap.log()) - K, low, high, resolution=_ROUNDINGS * low)
        log_gap = with_gradient(excess, gap.log())
    rate = log_gap.exp() - least

    # K = 0 counts as just above 0: the least convinced relax at their own rate, if there are any of them.
    nonzero_K = torch.where(K == 0, widest.exp(), K)
    exists = nonzero_K * gain(narrowest) >= 1 - people.rounding
    return torch.where(exists, rate, math.nan)


def _root_in_pieces(people: Ensemble, K: Tensor) -> Tensor:
    """The same for one unbatched population, in little memory however many K there are."""
    piece_size = max(1, _TERMS_AT_ONCE // people.n_terms)
    pieces = K.flatten().split(piece_size)
    rates = []
    with progress("growth rates") as report:
        for n_done, piece in enumerate(pieces):
            report(n_done / len(pieces))
            rates.append(_root(people, piece))
    return torch.cat(rates).reshape(K.shape)
