"""Opinions on D topics: agents on the unit sphere, and classes of them inside it."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from sctorch.core import ball
from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.core.timed import Varying
from sctorch.core.topics import ON_CIRCLE, as_phasors, as_vectors, in_first_plane
from sctorch.core.variables import Variable
from sctorch.coupling.base import Coupling
from sctorch.errors import InputError
from sctorch.models.agents import AgentModel
from sctorch.models.base import Model, NamedStates, Twin
from sctorch.models.ott_antonsen import (
    OVERSHOOT,
    OttAntonsen,
    checked_radius,
    keeps_lengths,
    state_of,
)
from sctorch.models.temperature import OptionalTemperature
from sctorch.population import Population

_TYPED = 1e-2  # a unit vector that was typed to two figures is this near the sphere


class _InTheBall(Model):
    """What the two models share: a vector of D entries for each agent or class."""

    _is_planar = False

    @property
    def state_shape(self) -> tuple[int, ...]:
        """`(N, D)`."""
        return (len(self.population), self.population.topics)

    def turn(self, state: Tensor, angles: Tensor) -> Tensor:
        """Each vector turned. On D > 2 topics `angles` is `[*batch, N, D]`, and its tangent part counts."""
        if self.population.topics == 2:
            return as_vectors(as_phasors(state) * torch.exp(1j * angles))
        return ball.turned(state, angles)

    def first_directions(self, theta: Numeric | None = None, directions: Numeric | None = None) -> Tensor:
        """The arguments of `initial_state`, as checked unit vectors `[*batch, N, D]`."""
        self.check_precision()
        own = self.population.directions
        n_agents, topics = own.shape[-2:]
        if theta is not None and directions is not None:
            raise InputError("theta and directions both say where the agents point. Give one of them.")
        if theta is not None:
            directions = as_real("theta", theta).to(own)
            are_vectors = directions.shape[-2:] == (n_agents, 2) and n_agents != 2
            if directions.shape[-1:] != (topics,):
                self.population.require_two_topics("An angle theta", "Give vectors, as directions=….")
            if topics == 2 and not are_vectors:
                directions = as_vectors(in_first_plane(self.first_angles(directions), topics))
        vectors = own if directions is None else _as_directions(directions, own)
        whole = (*self.batch_shape, n_agents, topics)
        return vectors.expand(common_shape({"directions": vectors.shape, "the state": whole}))

    # Internal: what solvers ask.

    def facing(self, theta: Tensor) -> Tensor:
        if self.population.topics == 2:
            return self.initial_state(theta)
        return self.initial_state(as_vectors(in_first_plane(theta, self.population.topics)))

    def project(self, state: Tensor, on_circle: Tensor) -> Tensor:
        squared = state.square().sum(-1)
        return state / squared.where(on_circle, 1).sqrt()[..., None]

    def _state_is_vectors(self) -> bool:
        """A subclass may have added to it."""
        return self.state_shape == (len(self.population), self.population.topics)

    def _runs_in_the_plane(self) -> bool:
        return self.population.topics == 2 and self.has_our_equations()


class SphereModel(OptionalTemperature, _InTheBall):
    """du/dt = H − (H·u)u for every agent's direction u, with H = ρn + the social field.

    The state is u, `[*batch, N, D]`. On two topics this is `AgentModel`. On more, a coupling gets real
    vectors with the topics first, `[D, *batch, N]`, in the place of complex phasors.

    Args:
        population: The agents, on any number of topics.
        coupling: What they hear from each other.
        temperature: T, which is 0 unless it is given. Each u then diffuses over the sphere at the rate T.
        conviction_factor: A function of time or a `Variable`, by which every conviction is multiplied.
        anchors: A `Variable` `[N, D]` in the place of ρn, such as `DriftingAnchors`.
        **parameters: Only for a subclass, whose own they are.

    Example:
        >>> camps = sc.Population.from_vectors([[1, 0, 0], [-1, 0, 0]])
        >>> round(sc.sweep(sc.SphereModel(camps, sc.GlobalCoupling(K=2))).r.item(), 4)  # √(1 − 1/K²)
        0.866
    """

    _kernel = "vectors"

    def __init__(
        self,
        population: Population,
        coupling: Coupling,
        temperature: Varying | None = None,
        conviction_factor: Callable[..., Any] | None = None,
        *,
        anchors: Variable | None = None,
        **parameters: Varying,
    ) -> None:
        if temperature is not None:
            parameters["temperature"] = temperature
        super().__init__(population, coupling, conviction_factor, anchors=anchors, **parameters)

    def initial_state(self, theta: Numeric | None = None, directions: Numeric | None = None) -> Tensor:
        """Unit vectors `[*batch, N, D]`, by default the agents' first orientations n.

        Args:
            theta: Angles `[*batch, N]`, on two topics. Vectors are taken for `directions`.
            directions: Vectors of any length, which broadcast to `[*batch, N, D]`.
        """
        return self.first_directions(theta, directions).clone(memory_format=torch.contiguous_format)

    def phasors(self, state: Tensor) -> Tensor:
        """u, as couplings get it."""
        return as_phasors(state)

    def forward(self, t: Tensor, u: Tensor) -> Tensor:
        """du/dt, `[*batch, N, D]`."""
        H = as_vectors(self.pull(t, self.phasors(u)))
        # The factor |u|² is 1. It keeps an error in |u| from growing, as it would while u points against H.
        return u.square().sum(-1, keepdim=True) * H - (H * u).sum(-1, keepdim=True) * u

    def check_state(self, state: Tensor) -> Tensor:
        state = super().check_state(state)
        if not self._state_is_vectors():
            return state
        radius = torch.linalg.vector_norm(state, dim=-1, keepdim=True)
        gap = (radius.detach() - 1).abs()
        if gap.max() > _TYPED:
            raise InputError(
                f"initial has a vector of length {radius.flatten()[gap.argmax()]:.3g}, off the unit sphere. "
                "Use model.initial_state(directions=…)."
            )
        return state / radius

    def on_circle(self, state: Tensor) -> Tensor | None:
        return state.new_ones(state.shape[:-1], dtype=torch.bool) if self._state_is_vectors() else None

    def named_states(self, states: Tensor) -> NamedStates:
        if not self._state_is_vectors():
            return super().named_states(states)
        named: NamedStates = {"u": (("agent", "topic"), states)}
        if self.population.topics == 2:
            named["theta"] = (("agent",), self.angles(states))
        return named

    def planar_twin(self) -> Twin | None:
        if not self._runs_in_the_plane():
            return None
        agents = self.as_kind(AgentModel)
        return Twin(agents, self.angles, lambda theta: as_vectors(agents.phasors(theta)))


class SphereOttAntonsen(_InTheBall):
    """dα/dt = (1 + |α|²)H/2 − (H·α)α for every class. The state is α, `[*batch, N, D]`.

    A class's directions u have a density ∝ ((1 − |α|²)/|u − α|²)^{D−1}. Their mean lies along α, and on more
    than two topics is longer than α. At |α| = 1 the spread vanishes, and this is `SphereModel`.

    Args:
        population: The classes, as `Population.quadrature` makes them; or any agents.
        coupling: What they hear from each other.
        conviction_factor: A function of time or a `Variable`, by which every conviction is multiplied.
        anchors: A `Variable` `[N, D]` in the place of ρn.
        **parameters: Only for a subclass, whose own they are.

    Example:
        >>> one_class = sc.Population.from_vectors([[1, 0, 0]])
        >>> model = sc.SphereOttAntonsen(one_class, sc.GlobalCoupling(K=1))
        >>> model.order_parameter(model.initial_state(radius=0.5)).round(decimals=4).tolist()
        [0.632, 0.0, 0.0]
    """

    _kernel = "ball"

    def initial_state(
        self, theta: Numeric | None = None, directions: Numeric | None = None, radius: Numeric = 1
    ) -> Tensor:
        """α `[*batch, N, D]`, by default along each class's first orientation n.

        Args:
            theta: Angles `[*batch, N]`, on two topics. Vectors are taken for `directions`.
            directions: Vectors of any length, which broadcast to `[*batch, N, D]`.
            radius: |α|, from 0 for a uniform spread to 1 for none. It broadcasts to `[*batch, N]`.
        """
        vectors = self.first_directions(theta, directions)
        return (checked_radius(radius, vectors[..., 0])[..., None] * vectors).contiguous()

    def phasors(self, state: Tensor) -> Tensor:
        """Each class's mean of u, as couplings get it."""
        gain = ball.mean_gain(state.square().sum(-1, keepdim=True), self.population.topics)
        return as_phasors(gain * state)

    def forward(self, t: Tensor, alpha: Tensor) -> Tensor:
        """dα/dt, `[*batch, N, D]`."""
        H = as_vectors(self.pull(t, self.phasors(alpha)))
        squared = alpha.square().sum(-1, keepdim=True)
        return (1 + squared) / 2 * H - (H * alpha).sum(-1, keepdim=True) * alpha

    def check_state(self, state: Tensor) -> Tensor:
        state = super().check_state(state)
        radius = torch.linalg.vector_norm(state, dim=-1).max()
        if self._state_is_vectors() and radius > OVERSHOOT:
            raise InputError(
                f"initial has |α| = {radius:.3g}, outside the unit ball. Use model.initial_state()."
            )
        return state

    @torch.no_grad()
    def on_circle(self, state: Tensor) -> Tensor | None:
        """The classes that start on the unit sphere, where the exact flow keeps them."""
        on_sphere = (torch.linalg.vector_norm(state, dim=-1) - 1).abs() <= ON_CIRCLE
        if on_sphere.any() and self._state_is_vectors() and keeps_lengths(self):
            return on_sphere
        return None

    def diverged(self, state: Tensor) -> Tensor | None:
        return state.abs().amax((-2, -1)) > OVERSHOOT if self._state_is_vectors() else None

    def stands_for_spreads(self) -> bool:
        return True

    def has_spread(self, state: Tensor) -> bool:
        return bool((torch.linalg.vector_norm(state, dim=-1) < 1 - ON_CIRCLE).any())

    def named_states(self, states: Tensor) -> NamedStates:
        if not self._state_is_vectors():
            return super().named_states(states)
        axes = ("agent", "topic")
        named: NamedStates = {"alpha": (axes, states), "u": (axes, as_vectors(self.phasors(states)))}
        if self.population.topics == 2:
            named["theta"] = (("agent",), self.angles(states))
        return named

    def planar_twin(self) -> Twin | None:
        if not self._runs_in_the_plane():
            return None
        classes = self.as_kind(OttAntonsen)
        return Twin(classes, _mirrored, _mirrored)


def _mirrored(alpha: Tensor) -> Tensor:
    """The planar model's α is the conjugate of this one's."""
    return state_of(as_phasors(alpha))


def _as_directions(directions: Numeric, own: Tensor) -> Tensor:
    vectors = as_real("directions", directions).to(own)
    topics = own.shape[-1]
    if vectors.shape[-1:] != (topics,):
        raise InputError(
            f"directions has shape {tuple(vectors.shape)}, for {topics} topics. Give a vector of {topics} "
            "entries, or one for each agent."
        )
    lengths = torch.linalg.vector_norm(vectors, dim=-1, keepdim=True)
    if not lengths.all():
        raise InputError("directions holds a vector of length 0, which points nowhere. Give it an entry.")
    return vectors / lengths
