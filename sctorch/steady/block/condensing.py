"""Fewer modes with the same leading rate. Each noisy class has a dozen, and most decay far too fast to lead.

Those matter only through Σ RᵀL/(λ + γ), where λ stays well clear of each −γ. So 1/(λ + γ) is smooth in
ln γ, and can be interpolated from a few rates, whose modes then stand for all.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from sctorch.steady.block.stability import AgentsJacobian, Part

_CLEARANCE = 2  # a mode is fast if its rate is so many times that of the leading one

# The nodes that interpolate to about 1e-12: some for any range of rates, and more for each e-fold of it.
_FEWEST_NODES = 14
_NODES_PER_E_FOLD = 9
_LEAST_HALF_WIDTH = 0.1  # of that range, in ln γ, since all the rates may be equal

_WORTHWHILE = 4  # fast modes for each that would stand for them


def condensed(jacobian: AgentsJacobian) -> AgentsJacobian:
    rates = np.concatenate([part.pull for part in jacobian.parts])
    # The coupling has the rank of M, so it can move no more than that many of the slowest modes away.
    rank = len(jacobian.matrix)
    if len(rates) <= rank:
        return jacobian
    least_fast = _CLEARANCE * np.partition(rates, rank)[rank]
    return replace(jacobian, parts=[_condensed(part, part.pull > least_fast) for part in jacobian.parts])


def _condensed(part: Part, is_fast: np.ndarray) -> Part:
    if not is_fast.any():
        return part
    fast = Part(*(each[is_fast] for each in part))
    logs = np.log(fast.pull)
    middle = (logs.max() + logs.min()) / 2
    half_width = max(np.ptp(logs) / 2, _LEAST_HALF_WIDTH)
    n_nodes = _FEWEST_NODES + math.ceil(2 * half_width * _NODES_PER_E_FOLD)
    n_columns = part.listening.shape[1]
    if len(logs) < _WORTHWHILE * n_nodes * n_columns:
        return part

    # The sum of RᵀL/γ, with each Chebyshev polynomial as a weight.
    x = (logs - middle) / half_width
    speaking = np.ascontiguousarray(fast.speaking.T / fast.pull)
    moments = []
    previous = x
    polynomial = np.ones_like(x)
    for _ in range(n_nodes):
        moments.append((speaking * polynomial) @ fast.listening)
        previous, polynomial = polynomial, 2 * x * polynomial - previous

    nodes = chebyshev.chebpts1(n_nodes)
    rates = np.exp(middle + half_width * nodes)
    shares = np.linalg.solve(chebyshev.chebvander(nodes, n_nodes - 1).T, np.reshape(moments, (n_nodes, -1)))
    # Each node's RᵀL is split evenly between the two, as a mode for each column.
    left, sizes, right = np.linalg.svd((rates[:, None] * shares).reshape(n_nodes, n_columns, n_columns))
    roots = np.sqrt(sizes)[..., None]
    return Part(
        pull=np.concatenate([part.pull[~is_fast], rates.repeat(n_columns)]),
        listening=np.vstack([part.listening[~is_fast], *(roots * right)]),
        speaking=np.vstack([part.speaking[~is_fast], *(roots * left.swapaxes(1, 2))]),
    )
