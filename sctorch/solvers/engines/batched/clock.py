"""The time that a model is told."""

from collections.abc import Callable

import torch
from torch import Tensor

from sctorch.core.watching import Watched
from sctorch.models.timing import Timing


class Clock:
    """Members with steps of their own have no time in common, so a model that ignores t is always told 0."""

    def __init__(self, timing: Timing, like: Tensor) -> None:
        self.timing = timing
        self.varies = timing.varies
        self.zero = like.new_zeros(())
        self.watched_zero = Watched(self.zero) if timing.watched else None
        self.limits = self.zero.expand(2)

    def keep_within(self, start: float, end: float) -> None:
        """Between two breaks, the model at either end is its limit from within."""
        if self.varies:
            ends = self.zero.new_tensor([start, end])
            self.limits = torch.nextafter(ends, ends.flip(0))

    def call(self, function: Callable[[Tensor, Tensor], Tensor], t: Tensor | float, value: Tensor) -> Tensor:
        """`function(t, value)`, which raises `ReadsTime` if a class that had ignored t reads it."""
        if self.varies:
            time = torch.as_tensor(t, dtype=self.zero.dtype, device=self.zero.device)
            return self.timing.call(function, time.clamp(self.limits[0], self.limits[1]), value)
        if self.watched_zero is None:
            return function(self.zero, value)
        answer = function(self.watched_zero, value)
        if self.watched_zero.was_read:
            raise self.timing.surprise()
        return answer
