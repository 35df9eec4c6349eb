"""A population: the ways to make one, and its copies with something changed."""

from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.conviction import Conviction
from sctorch.core.arguments import Numeric, as_angles, as_count, as_real, as_seeds, as_weights, common_shape
from sctorch.core.members import Pick
from sctorch.core.modules import shallow_copy
from sctorch.errors import InputError, warn
from sctorch.orientation import Orientation
from sctorch.population.agents import (
    ChosenAgents,
    GivenAgents,
    JoinedAgents,
    OpinionAgents,
    VectorAgents,
    distribution_parameters,
    is_trainable,
    topics_of,
)
from sctorch.population.labels import (
    AgentLabels,
    as_ids,
    as_labels,
    match_ids,
    number_groups,
    warn_of_near_misses,
)
from sctorch.population.neutral import with_neutral_cancelled
from sctorch.population.sampling import Quadrature, draw
from sctorch.population.weighted import WeightedAgents

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Population(WeightedAgents):
    """N weighted agents. Each is drawn back to its first orientation φ with its conviction ρ.

    Args:
        rho: The convictions, at least 0. With `phi` and `weight` they broadcast to `[*batch, N]`.
        phi: The first orientations, in radians.
        weight: How much each agent counts, in any unit. They count equally by default.
        group: Each agent's group `[N]`, as numbers or as text. By default all are in one.
        ids: Each agent's own name `[N]`, by which a network finds its node. By default they count from 0.

    Attributes:
        batch_shape: The shape `[*batch]`, which is empty for a single population.
        group_names: The G distinct labels of `group`, sorted.
        dropped: How many people were left out of it, for each reason.
        topics: D, which is 2 unless it comes from vectors, a distribution or a survey that has more.

    Example:
        >>> people = sc.Population(rho=1, phi=[0, 1, 3], weight=[1, 1, 2], group=["b", "a", "b"])
        >>> people.weight.tolist(), people.group.tolist(), people.group_names
        ([0.25, 0.25, 0.5], [1, 0, 1], ['a', 'b'])
    """

    _origins: Mapping[str, Tensor] = {}
    partition: Any = None  # internal: the classes of agents who share their ties. See `partition.py`.

    def __init__(
        self,
        rho: Numeric,
        phi: Numeric,
        weight: Numeric | None = None,
        group: AgentLabels | None = None,
        ids: AgentLabels | None = None,
    ) -> None:
        super().__init__()
        rho = as_real("rho", rho, at_least=0)
        phi = as_angles("phi", phi)
        weight = _as_agent_weights(weight).to(phi.device)
        shape = common_shape({"rho": rho.shape, "phi": phi.shape, "weight": weight.shape})
        if not (torch.atleast_1d(weight).sum(-1) > 0).all():
            raise InputError("weight is 0 for every agent. Give at least one agent a positive weight.")
        self.batch_shape = shape[:-1]
        self._size = shape[-1] if shape else 1
        self._agents = GivenAgents(rho, phi, weight)
        self._ids = None if ids is None else as_ids(ids, len(self))
        self.group_names, places = number_groups(group, len(self))
        self.register_buffer("_group", torch.as_tensor(places, device=phi.device))
        self.dropped: dict[str, int] = {}
        self._limit_of: list[tuple[Orientation, Conviction]] = []

    # Other ways to make one.

    @classmethod
    def from_opinions(
        cls,
        x: Numeric,
        y: Numeric,
        weight: Numeric | None = None,
        group: AgentLabels | None = None,
        ids: AgentLabels | None = None,
    ) -> "Population":
        """Agents by their opinions on two topics: x + iy = ρe^{iφ}.

        Args:
            x: The opinions on one topic, centred on 0. With `y` and `weight` they broadcast to `[*batch, N]`.
            y: Those on the other.
            weight: How much each agent counts, in any unit.
            group: Each agent's group, `[N]`.
            ids: Each agent's own name, `[N]`.

        Returns:
            A population of N agents.

        Example:
            >>> sc.Population.from_opinions(x=[3, 0], y=[4, -1]).rho.tolist()
            [5.0, 1.0]
        """
        x = as_real("x", x)
        y = as_real("y", y)
        common_shape({"x": x.shape, "y": y.shape})
        return cls.made_by(OpinionAgents(x, y, _as_agent_weights(weight)), group, ids)

    @classmethod
    def from_vectors(
        cls,
        opinions: Numeric,
        weight: Numeric | None = None,
        group: AgentLabels | None = None,
        ids: AgentLabels | None = None,
    ) -> "Population":
        """Agents by their opinions ρn on any number of topics.

        Args:
            opinions: `[*batch, N, D]`, centred on 0. An agent whose row is all 0 has no conviction, and
                starts along the first topic.
            weight: How much each agent counts, in any unit.
            group: Each agent's group, `[N]`.
            ids: Each agent's own name, `[N]`.

        Returns:
            A population of N agents on D topics.

        Example:
            >>> people = sc.Population.from_vectors([[1, 2, 2], [0, -4, 3]])
            >>> people.topics, people.rho.tolist()
            (3, [3.0, 5.0])
        """
        opinions = as_real("opinions", opinions)
        if opinions.ndim < 2 or opinions.shape[-1] < 2:
            raise InputError(
                f"opinions has shape {tuple(opinions.shape)}. Give a row for each agent, with a column for "
                "each of two or more topics."
            )
        is_neutral = ~opinions.any(-1)
        n_neutral = int(is_neutral.sum(-1).max())
        if n_neutral > 1 and not is_neutral.all():
            warn(
                f"{n_neutral:,} agents have opinions that are all 0, and so all start along the first topic. "
                "That adds to r. Leave them out, or use read_survey with midpoint='keep', which spreads them."
            )
        return cls.made_by(VectorAgents(opinions, _as_agent_weights(weight)), group, ids)

    @classmethod
    def sample(
        cls,
        orientation: Orientation,
        conviction: Conviction,
        n: int,
        seed: int | Sequence[int] | np.ndarray = 0,
        method: str = "stratified",
    ) -> "Population":
        """Exactly n agents of equal weight, whose φ and ρ are independent, in an order shuffled by the seed.

        Args:
            orientation: The distribution Q(φ).
            conviction: The distribution P(ρ).
            n: The number of agents.
            seed: A whole number. A list of them is a batch `[*batch]`, with a sample for each.
            method: "stratified" follows the distributions as closely as n allows. If Q(φ + π) = Q(φ) and n is
                even, z is exactly 0. "random" draws each agent independently. Random samples of different n
                under one seed share their first orientations, so independent ones need a seed each.

        Returns:
            A population whose batch is that to which the two distributions and the seeds broadcast.

        Example:
            >>> Q, P = sc.orientation.VonMises(kappa=2), sc.conviction.TwoPoint(s=2)
            >>> sc.Population.sample(Q, P, n=100, seed=[0, 1, 2]).phi.shape
            torch.Size([3, 100])
            >>> few, many = (sc.Population.sample(Q, P, n, method="random") for n in (10, 100))
            >>> torch.equal(few.phi, many.phi[:10])
            True
        """
        n = as_count("n", n)
        seeds = as_seeds(seed)
        agents = draw(orientation, conviction, n, seeds, method)
        origins = distribution_parameters(agents)
        if seeds.ndim:
            origins["seed"] = torch.from_numpy(seeds.astype(np.int64))
        return cls.made_by(agents, origins=origins)

    @classmethod
    def quadrature(
        cls, orientation: Orientation, conviction: Conviction, nodes: int | Sequence[int] | None = None
    ) -> "Population":
        """The limit N → ∞ as weighted classes, with Σ w f(ρ, φ) ≈ ∫∫ f P(ρ) Q(φ) dρ dφ.

        Args:
            orientation: The distribution Q(φ).
            conviction: The distribution P(ρ).
            nodes: The number for each continuous distribution, or a pair (orientation, conviction). By
                default, 64 for each mode of orientation and 32 for conviction. A discrete one is exact.

        Returns:
            A population with one agent for each pair of an orientation and a conviction.

        Example:
            >>> len(sc.Population.quadrature(sc.orientation.Quadrimodal(0.5), sc.conviction.TwoPoint(2)))
            8
        """
        agents = Quadrature(orientation, conviction, nodes)
        origins = distribution_parameters(agents)
        return cls.made_by(agents, limit_of=[(orientation, conviction)], origins=origins)

    @classmethod
    def join(cls, populations: Sequence["Population"], shares: Numeric | None = None) -> "Population":
        """Several populations as the groups of one.

        Args:
            populations: G of them. Their batches broadcast, and their own groups and ids are not kept.
            shares: The groups' weights in any unit, `[*batch, G]`. They are equal by default.

        Returns:
            All their agents in order, in the groups 0 … G − 1.

        Example:
            >>> both = sc.Population.join([sc.Population(1, [0, 1]), sc.Population(1, 3)], shares=[1, 3])
            >>> both.group.tolist(), both.weight.tolist()
            ([0, 0, 1], [0.125, 0.125, 0.75])
        """
        if not populations or not all(isinstance(part, Population) for part in populations):
            raise InputError(f"populations={populations!r} is not allowed. Give a list of populations.")
        agents = JoinedAgents(populations, as_weights("shares", shares, len(populations)))
        group = np.repeat(np.arange(len(populations)), [len(part) for part in populations])
        limit_of = []
        origins: dict[str, Tensor] = {}
        for number, part in enumerate(populations):
            limit_of += part.limit_of
            origins |= {f"{number}.{name}": value for name, value in part.origins.items()}
        return cls.made_by(agents, group, limit_of=limit_of, origins=origins)

    @classmethod
    def made_by(
        cls,
        agents: nn.Module,
        group: AgentLabels | None = None,
        ids: AgentLabels | None = None,
        limit_of: Iterable[tuple[Orientation, Conviction]] = (),
        origins: Mapping[str, Tensor] | None = None,
    ) -> "Population":
        """Internal: the population that `agents()` gives. A trainable one is asked anew at each use."""
        rho, heading, weight = agents()
        topics = topics_of(agents)
        if topics == 2:
            population = cls(rho, heading, weight, group, ids)
        else:  # one component has the shape of the angles, so it stands in for them while all else is checked
            population = cls(rho, heading[..., 0], weight, group, ids)
            rho, _, weight = population._agents()
            population._agents = GivenAgents(rho, as_real("directions", heading), weight, topics)
            population.topics = topics
        population._limit_of = list(limit_of)
        population._origins = origins or {}
        if is_trainable(agents):
            population._agents = agents
        return population

    def among(self, ids: Iterable[Any]) -> "Population":
        """Only those agents who have one of these ids.

        Args:
            ids: Any collection, such as a graph's nodes. The number 7 matches the text "7".

        Returns:
            Those agents, in their order. The rest are counted in `dropped`.

        Example:
            >>> kept = sc.Population(1, [0, 1, 2], ids=["ann", "bo", "cy"]).among({"cy", "ann"})
            >>> kept.ids.tolist(), kept.dropped
            (['ann', 'cy'], {'no node': 1})
        """
        known = list(ids)
        is_known = match_ids(self.ids, known) >= 0
        if not is_known.all():
            warn_of_near_misses(self.ids[~is_known], known)
        kept = np.flatnonzero(is_known)
        if not len(kept):
            raise InputError(
                f"No id is in common: the agents' begin {self.ids[:3].tolist()}, and the others {known[:3]}. "
                "Name the column that holds each person's node."
            )
        other = self.chosen(kept, self.ids[kept])
        n_lost = len(self) - len(kept)
        if not n_lost:
            return other
        other.dropped["no node"] = other.dropped.get("no node", 0) + n_lost
        if self.survey is None or self.batch_shape:
            return other
        return with_neutral_cancelled(other)

    def with_ids(self, ids: Iterable[Any]) -> "Population":
        """The same agents under other names.

        Args:
            ids: N that differ, in the order of the agents. A graph gives its nodes.

        Returns:
            A new population.

        Example:
            >>> sc.Population(1, [0, 1]).with_ids(["ann", "bo"]).ids.tolist()
            ['ann', 'bo']
        """
        return self.chosen(np.arange(len(self)), list(ids))

    def plot(self, ax: "Axes | None" = None, *, member: int = -1) -> "Axes":
        """Draw the first opinions, coloured by group.

        Args:
            ax: Polar axes get a histogram of the orientations, and ordinary axes the opinions as discs. By
                default the axes are new, and polar if there are two topics.
            member: Which population of a batch, counted as if the batch were flat.

        Returns:
            The axes.

        Example:
            >>> sc.Population(rho=1, phi=[0, math.pi]).plot().name
            'polar'
        """
        return import_module("sctorch.plot").population(self, ax, member=member)

    # Internal: where it came from.

    @property
    def given_ids(self) -> np.ndarray | None:
        """The ids, or None if the agents are only numbered."""
        return self._ids

    @property
    def limit_of(self) -> list[tuple[Orientation, Conviction]]:
        """If the agents are the classes of a quadrature, the distributions of each group. Otherwise empty."""
        return self._limit_of

    @property
    def origins(self) -> dict[str, Tensor]:
        """The seeds and the distributions' parameters that made it, which label its batch axes."""
        trained = distribution_parameters(self._agents)
        return {name: trained.get(name, value) for name, value in self._origins.items()}

    # Internal: copies with something changed.

    def chosen(self, index: np.ndarray, ids: AgentLabels) -> "Population":
        """The agents at these places, under these ids."""
        names = as_labels("group", self.group_names, len(self.group_names))
        group = names[self.group.cpu().numpy()[index]]
        other = self.made_by(ChosenAgents(self, index), group, ids, self.limit_of, self.origins)
        other.dropped = dict(self.dropped)
        if self.survey is not None:
            other.survey = self.survey.chosen(index)
        return other

    def as_heard_through(self, matrix: Tensor) -> "Population":
        """The population whose groups are the blocks of `matrix`. One of 1 × 1 takes all groups as one."""
        if matrix.shape[-1] == len(self.group_names):
            return self
        other: Population = shallow_copy(self)
        other.group_names = [0]
        other._group = self._group.new_zeros(1)
        return other

    def with_numbers(self, rho: Tensor, heading: Tensor, weight: Tensor | None) -> "Population":
        """The same people with other numbers, unchecked and not copied."""
        other: Population = shallow_copy(self)
        other._agents = GivenAgents(rho, heading, weight, self.topics)
        other._ready_weight = None
        shapes = [values.shape[:-1] for values in (rho, weight) if values is not None]
        shapes.append(heading.shape[: -self._heading_axes])
        other.batch_shape = torch.Size(np.broadcast_shapes(*shapes))
        return other

    @property
    def _heading_axes(self) -> int:
        return 1 if self.topics == 2 else 2

    def with_convictions(self, rho: Tensor) -> "Population":
        _, heading, weight = self._agents()
        return self.with_numbers(rho, heading, weight)

    def frozen(self) -> "Population":
        """With its agents computed once, and not at each use. Gradients still flow."""
        if isinstance(self._agents, GivenAgents):
            return self
        other: Population = self.with_numbers(*self._agents())
        other._origins = self.origins
        return other

    def select_members(self, pick: Pick) -> "Population":
        """The populations of those members of the batch that `pick` chooses."""
        if not self.batch_shape:
            return self
        rho, heading, weight = self._agents()
        if weight is not None:
            weight = pick(weight, 1)
        other: Population = self.with_numbers(pick(rho, 1), pick(heading, self._heading_axes), weight)
        other._origins = {}  # they label the axes of the whole batch
        return other

    def extra_repr(self) -> str:
        topics = f"topics={self.topics}, " if self.topics > 2 else ""
        return f"N={len(self)}, {topics}groups={len(self.group_names)}, batch_shape={tuple(self.batch_shape)}"


def _as_agent_weights(weight: Numeric | None) -> Tensor:
    # Equal weights are kept as one number: a large population has no memory to spare.
    return as_real("weight", 1.0 if weight is None else weight, at_least=0)
