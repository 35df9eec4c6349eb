"""Small stand-ins for `FokkerPlanck` near a state of rest, which have none of its stiffness.

There a class matters to the others only by how its mean phasor follows its pull H: by the responses χ⊥(λ) and
χ∥(λ) across and along H, to a change that grows at the rate λ.
"""

import torch
from torch import Tensor

from sctorch.core import von_mises
from sctorch.core.members import Picking
from sctorch.core.modules import shallow_copy
from sctorch.models.base import Model

# A response is fitted by lags with these rates, so that it is exact at these λ. Both are in units of the
# class's slowest rate. It is then right to about 1e-3 for any λ that neither grows nor decays.
_LAGS = (1.0, 2.0, 4.0)
_EXACT_AT = (0.0, 0.7, 2.5)


def resting_phasors(H: Tensor, temperature: Tensor) -> Tensor:
    """A H/|H|, the mean phasors `[*batch, N]` of classes at rest. It has a gradient where H = 0 too."""
    faintest = torch.finfo(temperature.dtype).tiny ** 0.5
    pull = (H.real**2 + H.imag**2 + faintest).sqrt()
    return H * von_mises.responses(pull, temperature[..., None])[0]


class Lagging(Model):
    """Each class's departure from rest is a sum of lags x, with dx/dt = rate × (gain × the change of H − x).

    The state is `[*batch, N, lag, 2]`, along H and across it.

    Args:
        model: A model that `rests_in_von_mises`, and has no schedules.
        state: One of its states, near rest.
        t: The time at which to call its coupling.
        is_mutual: Whether it descends an energy. Then no mode oscillates, and one lag gives each rate's sign.
    """

    ENTRIES_OF_A_CLASS = 2 * len(_LAGS)  # at most

    def __init__(self, model: Model, state: Tensor, t: Tensor, is_mutual: bool) -> None:
        super().__init__(model.population, model.coupling)
        self.model = model
        phasors = model.phasors(state)
        self.H = model.pull(t, phasors.clone()).expand(phasors.shape)
        self.heading = torch.exp(1j * self.H.angle())
        temperature = model.temperature_at(0)
        self.at_rest = resting_phasors(self.H, temperature)

        n_lags = 1 if is_mutual else len(_LAGS)
        lags = state.new_tensor(_LAGS[:n_lags])
        exact_at = state.new_tensor(_EXACT_AT[:n_lags])
        pull = self.H.abs()[..., None]
        temperature = temperature[..., None, None]
        slowest = von_mises.slowest_rate(pull, temperature)
        across, along = von_mises.responses(pull, temperature, slowest * exact_at)
        fit = torch.linalg.inv(lags / (lags + exact_at[:, None]))
        self.gains = fit @ torch.stack([along, across], -1)
        self.rates = (slowest * lags)[..., None]

        self.first_state = torch.zeros_like(self.gains)
        self.first_state[..., 0, :] = torch.view_as_real((phasors - self.at_rest) * self.heading.conj())

    @property
    def state_shape(self) -> tuple[int, ...]:
        return tuple(self.gains.shape[-3:])

    def initial_state(self, theta: object = None) -> Tensor:
        """The one that stands for the state from which it was made."""
        return self.first_state

    def phasors(self, state: Tensor) -> Tensor:
        return self.at_rest + self.heading * torch.view_as_complex(state.sum(-2))

    def turn(self, state: Tensor, angles: Tensor) -> Tensor:
        raise NotImplementedError("It holds only near its state of rest.")

    def social_field(self, t: Tensor, phasors: Tensor) -> Tensor:
        return self.model.social_field(t, phasors)

    def forward(self, t: Tensor, state: Tensor) -> Tensor:
        change = (self.pull(t, self.phasors(state)) - self.H) * self.heading.conj()
        return self.rates * (self.gains * torch.view_as_real(change)[..., None, :] - state)

    def select_members(self, pick: Picking) -> Model:
        other = shallow_copy(self)
        other.model = self.model.select_members(pick)
        other.coupling = other.model.coupling
        other.population = other.model.population
        for name, event_axes in {"H": 1, "heading": 1, "at_rest": 1, "gains": 3, "rates": 3}.items():
            setattr(other, name, pick(getattr(self, name), event_axes))
        return other
