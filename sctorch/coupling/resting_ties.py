"""The field of adaptive ties near rest, which needs no number for each tie."""

from typing import Any

import torch
from torch import Tensor

from sctorch.core.modules import Module, is_users, walk, with_part
from sctorch.core.topics import as_phasors, as_vectors
from sctorch.core.variables import Variable
from sctorch.coupling.base import Coupling, couplings_in
from sctorch.coupling.linear import linear_field_of
from sctorch.population import Population


class Memory(Variable):
    """Opinions v `[N, D]` that lag behind the agents' own: dv/dt = ε (u − v), where ε is `rate`."""

    rate: Tensor
    relaxes = True

    def initial(self, population: Population) -> Tensor:
        return population.directions

    def forward(self, t: Tensor, value: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return self.rate[..., None, None] * (as_vectors(phasors) - value)


class RestingTies(Coupling):
    """Σ_m C_nm s_nm u_m with s_nm = 1 − η/2 + (η/2) v_n·v_m, where C is that of `coupling`.

    The product splits into factors, so this costs a few passes of `coupling`, however many ties there are.

    Without a `rate`, v is u, and these are ties that are always at rest. With one, v is a `Memory`. Near a
    state of rest the ties then move just as adaptive ones do, so the model has the same growth rates.
    """

    homophily: Tensor
    memory: Any  # a variable, which within `forward` is a tensor

    def __init__(self, coupling: Coupling, homophily: Tensor, rate: Tensor | None = None) -> None:
        super().__init__(homophily=homophily)
        self.to(homophily.device, homophily.dtype)
        self.coupling = coupling
        if rate is not None:
            self._event_axes = {"memory": 2}
            self._add("memory", Memory(rate=rate))

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        def heard(voices: Tensor) -> Tensor:
            return self.coupling(t, voices, population).expand(voices.shape)

        v = as_phasors(self.memory) if "memory" in self._names else phasors
        if phasors.is_complex():  # v_n·v_m = (v_n v̄_m + v̄_n v_m)/2
            plain, against, along = heard(torch.stack([phasors, v.conj() * phasors, v * phasors]))
            by_agreement = (v * against + v.conj() * along) / 2
        else:
            plain = heard(phasors)
            by_agreement = sum(part * heard(part * phasors) for part in v)
        return plain + self.homophily[..., None] / 2 * (by_agreement - plain)


def resting_ties_in(module: Module) -> list[RestingTies]:
    return [part for part in couplings_in(module) if isinstance(part, RestingTies)]


def at_full_strength(module: Module) -> Module:
    """A copy of a model in which every tie is 1."""
    for path, part in walk(module):
        if isinstance(part, RestingTies):
            module = with_part(module, path, part.coupling)
    return module


def ties_attract(coupling: Coupling, population: Population) -> bool:
    """Whether no tie in a coupling carries a repulsion or a lag. Along one that does, the energy rises."""
    all_ties = resting_ties_in(coupling)
    if all_ties and any(is_users(part) or part.K < 0 for part in couplings_in(coupling)):
        return False
    for ties in all_ties:
        field = linear_field_of(ties.coupling, population)
        assert field is not None
        strengths = [term.wiring.weight for term in field.networks]
        if field.blocks is not None:
            strengths.append(field.blocks)
        if any(each.is_complex() or (each < 0).any() for each in strengths):
            return False
    return True
