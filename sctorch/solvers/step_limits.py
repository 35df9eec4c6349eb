"""How fast a model can move, which limits the step and gives the scale for "at rest"."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.coupling.base import blocks_of, is_users
from sctorch.coupling.network import Wiring, wiring_of
from sctorch.errors import InputError, warn
from sctorch.models import Model
from sctorch.models.members import at_time, parameters_of
from sctorch.models.timing import Timing
from sctorch.population import Population
from sctorch.solvers.methods import METHODS, Solver

_MOST_STEPS = 1e10
_LONGEST_RUN = 1e15  # in units of the shortest time; it binds the methods that no step limits
_TINY = 1e-30  # keeps a model in which nothing moves from dividing by 0


@dataclass(frozen=True)
class Rates:
    """Arrays that broadcast to the batch."""

    conviction: np.ndarray  # the largest
    gain: np.ndarray  # the strongest social field
    social: np.ndarray  # the fastest decay that the coupling causes
    surge: np.ndarray = field(default_factory=lambda: np.ones(()))  # how much faster the model is at any time

    @property
    def fastest(self) -> np.ndarray:
        return self.conviction + self.social + _TINY


def group_weights(population: Population) -> Tensor:
    one = population.phi.new_ones(1)
    return one if len(population.group_names) == 1 else population.group_sums(one)


@torch.no_grad()
def rates_of(
    model: Model, matrix: Tensor | None, wiring: Wiring | None, solver: Solver, t: float = 0
) -> Rates:
    conviction = as_array(model.population.rho.amax(-1))
    if wiring is not None:
        strength = abs(as_array(model.coupling.K))
        gain, social = (strength * bound for bound in _network_bounds(wiring))
        rates = Rates(conviction, gain + _TINY, social)
        if (solver.step or 0) * rates.fastest.max() < METHODS[solver.method].stable_to:
            return rates  # or else the bound, which can be twice too high, would refuse this step
    if matrix is None:
        gain, social = (as_array(x.nan_to_num(0, 0, 0)) for x in _probe(model, t))
        return Rates(conviction, gain + _TINY, social)
    weights = as_array(group_weights(model.population._as_heard_through(matrix)))
    heard = as_array(matrix) * weights[..., None, :]
    sizes = np.abs(heard).sum(-1)
    # A mode of the groups whose eigenvalue is negative decays that much faster. Gershgorin's discs bound it
    # cheaply; a fixed step, which a loose bound would have us refuse, gets the eigenvalue itself.
    own = np.diagonal(heard, 0, -1, -2)
    lowest = (own + np.abs(own) - sizes).min(-1)
    if solver.step is not None and (lowest < 0).any():
        scaled = as_array(matrix) * np.sqrt(weights[..., None, :] * weights[..., :, None])
        lowest = np.maximum(lowest, np.linalg.eigvalsh(scaled + scaled.swapaxes(-1, -2))[..., 0] / 2)
    return Rates(conviction, sizes.max(-1) + _TINY, sizes.max(-1) + np.maximum(-lowest, 0))


@torch.no_grad()
def rates_over_time(model: Model, timing: Timing, solver: Solver, t_end: float, grad: bool) -> Rates:
    """The rates of a model that changes with time, after checking the step against them.

    Rest is judged by the field at the end. An adaptive method needs a limit on its step only to settle
    there, but a gradient needs one throughout.
    """
    found = []
    for t in timing.telling_times(t_end):
        now = at_time(model, model.population.phi.new_tensor(t))
        if not all(tensor.isfinite().all() for tensor in parameters_of(now.coupling).values()):
            raise InputError(f"A schedule is not finite at t = {t:g}. Give it a finite value at every time.")
        if not (now.population.rho >= 0).all():
            raise InputError(
                f"conviction_factor is negative or not a number at t = {t:g}. Keep it at 0 or more."
            )
        # A user's block matrix knows nothing of t.
        matrix = (
            None if any(map(is_users, now.coupling._parts())) else blocks_of(now.coupling, now.population)
        )
        rates = rates_of(now, matrix, wiring_of(now.coupling, now.population), solver, t)
        found.append(np.broadcast_arrays(*vars(rates).values()))
    first, last, peak = Rates(*found[0]), Rates(*found[-1]), Rates(*np.max(found, 0))
    # The probe can overrate a surge in a user's forward, so that alone is no ground for a refusal.
    check_step(solver, peak if model._schedules() else first, t_end)
    if (solver.step or 0) * peak.fastest.max() >= METHODS[solver.method].stable_to:
        warn(
            f"step={solver.step:g} may be unstable while the field is as strong as {peak.gain.max():.3g}. "
            "Shorten it, or use the default method."
        )
    if grad:
        return replace(peak, gain=last.gain)
    return replace(last, surge=peak.fastest / last.fastest)


def _network_bounds(wiring: Wiring) -> tuple[float, float]:
    """The largest degree, and a bound on the Laplacian: a degree plus the mean of its neighbours'."""
    sizes = wiring.matrix()
    np.abs(sizes.data, out=sizes.data)
    degree = sizes.sum(1) + _TINY
    return degree.max(), (degree + sizes @ degree / degree).max()


def _probe(model: Model, time: float) -> tuple[Tensor, Tensor]:
    """Estimate any coupling's gain, and by power iteration its fastest rate, where all agents agree."""
    phi = model.population.phi
    t, shape = phi.new_tensor(time), (*model.batch_shape, len(model.population))
    try:
        aligned = model._field(t, phi.new_ones(shape) + 0j).expand(shape)
    except RuntimeError as error:
        if "size" not in str(error):
            raise
        raise InputError(
            f"{type(model.coupling).__name__} must map phasors of shape {shape} to a field that broadcasts "
            f"to them, but: {error}.\nGive each parameter an axis for the agents, as in self.K[..., None]."
        ) from error
    if model.batch_shape.numel() > 1:
        _refuse_mixing(model, t, aligned)
    gain = aligned.abs().amax(-1)
    nudge = torch.finfo(phi.dtype).eps ** (1 / 3)
    turn = (torch.arange(shape[-1], dtype=phi.dtype, device=phi.device) ** 2 + 1).sin().expand(shape)
    for _ in range(12):
        turn = turn / turn.norm(dim=-1, keepdim=True).clamp(min=_TINY) * math.sqrt(shape[-1])
        phasors = torch.exp(1j * nudge * turn)
        turn = ((model._field(t, phasors) * phasors.conj()).imag - aligned.imag) / nudge
    rate = turn.norm(dim=-1) / math.sqrt(shape[-1])
    return torch.maximum(gain, rate / 2), torch.maximum(gain, rate)


def _refuse_mixing(model: Model, t: Tensor, aligned: Tensor) -> None:
    """Turn the agents of the first member, and see that no other member hears it."""
    phasors = torch.ones_like(aligned, memory_format=torch.contiguous_format)
    phasors.view(-1, phasors.shape[-1])[0] *= 1j
    turned = model._field(t, phasors).expand(phasors.shape)
    if not torch.allclose(turned.flatten(0, -2)[1:], aligned.flatten(0, -2)[1:], equal_nan=True):
        raise InputError(
            f"{type(model.coupling).__name__} lets the members of a batch hear each other. "
            "Work along the last axis only, as in phasors.roll(1, -1) or phasors.mean(-1, keepdim=True)."
        )


def check_step(solver: Solver, rates: Rates, t_end: float) -> None:
    """Refuse a fixed step that is unstable and a run that would never end. Warn of a step that lags."""
    limit = METHODS[solver.method].stable_to / rates.fastest.max()
    cause = (
        f"the largest conviction is {rates.conviction.max():.3g} "
        f"and the coupling adds {rates.social.max():.3g}"
    )
    if solver.step is not None and solver.step >= limit:
        decade = 10 ** math.floor(math.log10(0.8 * limit))
        safe = max(digit * decade for digit in (1, 2, 5) if digit * decade <= 0.8 * limit)
        raise InputError(
            f"step={solver.step:g} is unstable for {solver.method}: {cause}, so the step must be under "
            f"{limit:.3g}.\nSet step={safe:g} (solver.step on the command line), or use the default method."
        )
    if solver.method == "mobius" and (solver.step or 0) * rates.gain.max() > 1:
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
    if t_end > _MOST_STEPS * (solver.step or limit):
        why = f"step={solver.step:g}" if solver.step else cause
        raise InputError(
            f"t_end={t_end:g} needs more than the limit of {_MOST_STEPS:.0e} steps: {why}. Shorten the run."
        )
