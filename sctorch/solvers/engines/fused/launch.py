"""Hand a model to the kernels, on as many threads as torch uses."""

import itertools
import math
import threading
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from sctorch.core.progress import Progress, off_the_clock
from sctorch.coupling.linear import Wiring
from sctorch.population import Population
from sctorch.solvers.engines.fused.cache import announcing
from sctorch.solvers.engines.fused.loop import Batch, Course, Room, run_members
from sctorch.solvers.engines.fused.steps import SLOPES, Network
from sctorch.solvers.engines.fused.team import ARRIVALS, LINE, STOP, Team
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.resting import LIMITS, feedback
from sctorch.solvers.status import Status

_SEGMENT = 1024  # agents; a segment's rows stay in cache between passes
_FEW_GROUPS = 8
_TEAM_FROM = 8192  # agents; threads that share fewer spend their time meeting
_COMPILED: set[np.dtype] = set()
_BRIEF = 3e6  # agent-steps, which take too little time to need threads or a progress bar


def _tableau(*rows: list[float]) -> np.ndarray:
    """Each row makes the next stage from the slopes so far, and the last makes the new state."""
    return np.array([row + [0] * (6 - len(row)) for row in rows], dtype=np.float64)


_TABLEAUS = {
    "euler": _tableau([1]),
    "mobius": _tableau([1]),  # only its length matters
    "rk4": _tableau([1 / 3], [-1 / 3, 1], [1, -1, 1], [1 / 8, 3 / 8, 3 / 8, 1 / 8]),  # as in torchdiffeq
    "dopri5": _tableau(
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ),
}
_ERROR_WEIGHTS = np.array([71 / 57600, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


def integrate(problem: Problem, state: Tensor, report: Progress) -> Run:
    """Run `problem` from `state`, which is overwritten."""
    population, solver, shape = problem.model.population, problem.solver, problem.batch_shape
    members, n, groups = shape.numel(), len(population), len(population.group_names)
    K, wiring = problem.network or (None, None)
    matrix = _blocks(problem)
    blocks = matrix.shape[-1]
    order, edges, segment_groups = _segments(population if blocks == groups else None, n)
    if wiring:
        order = _by_degree(order, edges, wiring)
    label = np.zeros(0, np.uint64)
    if blocks < groups:
        label = population.group.numpy()[order if len(order) else slice(None)].astype(np.uint64)
    on_circle = (
        np.zeros((0, n), bool) if problem.on_circle is None else _each(problem.on_circle.numpy(), shape, n)
    )
    values = state.numpy().reshape(members, n, -1)
    rho, phi, weight = (_table(x, population) for x in (population.rho, population.phi, population.weight))
    batch = Batch(
        rho,
        phi,
        weight,
        order=order,
        label=label,
        on_circle=on_circle,
        population=_each(np.arange(population.batch_shape.numel()).reshape(population.batch_shape), shape),
        matrix=_each(matrix, shape, blocks, blocks),
        K=_each(np.zeros(()) if K is None else K.detach().double().numpy(), shape),
        gain=_each(problem.rates.gain, shape),
        longest_step=_each(problem.longest_step, shape),
        state=values,
        sums=np.full((1 if problem.until_rest else len(problem.times), members, groups, 2), np.nan),
        states=np.full((len(problem.times) * problem.keep_states, *values.shape), np.nan, values.dtype),
        status=np.zeros(members, np.int8),
        compliance=np.zeros((members, blocks, 3)),
        done=np.zeros(members),
    )
    course = Course(
        problem.times,
        *solver.grid(problem.times),
        step=solver.step or 0.0,
        tableau=_TABLEAUS[solver.method],
        mobius=solver.method == "mobius",
        error_weights=_ERROR_WEIGHTS,
        rtol=solver.rtol,
        atol=solver.atol,
        rest=problem.rest,
        until_rest=problem.until_rest,
    )
    _launch(batch, course, _network(wiring, order, values.dtype), edges, segment_groups, report)
    return Run(
        sums=torch.view_as_complex(torch.from_numpy(batch.sums).to(state.dtype)).reshape(-1, *shape, groups),
        state=state,
        states=torch.from_numpy(batch.states.reshape(-1, *state.shape)) if problem.keep_states else None,
        status=batch.status.reshape(shape),
        unchecked=None if wiring else _judge_rest(batch, problem.rest),
    )


def _blocks(problem: Problem) -> np.ndarray:
    """The matrix for the kernels. A few large groups are blocks even if the coupling ignores them.

    Their sums then come free with each step. Other groups are summed at each record, by a pass of its own.
    """
    matrix = np.zeros((1, 1)) if problem.blocks is None else problem.blocks.detach().double().numpy()
    groups = len(problem.model.population.group_names)
    if groups <= _FEW_GROUPS and len(problem.model.population) >= groups * _SEGMENT:
        return np.broadcast_to(matrix, (*matrix.shape[:-2], groups, groups))
    return matrix


def _judge_rest(batch: Batch, rest: float) -> np.ndarray:
    """Mark the members that rest on an unstable state, and return those that need a closer look."""
    resting = np.flatnonzero(batch.status == Status.SETTLED)
    if not len(resting):
        return resting
    matrix, compliance = batch.matrix[resting], batch.compliance[resting]
    limits = LIMITS[8 * batch.state.itemsize]
    aligned = compliance.max((1, 2)) < 1e50
    margin = 1 - feedback(matrix, compliance)
    symmetric = (matrix == matrix.swapaxes(1, 2)).all((1, 2))
    unstable = (margin < -limits.least_gain) & aligned & symmetric
    batch.status[resting[unstable]] = Status.UNSTABLE
    # An agent that passes for still may be this far from its H, and the feedback multiplies that.
    slack = rest * (1 + batch.gain[resting] * compliance[..., 0].sum(-1))
    certain = aligned & (slack < limits.farthest * margin)
    return resting[~(certain | unstable)]


def _by_degree(order: np.ndarray, edges: np.ndarray, wiring: Wiring) -> np.ndarray:
    """Sort each segment by degree. The processor then foresees where each row ends, which halves the time."""
    degree = np.diff(wiring.offsets.numpy())
    order = order.view(np.int64) if len(order) else np.arange(len(degree))
    segment = np.arange(len(edges) - 1).repeat(np.diff(edges).view(np.int64))
    return order[np.argsort((segment << 32) + degree[order], kind="stable")].view(np.uint64)


def _network(wiring: Wiring | None, order: np.ndarray, dtype: np.dtype) -> Network:
    """The edges among the agents in the kernels' order."""
    offsets, source, weight, scale = (np.zeros(0, kind) for kind in (np.int32, np.int32, dtype, dtype))
    if wiring:
        from scipy.sparse import csr_array

        offsets, source, weight, scale = (part.detach().numpy() for part in wiring)
        rows = csr_array((weight, source, offsets), shape=(len(order),) * 2)[order.view(np.int64)]
        source = np.argsort(order).astype(np.int32)[rows.indices]
        offsets, weight, scale = rows.indptr.astype(np.int32), rows.data, scale[order]
    return Network(offsets.view(np.uint32), source.view(np.uint32), weight, scale, np.zeros((0, 2), dtype))


def _each(values: np.ndarray, shape: torch.Size, *event: int) -> np.ndarray:
    """One entry for each member."""
    out = np.empty((*shape, *event), values.dtype)
    out[...] = values
    return out.reshape(-1, *event)


def _table(values: Tensor, population: Population) -> np.ndarray:
    """One of a population's arrays as `[P or 1, N or 1]`, without copying what it repeats."""
    array = values.detach().numpy()
    array = array[..., :1] if array.strides[-1] == 0 else array
    if array.ndim > 1:
        array = _each(array, population.batch_shape, array.shape[-1])
    return np.ascontiguousarray(array).reshape(-1, array.shape[-1])


def _segments(grouped: Population | None, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order that sorts the agents by block (none for one block), the segments' edges and their blocks."""
    order, sizes = np.zeros(0, np.uint64), [n]
    if grouped is not None and len(grouped.group_names) > 1:
        group = grouped.group.numpy()
        order, sizes = np.argsort(group, kind="stable").view(np.uint64), np.bincount(group).tolist()
    ends = itertools.accumulate(sizes)
    cuts = [range(end - size, end, _SEGMENT) for size, end in zip(sizes, ends, strict=True)]
    edges = np.array([*itertools.chain(*cuts), n], np.uint64)
    return order, edges, np.array([group for group, starts in enumerate(cuts) for _ in starts])


def _rows(count: int, length: int, dtype: np.dtype) -> np.ndarray:
    """Rows that start on cache lines, but not on the same line of each page, where they would collide."""
    length += -length % 16
    length += (80 - length) % 512 if length > 512 else 0
    flat = np.empty(count * length + 16, dtype)
    first = -flat.ctypes.data % 64 // flat.itemsize
    return flat[first : first + count * length].reshape(count, length)


def _launch(
    batch: Batch,
    course: Course,
    network: Network,
    edges: np.ndarray,
    groups: np.ndarray,
    report: Progress,
) -> None:
    members, n, width = batch.state.shape
    stages, segments = len(course.tableau), len(groups)
    steps = course.times[-1] / (course.step or batch.longest_step.min() / 10) + len(course.times)
    brief = members * (n + len(network.source) + 20 * segments) * steps * stages < _BRIEF
    threads = 1 if brief else torch.get_num_threads()
    together = n >= _TEAM_FROM * threads or (n >= _TEAM_FROM and members < threads)
    threads = min(threads, segments, 2 * n // _TEAM_FROM) if together else min(threads, members)
    counters = np.zeros(ARRIVALS + LINE * threads, np.int64)
    jobs, own = [], 5 if len(network.scale) else 3
    for rank in range(threads):
        if rank == 0 or not together:
            network = network._replace(pairs=np.empty((len(network.scale), 2), batch.state.dtype))
            rows = _rows(own + (SLOPES + stages + 1) * width + 2, n, batch.state.dtype)
            posts = _unshared(2, 2 * segments)
        place, size = (rank, threads) if together else (0, 1)
        first, last = (segments * edge // size for edge in (place, place + 1))
        team = Team(place, size, first, last, edges, groups, posts, counters)
        room = Room(rows[:own], rows[own:], network, _unshared(batch.matrix.shape[1], 2), _unshared(segments))
        jobs.append(partial(run_members, batch, course, team, room))
    if batch.state.dtype not in _COMPILED:
        _compile(jobs[0], counters)
        _COMPILED.add(batch.state.dtype)
    if brief:
        jobs[0]()
        return
    workers = [threading.Thread(target=job, name="sctorch") for job in jobs]
    try:
        for worker in workers:
            worker.start()
        for worker in workers:
            while worker.is_alive():
                worker.join(0.1)
                report(batch.done.mean())
    finally:
        counters[STOP] = 1
        for worker in filter(threading.Thread.is_alive, workers):
            worker.join()  # a kernel that outlives the interpreter aborts it


def _compile(job: Callable[[], object], counters: np.ndarray) -> None:
    """Compile or load the kernels here, where Ctrl-C can reach it, by a job that stops at once."""
    counters[STOP] = 1
    with off_the_clock(), announcing("Compiling the fused engine for this precision. This happens once."):
        job()
    counters[STOP] = 0


def _unshared(*shape: int) -> np.ndarray:
    """A small array that shares no cache line with another thread's."""
    return np.zeros(math.prod(shape) + 2 * LINE)[LINE:-LINE].reshape(shape)
