"""Every agent, by its angle."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric
from sctorch.core.modules import defined_by
from sctorch.core.timed import Varying
from sctorch.core.variables import Variable
from sctorch.coupling.base import Coupling
from sctorch.models.base import Model, NamedStates
from sctorch.models.temperature import OptionalTemperature
from sctorch.population import Population


class AgentModel(OptionalTemperature):
    """dθ/dt = Im(H e^{−iθ}) for every agent, with H = ρe^{iφ} + the social field.

    The state is θ, `[*batch, N]`. With a temperature T, `simulate` and `sweep` add the noise √(2T) dW to each
    angle, and `forward` is the drift.

    Args:
        population: The agents.
        coupling: What they hear from each other.
        conviction_factor: A function of time or a `Variable`, by which every conviction is multiplied.
        temperature: T, which is 0 unless it is given. Like K, it can be a batch, a schedule or a `Variable`.
        anchors: A `Variable` `[N, 2]` in the place of ρe^{iφ}, such as `DriftingAnchors`.
        **parameters: Only for a subclass, whose own they are.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> model = sc.AgentModel(camps, sc.GlobalCoupling(K=2))
        >>> round(sc.sweep(model).r.item(), 4)  # √(1 − 1/K²)
        0.866
    """

    _kernel = "angles"

    def __init__(
        self,
        population: Population,
        coupling: Coupling,
        conviction_factor: Callable[..., Any] | None = None,
        temperature: Varying | None = None,
        *,
        anchors: Variable | None = None,
        **parameters: Varying,
    ) -> None:
        if temperature is not None:
            parameters["temperature"] = temperature
        super().__init__(population, coupling, conviction_factor, anchors=anchors, **parameters)

    @property
    def state_shape(self) -> tuple[int, ...]:
        """`(N,)`."""
        return (len(self.population),)

    def initial_state(self, theta: Numeric | None = None) -> Tensor:
        """The angles `theta`, by default φ, for every member: `[*batch, N]`."""
        return self.first_angles(theta).clone(memory_format=torch.contiguous_format)

    def phasors(self, state: Tensor) -> Tensor:
        """e^{iθ}, `[..., N]`."""
        return torch.complex(state.cos(), state.sin())

    def turn(self, state: Tensor, angles: Tensor) -> Tensor:
        """θ + `angles`."""
        return state + angles

    def forward(self, t: Tensor, theta: Tensor) -> Tensor:
        """dθ/dt, `[*batch, N]`."""
        cos = theta.cos()
        sin = theta.sin()
        phasors = torch.complex(cos, sin)
        if self._has_anchors or defined_by(self, "pull") is not Model:  # then H is not the usual one
            return (self.pull(t, phasors) * phasors.conj()).imag
        # H is taken in its two parts, since a gradient would keep the whole of it for every step.
        field = self.social_field(t, phasors)
        homeward = self.convictions_at(t) * torch.sin(self.population.phi - theta)
        return homeward + field.imag * cos - field.real * sin

    def check_state(self, state: Tensor) -> Tensor:
        is_one_angle_for_all = state.shape[-1:] in ((), (1,))
        if is_one_angle_for_all and self._state_is_angles():
            state = state.expand(*state.shape[:-1], len(self.population))
        return super().check_state(state)

    def named_states(self, states: Tensor) -> NamedStates:
        if not self._state_is_angles():
            return super().named_states(states)
        return {"theta": (("agent",), states)}  # with their whole turns

    def _state_is_angles(self) -> bool:
        """A subclass may have added to it."""
        return self.state_shape == (len(self.population),)
