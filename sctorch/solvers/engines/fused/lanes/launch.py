"""Turn a problem into the arrays of `layout`, share its members among threads, and make a run of the rest."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.progress import Progress, off_the_clock
from sctorch.population import Population
from sctorch.solvers.engines.fused.cache import announcing
from sctorch.solvers.engines.fused.lanes import layout
from sctorch.solvers.engines.fused.lanes.layout import Batch, Lanes, Limits, Scratch
from sctorch.solvers.engines.fused.lanes.loop import run_lanes
from sctorch.solvers.engines.fused.lanes.scope import MOST_AGENTS_IN_A_LANE
from sctorch.solvers.engines.fused.lanes.steps import N_STEPS
from sctorch.solvers.engines.fused.rest import judge_rest
from sctorch.solvers.engines.fused.vectors import N_LANES, table
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.status import Status

_VECTOR_STEPS_AT_ONCE = 2**18  # some hundredths of a second, after which a thread is back in Python
_SECONDS_BETWEEN_REPORTS = 0.1


def integrate(problem: Problem, state: Tensor, progress: Progress, deadline: float) -> Run:
    """Run `problem` from `state`, which is overwritten.

    In a run until rest, a member that is sure to be at rest by `deadline`, which may lie beyond the last
    time, is put there at once.
    """
    span = 1 if len(problem.model.population) <= MOST_AGENTS_IN_A_LANE else N_LANES
    wide_state = state.double()
    times = np.array(problem.times, float)
    limits = Limits(
        records=times[-1:] if problem.until_rest else times,
        looks=times if problem.until_rest else times[-1:],
        deadline=float(deadline) if problem.until_rest else 0.0,
        rtol=float(problem.solver.rtol),
        atol=float(problem.solver.atol),
        rest=float(problem.rest),
    )
    batch = _batch(problem, wide_state, span, len(limits.records))
    _run_on_threads(batch, limits, span, progress)

    state.copy_(wide_state)
    unchecked = _judge_the_unproven(batch, problem.rest, n_bits=8 * state.element_size())
    sums = torch.from_numpy(batch.sums).to(state.dtype)
    return Run(
        sums=sums.reshape(len(sums), *problem.batch_shape, -1, 2),
        state=state,
        states=None,
        status=batch.status.reshape(problem.batch_shape),
        unchecked=unchecked,
    )


def _batch(problem: Problem, state: Tensor, span: int, n_records: int) -> Batch:
    """The flattened batch, with room for its results. Its `state` shares the tensor's memory."""
    assert problem.blocks is not None
    population = problem.model.population
    n_members = problem.batch_shape.numel()
    n_agents = len(population)
    n_blocks = problem.blocks.shape[-1]

    def for_each_member(values: np.ndarray, *shape: int) -> np.ndarray:
        return np.broadcast_to(values, (*problem.batch_shape, *shape)).reshape(-1, *shape).copy()

    group = population.group.numpy()
    seated, is_copy, bounds = _seats(group if n_blocks > 1 else np.zeros_like(group), n_blocks, span)
    agents = _agents(population, seated, is_copy)
    on_circle = np.zeros((0, n_agents), bool)
    if problem.on_circle is not None:
        on_circle = for_each_member(problem.on_circle.numpy(), n_agents)
    matrix = problem.blocks.detach().double().numpy()
    block_weights = as_array(population.as_heard_through(problem.blocks).group_weights())

    return Batch(
        agents=agents,
        population=for_each_member(np.arange(len(agents)).reshape(population.batch_shape)),
        seated=seated,
        group=group[seated].astype(np.int64),
        bounds=bounds.astype(np.uint64),  # which spares numba's test for negative indices
        on_circle=on_circle,
        matrix=for_each_member(matrix, n_blocks, n_blocks),
        gain=for_each_member(problem.rates.gain).astype(float),
        hearing=for_each_member(_hearing(matrix, block_weights)),
        longest_step=for_each_member(problem.longest_step).astype(float),
        state=state.numpy().reshape(n_members, n_agents, -1),
        sums=np.full((n_records, n_members, len(population.group_names), 2), np.nan),
        status=np.full(n_members, Status.UNSETTLED, np.int8),
        is_proven=np.zeros(n_members, bool),
        compliance=np.zeros((n_members, n_blocks, 3)),
        n_taken=np.zeros(1, np.int64),
    )


def _seats(block: np.ndarray, n_blocks: int, span: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The agent in each seat, whether it is a copy that fills up a vector, and where the blocks begin."""
    seated = []
    is_copy = []
    for number in range(n_blocks):
        agents = np.flatnonzero(block == number)
        n_seats = span * math.ceil(len(agents) / span)
        seated.append(np.resize(agents, n_seats))
        is_copy.append(np.arange(n_seats) >= len(agents))
    bounds = np.cumsum([0, *map(len, seated)])
    return np.concatenate(seated), np.concatenate(is_copy), bounds


def _agents(population: Population, seated: np.ndarray, is_copy: np.ndarray) -> np.ndarray:
    def in_seats(values: Tensor) -> np.ndarray:
        return values.detach().double().numpy()[..., seated]

    rho = in_seats(population.rho)
    phi = in_seats(population.phi)
    agents = np.empty((*population.batch_shape, 3, len(seated)))
    agents[..., layout.ANCHOR_X, :] = rho * np.cos(phi)
    agents[..., layout.ANCHOR_Y, :] = rho * np.sin(phi)
    agents[..., layout.WEIGHT, :] = np.where(is_copy, 0, in_seats(population.weight))
    return agents.reshape(-1, 3, len(seated))


def _hearing(matrix: np.ndarray, block_weights: np.ndarray) -> np.ndarray:
    """The c of `newton`."""
    squares = matrix**2
    along_rows = (squares * block_weights[..., None, :]).sum(-1)
    down_columns = (squares * block_weights[..., :, None]).sum(-2)
    return np.sqrt(np.maximum(along_rows, down_columns).max(-1))


class _Worker:
    """A thread's share of the work, with its memory."""

    def __init__(self, batch: Batch, limits: Limits, span: int) -> None:
        self.batch = batch
        self.limits = limits
        n_seats = len(batch.seated)
        n_vectors = n_seats // span
        n_blocks = len(batch.bounds) - 1
        self.n_rounds = math.ceil(_VECTOR_STEPS_AT_ONCE / (N_STEPS * n_vectors))
        self.lanes = Lanes(
            width=batch.state.shape[2],
            span=span,
            bounds=batch.bounds.astype(np.int64) // span,
            rows=table(layout.N_ROWS, n_vectors | 1),  # rows of an even length would collide in the cache
            gauges=table(layout.N_GAUGES, 1),
            matrix=table(n_blocks, n_blocks),
            sums=table(n_blocks, 2),
            members=np.full(N_LANES // span, layout.IDLE, np.int64),
            n_records=np.zeros(N_LANES // span, np.int64),
            n_looks=np.zeros(N_LANES // span, np.int64),
        )
        self.scratch = Scratch(
            phasors=np.zeros((2, n_seats)),
            root=np.zeros((2, n_seats)),
            sums=np.zeros(2 * n_blocks),
            compliance=np.zeros((n_blocks, 3)),
            system=np.zeros((2 * n_blocks, 2 * n_blocks + 1)),
        )

    def compile(self) -> None:
        with off_the_clock(), announcing("Compiling the fused engine's lanes. This happens once."):
            run_lanes(self.batch, self.limits, self.lanes, self.scratch, 0)

    def work(self, stop: threading.Event, report: Callable[[], None] = lambda: None) -> None:
        while not stop.is_set() and run_lanes(
            self.batch, self.limits, self.lanes, self.scratch, self.n_rounds
        ):
            report()

    def work_in_hand(self) -> float:
        """The members in its lanes, each by the share of its time that it has left."""
        members = self.lanes.members
        times = self.lanes.gauges[layout.TIME, : len(members)]
        return float(np.sum(1 - times / self.limits.records[-1], where=members != layout.IDLE))


def _run_on_threads(batch: Batch, limits: Limits, span: int, progress: Progress) -> None:
    """This thread works too, and between its calls of the kernel it reports, and notices Ctrl-C."""
    n_members = len(batch.state)
    n_threads = min(torch.get_num_threads(), math.ceil(n_members * span / N_LANES))
    workers = [_Worker(batch, limits, span) for _ in range(n_threads)]
    if not run_lanes.signatures:
        workers[0].compile()
    done = 0.0

    def report() -> None:
        nonlocal done
        n_taken = min(batch.n_taken[0], n_members)
        in_hand = sum(worker.work_in_hand() for worker in workers)
        done = max(done, (n_taken - in_hand) / n_members)  # the others move on while they are read
        progress(done)

    progress(done)
    stop = threading.Event()
    with ThreadPoolExecutor(n_threads, "sctorch") as pool:
        try:
            others = [pool.submit(worker.work, stop) for worker in workers[1:]]
            workers[0].work(stop, report)
            while wait(others, _SECONDS_BETWEEN_REPORTS).not_done:
                report()
        finally:
            stop.set()
    for other in others:
        other.result()  # which raises what the thread did


def _judge_the_unproven(batch: Batch, rest: float, n_bits: int) -> np.ndarray:
    """Mark the members that rest on an unstable state, and return those that need a closer look."""
    index = np.flatnonzero((batch.status == Status.SETTLED) & ~batch.is_proven)
    xx, xy, yy = np.moveaxis(batch.compliance[index], -1, 0)
    compliance = np.stack([xx + yy, yy - xx, -2 * xy], -1)  # as `resting.feedback` takes it
    status = batch.status[index]
    unchecked = judge_rest(status, batch.matrix[index], compliance, batch.gain[index], rest, n_bits)
    batch.status[index] = status
    return index[unchecked]
