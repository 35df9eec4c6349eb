"""Where the agents point as a search of the whole state sets out."""

from collections.abc import Iterator

import numpy as np
import torch

from sctorch.core.arguments import as_array
from sctorch.core.topics import length, norm
from sctorch.models.packing import unpack
from sctorch.steady.block.mean_fields import random_means
from sctorch.steady.full.flow import Flow
from sctorch.steady.matrices import normalised

_OFF_AXIS = 0.1  # turns starts away from the axes, about which many populations are symmetric
_SCATTERED_EVERY = 4  # of the random starts, one in so many has random headings, and the rest a random field


def likely_headings(
    flow: Flow, values: np.ndarray, n_random: int, n_directions: int, seed: int
) -> Iterator[np.ndarray]:
    """For each value, angles `[start, N]` or vectors `[start, N, D]`.

    Each agent points along its anchor plus a field on its group, which is random or is that of a consensus
    in one of `n_directions`. In a few starts it points anywhere.
    """
    generator = np.random.default_rng([seed, n_random])
    group = flow.variation.model.population.group.cpu().numpy()
    topics = flow.variation.topics
    scattered = slice(_SCATTERED_EVERY - 1, n_random, _SCATTERED_EVERY)
    for value, means in zip(values, random_means(len(values), n_random, group.max() + 1, seed), strict=True):
        anchor, strength = _anchors_and_strength(flow, value)
        if topics == 2:
            consensus = np.exp(1j * (_OFF_AXIS + 2 * np.pi * np.arange(n_directions) / n_directions))
            fields = np.vstack([means[:, group], np.outer(consensus, np.ones(len(group)))])
            headings = np.angle(anchor[:, 0] + 1j * anchor[:, 1] + strength * fields)
            headings[scattered] = generator.uniform(-np.pi, np.pi, headings[scattered].shape)
        else:
            means = abs(means)[..., None] * normalised(generator.normal(size=(*means.shape, topics)))
            one_way = normalised(generator.normal(size=(n_directions // 2, 1, topics)))
            consensus = np.concatenate([one_way, -one_way]).repeat(len(group), 1)
            headings = anchor + strength[:, None] * np.concatenate([means[:, group], consensus])
            headings[scattered] = generator.normal(size=headings[scattered].shape)
        yield headings


@torch.no_grad()
def _anchors_and_strength(flow: Flow, value: float) -> tuple[np.ndarray, np.ndarray]:
    """Each agent's anchor `[N, D]`, and the size of its field in a consensus, or at least a conviction."""
    variation = flow.variation
    held, opinions = unpack(variation.at(value), flow.tensor_of(flow.unmoved_state(variation.low)))
    t = opinions.new_zeros(())
    anchor = held.model.anchor_vectors(t)
    unanimous = torch.ones_like(held.model.phasors(opinions))
    field = held.model.social_field(t, unanimous / length(unanimous)).expand(unanimous.shape)
    conviction = np.median(as_array(norm(anchor))) or 1
    return as_array(anchor), np.maximum(np.nan_to_num(as_array(length(field))), conviction)
