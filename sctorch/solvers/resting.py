"""Whether a member at rest would stay there if it were nudged."""

import numpy as np
import torch
from torch import Tensor

from sctorch.models import Model

_KRYLOV_SIZE = 48
_KRYLOV_BYTES = 2**28


def feedback(matrix: np.ndarray, compliance: np.ndarray) -> np.ndarray:
    """The most that a small shift of the groups' z can return on itself, for each member.

    A field f turns the agents of a group so that W z moves by C f, where C = Σ w t tᵀ/|H| and t is the
    tangent. Below 1 the state is stable; above it, unstable if `matrix` `[M, G, G]` is symmetric.
    `compliance` `[M, G, 3]` holds Σ w/|H|, and the two parts of Σ w e^{2iθ}/|H|.
    """
    total, x, y = compliance[..., 0], compliance[..., 1], compliance[..., 2]
    if matrix.shape[-1] == 1:
        return (matrix[:, 0] * (total + np.hypot(x, y)) / 2)[:, 0]
    det = np.sqrt(np.maximum(total**2 - x**2 - y**2, 0))
    root = np.stack([total + det - x, -y, -y, total + det + x], -1).reshape(*total.shape, 2, 2)
    root /= 2 * np.sqrt(total + det + 1e-300)[..., None, None]  # the square root of C
    loop = np.einsum("msij,mst,mtjk->msitk", root, (matrix + matrix.swapaxes(1, 2)) / 2, root)
    return np.linalg.eigvalsh(loop.reshape(len(loop), 2 * matrix.shape[-1], -1))[:, -1]


def members_at_once(model: Model) -> int:
    """How many members `growth_seen` can take in its share of memory."""
    size = int(np.prod(model.state_shape))
    return max(1, _KRYLOV_BYTES // (8 * size * min(size, _KRYLOV_SIZE)))


@torch.no_grad()
def growth_seen(model: Model, t: float, state: Tensor) -> np.ndarray:
    """For each member, the fastest growth that Arnoldi's method finds near `state`, for any coupling.

    It is exact for a small state. In a large one it can miss a mode that barely grows.
    """
    flat = state.reshape(-1, int(np.prod(model.state_shape)))
    (members, size), time, rounding = flat.shape, state.new_tensor(t), torch.finfo(state.dtype).eps
    steps = min(size, _KRYLOV_SIZE, max(8, _KRYLOV_BYTES // (8 * size)))
    nudge = rounding ** (1 / 3) * size**0.5 / 4
    basis, hessenberg = flat.new_zeros(members, steps + 1, size), flat.new_zeros(members, steps + 1, steps)
    first = (torch.arange(size, dtype=state.dtype, device=state.device) ** 2 + 1).sin()
    basis[:, 0] = first / first.norm()
    for j in range(steps):
        shift = (nudge * basis[:, j]).reshape(state.shape)
        vector = ((model(time, state + shift) - model(time, state - shift)) / (2 * nudge)).reshape(
            members, 1, size
        )
        before = vector.norm(dim=-1)
        for _ in range(2):  # once leaves too much rounding error
            overlap = vector @ basis[:, : j + 1].mT
            vector = vector - overlap @ basis[:, : j + 1]
            hessenberg[:, : j + 1, j] += overlap[:, 0]
        length = vector.norm(dim=-1)
        length = torch.where(length > rounding**0.6 * before, length, 0)  # or the space is exhausted
        hessenberg[:, j + 1, j], basis[:, j + 1] = length[:, 0], (vector[:, 0] / length).nan_to_num(0, 0, 0)
    table = hessenberg.nan_to_num(0, 0, 0).cpu().double().numpy()
    rates, modes = np.linalg.eig(table[:, :-1])
    doubt = np.abs(table[:, -1, -1:] * modes[:, -1])
    return np.where(doubt < 10 * rates.real, rates.real, 0).max(-1)
