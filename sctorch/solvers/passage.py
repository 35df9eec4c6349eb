"""When each member's r first reaches a value. No records are kept, and a member stops once it has."""

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_array
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.progress import Progress, progress, share_of
from sctorch.core.topics import norm
from sctorch.models import Model
from sctorch.models.contract import check_contract
from sctorch.models.timing import Timing
from sctorch.solvers.dispatch import plan
from sctorch.solvers.noise import checked_solver
from sctorch.solvers.pieces import STEPS_TO_A_SAMPLE, go_on, pieces_of, slabs_of, step_of, steps_in
from sctorch.solvers.problem import Problem
from sctorch.solvers.result import first_crossing
from sctorch.solvers.start import Kicks, checked_start, first_state
from sctorch.solvers.status import Status


@explaining_exhaustion
@torch.no_grad()
def passage_times(
    model: Model,
    r: float,
    t_end: float,
    *,
    initial: Numeric | None = None,
    method: str = "auto",
    step: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    kick: float = 0,
    seed: Numeric = 0,
    engine: str = "auto",
) -> np.ndarray:
    """`[*batch]`: what `simulate(…).time_to(r)` would give, with a record every few steps.

    The members must all have noise, or none.
    """
    start, batch_shape = checked_start(model, initial)
    kicks = Kicks(model, kick, seed)
    batch_shape = kicks.batch_with(batch_shape)
    model = check_contract(model).frozen()
    timing = Timing.of(model)
    timing.require_constant("time_to")
    solver = checked_solver(model, method, step, rtol, atol)
    assert solver.without_noise is None
    problem = plan(
        model, batch_shape, np.array([t_end]), solver, engine, timing, seeds=kicks.seeds, start=start
    )
    state = kicks(first_state(model, start, batch_shape))

    slabs = slabs_of(problem)
    times = []
    with progress("time_to") as report:
        for number, index in enumerate(slabs):
            share = share_of(report, number / len(slabs), (number + 1) / len(slabs))
            times.append(_in_pieces(problem.part(index), problem.part_of(state, index), r, share))
    found = np.concatenate(times).reshape(batch_shape)
    return np.where(found > t_end, np.inf, found)  # the last sample may come a little after t_end


def _in_pieces(problem: Problem, state: Tensor, r: float, report: Progress) -> np.ndarray:
    end = steps_in(problem, problem.times[-1]) + STEPS_TO_A_SAMPLE
    times = np.full(len(state), np.inf)
    going = np.arange(len(state))
    gap = norm(problem.model.group_sums(state).sum(-2)) - r
    n_done = 0
    for piece in pieces_of(range(STEPS_TO_A_SAMPLE, end, STEPS_TO_A_SAMPLE)):
        run = go_on(
            problem.part(going), state, n_done, piece, share_of(report, n_done / end, piece[-1] / end)
        )
        gaps = torch.cat([gap[None], norm(run.sums.sum(-2)) - r]).double()
        recorded = gaps.new_tensor([n_done, *piece]) * step_of(problem)
        times[going] = as_array(first_crossing(recorded, gaps)[0])

        goes_on = np.isinf(times[going]) & (run.status != Status.SETTLED)
        if not goes_on.any():
            break
        rows = torch.as_tensor(goes_on, device=state.device)
        going = going[goes_on]
        state = run.state[rows]
        gap = gaps[-1, rows]
        n_done = piece[-1]
    return times
