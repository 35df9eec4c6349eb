"""The symmetries of a block matrix: groups that it treats alike, and whether it has an energy."""

import numpy as np

_SYMMETRIC_WITHIN = 1e-12  # relative; a few roundings of a matrix that was meant to be symmetric
_RESCALED_WITHIN = 1e-10  # looser, since the factors come from a fit of logarithms


def merge_alike_groups(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Groups that hear and are heard alike, as all are under global coupling, count as one.

    It takes matrices `[family, end, G, G]`, and gives those of the merged groups, with each group's number
    among them.
    """
    n_groups = ends.shape[-1]
    rows_and_columns = np.concatenate([ends, ends.swapaxes(2, 3)])
    traits = rows_and_columns.transpose(2, 0, 1, 3).reshape(n_groups, -1)
    _, kept, merged_group = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    return ends[..., kept[:, None], kept], merged_group


def symmetrising_factors(matrix: np.ndarray) -> np.ndarray | None:
    """Factors d > 0 with d_σ M[σ, τ] = d_τ M[τ, σ]. Where they exist, the flow descends an energy."""
    if np.allclose(matrix, matrix.T, rtol=_SYMMETRIC_WITHIN, atol=0):
        return np.ones(len(matrix))
    if (np.sign(matrix) != np.sign(matrix.T)).any():
        return None
    # Each link asks that log d_σ − log d_τ = log(M[τ, σ]/M[σ, τ]). Fit that by least squares, and check it.
    linked = matrix != 0
    log_ratios = np.log(np.where(linked, matrix.T, 1) / np.where(linked, matrix, 1))
    laplacian = np.diag(linked.sum(1)) - linked
    factors = np.exp(np.linalg.lstsq(laplacian, log_ratios.sum(1))[0])
    rescaled = factors[:, None] * matrix
    if np.allclose(rescaled, rescaled.T, rtol=_RESCALED_WITHIN, atol=0):
        return factors
    return None
