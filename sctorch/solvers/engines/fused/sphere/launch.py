"""Turn a problem on the sphere into the arrays that the kernel takes, and what it leaves there into a run."""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from sctorch.core.philox import WORDS
from sctorch.core.progress import Progress
from sctorch.models.timetable import temperature_knots
from sctorch.solvers.engines.fused.clock import LINE_SIZE
from sctorch.solvers.engines.fused.launch import stepping_of
from sctorch.solvers.engines.fused.layout import Layout, for_each_member, joined, lay_out
from sctorch.solvers.engines.fused.loop import Stepping
from sctorch.solvers.engines.fused.sphere.bundles import BUNDLE_SIZE, aligned
from sctorch.solvers.engines.fused.sphere.loop import run_spheres
from sctorch.solvers.engines.fused.sphere.member import SLOPES, Batch, Bath, Workspace
from sctorch.solvers.engines.fused.sphere.newton import run_finishing
from sctorch.solvers.engines.fused.sphere.rest import judge_rest
from sctorch.solvers.engines.fused.sphere.turns import NORMALS
from sctorch.solvers.engines.fused.tableaus import ERROR_STAGES, ERROR_WEIGHTS, TABLEAUS
from sctorch.solvers.engines.fused.team import Team
from sctorch.solvers.engines.fused.threads import Task, Teamwork, agent_steps, padded_zeros, run_in_teams
from sctorch.solvers.engines.fused.vectors import N_LANES
from sctorch.solvers.problem import Problem, Run

_FLOAT64 = np.dtype(np.float64)
_MOBIUS_SHARES = (1 / 4, 1 / 2)  # each of its two parts takes the schedules from its own middle
_COST_OF_NOISE = 4  # as a factor on that of a step

# By these methods, classes on the sphere follow the agents' path, whose equations are the quicker.
_SAME_PATH_AS_AGENTS = ("dopri5", "mobius")


def integrate(problem: Problem, state: Tensor, progress: Progress) -> Run:
    """Run `problem` from `state`, which may be overwritten."""
    return run_finishing(_run_kernel, problem, state, progress)


def _run_kernel(problem: Problem, state: Tensor, progress: Progress) -> Run:
    layout = lay_out(problem, _FLOAT64, tiles_in_multiples_of=BUNDLE_SIZE)
    wide_state = state.double().contiguous()
    batch = _batch(problem, wide_state, layout)
    stepping = stepping_of(problem)._replace(error_weights=_weights_of_slopes())
    n_topics = state.shape[-1]
    n_stages = len(batch.shares) * (_COST_OF_NOISE if problem.noise else 1)
    work = Teamwork(
        kernel="the fused engine for more than two topics",
        dtype=_FLOAT64,
        tasks_of=partial(_tasks_of_a_team, batch, stepping, layout),
        n_parts=len(batch.state),
        cost=n_stages * n_topics * agent_steps(batch.longest_step, stepping, layout),
        tiling=layout.tiling,
        posts_of_a_tile=n_topics * max(1, len(layout.ties.factors) // 2),
    )
    run_in_teams(work, batch.done, progress)

    unchecked = judge_rest(problem, batch.status, batch.state, batch.gain)
    state.copy_(wide_state)
    states = None
    if problem.keep_states:
        states = torch.from_numpy(batch.states).view(-1, *state.shape).to(state.dtype)
    sums = torch.from_numpy(batch.sums).to(state.dtype)
    return Run(
        sums=sums.view(-1, *problem.batch_shape, *sums.shape[1:]),
        state=state,
        states=states,
        status=batch.status.reshape(problem.batch_shape),
        unchecked=unchecked,
    )


def _batch(problem: Problem, state: Tensor, layout: Layout) -> Batch:
    """The flattened batch, with room for its results. Its `state` shares the tensor's memory."""
    population = problem.model.population
    batch_shape = problem.batch_shape
    n_members = batch_shape.numel()
    n_agents, n_topics = state.shape[-2:]
    n_groups = len(population.group_names)
    order = layout.tiling.order.view(np.int64)

    def in_rows(values: Tensor) -> np.ndarray:
        """One of the population's arrays `[..., N, entries]`, with a row for each of its members."""
        whole = values.detach().expand(*population.batch_shape, -1, -1)
        return _in_bundles(whole.reshape(-1, *values.shape[-2:]).numpy(), order)

    weight = in_rows(population.weight[..., None])
    weight[:, 1:][:, np.diff(order) == 0] = 0  # of the twins that pad the tiles
    label = np.zeros(0, np.int64)
    if layout.matrix_shape[-1] < n_groups:
        label = population.group.numpy()[order].astype(np.int64)
    which_population = np.arange(len(weight)).reshape(population.batch_shape)

    on_sphere = _on_sphere(problem)
    in_ball = np.full(n_members, problem.model.fitting_kernel() == "ball")
    if problem.solver.method in _SAME_PATH_AS_AGENTS:
        in_ball &= ~on_sphere.all(-1)

    n_kept_sums = 1 if problem.until_rest else len(problem.times)
    n_kept_states = len(problem.times) if problem.keep_states else 0
    return Batch(
        anchors=in_rows(population.vectors),
        rho=in_rows(population.rho[..., None]),
        weight=weight,
        population=for_each_member(which_population, batch_shape),
        order=order,
        label=label,
        on_sphere=_in_bundles(on_sphere[..., None], order),
        in_ball=in_ball,
        ties=layout.ties._replace(factors=_aligned_copy(layout.ties.factors)),
        pull_changes=layout.pull_changes,
        terms=layout.terms,
        schedules=layout.schedules,
        shares=_shares(problem.solver.method),
        bath=_bath(problem, order),
        gain=for_each_member(problem.rates.gain, batch_shape).astype(float),
        longest_step=for_each_member(problem.longest_step, batch_shape).astype(float),
        state=state.view(n_members, n_agents, n_topics).numpy(),
        # A member that diverges leaves the rest of its records as NaN.
        sums=np.full((n_kept_sums * n_members, n_groups, n_topics), np.nan),
        states=np.full((n_kept_states * n_members, n_agents, n_topics), np.nan),
        status=np.zeros(n_members, np.int8),
        done=np.zeros(n_members),
    )


def _in_bundles(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """From `[rows, N, entries]` to rows that are laid out as those of `work`."""
    n_rows, _, n_entries = values.shape
    rows = aligned(n_rows, len(order) * n_entries)
    bundles = values[:, order].reshape(n_rows, -1, BUNDLE_SIZE, n_entries)
    rows.reshape(n_rows, -1, n_entries, BUNDLE_SIZE)[...] = bundles.swapaxes(2, 3)
    return rows


def _aligned_copy(rows: np.ndarray) -> np.ndarray:
    """A copy from which the processor can load bundles."""
    copy = aligned(*rows.shape)
    copy[...] = rows
    return copy


def _on_sphere(problem: Problem) -> np.ndarray:
    """`[M or 1, N]`: those who are put back on the sphere after each step."""
    n_agents = len(problem.model.population)
    on_sphere = problem.on_circle
    if problem.model.fitting_kernel() == "vectors":
        return np.ones((1, n_agents), bool)
    if on_sphere is None:
        return np.zeros((1, n_agents), bool)
    return for_each_member(on_sphere.numpy(), problem.batch_shape, n_agents)


def _shares(method: str) -> np.ndarray:
    if method == "mobius":
        return np.array(_MOBIUS_SHARES)
    return np.append(0.0, TABLEAUS[method][:-1].sum(1))


def _weights_of_slopes() -> np.ndarray:
    """One row gives dopri5's error from its seven slopes, and the other a state's velocity alone."""
    weights = np.zeros((2, ERROR_STAGES[-1] + 1))
    weights[0, ERROR_STAGES] = ERROR_WEIGHTS
    weights[1, 0] = 1
    return weights


def _bath(problem: Problem, order: np.ndarray) -> Bath:
    lanes = padded_zeros(1, N_LANES).view(np.int64)
    lanes[0] = np.arange(N_LANES)
    noise = problem.noise
    if noise is None:
        no_knots = np.zeros((1, 0))
        return Bath(0, np.zeros(0, np.int64), 0, 0, no_knots, no_knots, lanes, np.zeros((1, 0), np.uint32))

    knots = temperature_knots(problem.model)
    assert knots is not None  # or else the engine had an obstacle
    population = problem.model.population
    n_topics = population.topics

    # The numbers go agent by agent. A draw has a vector for each word, and a quartet of numbers in each lane.
    numbers = order.reshape(-1, 1, BUNDLE_SIZE) * n_topics + np.arange(n_topics)[:, None]
    quartet, word = np.divmod(numbers.reshape(1, -1).astype(np.uint32), WORDS)
    draw, lane = np.divmod(quartet, N_LANES)
    return Bath(
        n_draws=math.ceil(len(population) * n_topics / (WORDS * N_LANES)),
        seeds=for_each_member(noise.seeds, problem.batch_shape).view(np.int64),
        stream=int(noise.stream),
        first_step=int(noise.first_step),
        times=joined([knots.times], problem.batch_shape),
        temperatures=joined([knots.values], problem.batch_shape),
        lanes=lanes,
        places=(draw * WORDS + word) * N_LANES + lane,
    )


def _tasks_of_a_team(batch: Batch, stepping: Stepping, layout: Layout, views: list[Team]) -> list[Task]:
    n_seats = len(batch.order)
    n_topics = batch.state.shape[2]
    n_blocks = layout.matrix_shape[-1]
    width = n_topics + -n_topics % N_LANES

    # The threads of the team share these.
    n_rows = max(SLOPES + len(stepping.tableau), NORMALS + 1)
    length = max(n_seats * n_topics, batch.bath.n_draws * WORDS * N_LANES)
    work = aligned(n_rows, length | BUNDLE_SIZE)  # rows of an even length could collide in the cache
    mean_gains = aligned(1, n_seats)
    means = padded_zeros(n_seats if len(batch.ties.offsets) else 0, width)

    def workspace() -> Workspace:
        return Workspace(
            work=work,
            mean_gains=mean_gains,
            means=means,
            sums=padded_zeros(n_blocks, width),
            fields=padded_zeros(n_blocks, width),
            channels=padded_zeros(len(batch.ties.factors) // 2, n_topics),
            totals=padded_zeros(1, N_LANES * n_topics),
            scratch=aligned(1, BUNDLE_SIZE * width),
            lines=padded_zeros(*batch.schedules.spans.shape[:2], LINE_SIZE),
            coefficients=padded_zeros(1, batch.terms.shape[-1]),
        )

    return [partial(run_spheres, batch, stepping, team, workspace()) for team in views]
