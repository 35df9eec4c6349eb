"""Whether a member that has gone still is at rest: stable, and near the state that it is heading for.

Slowness alone shows neither. A symmetric start is still, however unstable. And where the coupling far
outweighs the convictions, a consensus turns so slowly that it passes for still while a long way off.
A variable with a low rate does both: it creeps, and it makes a growth too slow to see.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_array
from sctorch.core.modules import with_tensors
from sctorch.core.topics import as_vectors, length
from sctorch.core.variables import variables_of
from sctorch.models import Model, krylov
from sctorch.models.packing import unpack
from sctorch.models.responding import Lagging
from sctorch.solvers.energy import descends
from sctorch.solvers.many_ties import without_many_ties
from sctorch.solvers.pace import Pace
from sctorch.solvers.problem import Problem
from sctorch.solvers.status import Status


@dataclass(frozen=True)
class Limits:
    least_gain: float  # a growth below this share of the pull may be the rounding of the state
    farthest: float  # in radians: how far from its steady state a member at rest may be
    least_pace: float  # as a share of the pull: the stability of a slower variable is judged at this rate


LIMITS = {
    64: Limits(least_gain=1e-7, farthest=1e-4, least_pace=1e-3),
    32: Limits(least_gain=1e-4, farthest=1e-3, least_pace=3e-2),
}


def feedback(matrix: np.ndarray, compliance: np.ndarray) -> np.ndarray:
    """The most that a small shift of the groups' z can return on itself, for each member.

    A field f turns the agents of a group so that W z moves by C f, where C = Σ w t tᵀ/|H| and t is the
    tangent. Below 1 the state is stable; above it, unstable if `matrix` `[M, G, G]` is symmetric.
    `compliance` `[M, G, 3]` holds Σ w/|H|, and the two parts of Σ w e^{2iθ}/|H|.
    """
    total, x, y = np.moveaxis(compliance, -1, 0)
    if matrix.shape[-1] == 1:
        return (matrix[:, 0] * (total + np.hypot(x, y)) / 2)[:, 0]
    det = np.sqrt(np.maximum(total**2 - x**2 - y**2, 0))
    root = np.stack([total + det - x, -y, -y, total + det + x], -1).reshape(*total.shape, 2, 2)
    root /= 2 * np.sqrt(total + det + 1e-300)[..., None, None]  # the square root of C
    loop = np.einsum("msij,mst,mtjk->msitk", root, (matrix + matrix.swapaxes(1, 2)) / 2, root)
    return np.linalg.eigvalsh(loop.reshape(len(loop), 2 * matrix.shape[-1], -1))[:, -1]


def members_at_once(model: Model) -> int:
    """How many members `examine` can take in its share of memory."""
    if model.rests_in_von_mises():
        return krylov.members_at_once(Lagging.ENTRIES_OF_A_CLASS * len(model.population))
    return krylov.members_at_once(int(np.prod(model.state_shape)))


@torch.no_grad()
def examine(
    problem: Problem, state: Tensor, velocity: Callable[[Tensor], Tensor] | None = None
) -> np.ndarray:
    """The status of each member of the flattened batch, all of which are still. It suits any coupling.

    `velocity` is the model's own, in float64, if an engine has a quicker way to it.
    """
    limits = LIMITS[8 * state.element_size()]
    gain = np.broadcast_to(problem.rates.gain, problem.batch_shape).reshape(-1)
    model, state = in_float64(problem.model, problem.times[-1], state)
    if model.rests_in_von_mises():  # the rates of its modes spread too widely to show a slow growth
        t = state.new_tensor(problem.times[-1])
        model = Lagging(model.at_time(t), state, t, is_mutual=descends(problem))
        state = model.initial_state()
    problem = replace(problem, model=model)
    if not variables_of(model):
        pull = _pull_on_each(model, state.new_tensor(problem.times[-1]), state, gain)
        return _judged(problem, state, _flow(problem, state, velocity), pull, gain, limits)

    if fewer := without_many_ties(problem, state, velocity):
        return np.where(fewer.lag > limits.farthest, Status.UNSETTLED, examine(fewer.problem, fewer.state))
    pace = Pace.of(model, problem.times[-1], state, velocity)
    lags = pace.lags(limits.farthest)
    if lags.all():
        return np.full(len(gain), Status.UNSETTLED)
    held, opinions = unpack(model, state)
    of_opinions = _pull_on_each(held.model, state.new_tensor(problem.times[-1]), opinions, gain)
    of_opinions = of_opinions.view(len(gain), -1)
    gain = np.maximum(gain, as_array(of_opinions.mean(-1)))  # variables feed back even with no coupling
    pull, haste = (each.view(state.shape) for each in _with_variables(of_opinions, pace, gain, limits))
    flow = _flow(problem, state, velocity, haste)
    return np.where(lags, Status.UNSETTLED, _judged(problem, state, flow, pull, gain, limits, haste))


def _with_variables(
    of_opinions: Tensor, pace: Pace, gain: np.ndarray, limits: Limits
) -> tuple[Tensor, Tensor]:
    """`[member, entry]`, for a whole state: the pull on each entry, and the factor that hastens it.

    Once a variable is far slower than the opinions, its rate scales the slow modes and changes no sign. So
    it can be raised until they show. A variable's pull is its rate after that.
    """
    typical = of_opinions.new_tensor(gain)[:, None]
    can_move = pace.rate > 0
    raised = torch.where(can_move, torch.maximum(pace.rate, limits.least_pace * typical), typical)
    pull = torch.cat([of_opinions, raised], -1)
    haste = torch.cat([torch.ones_like(of_opinions), (raised / pace.rate).where(can_move, 1)], -1)
    return pull, haste


def _judged(
    problem: Problem,
    state: Tensor,
    flow: krylov.Flow,
    pull: Tensor,
    gain: np.ndarray,
    limits: Limits,
    haste: Tensor | None = None,
) -> np.ndarray:
    """The statuses, by the linearisation of `flow`. It has any `haste` in it already."""
    rates = flow.spectrum()
    unstable = rates.sure_growth() > limits.least_gain * gain

    # Where convictions spread widely, so do the rates, and a slow growth is lost among them. Dividing each
    # agent's velocity by its pull brings them together, and changes no sign if the coupling is symmetric.
    scaled = krylov.Flow(lambda state: flow.velocity(state) / pull, state, len(gain))
    gains = scaled.spectrum()
    pulls = pull.view(len(gain), -1)
    suspect = ~unstable & (gains.possible_growth() > limits.least_gain) & (not rates.exact)
    for member in np.flatnonzero(suspect):
        index = np.array([member])
        alone = problem.part_of(state, index)
        own_haste = None if haste is None else problem.part_of(haste, index)
        rate = _flow(problem.part(index), alone, haste=own_haste).leading_rate()
        if np.isnan(rate):
            unstable[member] = gains.sure_growth()[member] > limits.least_gain
        else:
            unstable[member] = rate > limits.least_gain * max(gain[member], float(pulls[member].mean()))

    # An agent that passes for still may be this far from its H, and a soft mode multiplies that.
    slowness = 1 / pulls if haste is None else haste.view(pulls.shape) / pulls
    slack = problem.rest * (1 + gain * as_array(slowness.mean(-1)))
    far = ~unstable & (slack > limits.farthest * abs(gains.values).min(-1))
    if far.any():
        far &= scaled.distance_to_rest() > limits.farthest
    return np.select([unstable, far], [Status.UNSTABLE, Status.UNSETTLED], Status.SETTLED)


def _flow(
    problem: Problem,
    state: Tensor,
    velocity: Callable[[Tensor], Tensor] | None = None,
    haste: Tensor | None = None,
) -> krylov.Flow:
    own = velocity or partial(problem.held_on_circle(problem.model), state.new_tensor(problem.times[-1]))
    hastened = own if haste is None else lambda state: haste * own(state)
    return krylov.Flow(hastened, state, problem.batch_shape.numel())


def in_float64(model: Model, t: float, state: Tensor) -> tuple[Model, Tensor]:
    """The slowest motions are smaller than the rounding of float32."""
    if state.dtype == torch.float64:
        return model, state

    def widened(tensor: Tensor) -> Tensor:
        if tensor.is_complex():
            return tensor.to(torch.complex128)
        return tensor.double() if tensor.is_floating_point() else tensor

    wide_model = with_tensors(model, widened)
    wide_state = state.double()
    try:
        wide_model(wide_state.new_tensor(t), wide_state)
    except RuntimeError:  # a user's function keeps tensors of its own in float32
        return model, state
    return wide_model, wide_state


def _pull_on_each(model: Model, t: Tensor, state: Tensor, gain: np.ndarray) -> Tensor:
    """Each agent's conviction plus the size of its social field, in the shape of the opinions `state`."""
    phasors = model.phasors(state)
    shape = as_vectors(phasors).shape[:-1]
    pull = (model.convictions_at(t) + length(model.social_field(t, phasors))).expand(shape)
    faintest = 1e-6 * pull.new_tensor(gain).view(*shape[:-1], 1)  # for one who has neither
    return spread_over_state(torch.maximum(pull, faintest), model).expand(state.shape).contiguous()


def spread_over_state(scales: Tensor, model: Model) -> Tensor:
    """From a scale for each agent, `[*batch, N]`, to one that broadcasts to the model's state.

    Where the state is not laid out agent by agent, every entry takes the agents' mean.
    """
    state_shape = model.state_shape
    if state_shape[0] != len(model.population):
        scales = scales.mean(-1, keepdim=True)
    return scales.reshape(*scales.shape, *[1] * (len(state_shape) - 1))
