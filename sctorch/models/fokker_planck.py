"""Classes of noisy agents, each by the Fourier modes of its density."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import Numeric, as_array, as_count, as_real
from sctorch.core.members import Picking
from sctorch.core.modules import shallow_copy
from sctorch.core.timed import Varying
from sctorch.core.variables import variables_of
from sctorch.coupling.base import Coupling
from sctorch.errors import InputError, advice
from sctorch.models import truncation
from sctorch.models.base import Model, NamedStates
from sctorch.models.ott_antonsen import checked_radius
from sctorch.models.packing import at_start, unpack
from sctorch.population import Population

_OVERSHOOT = 1.5  # no density has a mode beyond 1, so one with a part beyond this has run away
_SLACK = 0.05  # more than the error of the first two modes, with the fewest modes that are allowed
_SAME_MODE = 1e-3  # more than float32 loses in the 4096th power of a phasor


class FokkerPlanck(Model):
    """Noisy agents in an infinite population, by the modes Z_k = E[e^{ikθ}] of each class:

        dZ_k/dt = (k/2)(H Z_{k−1} − H̄ Z_{k+1}) − T k² Z_k,   Z_0 = 1,   Z_{M+1} = 0

    The state is the real and imaginary parts of Z_1 … Z_M, `[*batch, N, M, 2]`. A class's mean phasor is Z_1.
    As T falls to 0, this becomes `OttAntonsen`.

    Args:
        population: The classes, as `Population.quadrature` makes them; or any agents, each as a class.
        coupling: What they hear from each other.
        temperature: T, above 0. Like K, it can be a batch, a schedule or a `Variable`.
        modes: M. By default it follows the parameters, so that the last mode stays under 1e-8, and a run that
            meets a stronger pull than was foreseen starts again with more.
        conviction_factor: A function of time or a `Variable`, by which every conviction is multiplied.
        **parameters: Only for a subclass, whose own they are.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> model = sc.FokkerPlanck(camps, sc.GlobalCoupling(K=2), temperature=[0.1, 0.5, 1])
        >>> model.modes, sc.sweep(model).r.round(decimals=3).tolist()
        (40, [0.836, 0.664, 0.0])
    """

    temperature: Tensor
    _own_parameters = ("temperature",)
    _fixed_modes: int | None = None  # by the user
    _chosen_modes: int | None = None  # in a copy whose state keeps its shape when its parameters change
    _watch: truncation.Watch | None = None  # in the copy that a run works on

    def __init__(
        self,
        population: Population,
        coupling: Coupling,
        temperature: Varying,
        modes: int | None = None,
        conviction_factor: Callable[..., Any] | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(population, coupling, conviction_factor, temperature=temperature, **parameters)
        self.modes = modes

    def _assign(self, name: str, value: Varying) -> None:
        if name == "temperature" and value is None:
            fix = advice(python="use OttAntonsen", command="use model=ott_antonsen")
            raise InputError(f"FokkerPlanck needs a temperature above 0. Give one, or {fix}.")
        if name == "temperature" and not callable(value):
            truncation.require_warmth(as_real(name, value).detach().min().item())
        super()._assign(name, value)

    @property
    def modes(self) -> int:
        """M, which is enough for every member of the batch. Assign None to have it chosen."""
        return self._fixed_modes or self._chosen_modes or truncation.modes_for(self.greatest_kappa())

    @modes.setter
    def modes(self, count: int | None) -> None:
        kappa = self.greatest_kappa()
        if count is not None:
            count = as_count("modes", count, at_most=truncation.MOST_MODES)
            truncation.require_enough(count, kappa)
        self._fixed_modes = count
        self._chosen_modes = None

    @property
    def state_shape(self) -> tuple[int, ...]:
        """`(N, M, 2)`."""
        return (len(self.population), self.modes, 2)

    def initial_state(self, theta: Numeric | None = None, radius: Numeric = 1) -> Tensor:
        """The state with Z_k = (radius e^{iθ})^k, `[*batch, N, M, 2]`, as in `OttAntonsen`.

        Args:
            theta: The mean orientation of each class, by default its φ.
            radius: |Z_1|, from 0 for a uniform spread to 1 for none. It broadcasts as `theta` does.
        """
        theta = self.first_angles(theta)
        radius = checked_radius(radius, theta)
        k = _orders(self._modes_that_fit(), theta)
        return _state_of(radius[..., None] ** k * torch.exp(1j * k * theta[..., None]))

    def phasors(self, state: Tensor) -> Tensor:
        """Z_1, `[..., N]`."""
        return torch.complex(state[..., 0, 0], state[..., 0, 1])

    def turn(self, state: Tensor, angles: Tensor) -> Tensor:
        """The state with Z_k e^{ik angles}."""
        k = _orders(state.shape[-2], state)
        return _state_of(_modes_of(state) * torch.exp(1j * k * angles[..., None]))

    def forward(self, t: Tensor, state: Tensor) -> Tensor:
        """The real and imaginary parts of dZ_k/dt, for as many modes as `state` has."""
        Z = _modes_of(state)
        H = self.pull(t, self.phasors(state))
        if self._watch is not None:
            self._watch.see(H, self.temperature)
        k = _orders(Z.shape[-1], state)
        below = torch.nn.functional.pad(Z[..., :-1], (1, 0), value=1)
        above = torch.nn.functional.pad(Z[..., 1:], (0, 1))
        drift = _state_of(H[..., None] * below - H[..., None].conj() * above) * (k[:, None] / 2)
        return drift - self.temperature[..., None, None, None] * k[:, None] ** 2 * state

    # Internal: what solvers ask.

    def rests_in_von_mises(self) -> bool:
        return self.has_our_equations()

    def resting_state(self, H: Tensor) -> Tensor:
        """The von Mises densities `[*batch, N, M, 2]` in which the classes rest under pulls `[*batch, N]`.

        Each Z_k/Z_{k−1} comes from the next, by dZ_k/dt = 0. That is smooth where H = 0, as arg H is not.
        """
        squared = H.real**2 + H.imag**2
        compliance = torch.zeros_like(squared)  # Z_k/(H Z_{k−1})
        compliances = []
        for k in range(self._modes_that_fit(), 0, -1):
            compliance = 1 / (2 * k * self.temperature[..., None] + squared * compliance)
            compliances.append(compliance)
        return _state_of((H[..., None] * torch.stack(compliances[::-1], -1)).cumprod(-1))

    def rates_of_modes(self, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        modes = self.modes
        return as_array(self.temperature) * modes**2, pull * modes

    def check_state(self, state: Tensor) -> Tensor:
        """It may have another number of modes, as when it comes from a run at another temperature."""
        if state.ndim >= 3 and state.shape[-1] == 2 and _could_be_modes(_modes_of(state)):
            state = _state_of(_resized(_modes_of(state), self._modes_that_fit()))
        size = _modes_of(super().check_state(state)).abs().max()
        if size > _OVERSHOOT:
            raise InputError(
                f"initial has a mode of size {size:.3g}, which no density has. Use model.initial_state()."
            )
        return state

    def diverged(self, state: Tensor) -> Tensor | None:
        entries = state.flatten(-3)
        return torch.maximum(entries.amax(-1), -entries.amin(-1)) > _OVERSHOOT

    def stands_for_spreads(self) -> bool:
        return True

    def has_spread(self, state: Tensor) -> bool:
        return True  # or it has at the next moment

    def has_modes(self) -> bool:
        return True

    def is_bound_to_its_batch(self) -> bool:
        return self._needs_whole_batch

    def named_states(self, states: Tensor) -> NamedStates:
        return {"theta": (("agent",), self.angles(states)), "modes": (("agent", "mode"), _modes_of(states))}

    # Internal: the number of modes.

    def greatest_kappa(self, t_end: float = 0.0) -> float:
        """The largest |H|/T that can be foreseen."""
        return truncation.greatest_kappa(at_start(self._with_modes(1)).model, t_end)

    def _modes_that_fit(self) -> int:
        """A model that is too cold for modes is refused only once a state is wanted. Blocks need none."""
        modes = self.modes
        phi = self.population.phi
        n_numbers = 2 * self.batch_shape.numel() * len(self.population)
        truncation.require_room(modes, n_numbers * phi.element_size() if phi.is_cpu else 0)
        return modes

    def _with_modes(self, count: int) -> "FokkerPlanck":
        other: FokkerPlanck = shallow_copy(self)
        other._chosen_modes = count
        if self._fixed_modes:
            other._fixed_modes = count
        return other

    def sized(self, n_entries: int | None = None) -> "FokkerPlanck":
        if n_entries is not None:
            return self._with_modes(n_entries // (2 * len(self.population)))
        return self if self._fixed_modes or self._chosen_modes else self._with_modes(self.modes)

    def frozen(self) -> Model:
        return Model.frozen(self.sized())

    def select_members(self, pick: Picking) -> Model:
        return Model.select_members(self.sized(), pick)

    def fitted_to(self, models: Iterable["FokkerPlanck"], t_end: float = 0.0) -> "FokkerPlanck":
        """A copy with enough modes for each of these variants of itself, which keeps that number."""
        kappa = max(model.greatest_kappa(t_end) for model in models)
        if self._fixed_modes:
            truncation.require_enough(self._fixed_modes, kappa)
            return self
        return self._with_modes(max(truncation.modes_for(kappa), self._chosen_modes or 0))

    def modes_at(self, kappa: float) -> int:
        """How many of its modes to follow, in a member whose |H|/T cannot pass `kappa`."""
        return self._fixed_modes or min(self.modes, truncation.modes_for(kappa))

    def watched(self) -> AbstractContextManager[None]:
        return nullcontext() if self._watch is None else self._watch.turned_on()

    def watch_kappa(self, kappa: float) -> None:
        """For an engine that does not call `forward`: the greatest |H|/T that it has met."""
        if self._watch is not None:
            self._watch.see_kappa(kappa)

    def run_with_room(self, run: Callable[[Model, Any], Any], t_end: float, initial: Any) -> Any:
        self.check_precision()
        modes = self.fitted_to([self], t_end).modes
        while True:
            model: FokkerPlanck = self._with_modes(modes)
            model._modes_that_fit()
            watch = truncation.Watch(modes, can_grow=not self._fixed_modes)
            model._watch = watch
            try:
                result = run(model, model._repacked(initial))
                last_modes = unpack(model, result.state.detach())[1][..., -1, :]
                watch.see_at_rest(abs(as_array(last_modes))[result.status == "settled"].max(initial=0))
            except truncation.Outgrown as outgrown:
                modes = outgrown.modes
            else:
                watch.warn_if_too_few()
                return result

    def _repacked(self, initial: Any) -> Any:
        """A first state that has variables in it, with this model's number of modes."""
        variables = variables_of(self).values()
        if initial is None or not variables:
            return initial
        state = as_real("initial", initial).to(self.population.phi)
        n_values = sum(each.value.shape_for(self.population).numel() for each in variables)
        count, left_over = divmod(state.shape[-1:].numel() - n_values, 2 * len(self.population))
        if count < 1 or left_over or state.shape[-1] == 2:
            return initial
        held, opinions = unpack(self, state)
        return held.pack(_state_of(_resized(_modes_of(opinions), self.modes)))


def _orders(count: int, like: Tensor) -> Tensor:
    """k = 1 … count."""
    return torch.arange(1, count + 1, dtype=like.dtype, device=like.device)


def _modes_of(state: Tensor) -> Tensor:
    return torch.complex(state[..., 0], state[..., 1])


def _state_of(Z: Tensor) -> Tensor:
    return torch.view_as_real(Z)


def _could_be_modes(Z: Tensor) -> bool:
    """Any density has |Z_2 − Z_1²| ≤ 1 − |Z_1|². A batch of another model's states has the same axes."""
    first = Z[..., :1]
    excess = (Z[..., 1:2] - first**2).abs() - (1 - first.abs() ** 2)
    return not (excess > _SLACK).any()


def _resized(Z: Tensor, count: int) -> Tensor:
    """With `count` modes. Those of a class from `initial_state` go on as powers, and any others end."""
    given = Z.shape[-1]
    if given >= count:
        return Z[..., :count]
    powers = Z[..., :1].expand(*Z.shape[:-1], count).cumprod(-1)
    last = Z[..., -1:]
    has_powers = (powers[..., given - 1 : given] - last).abs() <= _SAME_MODE * last.abs()
    return torch.cat([Z, powers[..., given:] * has_powers], -1)
