"""The two models, as vector fields that `torchdiffeq.odeint` accepts.

In both, each agent turns towards H = ρe^{iφ} + the social field.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from sctorch.core.arguments import Numeric, as_real, common_shape, tensors_of
from sctorch.core.watching import unwatched
from sctorch.coupling.base import Coupling, defined_by
from sctorch.errors import InputError
from sctorch.population import Population
from sctorch.schedule import Mapped, first_value

Velocity = Callable[[Tensor, Tensor], Tensor]  # (t, state) → its rate of change


class Model(nn.Module):
    """A population and its coupling. A state has the shape `[*batch_shape, *state_shape]`.

    `conviction_factor` is a function of time, by which every conviction is multiplied.
    """

    conviction_factor: Mapped | None

    def __init__(
        self,
        population: Population,
        coupling: Coupling,
        conviction_factor: Callable[[Tensor], Any] | None = None,
    ) -> None:
        super().__init__()
        for name, value, kind in ("population", population, Population), ("coupling", coupling, Coupling):
            if not isinstance(value, kind):
                raise InputError(f"{name} is a {type(value).__name__}. Give an sctorch.{kind.__name__}.")
        if not (conviction_factor is None or callable(conviction_factor)):
            raise InputError("conviction_factor must be a function of time. For a constant, multiply rho.")
        self.population, self.coupling = population, coupling
        self._set_factor(None if conviction_factor is None else Mapped(conviction_factor))
        common_shape(self._batch_shapes())
        for part in coupling._parts():
            part._check(population)

    def _set_factor(self, factor: Mapped | None) -> None:
        self._modules.pop("conviction_factor", None)
        super().__setattr__("conviction_factor", factor)  # type: ignore[arg-type]
        self._factor_shape = () if factor is None else first_value("conviction_factor", factor).shape

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "conviction_factor" and (value is None or callable(value)):
            phi = self.population.phi
            self._set_factor(None if value is None else Mapped(value).to(phi.device, phi.dtype))
        else:
            super().__setattr__(name, value)

    def _batch_shapes(self) -> dict[str, Sequence[int]]:
        own = {
            "the population's batch": self.population.batch_shape,
            "the coupling's": self.coupling.batch_shape,
        }
        return {**own, "conviction_factor": self._factor_shape}

    @property
    def batch_shape(self) -> torch.Size:
        return common_shape(self._batch_shapes())

    def _schedules(self) -> list[Mapped]:
        own = [] if self.conviction_factor is None else [self.conviction_factor]
        return own + [part._schedule(name) for part in self.coupling._parts() for name in part._scheduled]

    @property
    def state_shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def initial_state(self, theta: Numeric | None = None) -> Tensor:
        """The state in which the agents point along `theta`, by default their first orientations."""
        raise NotImplementedError

    def phasors(self, state: Tensor) -> Tensor:
        """Each agent's complex phasor `[..., N]`: e^{iθ}, or ᾱ."""
        raise NotImplementedError

    def angles(self, state: Tensor) -> Tensor:
        """Each agent's orientation `[..., N]`, between −π and π."""
        return self.phasors(state).angle()

    def order_parameter(self, state: Tensor) -> Tensor:
        """z = r e^{iψ}, the weighted mean of the phasors."""
        return self.population.mean(self.phasors(state))

    def _is_built_in(self) -> bool:
        """Whether the equations are those of this file, which the fast paths assume."""
        return all(defined_by(self, name) in (AgentModel, OttAntonsen) for name in ("forward", "phasors"))

    def _turned(self, state: Tensor, angles: Tensor) -> Tensor:
        """`state` with each agent turned by its entry of `angles`."""
        raise NotImplementedError

    def _field(self, t: Tensor, phasors: Tensor) -> Tensor:
        field = self.coupling(t, phasors, self.population)
        return field if field.is_complex() else field + 0j

    def _pull(self, t: Tensor, phasors: Tensor) -> Tensor:
        """H: the anchor plus the social field."""
        return self._anchors(t) + self._field(t, phasors)

    def _anchors(self, t: Tensor) -> Tensor:
        rho, phi = self._convictions(t), self.population.phi
        return torch.complex(rho * phi.cos(), rho * phi.sin())

    def _convictions(self, t: Tensor) -> Tensor:
        rho = self.population.rho
        if self.conviction_factor is None:
            return rho
        t = torch.as_tensor(unwatched(t), dtype=rho.dtype, device=rho.device)
        return rho * self.conviction_factor(t)[..., None]

    def _scattered_state(self) -> Tensor:
        """A state with no symmetry, on which to try a user's code."""
        phi = self.population.phi
        return self.initial_state(torch.arange(len(self.population), device=phi.device).add(1).sqrt().sin())

    def _first_angles(self, theta: Numeric | None, **others: Sequence[int]) -> Tensor:
        self._check_precision()
        phi = self.population.phi
        theta = phi if theta is None else as_real("theta", theta).to(phi)
        shapes = {"theta": theta.shape, "the state": (*self.batch_shape, len(self.population))}
        return theta.expand(common_shape({**shapes, **others}))

    def _check_precision(self) -> None:
        kinds = {(t.dtype, t.device): name for name, t in tensors_of(self).items() if t.is_floating_point()}
        if len(kinds) > 1:
            found = " and ".join(
                f"{name.replace('._agents', '')} is {dtype} on {device}"
                for (dtype, device), name in kinds.items()
            )
            raise InputError(
                f"The model mixes precisions or devices: {found}. Call model.double(), model.float() or "
                "model.to(device), or make each nn.Parameter with dtype=torch.float64. These calls change "
                "the population in place, for every model that shares it."
            )
        if next(iter(kinds))[0] not in (torch.float32, torch.float64):
            raise InputError(f"The model is {next(iter(kinds))[0]}. Call model.double() or model.float().")


class AgentModel(Model):
    """dθ/dt = Im(H e^{−iθ}) for every agent. The state is the angles θ, `[*batch, N]`."""

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (len(self.population),)

    def initial_state(self, theta: Numeric | None = None) -> Tensor:
        return self._first_angles(theta).clone(memory_format=torch.contiguous_format)

    def forward(self, t: Tensor, theta: Tensor) -> Tensor:
        cos, sin = theta.cos(), theta.sin()
        field = self._field(t, torch.complex(cos, sin))
        pull = self._convictions(t) * torch.sin(self.population.phi - theta)
        return pull + field.imag * cos - field.real * sin

    def phasors(self, state: Tensor) -> Tensor:
        return torch.complex(state.cos(), state.sin())

    def _turned(self, state: Tensor, angles: Tensor) -> Tensor:
        return state + angles


class OttAntonsen(Model):
    """dα/dt = (H̄ − Hα²)/2 for every class. The state is α's real and imaginary parts, `[*batch, N, 2]`.

    A class's orientations have a wrapped Cauchy spread whose mean phasor is ᾱ. At |α| = 1 the spread
    vanishes, and this is the agent model.
    """

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (len(self.population), 2)

    def initial_state(self, theta: Numeric | None = None, radius: Numeric = 1) -> Tensor:
        """The state with ᾱ = radius e^{iθ}, where θ is by default the first orientation."""
        radius = as_real("radius", radius, at_least=0)
        if radius.max() > 1:
            raise InputError(f"radius={radius.max():g} is outside the unit disk. Use a value from 0 to 1.")
        theta = self._first_angles(theta, radius=radius.shape)
        return radius.to(theta)[..., None] * torch.stack([theta.cos(), -theta.sin()], -1)

    def forward(self, t: Tensor, state: Tensor) -> Tensor:
        phasors = self.phasors(state)
        H = self._pull(t, phasors)
        return self._state_of((H - H.conj() * phasors * phasors) / 2)  # the conjugate of dα/dt

    def phasors(self, state: Tensor) -> Tensor:
        return torch.complex(state[..., 0], -state[..., 1])

    def _state_of(self, phasors: Tensor) -> Tensor:
        return torch.stack([phasors.real, -phasors.imag], -1)

    def _turned(self, state: Tensor, angles: Tensor) -> Tensor:
        return self._state_of(self.phasors(state) * torch.exp(1j * angles))
