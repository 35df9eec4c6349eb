"""Classes of agents, each by its mean phasor."""

import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_real, common_shape
from sctorch.core.topics import ON_CIRCLE
from sctorch.errors import InputError
from sctorch.models.base import Model, NamedStates
from sctorch.models.trial_states import scattered_state

OVERSHOOT = 1.5  # Euler leaves |α| = 1 by a little; a part of α beyond this has run away


class OttAntonsen(Model):
    """dα/dt = (H̄ − Hα²)/2 for every class. The state is α's real and imaginary parts, `[*batch, N, 2]`.

    A class's orientations have a wrapped Cauchy spread whose mean phasor is ᾱ. At |α| = 1 the spread
    vanishes, and this is the agent model.

    Args:
        population: The classes, as `Population.quadrature` makes them; or any agents.
        coupling: What they hear from each other.
        conviction_factor: A function of time or a `Variable`, by which every conviction is multiplied.
        anchors: A `Variable` `[N, 2]` in the place of ρe^{iφ}.
        **parameters: Only for a subclass, whose own they are.

    Example:
        >>> classes = sc.Population.quadrature(sc.orientation.Quadrimodal(0), sc.conviction.Constant(1))
        >>> model = sc.OttAntonsen(classes, sc.GlobalCoupling(K=2))
        >>> round(sc.sweep(model, initial=model.initial_state(radius=0.5)).r.item(), 4)
        0.866
    """

    _kernel = "phasors"

    @property
    def state_shape(self) -> tuple[int, ...]:
        """`(N, 2)`."""
        return (len(self.population), 2)

    def initial_state(self, theta: Numeric | None = None, radius: Numeric = 1) -> Tensor:
        """The state with ᾱ = radius e^{iθ}, `[*batch, N, 2]`.

        Args:
            theta: The mean orientation of each class, by default its φ.
            radius: |α|, from 0 for a uniform spread to 1 for none. It broadcasts as `theta` does.
        """
        theta = self.first_angles(theta)
        radius = checked_radius(radius, theta)
        return radius[..., None] * torch.stack([theta.cos(), -theta.sin()], -1)

    def phasors(self, state: Tensor) -> Tensor:
        """ᾱ, `[..., N]`."""
        return torch.complex(state[..., 0], -state[..., 1])

    def turn(self, state: Tensor, angles: Tensor) -> Tensor:
        """The state with ᾱ e^{i angles}."""
        return state_of(self.phasors(state) * torch.exp(1j * angles))

    def forward(self, t: Tensor, state: Tensor) -> Tensor:
        """The real and imaginary parts of dα/dt, `[*batch, N, 2]`."""
        phasors = self.phasors(state)
        H = self.pull(t, phasors)
        return state_of((H - H.conj() * phasors * phasors) / 2)  # the conjugate of dα/dt

    def check_state(self, state: Tensor) -> Tensor:
        radius = self.phasors(super().check_state(state)).abs().max()
        if radius > OVERSHOOT:
            raise InputError(
                f"initial has |α| = {radius:.3g}, outside the unit disk. Use model.initial_state()."
            )
        return state

    @torch.no_grad()
    def on_circle(self, state: Tensor) -> Tensor | None:
        """The classes that start on the unit circle, where the exact flow keeps them.

        |α| = 1 repels while a class points against its H, as it can under a negative coupling. There a step's
        own error would grow until the class had left.
        """
        on_circle = (self.phasors(state).abs() - 1).abs() <= ON_CIRCLE
        if on_circle.any() and self._state_is_alpha() and keeps_lengths(self):
            return on_circle
        return None

    def project(self, state: Tensor, on_circle: Tensor) -> Tensor:
        squared = state.square().sum(-1)
        return state / squared.where(on_circle, 1).sqrt()[..., None]

    def diverged(self, state: Tensor) -> Tensor | None:
        if not self._state_is_alpha():
            return None
        return torch.maximum(state.amax((-2, -1)), -state.amin((-2, -1))) > OVERSHOOT

    def stands_for_spreads(self) -> bool:
        return True

    def has_spread(self, state: Tensor) -> bool:
        return bool((self.phasors(state).abs() < 1 - ON_CIRCLE).any())

    def named_states(self, states: Tensor) -> NamedStates:
        if not self._state_is_alpha():
            return super().named_states(states)
        alpha = torch.complex(states[..., 0], states[..., 1])
        return {"alpha": (("agent",), alpha), "theta": (("agent",), -alpha.angle())}

    def _state_is_alpha(self) -> bool:
        """A subclass may have added to it."""
        return self.state_shape == (len(self.population), 2)


def keeps_lengths(model: Model) -> bool:
    """Whether the equations run along the circle or sphere. One with diffusion leaves it by right."""
    if model.has_our_equations():
        return True
    state = scattered_state(model)
    velocity = model(state.new_zeros(()), state)
    outward = (velocity * state).sum(-1)
    rounding = 100 * torch.finfo(state.dtype).eps * velocity.abs().max()
    return bool(outward.abs().max() <= rounding)


def checked_radius(radius: Numeric, theta: Tensor) -> Tensor:
    """The length of each class's first mean phasor, in the precision of its angle."""
    radius = as_real("radius", radius, at_least=0)
    if radius.max() > 1:
        raise InputError(f"radius={radius.max():g} is outside the unit disk. Use a value from 0 to 1.")
    common_shape({"the angles": theta.shape, "radius": radius.shape})
    return radius.to(theta)


def state_of(phasors: Tensor) -> Tensor:
    """The state `[..., N, 2]` in which the classes have these mean phasors ᾱ."""
    return torch.stack([phasors.real, -phasors.imag], -1)
