"""Weighted agents, and the ways of making them."""

from sctorch.population.population import GivenAgents, Population, _Chosen, _Joined, _Opinions, batch_of

# The private names are here for pickles, which look for them in this module.
__all__ = ["GivenAgents", "Population", "_Chosen", "_Joined", "_Opinions", "batch_of"]
