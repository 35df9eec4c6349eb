"""Turn a noisy problem into the arrays that the kernel takes, and what it leaves there into a run."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from sctorch.core.philox import WORDS
from sctorch.core.progress import Progress
from sctorch.models.timetable import temperature_knots
from sctorch.solvers.engines.fused.batch import Batch
from sctorch.solvers.engines.fused.launch import batch_of, run_of, stepping_of
from sctorch.solvers.engines.fused.layout import Layout, for_each_member, joined, lay_out
from sctorch.solvers.engines.fused.loop import Stepping
from sctorch.solvers.engines.fused.member import Workspace
from sctorch.solvers.engines.fused.noisy.loop import run_packs
from sctorch.solvers.engines.fused.noisy.pack import N_ROWS, Bath, Scratch
from sctorch.solvers.engines.fused.noisy.passes import STRIP
from sctorch.solvers.engines.fused.team import Team
from sctorch.solvers.engines.fused.threads import Job, Task, padded_zeros, run_on_threads
from sctorch.solvers.engines.fused.vectors import N_LANES
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.status import Status

# To begin a pass and to finish it costs as much as several vectors. But a member that has no company pays for
# all the lanes.
_MOST_VECTORS_IN_A_PACK = 16
_MOST_BLOCKS_IN_A_PACK = 16  # each entry of the matrix takes a whole vector
_STAGES = {"euler": 5, "mobius": 10}  # the cost of a step, in steps of Euler's without noise


def integrate(problem: Problem, state: Tensor, progress: Progress) -> Run:
    """Run `problem` from `state`, which is overwritten."""
    pack_size = _pack_size(problem)
    layout = lay_out(problem, np.dtype(np.float64), tiles_in_multiples_of=N_LANES // pack_size)
    batch = batch_of(problem, state.double(), layout)
    stepping = stepping_of(problem)
    bath = _bath(problem, layout, pack_size)
    start = state.clone() if problem.keep_states and problem.times[0] == 0 else None

    tiling = replace(layout.tiling, bounds=layout.tiling.bounds * np.uint64(pack_size))
    job = Job(
        kernel="the fused engine for noise",
        task=partial(_task, batch, stepping, bath),
        n_parts=math.ceil(len(batch.state) / pack_size),
        n_stages=_STAGES[problem.solver.method],
        n_work_rows=N_ROWS,
        row_length=max(bath.places.size, bath.n_draws * WORDS * N_LANES),
        posts_of_a_tile=2 * N_LANES,
    )
    run_on_threads(job, batch, stepping, replace(layout, tiling=tiling), progress)

    state.copy_(torch.from_numpy(batch.state).view(state.shape))
    is_finite = np.isfinite(batch.sums[-1]).all((1, 2))
    batch.status[:] = np.where(is_finite, Status.UNSETTLED, Status.DIVERGED)
    run = run_of(problem, batch, state)
    if run.states is not None and start is not None:
        run.states[0] = start  # exactly, which the way through turns and phasors is not
    return run


def _pack_size(problem: Problem) -> int:
    """How many members run side by side. It must depend on nothing that their company can change."""
    blocks = problem.closed_form
    assert blocks is not None  # or else the engine had an obstacle
    has_blocks_only = len(blocks.terms) == 1 and blocks.terms[0].field.only_blocks is not None
    if blocks.schedules or not has_blocks_only or blocks.n_blocks > _MOST_BLOCKS_IN_A_PACK:
        return 1
    size = N_LANES
    while size > 1 and size * len(problem.model.population) > _MOST_VECTORS_IN_A_PACK * N_LANES:
        size //= 2
    return size


def _bath(problem: Problem, layout: Layout, pack_size: int) -> Bath:
    noise = problem.noise
    knots = temperature_knots(problem.model)
    assert noise is not None and knots is not None  # or else the engine had an obstacle
    seats_in_a_vector = N_LANES // pack_size
    n_quartets = math.ceil(len(problem.model.population) / WORDS)

    # A draw has a vector for each word, and each of a member's lanes draws for one quartet of agents.
    quartet, word = np.divmod(layout.tiling.order.astype(np.uint32), WORDS)
    draw, own_lane = np.divmod(quartet, seats_in_a_vector)
    places = (draw * WORDS + word) * N_LANES + own_lane * pack_size
    return Bath(
        seeds=for_each_member(noise.seeds, problem.batch_shape).view(np.int64),
        stream=int(noise.stream),
        first_step=int(noise.first_step),
        times=joined([knots.times], problem.batch_shape),
        temperatures=joined([knots.values], problem.batch_shape),
        pack_size=pack_size,
        n_draws=math.ceil(n_quartets / seats_in_a_vector),
        places=(places[:, None] + np.arange(pack_size, dtype=np.uint32)).reshape(1, -1),
    )


def _task(batch: Batch, stepping: Stepping, bath: Bath, team: Team, workspace: Workspace) -> Task:
    n_entries = workspace.matrix.size if bath.pack_size > 1 else 0
    scratch = Scratch(
        counters=padded_zeros(2, N_LANES).view(np.int64),
        spread=padded_zeros(1, N_LANES),
        matrix=padded_zeros(1, n_entries * N_LANES),
        sums=padded_zeros(2, workspace.sums.size * N_LANES),
        room=padded_zeros(1, 2 * STRIP * N_LANES),
        next_break=padded_zeros(1),
    )
    return partial(run_packs, batch, stepping, bath, team, workspace, scratch)
