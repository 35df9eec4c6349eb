"""Find out whether a Jacobian is a diagonal plus a matrix of low rank, as that of a field of means is.

A few products by autograd then give the whole of it, and each further one costs next to nothing.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sctorch.steady.full.arnoldi import Times

_MOST_RANK = 12  # two for each mean. Beyond it, the products that find the factors outnumber those saved.
_IN_THE_SPAN = 1e-12  # of a whole product: what rounding leaves


def compressed(jacobian: LinearOperator, diagonal: np.ndarray) -> Times | None:
    """A quick product with the Jacobian, if what it has besides this diagonal is of low rank."""
    generator = np.random.default_rng(0)
    left = np.zeros((0, len(diagonal)))  # an orthonormal basis of the range of that remainder
    for _ in range(_MOST_RANK + 1):
        probe = generator.normal(size=len(diagonal))
        whole = jacobian.matvec(probe)
        image = whole - diagonal * probe
        for _ in range(2):  # once leaves too much rounding error
            image -= (left @ image) @ left
        length = np.linalg.norm(image)
        if length <= _IN_THE_SPAN * np.linalg.norm(whole):
            break
        left = np.vstack([left, image / length])
    else:
        return None
    right = np.array([jacobian.rmatvec(row) - diagonal * row for row in left]).reshape(left.shape)
    return lambda vector: diagonal * vector + (right @ vector) @ left
