"""What a solver must know of how a model changes with time: by schedules, or by a `forward` that reads t."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.modules import is_users
from sctorch.core.parameters import dynamic_parts
from sctorch.core.watching import Watched
from sctorch.errors import InputError, advice, warn
from sctorch.models.base import Model
from sctorch.models.trial_states import trial_states

BLIND_STEPS = 1000  # the least number of steps through a change that does not list its breaks


class ReadsTime(InputError):
    """A `forward` that had ignored t has read it, in a state that the run came to."""


@dataclass(frozen=True)
class Timing:
    """How a model depends on time."""

    listed: tuple[np.ndarray, ...]  # the breaks of each schedule or part that lists them
    unlisted: tuple[str, ...]  # the names of what changes with time, and lists none
    watched: tuple[str, ...]  # the names of a user's classes that have not read t so far

    @classmethod
    def of(cls, model: Model, states: Sequence[Tensor] = ()) -> "Timing":
        """A user's code is tried on `states`; by default on the first, a scattered and a unanimous one."""
        schedules = model.listed_schedules()
        parts = dynamic_parts(model)
        listed = tuple(_checked(each.breaks) for each in [*schedules, *parts] if _lists_breaks(each))
        unlisted = tuple("A schedule" for each in schedules if not _lists_breaks(each))
        if _lists_breaks(model):
            return cls(listed, unlisted, ())
        own = [type(part).__name__ for part in parts if is_users(part) and not _lists_breaks(part)]
        timing = cls(listed, unlisted, tuple(dict.fromkeys(own)))
        return timing.once_read() if own and _reads_time(model, states) else timing

    def once_read(self) -> "Timing":
        """The same, now that a watched class has read t."""
        reader = f"{' or '.join(self.watched)}, whose forward reads t,"
        return replace(self, unlisted=(reader, *self.unlisted), watched=())

    @property
    def varies(self) -> bool:
        return bool(self.listed or self.unlisted)

    def breaks(self, t_end: float) -> np.ndarray:
        """The times within a run at which something jumps or bends."""
        times = np.unique(np.concatenate([np.zeros(0), *self.listed]))
        return times[(times > 0) & (times < t_end)]

    def telling_times(self, t_end: float) -> np.ndarray:
        """Times that show the range of the changes: their breaks, and others between those."""
        if not self.varies:
            return np.zeros(1)
        edges = np.r_[0, self.breaks(t_end), t_end]
        return np.unique(np.r_[edges, (edges[1:] + edges[:-1]) / 2, t_end * np.linspace(0, 1, 25) ** 1.1])

    def call(self, function: Callable[[Tensor, Tensor], Tensor], t: Tensor, state: Tensor) -> Tensor:
        """`function(t, state)`, which raises `ReadsTime` if a watched class reads t."""
        if not self.watched:
            return function(t, state)
        time = Watched(t)
        value = function(time, state)
        if time.was_read:
            raise self.surprise()
        return value

    def surprise(self) -> ReadsTime:
        """What to raise when a watched class has read t."""
        return ReadsTime(self.once_read().refusal("A steady state"))

    def warn_if_blind(self, t_end: float, step: float | None) -> None:
        if self.unlisted:
            warn(
                f"{self.unlisted[0]} does not list its breaks, so a change shorter than "
                f"{step or t_end / BLIND_STEPS:g} could be missed. Give it `breaks`: the times at which it "
                "jumps, or () if it is smooth."
            )

    def require_constant(self, caller: str) -> None:
        if self.varies:
            raise InputError(self.refusal(caller))

    def refusal(self, caller: str) -> str:
        culprit = self.unlisted[0] if self.unlisted else "A schedule, or a class that has `breaks`,"
        fix = advice(python="use simulate", command="use experiment=simulate")
        return f"{caller} needs a model that does not change with time. {culprit} does: {fix}."


def _lists_breaks(part: Any) -> bool:
    return getattr(part, "breaks", None) is not None


def _checked(breaks: Any) -> np.ndarray:
    try:
        times = as_array(breaks) if isinstance(breaks, Tensor) else np.array(breaks, float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if np.isnan(times).any():
        raise InputError(
            f"breaks={breaks!r} is not allowed. Give a list of times, or () for a smooth change."
        )
    return times.ravel()


@torch.no_grad()
def _reads_time(model: Model, states: Sequence[Tensor]) -> bool:
    """Whether t is used at all. A test such as `r > 0.5 and t > 20` uses it in some states only."""
    for state in states or trial_states(model):
        t = state.new_zeros(())
        if not _runs(model, t, state):
            continue  # the run itself will report why
        time = Watched(t)
        if not _runs(model, time, state) or time.was_read:
            return True
    return False


def _runs(model: Model, t: Tensor, state: Tensor) -> bool:
    try:
        model(t, state)
    except Exception:
        return False
    return True
