"""Share a batch among as many threads as torch uses, give each its memory, and wait for them.

Either each thread runs whole members, or all of them form one team, which shares each member's agents.
"""

import math
import threading
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from sctorch.core.progress import Progress, off_the_clock
from sctorch.solvers.engines.fused import passes
from sctorch.solvers.engines.fused.batch import Batch
from sctorch.solvers.engines.fused.cache import announcing
from sctorch.solvers.engines.fused.clock import LINE_SIZE
from sctorch.solvers.engines.fused.control import FIRST_STEP_SHORTER_BY
from sctorch.solvers.engines.fused.layout import Layout
from sctorch.solvers.engines.fused.loop import Stepping, Workspace, run_members
from sctorch.solvers.engines.fused.member import N_SPARE_ROWS, SLOPES
from sctorch.solvers.engines.fused.team import ARRIVALS, CACHE_LINE, STOP, Team
from sctorch.solvers.engines.fused.tiling import Tiling

_BRIEF = 3e6  # agent-steps, which take too little time to need threads or a progress bar
_COST_OF_A_TILE = 20  # in agents: what it takes to begin a pass, and to finish it
_TEAM_FROM = 8192  # agents; threads that share fewer spend their time meeting
_SECONDS_BETWEEN_REPORTS = 0.1

_ALIGNMENT = 64  # bytes: the widest vector, and a line of the processor's first cache
_ROW_MULTIPLE = 16  # numbers, which fill whole lines in either precision
_PAGE = 512  # numbers in float64
_STAGGER = 80  # numbers: how much further into its page each row starts than the one before

_compiled_precisions: set[np.dtype] = set()

_Task = Callable[[], object]  # all that one thread does


def run_on_threads(batch: Batch, stepping: Stepping, layout: Layout, progress: Progress) -> None:
    """Fill in the results of `batch`."""
    is_brief = _agent_steps(batch, stepping, layout) < _BRIEF
    n_threads = 1 if is_brief else torch.get_num_threads()
    n_teams, team_size = _form_teams(batch, layout.tiling, n_threads)
    counters = np.zeros(ARRIVALS + CACHE_LINE * n_teams * team_size, np.int64)
    tasks: list[_Task] = []
    for _ in range(n_teams):
        tasks += _tasks_of_a_team(batch, stepping, layout, team_size, counters)

    if batch.state.dtype not in _compiled_precisions:
        _compile(tasks[0], counters)
        _compiled_precisions.add(batch.state.dtype)
    if is_brief:
        tasks[0]()
    else:
        _run_and_watch(tasks, counters, batch.done, progress)


def _agent_steps(batch: Batch, stepping: Stepping, layout: Layout) -> float:
    """A rough measure of the work. An edge, or an agent's channel, costs about as much as an agent."""
    n_members, n_agents, _ = batch.state.shape
    step = stepping.step or batch.longest_step.min() / FIRST_STEP_SHORTER_BY
    n_breaks = batch.schedules.times.shape[1] + batch.schedules.shared_breaks.size
    n_steps = stepping.times[-1] / step + len(stepping.times) + n_breaks
    n_ties = len(layout.ties.source) + layout.ties.factors.size // 2
    cost_of_a_stage = n_agents + n_ties + _COST_OF_A_TILE * layout.tiling.n_tiles
    return n_members * cost_of_a_stage * n_steps * len(stepping.tableau)


def _form_teams(batch: Batch, tiling: Tiling, n_threads: int) -> tuple[int, int]:
    """The number of teams, and of threads in each."""
    n_members, n_agents, _ = batch.state.shape
    has_agents_for_all = n_agents >= _TEAM_FROM * n_threads
    would_leave_some_idle = n_members < n_threads
    if has_agents_for_all or (would_leave_some_idle and n_agents >= _TEAM_FROM):
        least_share = _TEAM_FROM // 2  # of the agents, as in the smallest team of two
        return 1, min(n_threads, tiling.n_tiles, n_agents // least_share)
    return min(n_threads, n_members), 1


def _tasks_of_a_team(
    batch: Batch, stepping: Stepping, layout: Layout, size: int, counters: np.ndarray
) -> list[_Task]:
    _, n_agents, width = batch.state.shape
    dtype = batch.state.dtype
    tiling = layout.tiling
    n_blocks = layout.matrix_shape[-1]
    last_agent_row = passes.ANCHOR_Y if layout.pull_changes else passes.WEIGHT
    n_agent_rows = last_agent_row + 1
    n_slopes = len(stepping.tableau) + 1
    n_work_rows = (SLOPES + n_slopes) * width + N_SPARE_ROWS

    # The threads of the team share these.
    n_pairs = n_agents if len(layout.ties.offsets) else 0
    ties = layout.ties._replace(pairs=np.empty((n_pairs, 2), dtype))
    rows = _aligned_rows(n_agent_rows + n_work_rows, n_agents, dtype)
    posts = _padded_zeros(2, max(2, len(ties.factors)) * tiling.n_tiles)

    tasks: list[_Task] = []
    for rank in range(size):
        team = Team(
            rank=rank,
            size=size,
            first_tile=tiling.n_tiles * rank // size,
            end_tile=tiling.n_tiles * (rank + 1) // size,
            bounds=tiling.bounds,
            blocks=tiling.blocks,
            posts=posts,
            counters=counters,
        )
        coefficients = _padded_zeros(1, batch.terms.shape[-1])
        workspace = Workspace(
            agents=rows[:n_agent_rows],
            work=rows[n_agent_rows:],
            ties=ties,
            lines=_padded_zeros(*batch.schedules.spans.shape[:2], LINE_SIZE),
            coefficients=coefficients,
            matrix=coefficients[0, -math.prod(layout.matrix_shape) :].reshape(layout.matrix_shape),
            channels=_padded_zeros(1, len(ties.factors)),
            sums=_padded_zeros(n_blocks, 2),
            previewed_sums=_padded_zeros(n_blocks, 2),
            squared_turns=_padded_zeros(tiling.n_tiles),
        )
        tasks.append(partial(run_members, batch, stepping, team, workspace))
    return tasks


def _aligned_rows(n_rows: int, length: int, dtype: np.dtype) -> np.ndarray:
    """Rows that start on cache lines, but not on the same line of each page, where they would collide."""
    length += -length % _ROW_MULTIPLE
    if length > _PAGE:
        length += (_STAGGER - length) % _PAGE
    memory = np.empty(n_rows * length + _ROW_MULTIPLE, dtype)
    bytes_to_skip = -memory.ctypes.data % _ALIGNMENT
    first = bytes_to_skip // memory.itemsize
    return memory[first : first + n_rows * length].reshape(n_rows, length)


def _padded_zeros(*shape: int) -> np.ndarray:
    """A small array that shares no cache line with another thread's."""
    memory = np.zeros(math.prod(shape) + 2 * CACHE_LINE)
    return memory[CACHE_LINE:-CACHE_LINE].reshape(shape)


def _compile(task: _Task, counters: np.ndarray) -> None:
    """Compile or load the kernels in this thread, where Ctrl-C can reach, by a task that stops at once."""
    counters[STOP] = 1
    with off_the_clock(), announcing("Compiling the fused engine for this precision. This happens once."):
        task()
    counters[STOP] = 0


def _run_and_watch(tasks: list[_Task], counters: np.ndarray, done: np.ndarray, progress: Progress) -> None:
    """Give each task a thread. This one stays in Python, to report progress and to notice Ctrl-C."""
    workers = [threading.Thread(target=task, name="sctorch") for task in tasks]
    try:
        for worker in workers:
            worker.start()
        for worker in workers:
            while worker.is_alive():
                worker.join(_SECONDS_BETWEEN_REPORTS)
                progress(done.mean())
    finally:
        counters[STOP] = 1
        for worker in workers:
            if worker.is_alive():
                worker.join()  # a kernel that outlives the interpreter aborts it
