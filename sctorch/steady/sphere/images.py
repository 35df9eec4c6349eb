"""Which states a symmetry of the anchors takes into each other. Means are `[P, channel, D]`.

A symmetric population has each state many times over: a hypercube has 3^D. The symmetries themselves are
never found. States are told apart by numbers that none of them changes.
"""

import numpy as np

from sctorch.steady.block.scaled_channels import or_one
from sctorch.steady.matrices import normalised
from sctorch.steady.sphere.agents import SphereAgents
from sctorch.steady.sphere.symmetry import turned

ZERO_ORDER = 1e-7  # a shorter mean is the solver's error, and has no direction

_SAME_ENTRY_DECIMALS = 5
_LATER_TOPIC = 1e-8  # enough to break a tie


def upright(agents: SphereAgents, means: np.ndarray) -> np.ndarray:
    """Uniform anchors have spheres of states. Turn each until its first mean above 0 is on the pole."""
    if agents.pole is None:
        return means
    is_nonzero = np.linalg.norm(means, axis=-1) > ZERO_ORDER
    leading = means[np.arange(len(means)), is_nonzero.argmax(-1)]
    start = np.where(is_nonzero.any(-1, keepdims=True), normalised(leading), agents.pole)
    return turned(means, start, agents.pole)


def invariants(agents: SphereAgents, means: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The lengths of the means, and a Fourier coefficient of how far the anchors agree with those.

    The second tells apart directions that have almost the same r, as many do under a strong coupling.
    """
    means = upright(agents, means)
    listening = agents.channels.listening
    # This spreads the agreements over a few radians, however many topics there are.
    scale = 2 * np.sqrt(agents.topics) * listening / or_one(abs(listening).sum(0))

    coefficient = np.empty(len(means), complex)
    for points in agents.few_at_a_time(len(means)):
        rho, direction, weight = agents.numbers(values[points])
        agreement = (scale * (means[points] @ direction)).sum(1)
        share = weight * rho / or_one((weight * rho).sum(-1, keepdims=True))
        coefficient[points] = (share * np.exp(1j * agreement)).sum(-1)

    lengths = np.linalg.norm(means, axis=-1)
    length_of_sum = np.linalg.norm(means.sum(1), axis=-1)
    return np.column_stack([lengths, length_of_sum, coefficient.real, coefficient.imag])


def plainness(unknowns: np.ndarray) -> np.ndarray:
    """`[P]`. It is greatest for a mean along one topic, and among those for the first."""
    entries = normalised(unknowns).round(_SAME_ENTRY_DECIMALS)
    return entries.max(-1) - _LATER_TOPIC * entries.argmax(-1)
