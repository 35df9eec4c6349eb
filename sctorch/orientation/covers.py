"""Rows that cover the corners of a cube, or a sphere, evenly. Each stands for itself and its opposite.

They come in short blocks, whose columns are orthogonal. So E[nnᵀ] = I/D in every block, and in the whole.
"""

import math

import numpy as np

GOLDEN = (math.sqrt(5) - 1) / 2  # whose multiples fill (0, 1) more evenly than those of any other number


def even_corners(count: int, topics: int) -> np.ndarray:
    """Signs `[count, topics]`.

    The columns can be orthogonal only if `count` is a multiple of 4, and at least `topics`. They then are,
    but for a few counts below 3 × `topics`. A multiple of 2^(topics − 1) has every corner equally often.
    """
    block_size = 2 ** math.ceil(math.log2(topics))
    in_fours = count - count % 4
    # The rows that the blocks leave over are made up to a Hadamard matrix of another size.
    for size in range(in_fours % block_size, in_fours + 1, block_size):
        if size == 0:
            break
        last_block = _hadamard(size) if size >= topics else None
        if last_block is not None:
            others = _corners_in_turn(count - size, topics, block_size)
            return np.insert(others, in_fours - size, last_block[:, :topics], axis=0)
    return _corners_in_turn(count, topics, block_size)


def _corners_in_turn(count: int, topics: int, block_size: int) -> np.ndarray:
    """Sylvester's Hadamard matrix again and again, with other columns negated each time.

    Its rows take every combination of signs in the columns 1, 2, 4, …, and column 0 tells a corner from its
    opposite. The other columns take their signs from the halves of Sobol's points, which visit every
    combination before they repeat one. So no corner comes twice until all have come once.
    """
    from scipy.linalg import hadamard

    n_blocks = max(math.ceil(count / block_size), 1)
    free_columns = [column for column in range(topics) if column.bit_count() > 1]
    signs = np.ones((n_blocks, 1, topics))
    if free_columns and n_blocks > 1:
        from scipy.stats import qmc  # half a second

        sobol = qmc.Sobol(len(free_columns), scramble=False).random_base2(math.ceil(math.log2(n_blocks)))
        signs[:, 0, free_columns] = np.where(sobol[:n_blocks] < 0.5, 1, -1)
    return (signs * hadamard(block_size)[:, :topics]).reshape(-1, topics)[:count]


def _hadamard(size: int) -> np.ndarray | None:
    """A square of signs with orthogonal columns, by Paley's two constructions and by doubling; or None."""
    double = np.array([[1, 1], [1, -1]])
    if size == 2:
        return double
    if size % 4:
        return None
    if _is_prime(size - 1):
        return _conference(size - 1) + np.eye(size)
    prime = size // 2 - 1
    if prime % 4 == 1 and _is_prime(prime):
        return np.kron(_conference(prime), double) + np.kron(np.eye(prime + 1), [[1, -1], [-1, -1]])
    half = _hadamard(size // 2)
    return None if half is None else np.kron(double, half)


def _conference(prime: int) -> np.ndarray:
    """Paley's matrix: within a border, whether row less column is a square modulo `prime`."""
    index = np.arange(prime)
    character = np.where(np.isin(index, index**2 % prime), 1, -1)
    character[0] = 0
    matrix = np.zeros((prime + 1, prime + 1))
    matrix[0, 1:] = 1
    matrix[1:, 0] = character[-1]
    matrix[1:, 1:] = character[index[:, None] - index]
    return matrix


def _is_prime(number: int) -> bool:
    return number > 1 and all(number % divisor for divisor in range(2, math.isqrt(number) + 1))


def even_axes(count: int, topics: int, generator: np.random.Generator) -> np.ndarray:
    """Unit vectors `[count, topics]`, whose columns are orthogonal if `count` is at least `topics`.

    Each block is a set of perpendicular axes, turned at random. The last takes the rows that are left over.
    """
    if topics == 2:  # on a circle, equal steps are best
        return _harmonic_frame(count, topics)[spread_ranks(count, math.sqrt(2))]
    n_blocks = max(count // topics, 1)
    turns, triangles = np.linalg.qr(generator.standard_normal((n_blocks, topics, topics)))
    turns *= np.sign(np.diagonal(triangles, axis1=1, axis2=2))[
        :, None, :
    ]  # without this they are not uniform
    whole_blocks = turns[:-1].reshape(-1, topics)
    n_left = count - len(whole_blocks)
    last_block = _harmonic_frame(max(n_left, topics), topics) @ turns[-1]
    return np.concatenate([whole_blocks, last_block[:n_left]])


def _harmonic_frame(count: int, topics: int) -> np.ndarray:
    """Unit vectors `[count, topics]`, whose columns are sines and cosines of different frequencies."""
    frequencies = (topics - 1) / 2 - np.arange(topics // 2)
    angles = 2 * math.pi * np.outer(np.arange(count), frequencies) / count
    constant = np.full((count, topics % 2), math.sqrt(0.5))
    return np.hstack([np.cos(angles), np.sin(angles), constant]) * math.sqrt(2 / topics)


def spread_ranks(count: int, step: float = GOLDEN) -> np.ndarray:
    """0 … count − 1 in the order of an irrational step's multiples, so that any run spans them all."""
    return np.argsort(np.argsort((np.arange(count) + 0.5) * step % 1))
