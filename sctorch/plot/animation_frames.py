"""What an animation shows of a run: a few agents and a histogram of all, at each of about a hundred times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch

from sctorch.core.arguments import to_numpy
from sctorch.core.topics import as_vectors
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.plot.layouts import MOST_NODES
from sctorch.plot.projection import Plane

if TYPE_CHECKING:
    from xarray import Dataset

    from sctorch.solvers.result import Result

MOST_FRAMES = 101
SECTORS = 48  # so that multiples of π/4 and π/6 are the middles of sectors

_PAST_THE_EDGE = 1e-6  # of a sector, so that rounding does not split a cluster that lies on an edge
_OFF_THE_CIRCLE = 0.01  # a smaller gap cannot be seen, and may be the error of a long step
_SAME_MEAN = 1e-3  # far above the rounding of float32
_ANOTHER_MODEL = "This result is not of this model. Give the model that was simulated."


@dataclass(frozen=True)
class Frames:
    """One member of a run, in the plane.

    Attributes:
        data: Its order parameters, at every recorded time.
        records: The place of each frame among those times, `[frame]`.
        plane: In which opinions are seen.
        agents: Those that are drawn as dots, `[n]`.
        weight: The share of the population for which each dot stands, `[n]`.
        opinions: Theirs, `[frame, n, 2]`.
        node_opinions: Those of the nodes that were asked for, `[frame, node, 2]`.
        mean: Everyone's, `[frame, 2]`.
        shares: Of everyone in each sector, `[frame, SECTORS]`. None unless all lie on the unit circle.
    """

    data: Dataset
    records: np.ndarray
    plane: Plane
    agents: np.ndarray
    weight: np.ndarray
    opinions: np.ndarray
    node_opinions: np.ndarray
    mean: np.ndarray
    shares: np.ndarray | None

    @classmethod
    def of(cls, result: Result, model: Model, member: tuple[int, ...], nodes: np.ndarray) -> Frames:
        """It reads one recorded state at a time, so it takes little memory beside the result's own."""
        population = model.population
        n_records = len(result.t)
        records = np.linspace(0, n_records - 1, min(n_records, MOST_FRAMES)).round().astype(int)
        data = result.to_xarray()
        data = data.isel(dict(zip(data["status"].dims, member, strict=True)))
        means = to_numpy(result.mean.movedim(0, -2)[member])

        first = _opinions(result, model, 0)
        try:
            weight = np.broadcast_to(to_numpy(population.weight), first.shape[:-1])[member].astype(float)
        except ValueError:
            raise InputError(_ANOTHER_MODEL) from None
        if abs(weight @ first[member] - means[0]).max() > _SAME_MEAN:
            raise InputError(_ANOTHER_MODEL)
        plane = Plane.of_run(population, data.isel(time=-1))
        agents, dot_weight = _thinned(weight)

        opinions = []
        node_opinions = []
        shares = []
        on_circle = population.topics == 2
        for record in records:
            everyone = _opinions(result, model, record)[member]
            opinions.append(everyone[agents] @ plane.basis.T)
            node_opinions.append(everyone[nodes] @ plane.basis.T)
            on_circle = on_circle and not (abs(np.hypot(*everyone.T) - 1) > _OFF_THE_CIRCLE).any()
            if on_circle:
                shares.append(_shares(everyone, weight))
        return cls(
            data=data,
            records=records,
            plane=plane,
            agents=agents,
            weight=dot_weight,
            opinions=np.stack(opinions),
            node_opinions=np.stack(node_opinions),
            mean=means[records] @ plane.basis.T,
            shares=np.stack(shares) if on_circle else None,
        )


@torch.no_grad()
def _opinions(result: Result, model: Model, record: int) -> np.ndarray:
    """`[*batch, N, D]`."""
    assert result.states is not None
    state = result.states[record]
    if state.ndim != result.status.ndim + len(model.state_shape):
        raise InputError(_ANOTHER_MODEL)
    opinions = as_vectors(model.phasors(state))
    if opinions.shape != (*result.status.shape, len(model.population), result.mean.shape[-1]):
        raise InputError(_ANOTHER_MODEL)
    return to_numpy(opinions)


def _thinned(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Agents and their shares. Of many, they are drawn by weight, so that the dots are a fair sample."""
    if len(weight) <= MOST_NODES:
        agents = np.flatnonzero(weight)
        return agents, weight[agents]
    may_repeat = bool(np.ptp(weight) > 0)  # a heavy agent must be able to count more than once
    drawn = np.random.default_rng(0).choice(len(weight), MOST_NODES, may_repeat, weight / weight.sum())
    agents, counts = np.unique(drawn, return_counts=True)
    return agents, counts / MOST_NODES


def _shares(opinions: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """`[SECTORS]`, of which the first is centred on 0. Agents that have diverged are left out."""
    theta = np.arctan2(opinions[:, 1], opinions[:, 0])
    known = np.isfinite(theta)
    sector = np.floor(theta[known] / (2 * np.pi) * SECTORS + 0.5 + _PAST_THE_EDGE).astype(int)
    return np.bincount(sector % SECTORS, weight[known], SECTORS)
