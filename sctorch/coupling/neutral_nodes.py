"""What a network loses when the people at the midpoint of a survey are dropped from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sctorch.errors import advice
from sctorch.population import Population
from sctorch.population.labels import match_ids

_ACROSS = -1e-9  # the cosine below which two opinions are opposed, and not at a right angle but for rounding


@dataclass(frozen=True)
class NeutralNodes:
    """Neutral people often bridge the camps. A tie is a pair of nodes with an edge either way.

    Attributes:
        count: How many of the nodes are neutral, and have no agent.
        ties_to_agents: The ties between those and the agents.
        ties_across: The ties that are left between agents whose opinions are over a right angle apart.
    """

    count: int = 0
    ties_to_agents: int = 0
    ties_across: int = 0

    @classmethod
    def among(
        cls, nodes: Iterable[Any], edges: np.ndarray, agent_at: np.ndarray, population: Population
    ) -> "NeutralNodes":
        """`edges` `[2, E]` holds places in `nodes`, and `agent_at` each node's agent, or −1."""
        if population.survey is None or not len(population.survey.neutral_ids):
            return cls()
        is_neutral = (match_ids(nodes, population.survey.neutral_ids) >= 0) & (agent_at < 0)
        if not is_neutral.any():
            return cls()
        one, other = np.unique(np.sort(edges, axis=0), axis=1)
        has_agent = agent_at >= 0
        to_agents = (is_neutral[one] & has_agent[other]) | (has_agent[one] & is_neutral[other])

        directions = population.directions.detach().cpu().numpy()
        by_topic = directions.reshape(-1, len(population), population.topics)[0].T
        cosine = sum(part[agent_at[one]] * part[agent_at[other]] for part in by_topic)
        across = (cosine < _ACROSS) & has_agent[one] & has_agent[other]
        return cls(int(is_neutral.sum()), int(to_agents.sum()), int(across.sum()))

    def __str__(self) -> str:
        keep = advice(python="midpoint='keep' to read_survey", command="population.midpoint=keep")
        return (
            f"Dropping the {self.count:,} at the midpoint cut {self.ties_to_agents:,} ties to the others, "
            f"and leaves {self.ties_across:,} between opposed opinions. Neutral people can bridge the camps: "
            f"to keep them, add {keep}."
        )
