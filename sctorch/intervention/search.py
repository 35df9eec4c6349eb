"""What the questions share: one start, one test of success, and a search for the least effort."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sctorch.coupling.linear import blocks_of
from sctorch.errors import UnsettledWarning, UnstableWarning, quiet
from sctorch.models import Model
from sctorch.solvers.result import SweepResult
from sctorch.solvers.simulate import simulate
from sctorch.solvers.start import Kicks, first_state
from sctorch.solvers.sweep import sweep

Trial = Callable[[float, np.ndarray], np.ndarray]  # (effort, options) → the r that each option keeps

PATIENCE = 10  # a state that has reached the target is watched for this many times t_end
SLACK = 1e-4  # by which a checking simulation may fall short of the target


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    target: float
    t_end: float
    kick: float
    seed: int

    @cached_property
    def start(self) -> Tensor:
        return Kicks(self.model, self.kick, self.seed)(first_state(self.model, None, self.model.batch_shape))

    @cached_property
    def idle(self) -> SweepResult:
        """Where doing nothing leads."""
        return sweep(self.model, initial=self.start, kick=0, t_end=PATIENCE * self.t_end)

    @property
    def is_met(self) -> bool:
        return bool(self.kept(self.model, self.start) >= self.target)

    @cached_property
    def blocks(self) -> Tensor | None:
        return blocks_of(self.model.coupling, self.model.population)

    @property
    def by_agent(self) -> bool:
        """Whether it matters who an agent is, as on a network, and not only which group it is in."""
        return self.blocks is None and not self.model.population.limit_of

    @quiet(UnsettledWarning, UnstableWarning)  # trials near a threshold do both
    def kept(self, model: Model, state: Tensor, z_of: Callable[[Tensor], Tensor] | None = None) -> np.ndarray:
        """r after t_end or, where that meets the target, the r that remains if it is lower."""
        z_of = z_of or model.order_parameter
        run = sweep(model, initial=state, kick=0, t_end=self.t_end)
        r = z_of(run.state).abs()
        if ((r.numpy() >= self.target) & (run.status == "unsettled")).any():
            later = sweep(model, initial=run.state, kick=0, t_end=PATIENCE * self.t_end)
            r = torch.minimum(r, z_of(later.state).abs())
        return np.where(run.status == "unstable", 0, r.nan_to_num().numpy())

    def times(self, delay: float = 0) -> np.ndarray:
        """For a check. They are closer at first, where the most happens."""
        return (delay + 1.5 * self.t_end) * np.linspace(0, 1, 301) ** 3

    def follow(self, model: Model, times: np.ndarray) -> np.ndarray:
        return simulate(model, times[-1], times=times, initial=self.start).r.numpy()

    def with_anchors(self, rho: Tensor, phi: Tensor) -> Model:
        population = self.model.population
        return self.model.with_population(population.with_numbers(rho, phi, population.weight))


def least(
    trial: Trial, target: float, ladder: Iterable[float], options: np.ndarray, whole: bool = False
) -> tuple[float, float] | None:
    """The least effort at which some option meets the target, and that option.

    More effort can do worse, so the search climbs `ladder` to the first success before it bisects.
    """
    low = 0.0
    for high in ladder:
        if ((r := trial(high, options)) >= target).any():
            break
        low = high
    else:
        return None
    while high - low > (1 if whole else max(5e-4 * high, 1e-9)):
        options, r = options[r >= target], r[r >= target]
        middle = (low + high) // 2 if whole else (low + high) / 2
        if ((tried := trial(middle, options)) >= target).any():
            high, r = middle, tried
        else:
            low = middle
    return float(high), float(options[r.round(9).argmax()])
