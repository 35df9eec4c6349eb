"""Run each class of agents who share their ties as one agent, so that their number costs next to nothing."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sctorch.core.progress import Progress
from sctorch.coupling.tie_classes import shared_classes
from sctorch.errors import UnstableWarning, advice, warn
from sctorch.models import Model
from sctorch.models.coevolving import as_coevolving
from sctorch.models.contract import has_users_code
from sctorch.models.packing import unpack
from sctorch.population.agents import is_trainable
from sctorch.population.partition import Partition, with_partition
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.resting import examine, members_at_once
from sctorch.solvers.status import Status

Solve = Callable[[Problem, Tensor, Progress], Run]

_HALVED_AT_ONCE = 500  # classes, so that a look at their halves takes little more memory than the run
_ROUNDING = 100  # times eps: of the agents of one class, and of an eigenvalue that is 0


def can_be_lumped(problem: Problem) -> bool:
    """A user's code may count the agents, and a gradient may be wanted for each."""
    model = problem.model
    if shared_classes(model) is None or has_users_code(model) or model.has_modes() or problem.record:
        return False
    return not (problem.grad and is_trainable(model.population))


def parts_a_class(model: Model, state: Tensor) -> bool:
    """Whether agents who share their ties differ in `state`, as they may where the ties ignore them."""
    return _turns_from_first(model, _lumps_of(model), state) is None


def solve_lumped(solve: Solve, problem: Problem, state: Tensor, progress: Progress) -> Run | None:
    """The run of a problem that `can_be_lumped`. None if the agents of some class differ in `state`."""
    model = problem.model
    classes = model.population.partition
    lumps = _lumps_of(model)
    turns = _turns_from_first(model, lumps, state)
    if turns is None or state.requires_grad:
        return None

    start = _of_agents(model, state, classes.first)
    lumped = replace(problem, model=lumps, on_circle=None)
    run = solve(lumped, start, progress)
    _examine_halves(lumped, run, crowds=np.flatnonzero(np.bincount(classes.label) > 1))
    run.state = _of_agents(lumps, run.state, classes.label) + turns
    if run.states is not None:
        run.states = _of_agents(lumps, run.states, classes.label) + turns
    return run


def _lumps_of(model: Model) -> Model:
    classes = model.population.partition
    return _with_agents(model, classes.first, classes.totals(model.population.weight))


def _turns_from_first(model: Model, lumps: Model, state: Tensor) -> Tensor | None:
    """The whole turns from the first of its class to each agent. None if there is any other gap."""
    classes = model.population.partition
    gaps = state - _of_agents(lumps, _of_agents(model, state, classes.first), classes.label)
    turns = math.tau * (gaps / math.tau).round()
    rounding = _ROUNDING * torch.finfo(state.dtype).eps * (1 + state.abs())
    return None if ((gaps - turns).abs() > rounding).any() else turns


def _with_agents(model: Model, index: np.ndarray, weight: Tensor) -> Model:
    """The model of the agents `index`, each a class of its own, with these weights."""
    whole = model.population
    few = whole.chosen(index, np.arange(len(index)))
    few = few.with_numbers(whole.rho[..., index], whole.headings(index), weight)
    return model.with_population(with_partition(few, Partition.of_each(len(index))))


def _of_agents(model: Model, state: Tensor, index: np.ndarray, picks_ties: bool = False) -> Tensor:
    """The state of the agents `index`, with their anchors.

    The ties lie between the same classes as before, unless it `picks_ties` too.
    """
    agents = torch.as_tensor(index, device=state.device)
    held, opinions = unpack(model, state)
    values = dict(held.values)
    for name, value in held.values.items():
        if not name.startswith("coupling."):
            values[name] = value.index_select(-len(held.shapes[name]), agents)
        elif picks_ties:
            values[name] = value.index_select(-1, agents).index_select(-2, agents)
    return held.pack(opinions.index_select(-len(held.model.state_shape), agents), values)


@torch.no_grad()
def _examine_halves(lumped: Problem, run: Run, crowds: np.ndarray) -> None:
    """A class may rest as a whole where its agents would part. Two halves with their own ties show that."""
    settled = np.flatnonzero(run.status == Status.SETTLED)
    model = lumped.model
    if not len(settled) or _holds_classes_together(model):
        return
    for halved in np.array_split(crowds, math.ceil(len(crowds) / _HALVED_AT_ONCE)):
        index = np.concatenate([np.arange(len(model.population)), halved])
        weight = model.population.weight[..., index]
        weight = weight / weight.new_tensor(np.bincount(index)[index])
        halves = replace(lumped, model=_with_agents(model, index, weight))
        states = _of_agents(model, run.state.detach(), index, picks_ties=True)
        for members in np.array_split(settled, math.ceil(len(settled) / members_at_once(halves.model))):
            found = examine(halves.part(members), halves.part_of(states, members))
            run.status.flat[members[found == Status.UNSTABLE]] = Status.UNSTABLE
    if (run.status.flat[settled] == Status.UNSTABLE).any():
        fix = advice(python="give AdaptiveCoupling each_agent=True", command="let the convictions vary")
        warn(
            "Some runs rest only because identical agents move as one. A nudge would part them, so they are "
            f"unstable. To follow that, {fix}.",
            UnstableWarning,
        )


def _holds_classes_together(model: Model) -> bool:
    """Under positive semidefinite blocks that attract, a class gives way as a whole before it parts."""
    known = as_coevolving(model)
    blocks = None if known is None else known.field.only_real_blocks
    if blocks is None or (blocks < 0).any() or not torch.equal(blocks, blocks.mT):
        return False
    modes = torch.linalg.eigvalsh(blocks)
    return bool((modes[..., 0] >= -_ROUNDING * torch.finfo(blocks.dtype).eps * modes[..., -1]).all())
