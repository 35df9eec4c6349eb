"""Every equilibrium of one model."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from sctorch.core.display import Display
from sctorch.core.exhaustion import explaining_exhaustion
from sctorch.core.modules import with_tensors
from sctorch.errors import InputError, warn
from sctorch.models import Model
from sctorch.models.contract import check_contract, require_model
from sctorch.models.timing import Timing
from sctorch.solvers.gradients import require_gradients
from sctorch.solvers.implicit import with_gradient
from sctorch.steady.block.stability import stable_among
from sctorch.steady.caveats import warn_if_negative, what_may_be_missed
from sctorch.steady.choice import equations_of
from sctorch.steady.equations import Equations
from sctorch.steady.order import Ordered, order_in_words
from sctorch.steady.search import FLAT, search_until_saturated

_MOST_SHOWN = 10  # states in a repr
_SAME_R_DECIMALS = 9  # so that rounding does not decide the order of mirror images


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Ordered):
    """One steady state, as `equilibria` and `Diagram.at` list them.

    Attributes:
        mean: The mean opinion, `[D]`. Its length is `r`, and `mean_groups` `[G, D]` has each group's.
        z: For two topics, the same as a complex scalar. Its angle is `psi`; see also `z_groups`.
        stable: Whether every small disturbance dies away. A state that is neutral to within rounding counts.
        energy: V = −Σ w Re(ū (a + field/2)), which the flow descends. Here u is an agent's phasor, and
            a = ρ exp(iφ). It is None unless the coupling is symmetric, or is a block matrix that becomes so
            when its rows are rescaled. For `FokkerPlanck` it is the free energy, V less T times the entropy.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> model = sc.AgentModel(camps, sc.GlobalCoupling(2))
        >>> consensus = sc.equilibria(model)[0]
        >>> round(consensus.r.item(), 4), consensus.stable, round(consensus.growth_rate, 4)
        (0.866, True, -0.5)
        >>> bool(model(0, consensus.state).abs().max() < 1e-12)  # nobody moves
        True
    """

    stable: bool
    energy: float | None
    _group_orders: Tensor = field(kw_only=True)
    # These two are found on demand, since each costs a pass over all the agents, or more.
    _growth_rate: Callable[[], float] = field(kw_only=True)
    _state: Callable[[], Tensor] = field(kw_only=True)

    def _of_groups(self) -> Tensor:
        return self._group_orders

    @cached_property
    def growth_rate(self) -> float:
        """The largest real part among the eigenvalues of the model's Jacobian."""
        return self._growth_rate()

    @property
    def state(self) -> Tensor:
        """The model's state, as `simulate` takes it for `initial`."""
        return self._state()

    def __repr__(self) -> str:
        order = order_in_words(self._order.detach().cpu().numpy(), 8)
        kind = "stable" if self.stable else "unstable"
        return f"Equilibrium({order}, {kind}, growth_rate={self.growth_rate:.6g})"


class Equilibria(list[Equilibrium]):
    """A list of steady states: the stable ones first, and then by falling r.

    Args:
        states: In any order.
        unresolved: Kept as the attribute.
        may_miss: Likewise.

    Attributes:
        unresolved: How many starts of the search reached no state. Usually the model then oscillates.
        may_miss: A sentence that says which states the search can miss. The list's `repr` ends with it.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> states = sc.equilibria(sc.AgentModel(camps, sc.GlobalCoupling(2)))
        >>> [state.stable for state in states], states.unresolved
        ([True, True, False, False, False], 0)
    """

    may_miss = ""

    def __init__(self, states: Iterable[Equilibrium] = (), unresolved: int = 0, may_miss: str = "") -> None:
        def rank(state: Equilibrium) -> tuple[bool, float]:
            return not state.stable, -round(state.r.item(), _SAME_R_DECIMALS)

        super().__init__(sorted(states, key=rank))
        self.unresolved = unresolved
        self.may_miss = may_miss

    def _display(self) -> Display:
        title = f"Equilibria: {len(self):,} found, {sum(state.stable for state in self):,} stable"
        if self.unresolved:
            title += f", {self.unresolved:,} starts unresolved"
        rows = [(str(place), repr(state)) for place, state in enumerate(self[:_MOST_SHOWN])]
        if len(self) > _MOST_SHOWN:
            rows.append(("…", f"and {len(self) - _MOST_SHOWN:,} more"))
        return Display(title, rows, [self.may_miss])

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()


@explaining_exhaustion
@torch.inference_mode(False)  # whose tensors autograd cannot use
def equilibria(model: Model, *, grad: bool = False) -> Equilibria:
    """The steady states of one model, stable and unstable.

    At rest every agent points along its H = ρ exp(iφ) + field. Under a block matrix M, the order parameters
    of the groups, whose weights are W, therefore solve

        z_σ = E_σ[H/|H|],    field_σ = Σ_τ M[σ, τ] W_τ z_τ.

    For `FokkerPlanck`, each H/|H| is shortened by A = I₁(|H|/T)/I₀(|H|/T), and no modes are needed. Low rank
    has such an equation for each channel, and on D topics each z is a vector of D entries. Under any other
    coupling or model, the unknowns are the whole state, and the derivatives come from autograd. The equations
    are solved from many starts, without time stepping, and no symmetry is assumed. The result's `may_miss`
    says what such a search can miss.

    Args:
        model: It must have no batch axes, and must not depend on time. Noisy agents never rest: give
            `FokkerPlanck` in their place.
        grad: Whether each state's order parameters and `state` carry gradients to the model's parameters.

    Returns:
        A list of `Equilibrium`, with the stable states first, and then by falling r.

    Example:
        Two opposed camps agree on a direction between them, with r = √(1 − 1/K²). The states in which one
        camp gives in, or each keeps its own opinion, are unstable.

        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> for state in sc.equilibria(sc.AgentModel(camps, sc.GlobalCoupling(2))):
        ...     print(f"r = {state.r:.4f}, stable: {state.stable}")
        r = 0.8660, stable: True
        r = 0.8660, stable: True
        r = 1.0000, stable: False
        r = 1.0000, stable: False
        r = 0.0000, stable: False
    """
    snapshot = unbatched(model, "equilibria")
    states = _searched(snapshot, equations_of(in_the_plane(snapshot)))
    if states.unresolved:
        warn(
            f"{states.unresolved} starts reached no steady state, and are unresolved. The model may "
            "oscillate, rest where some H is 0, or be almost neutral in one direction: look at simulate."
        )
    if grad:
        with torch.enable_grad():
            require_gradients(model)
            states[:] = [_differentiable(model.frozen(), each) for each in states]
    return states


def unbatched(model: Model, caller: str) -> Model:
    """A copy of the model as it is now, since what is found refers back to it."""
    require_model(model)
    if model.batch_shape:
        raise InputError(
            f"{caller} takes one model, but this is a batch of shape {tuple(model.batch_shape)}. "
            "Give each parameter a single value."
        )
    model.require_no_noise(caller)
    model.check_precision()
    check_contract(model)
    Timing.of(model).require_constant(caller)
    if model.population.rho.dtype != torch.float64:
        warn(
            "In float32, rounding breaks a population's symmetry, and so splits its pitchforks. Use float64."
        )
    with torch.no_grad():
        return with_tensors(model.frozen(), lambda tensor: tensor.detach().clone())


def in_the_plane(model: Model) -> Model:
    """On two topics, a model on the sphere has the equations of its twin."""
    twin = model.planar_twin()
    return model if twin is None else twin.model


def _searched(model: Model, equations: Equations) -> Equilibria:
    warn_if_negative(equations)
    found, saturated = search_until_saturated(equations)
    equations.warn_if_truncated(found.y)
    if not saturated:
        warn("New stable states were still turning up when the search ended, so the list is incomplete.")
    if (found.least_stiffness < FLAT).any():
        warn("Some state is neutral in one direction: it is at a bifurcation, or stands for a whole ring.")
    spots = ["a state that none of its starts leads to, as when its basin is small", *equations.blind_spots()]
    states = states_at(model, equations, equations.worth_listing(found.y))
    return Equilibria(states, found.unresolved, what_may_be_missed(spots))


def states_at(model: Model, equations: Equations, y: np.ndarray) -> list[Equilibrium]:
    """The solved points y of equations whose one family is that of the model."""
    stable = stable_among(equations, y, np.zeros(len(y), int))
    group_orders = equations.group_orders(y, 0)
    return [
        Equilibrium(
            _order=torch.tensor(equations.order(point, 0), device="cpu"),
            _group_orders=torch.from_numpy(group_orders[n]),
            stable=bool(stable[n]),
            energy=equations.energy(point, 0),
            _growth_rate=partial(_growth_rate, model, equations, point),
            _state=partial(_state, model, equations, point),
        )
        for n, point in enumerate(y)
    ]


# A pickled `Equilibrium` holds these two functions by name.
def _growth_rate(model: Model, equations: Equations, y: np.ndarray) -> float:
    return equations.growth_rate(in_the_plane(model), y, 0)


def _state(model: Model, equations: Equations, y: np.ndarray) -> Tensor:
    twin = model.planar_twin()
    if twin is None:
        return equations.state(model, y, 0)
    return twin.from_twin(equations.state(twin.model, y, 0))


def _differentiable(model: Model, found: Equilibrium) -> Equilibrium:
    state = with_gradient(model, found.state)
    order, group_orders = _order_parameters(model, state)
    return replace(found, _order=order, _group_orders=group_orders, _state=state.clone)


def _order_parameters(model: Model, state: Tensor) -> tuple[Tensor, Tensor]:
    """That of the whole population, and that of each group."""
    population = model.population
    sums = population.group_sums(model.phasors(state))
    order = sums.sum(-1)
    group_orders = sums / population.group_weights()
    return order, group_orders.movedim(-1, 0)  # real phasors have their topics first
