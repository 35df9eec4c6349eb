"""A coupling whose ties weaken between people who disagree."""

from typing import Any

from torch import Tensor

from sctorch.core.modules import is_users
from sctorch.core.parameters import Dynamic, holding_schedules, is_variable
from sctorch.core.timed import Varying
from sctorch.coupling.base import Coupling, couplings_in, topologies_in
from sctorch.coupling.linear import LinearField
from sctorch.coupling.ties import Support, Ties, pairs_on
from sctorch.errors import InputError
from sctorch.population import Population

# The attributes that belong to a part, and that a user reads and sets on the whole.
_PART_THAT_HAS = {
    "homophily": "ties",
    "rate": "ties",
    "K": "coupling",
    "mu": "coupling",
    "matrix": "coupling",
    "edges": "coupling",
    "edge_weight": "coupling",
}


class AdaptiveCoupling(Coupling):
    """The field Σ_m C_nm s_nm u_m, where C is that of `coupling`, and the ties s begin at 1 and follow

        ds_nm/dt = ε (1 − η (1 − cos(θ_n − θ_m))/2 − s_nm)

    The ties are the variable `ties`. On a network they are `[E]`, in the order of `edges`. Under global or
    block coupling they are `[C, C]`, between the classes of identical agents in the order of their first
    agents. There may be 5,000 classes. The agents of a class must start alike, and take the weighted mean of
    their kicks. With noise, or anything else that can tell them apart, each agent is a class.

    Args:
        coupling: A network, or global, two-community or block coupling, or a sum of these three. Its
            parameters keep their names, so `K` is its K.
        homophily: η, from 0 to 1. The tie between two opposite opinions falls to 1 − η.
        rate: ε, at least 0. Like η, it can be a batch or a schedule.
        each_agent: Whether each agent is a class of its own, even beside identical ones.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi, 0, math.pi])
        >>> coupling = sc.AdaptiveCoupling(sc.GlobalCoupling(K=1), homophily=0.6, rate=1)
        >>> result = sc.sweep(sc.AgentModel(camps, coupling))
        >>> result.variables["ties"].round(decimals=3).tolist()
        [[1.0, 0.4], [0.4, 1.0]]
    """

    coupling: Coupling
    ties: Any  # a variable, which within `forward` is a tensor

    def __init__(
        self, coupling: Coupling, homophily: Varying, rate: Varying, each_agent: bool = False
    ) -> None:
        Dynamic.__init__(self)  # it has no K of its own
        is_network = _checked_kind(coupling) == "edges"
        self.support = Support(coupling if is_network else None, each_agent)  # type: ignore[arg-type]
        self._event_axes = {"ties": 1 if is_network else 2}
        self.add_module("coupling", coupling)
        self._add("ties", Ties(self.support, homophily, rate))

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        if is_variable(self.ties):  # outside a run, where the ties are as they begin
            return self.coupling(t, phasors, population)
        return self.field_through(self.ties, t, phasors, population)

    def field_through(self, ties: Tensor, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        """Internal: the field with any numbers for the ties."""
        unadapted = holding_schedules(self.coupling, t).linear_field(population)
        assert isinstance(unadapted, LinearField)
        return pairs_on(self.support, population).field(unadapted, ties, phasors)

    def unadapted(self) -> Coupling:
        return self.coupling

    def wants_each_agent(self) -> bool:
        return self.support.each_agent

    def __getattr__(self, name: str) -> Any:
        if name in _PART_THAT_HAS:
            return getattr(super().__getattr__(_PART_THAT_HAS[name]), name)
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "coupling":
            raise InputError(
                "The ties were made for this coupling. For another, make a new AdaptiveCoupling."
            )
        if name in _PART_THAT_HAS:
            setattr(getattr(self, _PART_THAT_HAS[name]), name, value)
        else:
            super().__setattr__(name, value)


def _checked_kind(coupling: Coupling) -> str:
    """What the ties of this coupling would run between."""
    if not isinstance(coupling, Coupling):
        raise InputError(f"coupling is a {type(coupling).__name__}. Give an sctorch.Coupling.")
    parts = couplings_in(coupling)
    topologies = topologies_in(coupling)
    if any(isinstance(part, AdaptiveCoupling) for part in parts):
        raise InputError("This coupling has adaptive ties already. Give one that has none.")
    unfit = [part for part in parts if is_users(part)] + [
        part for part in topologies if not part.ties_between
    ]
    if unfit:
        raise InputError(
            f"{type(unfit[0]).__name__} does not say who hears whom, so its ties cannot adapt. "
            "Use a network, or global or block coupling."
        )
    if len(topologies) > 1 and any(part.ties_between == "edges" for part in topologies):
        raise InputError(
            "A network cannot share its ties with another part of a sum. Make each part adapt, as in "
            "AdaptiveCoupling(network, …) + AdaptiveCoupling(other, …)."
        )
    if getattr(topologies[0], "n_edges", None) == 0:
        raise InputError(
            "The network has no edges, so it has no ties to adapt. Give it some, or use it as it is."
        )
    return str(topologies[0].ties_between)
