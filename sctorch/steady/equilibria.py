"""Every equilibrium of one model."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.modules import with_tensors
from sctorch.errors import InputError, warn
from sctorch.models import Model
from sctorch.models.contract import check_contract, require_model
from sctorch.models.timing import Timing
from sctorch.solvers.gradients import require_gradients
from sctorch.solvers.implicit import with_gradient
from sctorch.steady import full
from sctorch.steady.block.search import FLAT, exhaust, stable_among
from sctorch.steady.block.stability import leading_mode
from sctorch.steady.block.system import MOST_GROUPS, Row, System, matrix_of

NEGATIVE = (
    "Some couplings are negative, so the search may miss more: a stable state can then have an agent that "
    "points against its H, or has H = 0. Check with sweep."
)


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """One steady state. `energy` is None where the coupling has none."""

    z: Tensor
    z_groups: Tensor
    stable: bool
    energy: float | None
    _growth_rate: Callable[[], float] = field(kw_only=True)
    _state: Callable[[], Tensor] = field(kw_only=True)

    @property
    def r(self) -> Tensor:
        return self.z.abs()

    @cached_property
    def growth_rate(self) -> float:
        """The largest real part among the eigenvalues of the model's Jacobian."""
        return self._growth_rate()

    @property
    def state(self) -> Tensor:
        """The model's state, as `simulate` takes it for `initial`."""
        return self._state()

    def __repr__(self) -> str:
        z, kind = np.round(self.z.item(), 8) + 0, "stable" if self.stable else "unstable"
        return f"Equilibrium(z={z:.8g}, {kind}, growth_rate={self.growth_rate:.6g})"


class Equilibria(list[Equilibrium]):
    """Stable states first, and then by falling r. `unresolved` counts the starts that reached no state."""

    def __init__(self, states: Iterable[Equilibrium] = (), unresolved: int = 0) -> None:
        super().__init__(sorted(states, key=lambda state: (not state.stable, -round(state.r.item(), 9))))
        self.unresolved = unresolved


@explaining_exhaustion
def equilibria(model: Model, *, grad: bool = False) -> Equilibria:
    """The steady states of an unbatched model, stable and unstable, found without time stepping.

    With a block matrix, the search is over the groups' z, and assumes no symmetry. With any other coupling,
    it refines the states that a few runs reach. With `grad`, each state and its z carry gradients.
    """
    given, model = model, unbatched(model, "equilibria")
    matrix = matrix_of(model)
    system = None if matrix is None else System([Row(model.population, matrix, matrix)])
    states = _by_runs(model) if system is None or system.groups > MOST_GROUPS else _by_search(model, system)
    if states.unresolved:
        warn(
            f"{states.unresolved} starts reached no steady state, and are unresolved. The model may "
            "oscillate, rest where some H is 0, or be almost neutral in one direction: look at simulate."
        )
    if grad:
        with torch.enable_grad():
            require_gradients(given)
            states[:] = [_differentiable(given.frozen(), each) for each in states]
    return states


def _differentiable(model: Model, found: Equilibrium) -> Equilibrium:
    state = with_gradient(model, found.state)
    sums = model.population.group_sums(model.phasors(state))
    return replace(found, z=sums.sum(), z_groups=sums / model.population.group_weights(), _state=state.clone)


def unbatched(model: Model, caller: str) -> Model:
    """A copy of the model as it is now, since what is found refers back to it."""
    require_model(model)
    if model.batch_shape:
        raise InputError(
            f"{caller} takes one model, but this is a batch of shape {tuple(model.batch_shape)}. "
            "Give each parameter a single value."
        )
    model.check_precision()
    check_contract(model)
    Timing.of(model).require_constant(caller)
    if model.population.phi.dtype != torch.float64:
        warn(
            "In float32, rounding breaks a population's symmetry, and so splits its pitchforks. Use float64."
        )
    with torch.no_grad():
        return with_tensors(model.frozen(), lambda tensor: tensor.detach().clone())


def _by_search(model: Model, system: System) -> Equilibria:
    if system.negative:
        warn(NEGATIVE)
    found, saturated = exhaust(system)
    if not saturated:
        warn("New stable states were still turning up when the search ended, so the list is incomplete.")
    if (found.softest < FLAT).any():
        warn("Some state is neutral in one direction: it is at a bifurcation, or stands for a whole ring.")
    return Equilibria(described(model, system, found.y), found.unresolved)


def described(model: Model, system: System, y: np.ndarray) -> list[Equilibrium]:
    """The solved points y of the system's first row."""
    stable, groups = stable_among(system, y, np.zeros(len(y), int)), system.group_orders(y, 0)
    return [
        Equilibrium(
            torch.tensor(system.order(point, 0), device="cpu"),
            torch.from_numpy(groups[n]),
            bool(stable[n]),
            system.energy(point, 0),
            _growth_rate=partial(_growth_rate, model, system, point),
            _state=partial(_state, model, system, point),
        )
        for n, point in enumerate(y)
    ]


def _growth_rate(model: Model, system: System, y: np.ndarray) -> float:
    rate = leading_mode(system, y, 0).real
    if model.fitting_kernel() == "phasors":  # each |α| returns to 1 at the rate |H|
        return max(rate, -float(abs(system.pulls(y, 0)[1]).min()))
    return rate


def _state(model: Model, system: System, y: np.ndarray) -> Tensor:
    return model.initial_state(np.angle(system.phasors(y, 0)))


@torch.no_grad()
def _by_runs(model: Model) -> Equilibria:
    like = model.population.phi
    model = model.double()
    reached, population = list(full.reached(model)), model.population
    states = []
    for state, rate in {id(each[0]): each for each in reached if each}.values():
        sums = population.group_sums(model.phasors(state))
        states.append(
            Equilibrium(
                sums.sum().cpu(),
                (sums / population.group_weights()).cpu(),
                rate <= 1e-9 * float(population.rho.max()),
                full.energy(model, state),
                _growth_rate=partial(float, rate),
                _state=partial(state.to, like, copy=True),
            )
        )
    return Equilibria(states, sum(each is None for each in reached))
