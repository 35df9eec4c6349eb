"""What the questions share: one model, one start, and one test of success."""

from collections.abc import Callable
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

_PATIENCE = 10  # a state is given this many times t_end to come to rest
_SLACK = 1e-4  # by which a check may fall short: a plan only just reaches the target, and solvers differ
_CHECK_LENGTH = 1.5  # times t_end, so that a check shows whether the target is kept
_CHECK_POINTS = 301
_POINTS_IN_A_LAP = 500  # which find the least r of a cycle to about the slack


@dataclass(frozen=True, eq=False)
class Goal:
    """To bring the r of `model` to `target` by `t_end`, and to keep it there.

    Every plan starts from the model's initial state, after the same `kick`, which is drawn from `seed`.
    """

    model: Model
    target: float
    t_end: float
    kick: float
    seed: int

    @cached_property
    def start(self) -> Tensor:
        kicks = Kicks(self.model, self.kick, self.seed)
        return kicks(first_state(self.model, None, self.model.batch_shape))

    @cached_property
    def idle(self) -> SweepResult:
        """Where doing nothing leads."""
        return self.settle(self.model, self.start)

    @property
    def is_met(self) -> bool:
        """Whether doing nothing is enough."""
        return bool(self.lasting_r(self.model, self.start) >= self.target)

    @cached_property
    def blocks(self) -> Tensor | None:
        """The block matrix, if that is the whole coupling."""
        return blocks_of(self.model.coupling, self.model.population)

    @property
    def by_agent(self) -> bool:
        """Whether it matters who an agent is, as on a network, and not only which group it is in."""
        return self.blocks is None and not self.model.population.limit_of

    def settle(self, model: Model, state: Tensor) -> SweepResult:
        """Where `state` leads, given far longer than t_end."""
        return sweep(model, initial=state, kick=0, t_end=_PATIENCE * self.t_end)

    @quiet(UnsettledWarning, UnstableWarning)  # trials near a threshold do both
    def lasting_r(
        self, model: Model, state: Tensor, z_of: Callable[[Tensor], Tensor] | None = None
    ) -> np.ndarray:
        """r `[*batch]` after t_end or, where that meets the target, the r that remains if it is lower.

        What remains of an oscillation is its least r. `z_of` gives z for a state, where that is not the
        model's own order parameter.
        """
        run = sweep(model, initial=state, kick=0, t_end=self.t_end)
        r = _least_r(model, run, z_of)
        may_fall_back = (r.numpy() >= self.target) & (run.status == "unsettled")
        if may_fall_back.any():
            later = self.settle(model, run.state)
            r = torch.minimum(r, _least_r(model, later, z_of))
        # Nothing lasts of a run that has diverged, or that rests on an unstable state.
        return np.where(run.status == "unstable", 0, r.nan_to_num().numpy())

    def has_a_high_cycle(self) -> bool:
        """Whether unanimity leads to an oscillation that stays above the target, as a phase lag can."""
        run = self.settle(self.model, self.model.initial_state(0))
        return bool(run.status == "oscillating" and run.r_min >= self.target)

    def check_times(self, delay: float = 0) -> np.ndarray:
        """For the check of a plan that takes `delay`. They are closer at first, where the most happens."""
        return (delay + _CHECK_LENGTH * self.t_end) * np.linspace(0, 1, _CHECK_POINTS) ** 3

    def follow(self, model: Model, times: np.ndarray) -> np.ndarray:
        """r at the `times`, from the common start."""
        return simulate(model, times[-1], times=times, initial=self.start).r.numpy()

    def is_confirmed_by(self, r: np.ndarray) -> bool:
        """Whether a check, with this r over time, ends at the target."""
        return bool(r[-1] >= self.target - _SLACK)

    def with_anchors(self, rho: Tensor, phi: Tensor) -> Model:
        """The model with other convictions and first orientations."""
        population = self.model.population
        return self.model.with_population(population.with_numbers(rho, phi, population.weight))


def _least_r(model: Model, run: SweepResult, z_of: Callable[[Tensor], Tensor] | None) -> Tensor:
    """The last r of each member or, if it oscillates, the least on its cycle."""
    is_on_cycle = run.period.isfinite()
    if z_of is None:
        return torch.where(is_on_cycle, run.r_min, run.r)
    r = z_of(run.state).abs()
    if not is_on_cycle.any():
        return r
    longest = float(run.period[is_on_cycle].max())
    lap = simulate(
        model,
        longest,
        times=np.linspace(0, longest, _POINTS_IN_A_LAP),
        initial=run.state.nan_to_num(),  # a member may have diverged
        record={"own_r": lambda t, state: z_of(state).abs()},
    )
    return torch.where(is_on_cycle, lap.records["own_r"].amin(0), r)
