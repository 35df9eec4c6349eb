"""What an engine keeps of the states that it passes, and how it tells whether they are still."""

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.parameters import short_names
from sctorch.models import Model
from sctorch.models.packing import unpack
from sctorch.models.summaries import summaries_of
from sctorch.solvers.problem import Problem, Run
from sctorch.solvers.records import evaluate
from sctorch.solvers.resting import spread_over_state
from sctorch.solvers.status import Status

# What is kept at each recorded time, `[time, *batch, …]`, by the field of `Run` and the name within it.
Series = dict[tuple[str, str], Tensor]
SUMS = ("sums", "")


def observe(problem: Problem, model: Model, times: np.ndarray, states: Tensor) -> Series:
    """Of `states` `[time, *batch, …]`. Only a user's `record` needs their `times`."""
    held, opinions = unpack(model, states)
    series = {SUMS: held.model.group_sums(opinions)}
    if problem.keep_states:
        series["states", ""] = states
    for name, short_name in short_names(held.values).items():
        if not held.shapes[name]:
            series["histories", short_name] = held.values[name].clone()  # a view would keep all the states
    for name, values in summaries_of(model, held, opinions).items():
        series["summaries", name] = values
    if len(times):
        for name, values in evaluate(problem.record, times, states).items():
            series["records", name] = values
    return series


def run_of(series: Series, state: Tensor, status: np.ndarray) -> Run:
    def named(kind: str) -> dict[str, Tensor]:
        return {name: values for (own_kind, name), values in series.items() if own_kind == kind}

    return Run(
        sums=series[SUMS],
        state=state,
        states=series.get(("states", "")),
        status=status,
        records=named("records"),
        histories=named("histories"),
        summaries=named("summaries"),
    )


def strongest_pull(problem: Problem) -> Tensor:
    """The most that each agent can be pulled, which is the scale of its speed. It broadcasts to a state."""
    rho = problem.model.population.rho
    # The last modes keep the steps so short that a speed under eps × their rate is lost in rounding.
    rounding = problem.rates.modes * torch.finfo(rho.dtype).eps / (problem.rest or 1)
    return spread_over_state(rho + rho.new_tensor(problem.rates.gain + rounding)[..., None], problem.model)


@torch.no_grad()
def status_at_end(problem: Problem, state: Tensor) -> np.ndarray:
    velocity = problem.model(state.new_tensor(problem.times[-1]), state)
    speeds = velocity.abs() / strongest_pull(problem)
    speed = as_array(speeds.expand(state.shape).reshape(*problem.batch_shape, -1).amax(-1))
    conditions = [~np.isfinite(speed), speed <= problem.rest]
    return np.select(conditions, [Status.DIVERGED, Status.SETTLED], Status.UNSETTLED).astype(np.int8)
