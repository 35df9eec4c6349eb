"""The steady states over a command's grid, chunk by chunk."""

import math
from functools import partial
from typing import Any

import numpy as np
from xarray import Dataset

import sctorch as sc
from sctorch.cli import coevolution
from sctorch.cli.axes import Axes
from sctorch.cli.grid import Grid
from sctorch.core.memory import require_memory
from sctorch.errors import InputError, RunWarning, quiet, suggestion
from sctorch.solvers.axes import Axis
from sctorch.solvers.status import warn_of_unsteady
from sctorch.store.chunks import ChunkedGrid
from sctorch.store.collect import with_spread_over_seeds

# A chunk's size does not depend on the machine, so a sweep can be resumed on another.
CHUNK_AGENTS, CHUNK_MEMBERS = 2**21, 2**14
_NOISY_COST = 8  # noisy agents never come to rest, so fewer of them make a chunk that is worth saving
_DEFAULT_T_END = 10_000  # of `sctorch.sweep`
_BYTES_PER_RESULT = 900  # with its row of the table, and its place in the summary and the figure
_BYTES_PER_COMPONENT = 30  # of a group's mean
_BYTES_PER_TOPIC = 100  # beyond two, each has a column of the table


def steady_states(setup: Any, direction: str, along: str, split: int, part: int | None) -> Dataset:
    carried = _carried_key(setup, direction, along)
    grid = _own_part(setup.grid, carried, split, part)
    axes = ({"direction": ["up", "down"]} if direction == "both" else {}) | grid
    data = _chunked(setup, axes, carried).compute(
        lambda chunk: _solve(setup, chunk, direction, carried),
        resumable=not setup.settings.keep_agents,  # a stored chunk holds no agents
    )
    # Once, and not for each chunk.
    status, r, r_min, r_max = (data[name].values for name in ("status", "r", "r_min", "r_max"))
    solver = setup.settings.solver
    step = None if solver.method == "auto" else solver.step  # of the members without noise
    r_error = data["r_error"].values if "r_error" in data else np.nan
    warn_of_unsteady(status, r, r_min, r_max, setup.settings.t_end, step, r_error)
    return with_spread_over_seeds(data)


def _carried_key(setup: Any, direction: str, along: str) -> str | None:
    """The axis along which the state is carried. Any ending of its key names it, as `phi0` does."""
    along = "mu" if along == "μ" else along
    meant = [key for key in setup.grid if key == along]
    meant = meant or [key for key in setup.grid if key.endswith(f".{along}")]
    if not meant and setup.config.get(along) is None:
        raise InputError(
            f"along={along} is not an axis of this grid. {suggestion(along, setup.grid or ['K'])}"
        )
    if direction == "independent":
        if along != "K":
            raise InputError(f"along={along} has no effect without a direction. Add direction=both.")
        return None
    if not meant:
        fix = f"Give a range, as in {along}={'0:1:21' if along in coevolution.KEYS else '0:3:61'}"
        if setup.grid:
            fix += f", or add along={next(iter(setup.grid))}"
        raise InputError(f"direction={direction} has no effect on one value of {along}. {fix}.")
    if len(meant) > 1:
        raise InputError(f"along={along} could be {' or '.join(meant)}. Give the whole key.")
    if meant[0] == "seed" or meant[0] in setup.unbatched:
        raise InputError(
            f"The state cannot be carried along {meant[0]}, which is not a parameter that the model takes "
            "as a batch. Choose another key for along."
        )
    return meant[0]


def _own_part(grid: Axes, carried: str | None, split: int, part: int | None) -> Axes:
    """Every `split`-th value of the longest axis, so that slow regions are shared out among the jobs."""
    if split == 1 and not part:
        return grid
    if part is None or part >= split:
        raise InputError(
            f"split={split} needs a job for each part from 0 to {split - 1}. Add -m, without part."
        )
    lengths = {key: len(values) for key, values in grid.items() if key != carried}
    most = max(lengths.values(), default=1)
    if split > most:
        reason = f", since the state is carried along {carried}" if carried else ""
        raise InputError(
            f"split={split} is more than the {most} values of any axis that can be cut{reason}. Lower it."
        )
    longest = max(lengths, key=lambda key: lengths[key])
    return grid | {longest: grid[longest][part::split]}


def _chunked(setup: Any, axes: Axes, carried: str | None) -> ChunkedGrid:
    population = setup.at(Grid(setup.grid).first).population
    n_members = math.prod(map(len, axes.values()))
    topics = list(population.topic_names) if population.topics > 2 else []
    of_means = _BYTES_PER_COMPONENT * population.topics * len(population.group_names)
    require_memory(
        n_members * (_BYTES_PER_RESULT + of_means + _BYTES_PER_TOPIC * len(topics)),
        f"Holding the results of {n_members:,} runs",
        f"Use fewer values of {' or '.join(setup.grid)}.",
    )
    n_agents = max(axes.get("N", [len(population)]))
    cost = _cost_of_noise(setup) * _size_of_an_agent(setup, population)
    room = min(CHUNK_MEMBERS, int(CHUNK_AGENTS / (n_agents * cost)))
    if carried:
        room *= 4  # only one of its values is at work at a time, and the threads need several members
    lengths = {key: len(axes[key]) for key in axes if key in ("direction", carried)}
    room //= math.prod(lengths.values())
    for key in [key for key in axes if key not in lengths]:
        lengths[key] = 1 if key in setup.unbatched else min(len(axes[key]), max(room, 1))
        room //= lengths[key]
    chunk = [lengths[key] for key in axes]
    return ChunkedGrid(axes, chunk, list(population.group_names), setup.settings.dtype, topics)


def _size_of_an_agent(setup: Any, population: sc.Population) -> float:
    """Its share of a state, with any ties and anchors, beside that of one with two topics."""
    if not setup.coevolving:
        return population.topics / 2
    model = setup.at(Grid(setup.grid).first).model_at()
    return math.prod(model.state_shape) / (2 * len(population))


def _cost_of_noise(setup: Any) -> int:
    """Beside that of an agent without it. A class has most modes where it is coldest and pulled hardest."""
    if not setup.settings.has_temperature:
        return 1
    extremes: dict[str, Any] = {"temperature": min, "K": partial(max, key=abs)}
    corner = {key: extreme(setup.grid[key]) for key, extreme in extremes.items() if key in setup.grid}
    model = setup.at(Grid(setup.grid).first | corner).model_at()
    return model.modes if model.has_modes() else _NOISY_COST


def _t_end(setup: Any) -> float | None:
    """None lets a noisy member stop early, unless the user has chosen the length of its run."""
    t_end = setup.settings.t_end
    is_chosen = "t_end" in setup.given or t_end != _DEFAULT_T_END
    return t_end if is_chosen else None


def _solve(setup: Any, chunk: Axes, direction: str, carried: str | None) -> Dataset:
    grid = Grid({key: chunk[key] for key in setup.grid}, setup.unbatched)
    (values,) = grid.batches()
    part = setup.at(values)
    along: str | Axis = "K"
    if carried:
        along = Axis(list(part.grid).index(carried) - len(part.grid), np.array(part.grid[carried]))
    model = part.model
    with quiet(RunWarning):
        steady = sc.sweep(model, direction=direction, along=along, t_end=_t_end(setup), **part.solver(model))
    part.keep_agents(steady)
    if setup.settings.keep_agents:  # or else some chunks may come from an earlier launch, without their ties
        part.keep_ties(steady)
    return grid.joined([steady.to_xarray(part.grid)])
