"""The D − 1 ways in which each unit vector can turn, which are the unknowns of a Jacobian on the sphere."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sctorch.core.memory import require_memory

_BYTES_PER_ENTRY = 48  # of a frame or of an edge's block, with the arrays on the way to it


def frames_at(directions: np.ndarray) -> np.ndarray:
    """For unit vectors `[N, D]`, orthonormal columns at right angles to each: `[N, D, D − 1]`."""
    n_agents, topics = directions.shape
    if topics == 2:  # the turn is that of θ
        return (directions[:, ::-1] * [-1, 1])[..., None]
    _require_room(n_agents, topics, "agents")

    # A reflection takes the first axis to ±n, and so the other axes across n. This sign cancels no digits.
    mirror = directions.copy()
    mirror[:, 0] += np.copysign(1, directions[:, 0])
    return np.eye(topics)[:, 1:] - mirror[:, :, None] * (mirror[:, 1:] / abs(mirror[:, :1]))[:, None, :]


def embedding(frames: np.ndarray) -> Any:
    """The sparse matrix that takes all the turns, `[N(D − 1)]`, to the changes of the vectors, `[ND]`."""
    places = np.arange(len(frames) + 1)
    return sparse.bsr_array((frames, places[:-1], places)).tocsr()


class EdgePulls(NamedTuple):
    """What a network does, at K = 1, to agents who point along their first orientations.

    Attributes:
        jacobian: Sparse, with a row for each turn of each agent.
        torque: How fast it turns each agent, `[N]`.
    """

    jacobian: Any
    torque: np.ndarray


def edge_pulls(matrix: Any, directions: np.ndarray) -> EdgePulls:
    """For the sparse A/c `[N, N]`, in compressed rows, and unit vectors `[N, D]`."""
    n_agents, topics = directions.shape
    _require_room(matrix.nnz, topics, "edges")
    frames = frames_at(directions)
    field = matrix @ directions
    along = (field * directions).sum(1)
    across = np.einsum("nd,ndi->ni", field, frames)

    # An edge passes on a turn of its source, as far as the listener can turn that way.
    listeners = np.arange(n_agents).repeat(np.diff(matrix.indptr))
    blocks = matrix.data[:, None, None] * (frames[listeners].transpose(0, 2, 1) @ frames[matrix.indices])
    n_turns = n_agents * (topics - 1)
    passed_on = sparse.bsr_array((blocks, matrix.indices, matrix.indptr), shape=(n_turns, n_turns))
    jacobian = sparse.csr_array(passed_on.tocsr() - sparse.diags_array(along.repeat(topics - 1)))
    return EdgePulls(jacobian, np.linalg.norm(across, axis=1))


def _require_room(count: int, topics: int, parts: str) -> None:
    require_memory(
        _BYTES_PER_ENTRY * count * topics * (topics - 1),
        f"The Jacobian of {count:,} {parts} on {topics} topics",
        "Use fewer, or find the onset by a sweep.",
    )
