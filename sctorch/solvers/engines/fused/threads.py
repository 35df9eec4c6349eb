"""Share a batch among as many threads as torch uses, give each its memory, and wait for them.

Either each thread runs whole members, or all of them form one team, which shares each member's agents.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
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
from sctorch.solvers.engines.fused.loop import Stepping
from sctorch.solvers.engines.fused.member import Workspace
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

_compiled: set[tuple[str, np.dtype]] = set()

Task = Callable[[], object]  # all that one thread does


@dataclass(frozen=True)
class Job:
    """What a kernel needs of the threads."""

    kernel: str  # as it is named while it compiles
    task: Callable[[Team, Workspace], Task]
    n_parts: int  # of the batch, which a team takes one at a time
    n_stages: int  # in a step, or as many as would cost the same
    n_work_rows: int
    row_length: int
    posts_of_a_tile: int  # numbers


@dataclass(frozen=True)
class Teamwork:
    """The same, for a kernel that lays out its own memory."""

    kernel: str
    dtype: np.dtype  # it is compiled once for each
    tasks_of: Callable[[list[Team]], list[Task]]  # for the threads of one team
    n_parts: int
    cost: float  # of the whole batch, in `agent_steps`
    tiling: Tiling
    posts_of_a_tile: int


def run_on_threads(job: Job, batch: Batch, stepping: Stepping, layout: Layout, progress: Progress) -> None:
    """Fill in the results of `batch`."""
    work = Teamwork(
        kernel=job.kernel,
        dtype=batch.state.dtype,
        tasks_of=partial(_tasks_of_a_team, job, batch, layout),
        n_parts=job.n_parts,
        cost=job.n_stages * agent_steps(batch.longest_step, stepping, layout),
        tiling=layout.tiling,
        posts_of_a_tile=max(job.posts_of_a_tile, len(layout.ties.factors)),
    )
    run_in_teams(work, batch.done, progress)


def run_in_teams(work: Teamwork, done: np.ndarray, progress: Progress) -> None:
    """The kernel keeps in `done` how far each member has come."""
    is_brief = work.cost < _BRIEF
    n_threads = 1 if is_brief else torch.get_num_threads()
    n_teams, team_size = _form_teams(work.n_parts, work.tiling, n_threads)
    counters = np.zeros(ARRIVALS + CACHE_LINE * n_teams * team_size, np.int64)
    tasks: list[Task] = []
    for _ in range(n_teams):
        tasks += work.tasks_of(_new_team(work, team_size, counters))

    if (work.kernel, work.dtype) not in _compiled:
        _compile(work.kernel, tasks[0], counters)
        _compiled.add((work.kernel, work.dtype))
    if is_brief:
        tasks[0]()
    else:
        _run_and_watch(tasks, counters, done, progress)


def agent_steps(longest_step: np.ndarray, stepping: Stepping, layout: Layout) -> float:
    """A rough measure of a stage's work. An edge, or an agent's channel, costs about as much as an agent."""
    n_members = len(longest_step)
    n_agents = layout.n_agents
    step = stepping.step or longest_step.min() / FIRST_STEP_SHORTER_BY
    n_breaks = layout.schedules.times.shape[1] + layout.schedules.shared_breaks.size
    n_steps = stepping.times[-1] / step + len(stepping.times) + n_breaks
    n_ties = len(layout.ties.source) + layout.ties.factors.size // 2
    cost_of_a_stage = n_agents + n_ties + _COST_OF_A_TILE * layout.tiling.n_tiles
    return n_members * cost_of_a_stage * n_steps


def _form_teams(n_parts: int, tiling: Tiling, n_threads: int) -> tuple[int, int]:
    """The number of teams, and of threads in each."""
    n_agents = int(tiling.bounds[-1])
    has_agents_for_all = n_agents >= _TEAM_FROM * n_threads
    would_leave_some_idle = n_parts < n_threads
    if has_agents_for_all or (would_leave_some_idle and n_agents >= _TEAM_FROM):
        least_share = _TEAM_FROM // 2  # of the agents, as in the smallest team of two
        return 1, min(n_threads, tiling.n_tiles, n_agents // least_share)
    return min(n_threads, n_parts), 1


def _new_team(work: Teamwork, size: int, counters: np.ndarray) -> list[Team]:
    """The team as each of its threads sees it."""
    tiling = work.tiling
    n_posts = work.posts_of_a_tile * tiling.n_tiles
    posts = padded_zeros(2, n_posts + -n_posts % _ROW_MULTIPLE)
    return [
        Team(
            rank=rank,
            size=size,
            first_tile=tiling.n_tiles * rank // size,
            end_tile=tiling.n_tiles * (rank + 1) // size,
            bounds=tiling.bounds,
            blocks=tiling.blocks,
            posts=posts,
            counters=counters,
        )
        for rank in range(size)
    ]


def _tasks_of_a_team(job: Job, batch: Batch, layout: Layout, views: list[Team]) -> list[Task]:
    dtype = batch.state.dtype
    tiling = layout.tiling
    n_blocks = layout.matrix_shape[-1]
    last_agent_row = passes.ANCHOR_Y if layout.pull_changes else passes.WEIGHT
    n_agent_rows = last_agent_row + 1

    # The threads of the team share these.
    n_pairs = job.row_length if len(layout.ties.offsets) else 0
    ties = layout.ties._replace(pairs=np.empty((n_pairs, 2), dtype))
    rows = _aligned_rows(n_agent_rows + job.n_work_rows, job.row_length, dtype)

    tasks: list[Task] = []
    for team in views:
        coefficients = padded_zeros(1, batch.terms.shape[-1])
        workspace = Workspace(
            agents=rows[:n_agent_rows],
            work=rows[n_agent_rows:],
            ties=ties,
            lines=padded_zeros(*batch.schedules.spans.shape[:2], LINE_SIZE),
            coefficients=coefficients,
            matrix=coefficients[0, -math.prod(layout.matrix_shape) :].reshape(layout.matrix_shape),
            channels=padded_zeros(1, len(ties.factors)),
            sums=padded_zeros(n_blocks, 2),
            previewed_sums=padded_zeros(n_blocks, 2),
            squared_turns=padded_zeros(tiling.n_tiles),
        )
        tasks.append(job.task(team, workspace))
    return tasks


def _aligned_rows(n_rows: int, length: int, dtype: np.dtype) -> np.ndarray:
    """Rows that start on cache lines, but not on the same line of each page, where they would collide."""
    length += -length % _ROW_MULTIPLE
    if length > _PAGE:
        length += (_STAGGER - length) % _PAGE
    return _aligned(np.empty(n_rows * length + _ROW_MULTIPLE, dtype), (n_rows, length))


def padded_zeros(*shape: int) -> np.ndarray:
    """A small array that starts on a cache line, and shares none with another thread's."""
    memory = np.zeros(math.prod(shape) + 3 * CACHE_LINE)
    return _aligned(memory[CACHE_LINE:], shape)


def _aligned(memory: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    bytes_to_skip = -memory.ctypes.data % _ALIGNMENT
    first = bytes_to_skip // memory.itemsize
    return memory[first : first + math.prod(shape)].reshape(shape)


def _compile(kernel: str, task: Task, counters: np.ndarray) -> None:
    """Compile or load the kernels in this thread, where Ctrl-C can reach, by a task that stops at once."""
    counters[STOP] = 1
    with off_the_clock(), announcing(f"Compiling {kernel}. This happens once."):
        task()
    counters[STOP] = 0


def _run_and_watch(tasks: list[Task], counters: np.ndarray, done: np.ndarray, progress: Progress) -> None:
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
