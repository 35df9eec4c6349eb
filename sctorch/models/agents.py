"""Every agent, by its angle."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric
from sctorch.core.modules import defined_by, is_ours
from sctorch.core.timed import Varying
from sctorch.coupling.base import Coupling
from sctorch.errors import warn
from sctorch.models.base import Model, NamedStates
from sctorch.population import Population


class AgentModel(Model):
    """dθ/dt = Im(H e^{−iθ}) for every agent, with H = ρe^{iφ} + the social field.

    The state is θ, `[*batch, N]`. With a temperature T, `simulate` and `sweep` add the noise √(2T) dW to each
    angle, and `forward` is the drift.

    Args:
        population: The agents.
        coupling: What they hear from each other.
        conviction_factor: A function of time or a `Variable`, by which every conviction is multiplied.
        temperature: T, which is 0 unless it is given. Like K, it can be a batch, a schedule or a `Variable`.
        **parameters: Only for a subclass, whose own they are.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> model = sc.AgentModel(camps, sc.GlobalCoupling(K=2))
        >>> round(sc.sweep(model).r.item(), 4)  # √(1 − 1/K²)
        0.866
    """

    _kernel = "angles"
    _own_parameters = ("temperature",)
    _bounds = {"temperature": {"at_least": 0}}

    def __init__(
        self,
        population: Population,
        coupling: Coupling,
        conviction_factor: Callable[..., Any] | None = None,
        temperature: Varying | None = None,
        **parameters: Varying,
    ) -> None:
        # It is a parameter only once it is given. So pickles and `state_dict`s without one still load, and a
        # subclass can go on using the name for something of its own.
        if temperature is not None:
            parameters["temperature"] = temperature
        super().__init__(population, coupling, conviction_factor, **parameters)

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
        if defined_by(self, "pull") is not Model:  # a subclass has an H of its own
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

    def has_temperature(self) -> bool:
        return "temperature" in self._names

    def _awaits_temperature(self) -> bool:
        is_built = "population" in self._modules
        return is_built and is_ours(type(self)) and not self.has_temperature()

    def __getattr__(self, name: str) -> Any:
        if name == "temperature" and self._awaits_temperature():
            return self.population.phi.new_zeros(())
        if name == "callback_step" and self.draws_noise():  # torchdiffeq looks for it in what it is given
            warn(
                "odeint follows only the drift of these agents, and leaves out their temperature. Use "
                "sctorch.simulate, or give odeint a FokkerPlanck."
            )
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "temperature" and self._awaits_temperature():
            self._add(name, value)
        else:
            super().__setattr__(name, value)
