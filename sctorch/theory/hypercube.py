"""The consensus of `orientation.Hypercube` under global coupling, for any number D of topics, and no noise.

It forms along one topic, which every corner meets at the cosine ±1/√D. So it is the consensus of four
clusters with sin²φ₀ = 1/D. It leaves r = 0 at K_c = ρD/(D − 1), backwards below five topics.
"""

import math
from typing import NamedTuple

from torch import Tensor

from sctorch.core.arguments import Numeric, as_count, as_number, as_real
from sctorch.theory.clusters import consensus_gain, self_consistent_r
from sctorch.theory.roots import root

__all__ = ["branch", "consensus", "fold"]

TRICRITICAL_TOPICS = 5
_FOLD_BETWEEN = (0.1, 1.0)  # in Kr/ρ, for two to four topics


class Steady(NamedTuple):
    """Steady states, each by its coupling and its consensus."""

    K: Tensor
    r: Tensor


def consensus(topics: int, K: Numeric, rho: Numeric = 1) -> Tensor:
    """The stable consensus.

    Args:
        topics: D.
        K: The global coupling `[*batch]`.
        rho: Everybody's conviction `[*batch]`, above 0.

    Returns:
        r `[*batch]`, which is 0 where there is no consensus.

    Example:
        >>> sc.theory.hypercube.consensus(3, K=[1.4, 1.6]).round(decimals=4).tolist()
        [0.0, 0.7668]
    """
    return self_consistent_r(_cluster_angle(topics), K, rho)


def branch(topics: int, field: Numeric, rho: float = 1) -> Steady:
    """The whole branch of consensus, with the unstable part that comes before a fold.

    Args:
        topics: D.
        field: The values of Kr `[*batch]`, from 0 upwards.
        rho: Everybody's conviction, above 0.

    Returns:
        `K` and `r`, each `[*batch]`.

    Example:
        >>> round(sc.theory.hypercube.branch(3, field=0).K.item(), 4)
        1.5
    """
    phi0 = _cluster_angle(topics)
    rho = as_number("rho", rho, above=0)
    x = as_real("field", field, at_least=0) / rho
    gain = consensus_gain(x, x.new_tensor(math.cos(phi0)), x.new_tensor(math.sin(phi0)))
    return Steady(rho / gain, x * gain)


def fold(topics: int, rho: float = 1) -> Steady | None:
    """The least coupling that keeps a consensus, where that is below K_c.

    Args:
        topics: D.
        rho: Everybody's conviction, above 0.

    Returns:
        `K` and `r`; or None from five topics up, where the onset has no jump.

    Example:
        >>> round(sc.theory.hypercube.fold(3).K.item(), 4), sc.theory.hypercube.fold(5)
        (1.4112, None)
    """
    phi0 = _cluster_angle(topics)
    if topics >= TRICRITICAL_TOPICS:
        return None
    sin = math.sin(phi0)

    def rise_of_gain(x: Tensor) -> Tensor:
        """x dr/dx − r, twice over, where r = x · gain."""
        upper_size = (1 + x**2 + 2 * x * sin).sqrt()
        lower_size = (1 + x**2 - 2 * x * sin).sqrt()
        slope = (1 - sin**2) * (upper_size**-3 + lower_size**-3)
        return x * slope - (x + sin) / upper_size - (x - sin) / lower_size

    before, beyond = as_real("bracket", _FOLD_BETWEEN)
    return branch(topics, rho * root(rise_of_gain, before, beyond), rho)


def _cluster_angle(topics: int) -> float:
    return math.asin(as_count("topics", topics, at_least=2) ** -0.5)
