"""Opinions on any number of topics, in the form that couplings and variables get them.

On two topics a phasor is complex, `[..., N]`. On D > 2 it is real with the topics first, `[D, ..., N]`, so
that code which works along the agents' axis serves both. States, anchors and results have the topics last.
"""

import torch
from torch import Tensor

from sctorch.errors import InputError

# A state that was made or stored in float32 is this near the circle. A narrower spread counts as none.
ON_CIRCLE = 4 * torch.finfo(torch.float32).eps


def as_vectors(phasors: Tensor) -> Tensor:
    """Real, with the topics last: `[..., N, D]`."""
    if phasors.is_complex():
        return torch.view_as_real(phasors.resolve_conj())
    return phasors.movedim(0, -1)


def as_phasors(vectors: Tensor) -> Tensor:
    """The inverse of `as_vectors`."""
    if vectors.shape[-1] == 2:
        return torch.complex(vectors[..., 0], vectors[..., 1])
    return vectors.movedim(-1, 0)


def as_z(mean: Tensor, name: str, instead: str) -> Tensor:
    """A mean opinion `[..., 2]` as a complex number, for a user who has asked for `name`."""
    topics = mean.shape[-1]
    if topics > 2:
        raise InputError(f"{name} exists only for two topics, and there are {topics}. Use {instead}.")
    return as_phasors(mean)


def dot(first: Tensor, second: Tensor) -> Tensor:
    """The scalar products `[..., N]` of two sets of phasors. Their batch axes broadcast."""
    if first.is_complex():
        return first.real * second.real + first.imag * second.imag
    return (as_vectors(first) * as_vectors(second)).sum(-1)


def length(phasors: Tensor) -> Tensor:
    """`[..., N]`."""
    return phasors.abs() if phasors.is_complex() else torch.linalg.vector_norm(phasors, dim=0)


def norm(vectors: Tensor) -> Tensor:
    """The lengths of vectors with the topics last. On two topics, it is |z| to the last digit."""
    return length(as_phasors(vectors))


def with_batch_axes(phasors: Tensor, n_axes: int) -> Tensor:
    """With at least so many. With the topics first, a batch axis that is missing would be taken for them."""
    n_missing = 0 if phasors.is_complex() else n_axes + 2 - phasors.ndim
    return phasors[:, *[None] * n_missing] if n_missing > 0 else phasors


def in_first_plane(angles: Tensor, topics: int) -> Tensor:
    """The unit phasors at these angles in the plane of the first two topics."""
    if topics == 2:
        return torch.complex(angles.cos(), angles.sin())  # in a fifth of the time of a complex `exp`
    others = [torch.zeros_like(angles)] * (topics - 2)
    return torch.stack([angles.cos(), angles.sin(), *others])
