"""The ties of an `AdaptiveCoupling`, as a `Variable`."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sctorch.core.legend import Legend
from sctorch.core.modules import with_part
from sctorch.core.parameters import Parameter
from sctorch.core.timed import Varying
from sctorch.core.topics import ON_CIRCLE, length
from sctorch.core.variables import Variable
from sctorch.coupling.network import NetworkCoupling
from sctorch.coupling.pairs import ClassPairs, EdgePairs
from sctorch.coupling.resting_ties import RestingTies
from sctorch.coupling.tie_classes import classes_in, classes_of, require_whole_classes
from sctorch.errors import InputError, advice
from sctorch.population import Population
from sctorch.population.partition import with_partition

ECHO_CHAMBERS = "echo_chambers"


@dataclass(frozen=True)
class Support:
    """What ties lie on. It is no module, so that a network's parameters are not listed a second time."""

    network: NetworkCoupling | None  # or else they lie between classes
    each_agent: bool


class Ties(Variable):
    """ds_nm/dt = ε (1 − η (1 − u_n · u_m)/2 − s_nm) from s = 1, where η is `homophily` and ε is `rate`."""

    homophily: Tensor
    rate: Tensor
    relaxes = True
    _bounds = {"homophily": {"at_least": 0, "at_most": 1}, "rate": {"at_least": 0}}

    def __init__(self, support: Support, homophily: Varying, rate: Varying) -> None:
        super().__init__(homophily=homophily, rate=rate)
        self.support = support

    def pairs(self, population: Population) -> EdgePairs | ClassPairs:
        return pairs_on(self.support, population)

    def initial(self, population: Population) -> Tensor:
        return population.rho.new_ones(()).expand(self.shape_for(population))

    def forward(self, t: Tensor, value: Tensor, phasors: Tensor, population: Population) -> Tensor:
        pairs = self.pairs(population)
        for_each_pair = (..., *[None] * len(pairs.shape))
        half = self.homophily[for_each_pair] / 2
        resting = torch.addcmul(1 - half, half, pairs.agreement(phasors))  # in one pass over the pairs
        return self.rate[for_each_pair] * (resting - value)

    def summaries(self, value: Tensor, phasors: Tensor, population: Population) -> dict[str, Tensor]:
        """How much more people agree along the ties as they are than along the same ties at full strength."""
        pairs = self.pairs(population)
        over_pairs = tuple(range(-len(pairs.shape), 0))
        agreement = pairs.agreement(phasors)

        def mean_agreement(weights: Tensor) -> Tensor:
            total = weights.sum(over_pairs)
            return (weights * agreement).sum(over_pairs) / total.where(total != 0, 1)

        weights = pairs.weights()
        return {ECHO_CHAMBERS: mean_agreement(weights * value) - mean_agreement(weights)}

    def legend(self, population: Population) -> Legend:
        return self.pairs(population).legend()

    def first_value(self, population: Population) -> Tensor:
        return self.initial(population)  # to check a million of them would take longer than a few steps

    def shape_for(self, population: Population) -> torch.Size:
        return torch.Size(self.pairs(population).shape)

    def eliminated_from(self, model: Any, parameter: Parameter) -> Any:
        adaptive: Any = parameter.owner
        return with_part(model, parameter.path, RestingTies(adaptive.coupling, self.homophily))

    def condensed_in(self, model: Any, parameter: Parameter) -> Any:
        adaptive: Any = parameter.owner
        return with_part(model, parameter.path, RestingTies(adaptive.coupling, self.homophily, self.rate))

    # A class has one row of ties, so its agents must stay together.

    def population_for(self, model: Any) -> Population:
        if self.support.network is not None:
            return model.population
        return with_partition(model.population, classes_in(model))

    def is_shared_in(self, population: Population) -> bool:
        classes = self.pairs(population).classes
        return classes is not None and classes.merges

    def check_model(self, model: Any) -> None:
        if model.has_modes() and self.heeds_opinions().any():
            fix = advice(
                python="Use AgentModel with this temperature, or homophily=0.",
                command="Use model=agents with this temperature, or ties.homophily=0.",
            )
            raise InputError(
                f"{type(model).__name__} is not exact with homophily: noise spreads the agents of a class, "
                f"and each then has ties of its own. {fix}"
            )

    def check_start(self, model: Any, opinions: Tensor) -> None:
        """`model` has its variables held."""
        self.check_model(model)
        heeds_opinions = self.heeds_opinions()
        if not heeds_opinions.any():  # the ties then follow no agent, so any may share them
            return
        phasors = model.phasors(opinions)
        if model.stands_for_spreads():
            has_spread = (length(phasors) < 1 - ON_CIRCLE).any(-1)
            if (has_spread & heeds_opinions).any():
                fix = advice(
                    python="Start from radius=1, or use agents.",
                    command="Leave out initial.radius, or use model=agents.",
                )
                raise InputError(
                    f"{type(model).__name__} is not exact with homophily if a class has a spread of "
                    f"opinions, since each of its agents then has ties of its own. {fix}"
                )
        classes = self.pairs(model.population).classes
        if classes is not None:
            require_whole_classes(classes, model, phasors)


def pairs_on(support: Support, population: Population) -> EdgePairs | ClassPairs:
    if support.network is not None:
        return EdgePairs(support.network, population)
    return ClassPairs(classes_of(population, support.each_agent), population)
