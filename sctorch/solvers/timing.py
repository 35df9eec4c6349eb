"""What a solver must know of a model's schedules."""

import numpy as np

from sctorch.errors import warn
from sctorch.models import Model

BLIND_STEPS = 1000  # the least number of steps through a schedule that does not list its breaks


def breaks_of(model: Model, t_end: float) -> np.ndarray:
    """The times within a run at which a schedule jumps or bends."""
    listed = [np.ravel(each.breaks) for each in model._schedules() if each.breaks is not None]
    times = np.unique(np.concatenate([np.zeros(0), *listed]))
    return times[(times > 0) & (times < t_end)]


def is_blind(model: Model) -> bool:
    return any(each.breaks is None for each in model._schedules())


def warn_if_blind(model: Model, t_end: float, step: float | None) -> None:
    if is_blind(model):
        warn(
            f"A schedule does not list its breaks, so a change shorter than {step or t_end / BLIND_STEPS:g} "
            "could be missed. Give it `breaks`: the times at which it jumps, or () if it is smooth."
        )


def telling_times(model: Model, t_end: float) -> np.ndarray:
    """Times that show the range of the schedules: their breaks, and others between those."""
    edges = np.r_[0, breaks_of(model, t_end), t_end]
    return np.unique(np.r_[edges, (edges[1:] + edges[:-1]) / 2, t_end * np.linspace(0, 1, 25) ** 1.1])
