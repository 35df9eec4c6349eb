"""What chance decides, when a sample is exactly symmetric, as one with two copies of a question is.

Such a sample may come to a consensus that lacks its symmetry. The mirror images of that are just as likely,
and in a calculation it is rounding that picks one.
"""

import numpy as np

from sctorch.surveys.moments import Anchors
from sctorch.surveys.sample import Sample, components
from sctorch.surveys.spaces import MIRRORED_BELOW, space_of

_OFF_THE_MIRROR = 1e-4  # far above what a ramp leaves of 0, and below what a report shows


def is_by_chance(sample: Sample, mean: np.ndarray, n_questions: int) -> bool:
    """Whether a mirror image of this `mean` would lean otherwise on some question.

    A symmetry keeps today's mean and each eigenspace of E[nnᵀ/ρ], and so the mean's part in each of those.
    Chance decides whatever lies across all these parts.
    """
    if not space_of(sample).is_symmetric():
        return False
    anchors = Anchors(components(sample.kinds.anchor))
    weight = sample.kinds.weight[None] / sample.kinds.weight.sum()
    today = anchors.unmoved(weight)[0]
    values, axes = np.linalg.eigh(anchors.spread(weight)[0])
    starts = 1 + np.flatnonzero(np.diff(values) > MIRRORED_BELOW)

    across = components(np.asarray(mean))
    for eigenspace in np.split(axes, starts, axis=1):
        part = eigenspace @ (today @ eigenspace)
        if np.linalg.norm(part) > MIRRORED_BELOW:
            across = across - part * (across @ part) / (part @ part)
    return bool(np.linalg.norm(across[:n_questions]) > _OFF_THE_MIRROR)
