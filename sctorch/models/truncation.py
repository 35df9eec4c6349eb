"""How many Fourier modes a noisy class needs, and whether a run had enough.

A pull H passes weight up the modes at the rate k|H|, and noise removes it at the rate Tk². So what reaches
mode M, or comes down from there, is about exp(−M²/2κ) with κ = |H|/T: the last mode of the density at rest.
That holds for any start. The last modes of the state itself would mislead, since those of a class that starts
at one angle are all of size 1, and do no harm.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.memory import require_memory
from sctorch.core.von_mises import modes_needed
from sctorch.coupling.bounds import field_bounds
from sctorch.coupling.linear import linear_field_of
from sctorch.errors import InputError, TruncationWarning, advice, warn
from sctorch.models.base import Model
from sctorch.models.timing import Timing
from sctorch.models.trial_states import scattered_angles

MOST_MODES = 4096  # they serve κ up to 450,000, where noise changes r by about 1e-6

# Sizes of the last mode.
_AIMED_FOR = 1e-8  # under the strongest pull that there can be
_NEGLIGIBLE = 1e-6  # under the strongest that a run has met
_HOPELESS = 1e-2  # under the strongest that there can be, which may be a few times what a run would meet

_COLDEST = 1e-100  # keeps κ finite
_SHARPEST = 1e8  # a κ at which no number of modes would do, and SciPy still answers
_STATES_HELD = 4  # by any run
_ROOM_TO_GROW = 2  # times the κ that has outgrown the modes, so that a run does not start again often


class Outgrown(Exception):
    """A run has met a pull that needs more modes than it has."""

    def __init__(self, modes: int) -> None:
        super().__init__(modes)
        self.modes = modes


def modes_for(kappa: float) -> int:
    return modes_needed(kappa, _AIMED_FOR)


def last_mode(kappa: float, modes: int) -> float:
    """A_M, of the density at rest."""
    from scipy.special import ive  # SciPy is slow to import

    kappa = min(kappa, _SHARPEST)
    return float(ive(modes, kappa) / ive(0, kappa))


def require_warmth(coldest: float, when: str = "") -> None:
    """Refuse a temperature at which no number of modes would do. `when` is given for one that changes."""
    if when and coldest <= 0:
        agents = advice(python="AgentModel", command="model=agents")
        raise InputError(
            f"temperature is {coldest:g}{when}, and FokkerPlanck needs one above 0. Let it end above 0, such "
            f"as at 0.01, or use {agents}, which can cool to 0."
        )
    if coldest == 0:
        fix = advice(
            python="Use OttAntonsen, which is this model without noise",
            command="Use model=ott_antonsen, which is this model without noise",
        )
        raise InputError(f"temperature is 0, where the modes of FokkerPlanck never end. {fix}.")
    if not 0 < coldest < math.inf:
        raise InputError(f"temperature is {coldest:g}{when}. FokkerPlanck needs a finite one above 0.")


def require_room(modes: int, one_mode_bytes: int = 0) -> None:
    fix = advice(
        python="Keep it warmer. Or use OttAntonsen for no noise at all, or AgentModel with this temperature.",
        command="Keep it warmer. Or use model=ott_antonsen for no noise at all, or model=agents.",
    )
    if modes > MOST_MODES:
        raise InputError(
            "The temperature is so far below the pull |H| that FokkerPlanck would need more than its limit "
            f"of {MOST_MODES:,} modes. {fix}"
        )
    what = f"FokkerPlanck, with {modes:,} modes for each class of each member,"
    require_memory(_STATES_HELD * modes * one_mode_bytes, what, f"{fix} Or run fewer at once.")


def require_enough(modes: int, kappa: float) -> None:
    """For the modes that a user has fixed."""
    if last_mode(kappa, modes) > _HOPELESS:
        require_room(modes_for(kappa))
        raise InputError(f"modes={modes} is too few where |H|/T can reach {kappa:.3g}. {_more_modes(kappa)}")


def _more_modes(kappa: float) -> str:
    key = advice(python="modes", command="model.modes")
    return f"Set {key}={min(modes_for(kappa), MOST_MODES)}, or leave it out."


@torch.no_grad()
def greatest_kappa(model: Model, t_end: float = 0.0) -> float:
    """The largest |H|/T of any class and member, as far as it can be known before a run.

    Any variables must be held already. A schedule is followed to `t_end`, and past all its breaks.
    """
    uniform = model.population.phi.new_zeros(()).expand(*model.batch_shape, len(model.population), 1, 2)
    timing = Timing.of(model, [uniform])
    if not timing.unlisted:
        t_end = max(t_end, 2 * timing.breaks(math.inf).max(initial=0))
    greatest = 0.0
    for t in timing.telling_times(t_end):
        time = model.population.phi.new_tensor(t)
        now = model.at_time(time)
        temperature = as_array(now.temperature_at(t))
        require_warmth(temperature.min(), f" at t = {t:g}" if timing.varies else "")
        pull = as_array(now.population.rho.abs().amax(-1)) + _strongest_field(now, time)
        pull = np.nan_to_num(pull, posinf=0)  # the run will refuse it
        greatest = max(greatest, (pull / np.maximum(temperature, _COLDEST)).max())
    return float(greatest)


def _strongest_field(model: Model, t: Tensor) -> np.ndarray:
    """A bound for a linear coupling. Any other is tried in a few states, and the run itself shows more."""
    population = model.population
    shape = (*model.batch_shape, len(population))
    angles = [torch.zeros_like(population.phi), population.phi, scattered_angles(model)]
    try:
        if field := linear_field_of(model.coupling, population):
            return field_bounds(field, population, tight=False)[0]
        fields = [model.social_field(t, torch.exp(1j * each).expand(shape).clone()) for each in angles]
        return np.max([as_array(each.expand(shape).abs().amax(-1)) for each in fields], axis=0)
    except Exception:  # a user's mistake, which the run will explain
        return np.zeros(())


class Watch:
    """Follows the greatest κ that one run meets. All the copies of its model share it."""

    def __init__(self, modes: int, can_grow: bool) -> None:
        self.modes = modes
        self.can_grow = can_grow
        self.is_on = False
        self.kappa = 0.0
        self._unread: Tensor | None = None  # the greatest κ and −T, which wait on their device

    @contextmanager
    def turned_on(self) -> Iterator[None]:
        """For the steps of the run itself, and not for the states on which a solver tries the model."""
        self.is_on = True
        try:
            yield
        finally:
            self.is_on = False
        self._read()

    def see(self, pull: Tensor, temperature: Tensor) -> None:
        """Note H `[*batch, N]` and T `[*batch]`. What is not finite belongs to a member that has diverged."""
        if not self.is_on:
            return
        temperature = temperature.detach()
        kappa = (pull.detach().abs() / temperature[..., None]).nan_to_num(0, 0, 0).amax()
        seen = torch.stack([kappa, -temperature.nan_to_num(1).amin()])
        self._unread = seen if self._unread is None else torch.maximum(seen, self._unread)
        if seen.is_cpu:  # elsewhere, to ask would make the host wait
            self._read()

    def _read(self) -> None:
        if self._unread is None:
            return
        kappa, least_negated = self._unread.tolist()
        self._unread = None
        require_warmth(-least_negated, " in the course of the run")
        self.see_kappa(kappa)

    def see_kappa(self, kappa: float) -> None:
        if kappa <= self.kappa:
            return
        self.kappa = kappa
        if self.can_grow and last_mode(kappa, self.modes) > _NEGLIGIBLE:
            require_room(modes_for(kappa))
            raise Outgrown(min(modes_for(_ROOM_TO_GROW * kappa), MOST_MODES))

    def see_at_rest(self, size: float) -> None:
        """Note the last mode of a state at rest. A subclass may sharpen a class by other means than H."""
        if _NEGLIGIBLE < size < 1:
            self.see_kappa(self.modes**2 / (-2 * math.log(size)))

    def warn_if_too_few(self) -> None:
        size = last_mode(self.kappa, self.modes)
        if size > _NEGLIGIBLE:
            warn(
                f"modes={self.modes} was too few: |H|/T reached {self.kappa:.3g}, where the last mode is "
                f"{size:.0e}, and r can be wrong by up to that. {_more_modes(self.kappa)}",
                TruncationWarning,
            )
