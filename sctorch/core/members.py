"""Some of the members of a batch."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

# From a batched tensor, and the number of its last axes that are not batch axes, to some members' entries.
Pick = Callable[[Tensor, int], Tensor]


def take(values: Tensor, batch_shape: torch.Size, index: np.ndarray, event_axes: int) -> Tensor:
    """The entries of `values` for the members `index` of the flattened batch."""
    event_shape = values.shape[values.ndim - event_axes :]
    shape = batch_shape or (1,)
    places = tuple(torch.as_tensor(i, device=values.device) for i in np.unravel_index(index, shape))
    return values.expand((*shape, *event_shape))[places]


def picking(batch_shape: torch.Size, index: np.ndarray) -> Pick:
    """Picks the members `index` of the flattened batch, and leaves alone what all members share."""

    def pick(values: Tensor, event_axes: int) -> Tensor:
        if values.ndim <= event_axes:
            return values
        return take(values, batch_shape, index, event_axes)

    return pick


def first_member(values: Tensor, event_axes: int) -> Tensor:
    """Picks one member, without any batch axis."""
    return values[(0,) * max(values.ndim - event_axes, 0)]
