"""The one pass over the agents that the equations of channels need, compiled.

The agents are taken a tile at a time, so that the several short loops over them stay in the cache. A pair
such as `fx`, `fy` is the real and the imaginary part of one number.
"""

import math

import numpy as np
from numpy import ndarray

from sctorch.solvers.engines.fused.cache import cached
from sctorch.solvers.engines.fused.intrinsics import larger, vectorised
from sctorch.steady.block.kernel import LEAST_H_SQUARED, WEAK_FIELD
from sctorch.steady.noise.tables import responses

TILE = 512

# The rows of a tile's work. A change dH moves an agent's w u by `direct` dH − `mirrored` conj(dH),
# and a change dT by `by_T` dT.
_FX, _FY, _UX, _UY, _DIRECT, _MIRRORED_X, _MIRRORED_Y, _BY_T_X, _BY_T_Y = range(9)
WORK_SHAPE = (9, TILE)


@vectorised
def _respond(agents: ndarray, start: int, count: int, work: ndarray) -> float:
    """From the field on each agent, fill the other rows of `work`. It gives the largest |field|²/|H|²."""
    closeness = 0.0
    for n in range(count):
        fx = work[_FX, n]
        fy = work[_FY, n]
        hx = agents[0, start + n] + fx
        hy = agents[1, start + n] + fy
        weight = agents[2, start + n]
        inverse = 1 / math.sqrt(hx * hx + hy * hy + LEAST_H_SQUARED)
        ux = hx * inverse
        uy = hy * inverse
        direct = weight * inverse / 2
        work[_UX, n] = weight * ux
        work[_UY, n] = weight * uy
        work[_DIRECT, n] = direct
        work[_MIRRORED_X, n] = direct * (ux * ux - uy * uy)
        work[_MIRRORED_Y, n] = direct * 2 * ux * uy
        closeness = larger(closeness, (fx * fx + fy * fy) * inverse * inverse)
    return closeness


@vectorised
def _respond_isotropically(agents: ndarray, start: int, count: int, work: ndarray) -> float:
    """The same for agents who stand for a uniform circle: their response along the real axis, turned."""
    closeness = 0.0
    for n in range(count):
        strength = math.sqrt(work[_FX, n] ** 2 + work[_FY, n] ** 2 + LEAST_H_SQUARED)
        cos = work[_FX, n] / strength
        sin = work[_FY, n] / strength
        hx = agents[0, start + n] + strength
        hy = agents[1, start + n]
        weight = agents[2, start + n]
        inverse = 1 / math.sqrt(hx * hx + hy * hy + LEAST_H_SQUARED)
        along = weight * inverse * (hy * inverse) ** 2
        across = weight * inverse * hx / strength  # a change across the field only turns u
        if strength * inverse < WEAK_FIELD:
            across = weight * inverse * (hx * inverse) ** 2
        work[_UX, n] = across * work[_FX, n]
        work[_UY, n] = across * work[_FY, n]
        work[_DIRECT, n] = (across + along) / 2
        work[_MIRRORED_X, n] = (across - along) / 2 * (cos * cos - sin * sin)
        work[_MIRRORED_Y, n] = (across - along) * cos * sin
        closeness = larger(closeness, (strength * inverse) ** 2)
    return closeness


@vectorised
def _respond_noisily(
    agents: ndarray, table: ndarray, T: float, isotropic: bool, start: int, count: int, work: ndarray
) -> float:
    """Either of those two, for classes whose mean phasor is u = χ⊥ H."""
    closeness = 0.0
    for n in range(count):
        strength = math.sqrt(work[_FX, n] ** 2 + work[_FY, n] ** 2 + LEAST_H_SQUARED)
        hx = agents[0, start + n] + (strength if isotropic else work[_FX, n])
        hy = agents[1, start + n] + (0.0 if isotropic else work[_FY, n])
        pull = math.sqrt(hx * hx + hy * hy + LEAST_H_SQUARED)
        across, along_per_T, inverse = responses(table, pull, T)
        along = along_per_T * T
        ux = across * hx
        uy = across * hy
        cos = hx / pull
        sin = hy / pull
        if isotropic:  # only the parts along the field are left, and they are turned back to it
            saturation = across - along
            along = across - saturation * cos * cos
            across = across - saturation * sin * sin if strength * inverse < WEAK_FIELD else ux / strength
            ux = across * work[_FX, n]
            uy = across * work[_FY, n]
            cos = work[_FX, n] / strength
            sin = work[_FY, n] / strength
            pull = hx

        weight = agents[2, start + n]
        work[_UX, n] = weight * ux
        work[_UY, n] = weight * uy
        work[_DIRECT, n] = weight * (across + along) / 2
        work[_MIRRORED_X, n] = weight * (across - along) / 2 * (cos * cos - sin * sin)
        work[_MIRRORED_Y, n] = weight * (across - along) * cos * sin
        work[_BY_T_X, n] = -weight * along_per_T * pull * cos
        work[_BY_T_Y, n] = -weight * along_per_T * pull * sin
        closeness = larger(closeness, (strength * inverse) ** 2)
    return closeness


@vectorised
def _hear(listening: ndarray, heard: complex, start: int, count: int, work: ndarray) -> None:
    for n in range(count):
        work[_FX, n] += listening[start + n] * heard.real
        work[_FY, n] += listening[start + n] * heard.imag


@vectorised
def _mean(speaking: ndarray, start: int, count: int, work: ndarray, row: int) -> complex:
    """Of the number whose two parts are in this row of `work` and the next."""
    x = y = 0.0
    for n in range(count):
        x += speaking[start + n] * work[row, n]
        y += speaking[start + n] * work[row + 1, n]
    return complex(x, y)


@vectorised
def _passed_on(
    speaking: ndarray, listening: ndarray, start: int, count: int, work: ndarray
) -> tuple[float, complex]:
    """The two responses of one channel's mean to what is heard on another."""
    direct = x = y = 0.0
    for n in range(count):
        both = speaking[start + n] * listening[start + n]
        direct += both * work[_DIRECT, n]
        x += both * work[_MIRRORED_X, n]
        y += both * work[_MIRRORED_Y, n]
    return direct, complex(x, y)


@cached
def respond(
    tables: ndarray,
    listening: ndarray,
    speaking: ndarray,
    is_used: ndarray,
    isotropic: bool,
    response_table: ndarray,
    work: ndarray,
    heard: ndarray,
    T: ndarray,
    means: ndarray,
    by_T: ndarray,
    direct: ndarray,
    mirrored: ndarray,
    closeness: ndarray,
) -> None:
    """Add to the last five arrays, which begin as 0, for each row of `heard` `[P, channel]` and each `T`.

    `tables` is `[P, 3, n]`, or `[1, 3, n]` for all: the two parts of each anchor, and its weight. `is_used`
    `[tile, channel]` says where a channel has anyone on it, since a block's has only its own group.
    """
    n_channels, n_agents = listening.shape
    for p in range(len(heard)):
        agents = tables[min(p, len(tables) - 1)]
        for tile in range(len(is_used)):
            # numba vectorises a loop only if its index cannot be negative.
            start = np.uint64(tile * TILE)
            count = np.uint64(min(TILE, n_agents - tile * TILE))
            for n in range(count):
                work[_FX, n] = 0.0
                work[_FY, n] = 0.0
            for q in range(n_channels):
                if is_used[tile, q]:
                    _hear(listening[q], heard[p, q], start, count, work)
            if T[p] > 0:
                squared = _respond_noisily(agents, response_table, T[p], isotropic, start, count, work)
            elif isotropic:
                squared = _respond_isotropically(agents, start, count, work)
            else:
                squared = _respond(agents, start, count, work)
            closeness[p] = max(closeness[p], math.sqrt(squared))

            for q in range(n_channels):
                if not is_used[tile, q]:
                    continue
                means[p, q] += _mean(speaking[q], start, count, work, _UX)
                if T[p] > 0:
                    by_T[p, q] += _mean(speaking[q], start, count, work, _BY_T_X)
                for k in range(n_channels):
                    if is_used[tile, k]:
                        straight, reflected = _passed_on(speaking[q], listening[k], start, count, work)
                        direct[p, q, k] += straight
                        mirrored[p, q, k] += reflected
