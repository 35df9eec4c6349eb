"""The phases of a plane that no continuation covers, from where runs end."""

import math
from typing import Any

import numpy as np
import torch
from xarray import Dataset, concat

import sctorch as sc
from sctorch.analysis.four_clusters import SOME_CONSENSUS
from sctorch.analysis.runs import CYCLE, TURNING, endings, unmoved, widest_cycle
from sctorch.cli.setup import Setup
from sctorch.core.progress import progress
from sctorch.core.variables import variables_of
from sctorch.coupling.linear import linear_field_of
from sctorch.coupling.tie_classes import shared_classes
from sctorch.errors import InputError, warn
from sctorch.models.packing import at_start
from sctorch.models.trial_states import state_at
from sctorch.steady.census import phases_on_grid
from sctorch.theory.ensemble import BALANCED_BELOW

# Of consensus. Many populations are symmetric about these, and a state there may have a narrow basin.
_DIRECTIONS = np.arange(4) * math.pi / 2
N_STARTS = len(_DIRECTIONS) + 2

# The work is the number of points, times the starts, times the agents that must be run apart.
_USUAL_WORK = 1_000_000  # a few minutes on one core, under a network or a user's `forward`
_MOST_WORK = 50_000_000
_FEWEST_AGENTS = 16  # a run costs as much as this many, however few it has
_ENTRIES_AS_ONE_AGENT = 8  # of a variable, such as ties
_FEWEST_VALUES = 11  # along an axis that is thinned
_SINGLE_MU = 0.5
_AGENTS_AT_ONCE = 2**21
_SAME_Z = 1e-3  # runs that end this near each other have found one state


def affordable(setup: Setup, axes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The two axes, with fewer values along any that the user did not set, if the plane would take long."""
    last = {key: values[-1].item() for key, values in axes.items()}
    work_per_point = N_STARTS * _agents_to_run(setup.at(other_axes(setup, axes) | last).model_at())
    excess = work_per_point * math.prod(map(len, axes.values())) / _USUAL_WORK
    defaults = [key for key in axes if key not in setup.given]
    thinned = dict(axes)
    for key in defaults if excess > 1 else ():
        values = axes[key]
        count = max(int(len(values) / excess ** (1 / len(defaults))), _FEWEST_VALUES)
        thinned[key] = values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))]

    n_points = math.prod(map(len, thinned.values()))
    if work_per_point * n_points > _MOST_WORK:
        raise InputError(
            f"Each point of this plane takes {N_STARTS} runs, and the limit for these agents is "
            f"{_MOST_WORK // work_per_point:,} points, not {n_points:,}. Use fewer values, or fewer agents."
        )
    for key in defaults:
        if len(thinned[key]) < len(axes[key]):
            warn(f"Each point takes runs, so {key} has only {len(thinned[key])} values. Set {key} for more.")
    return thinned


def phases_by_runs(setup: Setup, axes: dict[str, np.ndarray], threshold: float | None) -> Dataset:
    """As `phase_map` gives them, over the keys of `axes`, with the widest cycle that was found."""
    (across, x), (up, y) = axes.items()
    fixed = other_axes(setup, axes)
    n_agents = len(setup.at(fixed | {across: x[-1].item(), up: y[-1].item()}).population)
    n_parts = min(math.ceil(N_STARTS * n_agents * len(x) * len(y) / _AGENTS_AT_ONCE), len(y))
    parts = []
    with progress("phase diagram") as report:
        for rows in np.array_split(y, n_parts):
            parts.append(endings(setup, fixed | {across: x.tolist(), up: rows.tolist()}, _starts))
            report(len(parts) / n_parts)
    ended = concat(parts, up).transpose("start", across, up)

    if threshold is None:
        models = (setup.at(fixed | {across: x[-1].item(), up: value}).model_at() for value in y.tolist())
        thresholds = np.array([_usual_threshold(model) for model in models])
    else:
        thresholds = np.full(len(y), threshold)
    z = ended["z"].values
    status = ended["status"].values
    is_new = _first_finds(z, status == "settled")
    is_consensus = abs(z) > thresholds

    def count(is_of_kind: np.ndarray) -> np.ndarray:
        """A state that is still turning has no place yet, and shows only that there is one."""
        return np.maximum((is_new & is_of_kind).sum(0), ((status == TURNING) & is_of_kind).any(0))

    data = phases_on_grid(
        axes,
        n_polarized=count(~is_consensus),
        n_consensus=count(is_consensus),
        doubt=(~ended["status"].isin(["settled", "oscillating", TURNING])).any("start").values,
        threshold=thresholds,
    )
    return data.assign(widest_cycle(ended))


def cycles_where_nothing_is_stable(setup: Setup, axes: dict[str, np.ndarray], data: Dataset) -> Dataset:
    """With the cycle that θ = φ leads to at each point with no stable state, as far as the limit allows."""
    (across, x), (up, y) = axes.items()
    fixed = other_axes(setup, axes)
    restless = data["n_stable"].values == 0
    cycle = {name: np.full(restless.shape, np.nan) for name in CYCLE}
    work = 0
    with progress("cycles") as report:
        for row in np.flatnonzero(restless.any(0)):
            report(restless[:, :row].sum() / restless.sum())
            own = restless[:, row]
            at = fixed | {across: x[own].tolist(), up: y[row].item()}
            work += own.sum() * _agents_to_run(setup.at(at | {across: x[-1].item()}).model_at())
            if work > _MOST_WORK:
                warn(f"Cycles were sought only below {up} = {y[row]:g}. Use fewer values, or fewer agents.")
                break
            for name, values in widest_cycle(endings(setup, at, unmoved)).items():
                cycle[str(name)][own, row] = values
    return data.assign({name: (data["phase"].dims, values) for name, values in cycle.items()})


def other_axes(setup: Setup, axes: dict[str, np.ndarray]) -> dict[str, Any]:
    """A value for mu, if its default range is not one of the `axes`."""
    return {"mu": _SINGLE_MU} if "mu" in setup.grid and "mu" not in axes else {}


def _starts(model: sc.Model) -> list[torch.Tensor]:
    scattered = np.random.default_rng(0).uniform(0, 2 * math.pi, len(model.population))
    classes = shared_classes(model)
    if classes is not None:  # agents who share their ties must start alike
        scattered = scattered[classes.label]
    return [state_at(model, theta) for theta in (None, *_DIRECTIONS, scattered)]


def _first_finds(z: np.ndarray, is_settled: np.ndarray) -> np.ndarray:
    """Whether each start `[start, …]` has settled where none before it has."""
    is_new = is_settled.copy()
    for start in range(1, len(z)):
        is_new[start] &= ~(is_settled[:start] & (abs(z[:start] - z[start]) < _SAME_Z)).any(0)
    return is_new


@torch.no_grad()
def _usual_threshold(model: sc.Model) -> float:
    """Just above 0 if z starts there and the coupling leaves it so, and otherwise halfway from r0 to 1."""
    state = _unmoved_state(model)
    z = model.order_parameter(state)
    moved = model.order_parameter(state + model(state.new_zeros(()), state))
    is_balanced = max(z.abs(), moved.abs()) < BALANCED_BELOW
    return SOME_CONSENSUS if is_balanced else (1 + float(z.abs())) / 2


def _unmoved_state(model: sc.Model) -> torch.Tensor:
    """At rest without a social field. Noise shortens the mean of a weak conviction most, which moves z."""
    if not model.has_modes():
        return state_at(model)
    held = at_start(model)
    return held.pack(held.model.resting_state(held.model.anchor_pull(model.population.phi.new_zeros(()))))


def _agents_to_run(model: sc.Model) -> int:
    """Under a mean field that the engines know, identical agents are run as one. Each mode counts as one."""
    population = model.population
    if model.has_modes():
        return math.prod(model.state_shape) // 2
    if variables_of(model):
        return max(math.prod(model.state_shape) // _ENTRIES_AS_ONE_AGENT, len(population), _FEWEST_AGENTS)
    field = linear_field_of(model.coupling, population) if model.fitting_kernel() else None
    if field is None or field.networks:
        return max(len(population), _FEWEST_AGENTS)
    factors = [factor for term in field.low_rank for factor in (term.U, term.V)]
    traits = torch.column_stack([population.rho, population.phi, population.group, *factors])
    return max(len(np.unique(traits.detach().numpy(), axis=0)), _FEWEST_AGENTS)
