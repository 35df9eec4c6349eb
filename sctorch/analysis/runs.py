"""Runs over a part of a command's grid, for what no equilibrium can show."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from xarray import Dataset

import sctorch as sc
from sctorch.cli.grid import Grid
from sctorch.cli.setup import Setup
from sctorch.core.members import Picking
from sctorch.core.variables import variables_of
from sctorch.errors import RunWarning, quiet
from sctorch.models.contract import check_contract
from sctorch.models.trial_states import state_at
from sctorch.steady.order import as_mean

CYCLE = ("r_min", "r_max", "r_average", "period")  # what a sweep says of one
TURNING = "turning"  # the status of a consensus whose r has settled, and whose direction still creeps

# A strong consensus takes far longer than anything else to find its direction, so most runs stop early.
_FIRST_STAGE = 0.1  # of t_end
_LEAST_R = 0.1  # below which a still r may be a slow passage near z = 0
_STILL_R = 2e-3  # its range over the last quarter of a run
_NUDGE = 1e-3  # in time, to see how fast z turns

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
        `status`, which may be `TURNING`, each of `CYCLE`, and on two topics `z`. They are over `start` and
        the keys that have lists.
    """
    lists = {key: values[key] for key in setup.grid | values if isinstance(values[key], list)}
    grid = Grid(lists, tuple(key for key in lists if key in setup.unbatched or key not in setup.grid))
    parts = []
    for batch in grid.batches():
        part = setup.at(values | batch)
        model = part.model
        shape = (*map(len, part.grid.values()), *model.state_shape)
        initial = torch.stack([state.to(model.population.rho).expand(shape) for state in starts(model)])
        solver = part.settings.stepping(initial=initial, seed=part.solver(model)["seed"])
        with quiet(RunWarning):
            found = _in_two_stages(model, setup.settings.t_end, solver)
        dims = ("start", *part.grid)
        parts.append(Dataset({name: (dims, column) for name, column in found.items()}, part.grid))
    return grid.joined(parts).transpose("start", ...)


def _in_two_stages(model: sc.Model, t_end: float, solver: dict[str, Any]) -> dict[str, np.ndarray]:
    """Only those that are undecided after the first go on."""
    if check_contract(model) is not model:  # its members cannot be parted
        return _columns(model, sc.sweep(model, t_end=t_end, **solver), t_end)
    first = sc.sweep(model, t_end=_FIRST_STAGE * t_end, **solver)
    found = _columns(model, first, t_end)
    index = np.flatnonzero(np.isin(found["status"], ["unsettled", "unstable"]))
    if len(index):
        pick = Picking(torch.Size(first.status.shape), index)
        rest = model.select_members(pick)
        onward: dict[str, Any] = solver | {"initial": pick(first.state, len(model.state_shape)), "seed": 0}
        second = sc.sweep(rest, t_end=(1 - _FIRST_STAGE) * t_end, **onward)
        for name, column in _columns(rest, second, t_end).items():
            found[name].flat[index] = column
    return found


@torch.no_grad()
def _columns(model: sc.Model, steady: Any, t_end: float) -> dict[str, np.ndarray]:
    """A consensus that turns so slowly that it could not get halfway round by `t_end` is no cycle."""
    names = ("z", *CYCLE) if model.population.topics == 2 else CYCLE
    found = {name: getattr(steady, name).cpu().numpy().copy() for name in names}
    state = steady.state
    ahead = state + _NUDGE * model(state.new_zeros(()), state)
    turn = _direction(model, ahead) - _direction(model, state)
    speed = turn.norm(dim=-1).cpu().numpy() / _NUDGE
    is_still = (found["r_min"] > _LEAST_R) & (found["r_max"] - found["r_min"] < _STILL_R)
    is_turning = (steady.status == "unsettled") & is_still & (speed * t_end < math.pi)
    is_turning &= not variables_of(model)  # r also looks still while a slow variable has far to go
    return found | {"status": np.where(is_turning, TURNING, steady.status).astype(object)}


def _direction(model: sc.Model, state: torch.Tensor) -> torch.Tensor:
    """That of the mean opinion, as a unit vector."""
    return torch.nn.functional.normalize(as_mean(model.order_parameter(state)), dim=-1)


def widest_cycle(ended: Dataset) -> Dataset:
    """Each of `CYCLE` without the axis of starts. It is NaN where no start led to a cycle."""
    on_cycle = ended["status"] == "oscillating"
    width = (ended["r_max"] - ended["r_min"]).where(on_cycle, -np.inf)
    return ended[list(CYCLE)].where(on_cycle).isel(start=width.argmax("start"))
