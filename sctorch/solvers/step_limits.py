"""How fast a model can move, which limits the step and gives the scale for "at rest"."""

import math
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.modules import is_users
from sctorch.core.parameters import parameters_of
from sctorch.core.topics import as_vectors, in_first_plane, norm
from sctorch.coupling.base import couplings_in
from sctorch.coupling.bounds import field_bounds
from sctorch.coupling.linear import LinearField, linear_field_of
from sctorch.errors import InputError, advice, warn
from sctorch.models import Model
from sctorch.models.coevolving import as_coevolving
from sctorch.models.krylov import Flow, generic_vector
from sctorch.models.packing import at_start, unpack
from sctorch.models.timetable import Timetable
from sctorch.models.timing import Timing
from sctorch.models.trial_states import state_at
from sctorch.solvers.methods import METHODS, Solver

_MOST_STEPS = 1e10
_LONGEST_RUN = 1e15  # in units of the shortest time; it binds the methods that no step limits
_TINY = 1e-30  # keeps a model in which nothing moves from dividing by 0
_POWER_STEPS = 12
_ENTRIES_AT_ONCE = 2**22  # of block matrices, for several times and every member
_SMALLER = 100  # a nudge this much smaller shows a smooth field the same rate,
_ROUGH = 10  # and a rough one more than this many times as much

# A mode that turns as it decays lies off the real axis, where the stable range is shorter: 2.5 for rk4.
_OFF_THE_AXIS = 1.12
_STABLE_FOR_WAVES = ("rk4", "heun3")  # the other fixed steps make a mode that only turns grow


@dataclass(frozen=True)
class Rates:
    """Arrays that broadcast to the batch."""

    conviction: np.ndarray  # the largest
    gain: np.ndarray  # the strongest social field
    social: np.ndarray  # the fastest decay that the coupling causes
    own: np.ndarray = field(
        default_factory=lambda: np.zeros(())
    )  # as measured, of equations that are not ours
    surge: np.ndarray = field(default_factory=lambda: np.ones(()))  # how much faster the model is at any time
    modes: np.ndarray = field(default_factory=lambda: np.zeros(()))  # that of the last mode, if there are any

    @property
    def stiffest(self) -> np.ndarray:
        """What limits an explicit step. The last modes do that, though nothing moves at their pace."""
        return np.maximum(self.fastest, self.modes)

    @property
    def fastest(self) -> np.ndarray:
        return np.maximum(self.conviction + self.social, self.own) + _TINY

    def part(self, batch_shape: torch.Size, index: np.ndarray) -> "Rates":
        """For the members `index` of the flattened batch."""

        def picked(rate: np.ndarray) -> np.ndarray:
            return np.broadcast_to(rate, batch_shape).flat[index] if np.ndim(rate) else rate

        return Rates(*map(picked, vars(self).values()))

    def measured_at(self, model: Model, state: Tensor, t: float) -> "Rates":
        """Raised to what a user's equations show in this state. Those of ours never exceed their bounds."""
        if _has_bounded_rates(model):
            return self
        return replace(self, own=np.maximum(self.own, _own_rate(model, state, t)))


def _has_bounded_rates(model: Model) -> bool:
    return model.has_our_equations() or as_coevolving(model) is not None


@torch.no_grad()
def checked_rates(
    model: Model,
    field: LinearField | None,
    timetable: Timetable | None,
    timing: Timing,
    solver: Solver,
    t_end: float,
    grad: bool,
) -> Rates:
    """The model's rates, after checking the step and the length of the run against them."""
    if timing.varies:
        return _rates_over_time(model, timetable, timing, solver, t_end, grad)
    held = at_start(model).model
    if held.conviction_factor is not None:
        held = held.at_time(model.population.rho.new_zeros(()))
    if coevolving := as_coevolving(model):
        rates = _rates_of_pull(held, coevolving.field, solver, 0)
        rates = replace(rates, own=coevolving.fastest_rate(rates.fastest, rates.conviction, rates.gain))
    else:
        rates = _with_own_rate(_rates_of_pull(held, field, solver, 0), model, 0)
    _check_step(solver, rates, t_end)
    return rates


def _with_own_rate(rates: Rates, model: Model, t: float) -> Rates:
    """Measured at the start, and where all agree, which is where the pull is strongest."""
    if model.has_our_equations():
        return rates
    return rates.measured_at(model, state_at(model), t).measured_at(model, state_at(model, 1.0), t)


@torch.no_grad()
def _own_rate(model: Model, state: Tensor, t: float) -> np.ndarray:
    batch_shape = state.shape[: state.ndim - len(model.state_shape)]
    time = state.new_tensor(t)
    flow = Flow(lambda state: model(time, state).expand(state.shape), state.detach(), batch_shape.numel())
    return flow.fastest_rate().reshape(batch_shape)


def warn_if_step_was_outgrown(model: Model, solver: Solver, last_state: Tensor, t_end: float) -> None:
    """A user's equations can speed up as they run, as when a variable makes the coupling stronger."""
    if solver.step is None or _has_bounded_rates(model):
        return
    # An unstable step scatters the agents, and they then hear little. So it is judged where all agree too.
    held, _ = unpack(model, last_state)
    unanimous = held.pack(state_at(held.model, 1.0))
    rate = max(_own_rate(model, state, t_end).max() for state in (last_state, unanimous))
    if solver.step * rate >= METHODS[solver.method].stable_to:
        warn(
            f"step={solver.step:g} has become unstable: by the end, the model moves at a rate of {rate:.3g}. "
            f"Shorten it{_other_way(solver)}."
        )


def _rates_of_pull(model: Model, field: LinearField | None, solver: Solver, t: float) -> Rates:
    """The rates that H causes, in a model whose schedules and variables are held."""
    conviction = as_array(model.population.rho.amax(-1))
    if field:
        gain, social = field_bounds(field, model.population, tight=solver.step is not None)
        rates = _with_modes(Rates(conviction, gain + _TINY, social), model, solver)
        if field.only_real_blocks is not None or _allows_step(rates, solver):
            return rates  # or else the bound, which can be twice too high, would refuse this step
    gain, social = (as_array(rate.nan_to_num(0, 0, 0)) for rate in _probe(model, t))
    return _with_modes(Rates(conviction, gain + _TINY, social), model, solver)


def _with_modes(rates: Rates, model: Model, solver: Solver) -> Rates:
    if not model.has_modes():
        return rates
    decay, turning = model.rates_of_modes(rates.conviction + rates.gain)
    if solver.step is not None and solver.method not in _STABLE_FOR_WAVES:
        turning = np.maximum(turning, turning**2 / decay)  # the decay must make up for that growth
    return replace(rates, modes=_OFF_THE_AXIS * (decay + turning))


def _allows_step(rates: Rates, solver: Solver) -> bool:
    return bool((solver.step or 0) * rates.stiffest.max() < METHODS[solver.method].stable_to)


def _rates_over_time(
    model: Model, timetable: Timetable | None, timing: Timing, solver: Solver, t_end: float, grad: bool
) -> Rates:
    """Rest is judged by the field at the end.

    An adaptive method needs a limit on its step only to settle there, but a gradient needs one throughout.
    """
    bounded = _bounded_rates(model, timetable, solver, t_end) if timetable and not model.has_modes() else None
    peak, last = bounded or _sampled_rates(model, timing, solver, t_end)
    if grad:
        return replace(peak, gain=last.gain)
    return replace(last, surge=peak.stiffest / last.stiffest)


def _bounded_rates(
    model: Model, timetable: Timetable, solver: Solver, t_end: float
) -> tuple[Rates, Rates] | None:
    """The highest rates and the last, from many times at once. None if they give any ground for a refusal."""
    population = model.population
    batch_shape = model.batch_shape
    times = timetable.telling_times(t_end, len(batch_shape))
    times_at_once = max(1, _ENTRIES_AT_ONCE // (batch_shape.numel() * timetable.n_blocks**2))
    rho = as_array(population.rho.amax(-1))

    highest = [np.zeros(())] * 3
    for first in range(0, len(times), times_at_once):
        t = times[first : first + times_at_once]
        factor = timetable.conviction_factor_at(t)
        if not (factor >= 0).all():
            return None
        gain, social = field_bounds(timetable.field_at(t, population.rho), population, tight=False)
        found = [factor * rho, gain + _TINY, social]
        highest = [np.maximum(before, rate.max(0)) for before, rate in zip(highest, found, strict=True)]

    peak = Rates(*highest)
    if not _allows_step(peak, solver):
        return None
    _check_step(solver, peak, t_end)
    return peak, Rates(*(rate[-1] for rate in found))


def _sampled_rates(model: Model, timing: Timing, solver: Solver, t_end: float) -> tuple[Rates, Rates]:
    """The same for any model, which is held at one time after another."""
    held = at_start(model).model
    times = timing.telling_times(t_end)
    found = [_rates_at(held, solver, t) for t in times]
    for end in 0, -1:
        found[end] = _with_own_rate(found[end], model, times[end])
    first = found[0]
    peak = Rates(*(reduce(np.maximum, [vars(rates)[name] for rates in found]) for name in vars(first)))

    # The probe can overrate a surge in a user's forward, so that alone is no ground for a refusal.
    _check_step(solver, peak if model.listed_schedules() else first, t_end)
    if (solver.step or 0) * peak.fastest.max() >= METHODS[solver.method].stable_to:
        warn(
            f"step={solver.step:g} may be unstable while the field is as strong as {peak.gain.max():.3g}. "
            f"Shorten it{_other_way(solver)}."
        )
    return peak, found[-1]


def _rates_at(model: Model, solver: Solver, t: float) -> Rates:
    now = model.at_time(model.population.rho.new_tensor(t))
    if not all(parameter.value.isfinite().all() for parameter in parameters_of(now).values()):
        raise InputError(f"A schedule is not finite at t = {t:g}. Give it a finite value at every time.")
    if not (now.population.rho >= 0).all():
        raise InputError(f"conviction_factor is negative or not a number at t = {t:g}. Keep it at 0 or more.")
    if any(is_users(part) for part in couplings_in(now)):  # whose block matrix knows nothing of t
        return _rates_of_pull(now, None, solver, t)
    return _rates_of_pull(now, linear_field_of(now.coupling, now.population), solver, t)


def _probe(model: Model, time: float) -> tuple[Tensor, Tensor]:
    """Estimate any coupling's gain, and by power iteration its fastest rate, where all agents agree."""
    like = model.population.rho
    topics = model.population.topics
    t = like.new_tensor(time)
    n_agents = len(model.population)
    shape = (*model.batch_shape, n_agents)

    def field_at(angles: Tensor) -> tuple[Tensor, Tensor]:
        """The field `[*batch, N, D]` on agents at these angles, and its part across each."""
        phasors = in_first_plane(angles, topics)
        field = as_vectors(model.social_field(t, phasors).expand(phasors.shape))
        u = as_vectors(phasors)
        return field, field[..., 1] * u[..., 0] - field[..., 0] * u[..., 1]

    aligned, aligned_torque = field_at(like.new_zeros(shape))
    gain = norm(aligned).amax(-1)

    def response(direction: Tensor, nudge: float) -> Tensor:
        _, torque = field_at(nudge * direction)
        return (torque - aligned_torque) / nudge

    nudge = torch.finfo(like.dtype).eps ** (1 / 3)  # far above rounding, and still small
    turn = generic_vector(n_agents, like).expand(shape)
    for _ in range(_POWER_STEPS):
        direction = turn / turn.norm(dim=-1, keepdim=True).clamp(min=_TINY) * math.sqrt(n_agents)
        turn = response(direction, nudge)
    rate = turn.norm(dim=-1) / math.sqrt(n_agents)

    # Noise, or a jump at consensus, does not shrink with the nudge. It has a size, but no rate.
    is_rough = response(direction, nudge / _SMALLER).norm(dim=-1) > _ROUGH * turn.norm(dim=-1)
    rate = torch.where(is_rough, nudge * turn.abs().amax(-1), rate)
    return torch.maximum(gain, rate / 2), torch.maximum(gain, rate)


def _check_step(solver: Solver, rates: Rates, t_end: float) -> None:
    """Refuse a fixed step that is unstable and a run that would never end. Warn of a step that lags."""
    limit = METHODS[solver.method].stable_to / rates.stiffest.max()
    cause = (
        f"the largest conviction is {rates.conviction.max():.3g} "
        f"and the coupling adds {rates.social.max():.3g}"
    )
    if rates.own.max() > (rates.conviction + rates.social).max():
        cause = f"the model's own equations move at a rate of {rates.own.max():.3g}"
    if rates.modes.max() > rates.fastest.max():
        cause = f"the last of the modes moves at a rate of {rates.modes.max():.3g}"
    if solver.step is not None and solver.step >= limit:
        key = advice(python="step", command="solver.step")
        decade = 10 ** math.floor(math.log10(0.8 * limit))
        safe = max(digit * decade for digit in (1, 2, 5) if digit * decade <= 0.8 * limit)
        raise InputError(
            f"step={solver.step:g} is unstable for {solver.method}: {cause}, so the step must be under "
            f"{limit:.3g}.\nSet {key}={safe:g}{_other_way(solver)}."
        )
    lags = solver.method == "mobius" and (solver.step or 0) * rates.gain.max() > 1
    if lags and not solver.is_noisy:  # noise has a stricter limit, and a warning of its own
        warn(
            f"step={solver.step:g} is too long for mobius to follow a coupling of {rates.gain.max():.3g}: "
            "each step holds the social field still, so the path is wrong, and may end in another state or "
            f"direction. Use a step under {1 / rates.gain.max():.2g}, or the default method."
        )
    if t_end * rates.fastest.max() > _LONGEST_RUN:
        raise InputError(
            f"t_end={t_end:g} is more than the limit of {_LONGEST_RUN / rates.fastest.max():.3g}, beyond "
            f"which float64 cannot count the model's shortest times: {cause}. Shorten the run."
        )
    if solver.is_default and solver.step is None:  # whose steps the last modes need not limit
        limit = METHODS[solver.method].stable_to / rates.fastest.max()
    if t_end > _MOST_STEPS * (solver.step or limit):
        why = f"step={solver.step:g}" if solver.step else cause
        raise InputError(
            f"t_end={t_end:g} needs more than the limit of {_MOST_STEPS:.0e} steps: {why}. Shorten the run."
        )


def _other_way(solver: Solver) -> str:
    """What there is besides a shorter step. With noise, the default method has a fixed step too."""
    return "" if solver.is_noisy else ", or use the default method"
