"""Where to look for steady states on D topics, among whose directions random starts are soon lost."""

from dataclasses import replace

import numpy as np

from sctorch.steady.equations import Effort
from sctorch.steady.matrices import normalised

_AXES = 4  # of least variance, along which a consensus forms first
_DIAGONALS_UP_TO = 8  # topics

# Nearer than this radius to the onset of fifty topics, rounding hides which direction a consensus prefers.
_THOROUGH = Effort(
    breadth=1, branches=100, seeds_at_once=8, points=10_000, ways_out=24, radius=0.03, sifts=True
)
_SPARING = replace(
    _THOROUGH,
    breadth=1 / 8,
    rounds=3,
    fractions=(0.3541, 0.7639, 0),
    seeds_at_once=2,
    events_at_once=4,
    points=600,
    ways_out=4,
)
_COSTLY_FROM = 30_000  # agents × unknowns + unknowns³, which is roughly the work at one point


def effort_for(n_agents: int, n_channels: int, topics: int) -> Effort:
    n_unknowns = n_channels * topics
    is_costly = n_agents * n_unknowns + n_unknowns**3 > _COSTLY_FROM
    effort = _SPARING if is_costly else _THOROUGH
    return replace(effort, breadth=effort.breadth * n_channels)


def random_means(n_values: int, n_random: int, n_channels: int, topics: int, seed: int) -> np.ndarray:
    """`[value, start, channel, D]`. By thirds: of unit length, of any length, and crowded near 0."""
    generator = np.random.default_rng([seed, n_random])
    shape = (n_values, n_random, n_channels)
    exponents = np.resize([0, 0.5, 2], n_random)
    radius = generator.random(shape) ** exponents[:, None]
    return radius[..., None] * normalised(generator.normal(size=(*shape, topics)))


def likely_directions(direction: np.ndarray, weight: np.ndarray, is_symmetric: bool) -> np.ndarray:
    """Unit vectors `[k, D]` along which a consensus may lie, for agents with directions `[D, n]`.

    Under a symmetry it often lies along one topic, or evenly between several.
    """
    topics = len(direction)
    _, axes = np.linalg.eigh((direction * weight) @ direction.T)
    likely = [*axes.T[:_AXES], direction @ weight + 1e-9 * axes[:, -1]]  # a balanced mean points nowhere
    if is_symmetric:
        diagonals = np.tri(topics)
        likely = [*np.eye(topics), *diagonals[1 : min(_DIAGONALS_UP_TO, topics - 1)], diagonals[-1], *likely]
    unit = normalised(np.array(likely))
    return np.concatenate([unit, -unit])
