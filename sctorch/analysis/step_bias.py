"""What the fixed step of noisy agents does to their averages, and when that leaves nothing to check."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sctorch.cli.setup import Setup
from sctorch.errors import warn
from sctorch.solvers.noise import DEFAULT_STEP

_MOST_SHARE = 0.1  # a check that allows more would pass a noise of the wrong strength
_MARGIN = 0.5  # of the longest step that will do, so that the advice survives its rounding


@dataclass(frozen=True)
class StepBias:
    """The allowance that a check of noisy agents makes for their step.

    Attributes:
        step: Its length.
        is_euler: Whether the scheme is Euler–Maruyama, whose error is of first order.

    Example:
        >>> from sctorch.analysis import StepBias
        >>> bias = StepBias(step=0.05, is_euler=False)
        >>> round(bias.share(rate=2), 5), bias.is_small(rate=100)
        (0.00167, False)
    """

    step: float
    is_euler: bool

    @classmethod
    def of(cls, setup: Setup) -> StepBias:
        """From a command's `solver`."""
        solver = setup.settings.solver
        return cls(solver.step or DEFAULT_STEP, solver.method.startswith("euler"))

    def share(self, rate: Any) -> Any:
        """The share by which the step changes the variance of an angle that returns at this rate."""
        decay = rate * self.step
        return decay / 2 if self.is_euler else decay**2 / 6

    def is_small(self, rate: Any) -> Any:
        """Whether a check that allows for that `share` still means something."""
        return self.share(rate) <= _MOST_SHARE

    def warn_unchecked(self, what: str, rate: Any) -> None:
        """Say that `what` is not checked, and name a step that is short enough for every one of the rates."""
        longest_decay = 2 * _MOST_SHARE if self.is_euler else math.sqrt(6 * _MOST_SHARE)
        shorter = _MARGIN * longest_decay / float(np.max(rate))
        warn(
            f"{what} is not checked: a step of {self.step:g} may change the agents' variance by over "
            f"{_MOST_SHARE:.0%}. Shorten it, as in solver.step={shorter:.1g}."
        )
