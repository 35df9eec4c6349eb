"""What a fit makes small: the residuals of the model's runs, for a batch of values of the unknowns."""

import numpy as np
import torch
from torch import Tensor

from sctorch.coupling.linear import blocks_of
from sctorch.errors import ResultWarning, quiet
from sctorch.fitting.observations import Observations
from sctorch.fitting.unknowns import Unknowns, with_values
from sctorch.models import Model
from sctorch.models.timing import Timing
from sctorch.models.trial_states import state_at
from sctorch.population.classes import merged
from sctorch.solvers.result import Result
from sctorch.solvers.simulate import simulate
from sctorch.solvers.start import Kicks

_SOLVER_TOLERANCE = 1e-9
ACCURACY = 1e-7  # a residual below this may be the solver's own error, added up over its steps
_NUDGE = 1e-4  # in u, of a central difference: far above that error, and its own is of order 1e-8
_WRAPPED = 1  # within a nudge, only an angle that wraps round changes by this much
_DIVERGED = 1e3  # the residual of a run that diverged, which so fits worse than any other
_AGENTS_AT_ONCE = 4_000_000  # in one batch of runs, which bounds its memory


class Objective:
    """A model, the observations that it should match, and the unknowns that may change to that end.

    Its methods take a batch of B points u `[B, P]`, in the coordinates of `Unknowns`.

    Attributes:
        model: The model that is run, in which identical agents may have been merged.
        start: Its first state, before the kick.
        kick: The size of the kick, unless that is fitted.
    """

    accuracy = ACCURACY

    def __init__(
        self,
        model: Model,
        observed: Observations,
        unknowns: Unknowns,
        initial: Tensor | None,
        kick: float,
        seed: int,
    ) -> None:
        self.observed = observed
        self.unknowns = unknowns
        self.kick = kick

        # Identical agents that start together stay together, so one of each is enough.
        self._class_of_agent: Tensor | slice = slice(None)
        start_together = initial is None and not kick and "kick" not in unknowns.names
        if treats_identical_agents_alike(model) and start_together:
            population, classes = merged(model.population)
            model = model.with_population(population)
            self._class_of_agent = torch.from_numpy(classes.label)
        self.model = model
        self.start = state_at(model) if initial is None else initial

        # Every run has the same draws, so that the residuals are smooth in the unknowns.
        self._unit_kicks = Kicks(model, 1, seed).angles(self.start).detach()

    def run(
        self, u: Tensor, times: np.ndarray, silence: tuple[type[ResultWarning], ...] = ()
    ) -> tuple[Model, Result]:
        """The batch of models, and their run. The warnings in `silence`, by default all, are held back."""
        values = self.unknowns.named_values(u)
        kick = values.get("kick", u.new_full((len(u),), self.kick))
        start = self.start.expand(len(u), *self.start.shape).clone()
        start = self.model.turn(start, kick[:, None] * self._unit_kicks)
        model = with_values(self.model, values)
        with quiet(*silence):
            run = simulate(
                model, times[-1], times=times, initial=start, rtol=_SOLVER_TOLERANCE, atol=_SOLVER_TOLERANCE
            )
        return model, run

    def series(self, u: Tensor, times: np.ndarray) -> Tensor:
        """Every series `[time, B, series]`."""
        model, run = self.run(u, times)
        if self.observed.kind == "panel":  # it has one time, the last
            return model.angles(run.state)[None, :, self._class_of_agent]
        if self.observed.kind == "r":
            return run.r[..., None]
        return torch.view_as_real(run.z_groups).flatten(-2)

    def residuals(self, u: Tensor) -> Tensor:
        """Model minus data `[B, n]`, weighted."""
        points_at_once = max(1, _AGENTS_AT_ONCE // len(self.model.population))
        pieces = []
        for points in u.split(points_at_once):
            series = self.series(points, self.observed.times)
            pieces.append(self.observed.residuals(series))
        return torch.cat(pieces).nan_to_num(_DIVERGED)

    def linearised(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """The residuals `[B, n]` and their Jacobian `[B, n, P]`.

        For a few unknowns, differences in one batch on the fused engine cost far less than back-propagation.
        """
        n_unknowns = u.shape[-1]
        nudges = _NUDGE * torch.eye(n_unknowns, dtype=u.dtype)
        offsets = torch.cat([u.new_zeros(1, n_unknowns), nudges, -nudges])
        points = u[:, None] + offsets
        residuals = self.residuals(points.flatten(0, 1)).unflatten(0, points.shape[:2])

        at_u, above, below = residuals.split([1, n_unknowns, n_unknowns], dim=1)
        spans = self.unknowns.within_limits(u + _NUDGE) - self.unknowns.within_limits(u - _NUDGE)
        change = above - below
        change = change.where(change.abs() < _WRAPPED, 0)
        return at_u[:, 0], change.mT / spans[:, None]


def treats_identical_agents_alike(model: Model) -> bool:
    """Whether the equations are the built-in ones, under constant blocks. Others may tell agents apart."""
    if not model.fitting_kernel() or Timing.of(model).varies:
        return False
    return blocks_of(model.coupling, model.population) is not None
