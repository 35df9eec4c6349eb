"""Runs over a part of a command's grid, for what no equilibrium can show."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from xarray import Dataset

import sctorch as sc
from sctorch.cli.grid import Grid
from sctorch.cli.setup import Setup
from sctorch.errors import RunWarning, quiet
from sctorch.models.trial_states import state_at

CYCLE = ("r_min", "r_max", "r_average", "period")  # what a sweep says of one

Starts = Callable[[sc.Model], list[torch.Tensor]]  # states that broadcast over the model's batch


def unmoved(model: sc.Model) -> list[torch.Tensor]:
    return [state_at(model)]


def endings(setup: Setup, values: dict[str, Any], starts: Starts) -> Dataset:
    """Run from each start until it is at rest, or on a cycle, or out of time.

    Args:
        setup: The command.
        values: A list, or one value, for each axis of its grid.
        starts: Gives the first states, which are then kicked.

    Returns:
        `z`, `status` and each of `CYCLE`, over `start` and the keys that have lists.
    """
    lists = {key: values[key] for key in setup.grid | values if isinstance(values[key], list)}
    grid = Grid(lists, tuple(key for key in lists if key in setup.unbatched or key not in setup.grid))
    parts = []
    for batch in grid.batches():
        part = setup.at(values | batch)
        model = part.model
        shape = (*map(len, part.grid.values()), *model.state_shape)
        initial = torch.stack([state.to(model.population.phi).expand(shape) for state in starts(model)])
        solver = part.settings.stepping(initial=initial, seed=part.solver(model)["seed"])
        with quiet(RunWarning):
            steady = sc.sweep(model, t_end=setup.settings.t_end, **solver)
        dims = ("start", *part.grid)
        found = {name: (dims, getattr(steady, name).cpu().numpy()) for name in ("z", *CYCLE)}
        parts.append(Dataset(found | {"status": (dims, steady.status)}, part.grid))
    return grid.joined(parts).transpose("start", ...)


def widest_cycle(ended: Dataset) -> Dataset:
    """Each of `CYCLE` without the axis of starts. It is NaN where no start led to a cycle."""
    on_cycle = ended["status"] == "oscillating"
    width = (ended["r_max"] - ended["r_min"]).where(on_cycle, -np.inf)
    return ended[list(CYCLE)].where(on_cycle).isel(start=width.argmax("start"))
