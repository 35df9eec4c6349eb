"""Weighted agents, and the ways of making them."""

from sctorch.population.agents import ChosenAgents, GivenAgents, JoinedAgents, OpinionAgents
from sctorch.population.population import Population
from sctorch.population.sampling import batch_of

__all__ = ["GivenAgents", "Population", "batch_of"]

# Pickles of release 0.1 look for `GivenAgents` in this module, and for the others under these names.
_Chosen = ChosenAgents
_Joined = JoinedAgents
_Opinions = OpinionAgents
