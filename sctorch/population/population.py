"""Weighted agents, each with a conviction, a first orientation and a group."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sctorch.conviction import Conviction
from sctorch.core.arguments import Numeric, as_count, as_real, as_seeds, as_weights, common_shape, normalised
from sctorch.core.members import Pick
from sctorch.core.memory import require_memory
from sctorch.core.modules import describe, shallow_copy, store, tensors_of
from sctorch.core.parameters import all_parameters
from sctorch.core.summation import sum_by_group
from sctorch.errors import InputError, choice
from sctorch.orientation import Orientation
from sctorch.population.labels import Labels, as_labels, checked_ids, match_ids, number_groups
from sctorch.population.sampling import Draw, Quadrature


class Population(nn.Module):
    """N agents with conviction `rho`, first orientation `phi` and `weight`, which broadcast to `[*batch, N]`.

    `group` gives each agent a label, and `ids` a name. Weights may be in any unit.
    """

    _group: Tensor
    _origins: Mapping[str, Tensor] = {}

    def __init__(
        self,
        rho: Numeric,
        phi: Numeric,
        weight: Numeric | None = None,
        group: Labels | None = None,
        ids: Labels | None = None,
    ) -> None:
        super().__init__()
        rho, phi = as_real("rho", rho, at_least=0), as_real("phi", phi)
        # Equal weights are kept as one number: a large population has no memory to spare.
        weight = as_real("weight", 1.0 if weight is None else weight, at_least=0).to(phi.device)
        shape = common_shape({"rho": rho.shape, "phi": phi.shape, "weight": weight.shape})
        if not (torch.atleast_1d(weight).sum(-1) > 0).all():
            raise InputError("weight is 0 for every agent. Give at least one agent a positive weight.")
        self.batch_shape, self._size = shape[:-1], shape[-1] if shape else 1
        self._agents: nn.Module = GivenAgents(rho, phi, weight)
        self._limit_of: list[tuple[Orientation, Conviction]] = []  # if its agents are quadrature classes
        self._ids = None if ids is None else checked_ids(as_labels("ids", ids, len(self)))
        names, index = ([0], np.zeros(1, np.int64)) if group is None else number_groups(group, len(self))
        self.group_names: list[Any] = names
        self.register_buffer("_group", torch.as_tensor(index, device=phi.device))
        self.dropped: dict[str, int] = {}
        self._wording: list[tuple[str, str | None, str | None]] = []  # of a survey's two questions

    @classmethod
    def from_opinions(
        cls,
        x: Numeric,
        y: Numeric,
        weight: Numeric | None = None,
        group: Labels | None = None,
        ids: Labels | None = None,
    ) -> "Population":
        """Agents whose two opinions, centred on 0, are x + iy = ρe^{iφ}."""
        x, y = as_real("x", x), as_real("y", y)
        common_shape({"x": x.shape, "y": y.shape})
        weight = as_real("weight", 1.0 if weight is None else weight, at_least=0)
        return cls._made_by(_Opinions(x, y, weight), group, ids)

    @classmethod
    def sample(
        cls,
        orientation: Orientation,
        conviction: Conviction,
        n: int,
        seed: int | Sequence[int] | np.ndarray = 0,
        method: str = "stratified",
    ) -> "Population":
        """Exactly n agents, in an order shuffled by the seed.

        "stratified" follows the distributions as closely as n allows, and is exactly balanced where they
        and n permit. "random" draws independently.
        """
        n = as_count("n", n)
        seeds = as_seeds(seed)
        shapes = {"the distributions": batch_of(orientation, conviction), "seed": seeds.shape}
        members = common_shape(shapes).numel()
        require_memory(100 * n * members, f"A sample of {n:,} agents", "Use fewer, or a quadrature.")
        method = choice("method", method, ("stratified", "random"))
        population = cls._made_by(Draw(orientation, conviction, n, seeds, method))
        if seeds.ndim:
            population._origins = {**population._origins, "seed": torch.from_numpy(seeds.astype(np.int64))}
        return population

    @classmethod
    def quadrature(
        cls, orientation: Orientation, conviction: Conviction, nodes: int | Sequence[int] | None = None
    ) -> "Population":
        """The N → ∞ population as weighted classes, exact for discrete distributions.

        `nodes` is the number for each continuous distribution, or a pair (orientation, conviction).
        """
        batch_of(orientation, conviction)
        pair: list[Any] = list(nodes) if isinstance(nodes, Sequence) else [nodes, nodes]
        if len(pair) != 2 or any(count is not None and as_count("nodes", count) > 4096 for count in pair):
            raise InputError(f"nodes={nodes!r} is not allowed. Give one or two numbers of at most 4096.")
        population = cls._made_by(Quadrature(orientation, conviction, pair))
        population._limit_of = [(orientation, conviction)]
        return population

    @classmethod
    def join(cls, populations: Sequence["Population"], shares: Numeric | None = None) -> "Population":
        """One group for each population. `shares` are the groups' weights, equal by default."""
        if not populations or not all(isinstance(part, Population) for part in populations):
            raise InputError(f"populations={populations!r} is not allowed. Give a list of populations.")
        group = np.repeat(np.arange(len(populations)), [len(part) for part in populations])
        joined = cls._made_by(_Joined(populations, as_weights("shares", shares, len(populations))), group)
        joined._limit_of = [pair for part in populations for pair in part.limit_of]
        joined._origins = {
            f"{number}.{name}": value
            for number, part in enumerate(populations)
            for name, value in part.origins.items()
        }
        return joined

    @classmethod
    def _made_by(
        cls, agents: nn.Module, group: Labels | None = None, ids: Labels | None = None
    ) -> "Population":
        """The population that `agents()` gives. If that holds parameters, it is asked anew at each use."""
        trainable = any(isinstance(t, nn.Parameter) or t.requires_grad for t in tensors_of(agents).values())
        rho, phi, weight = agents()
        population = cls(rho, phi, weight, group, ids)
        population._origins = _distributions_parameters(agents)
        if trainable:
            population._agents = agents
        return population

    def among(self, ids: Iterable[Any]) -> "Population":
        """The agents whose id is one of `ids`, such as a graph's nodes. The rest are counted in `dropped`."""
        kept = np.flatnonzero(match_ids(self.ids, known := list(ids)) >= 0)
        if not len(kept):
            raise InputError(
                f"No id is in common: the agents' begin {self.ids[:3].tolist()}, and the others {known[:3]}. "
                "Name the column that holds each person's node."
            )
        other = self.chosen(kept, self.ids[kept])
        if lost := len(self) - len(kept):
            other.dropped["no node"] = other.dropped.get("no node", 0) + lost
        return other

    def with_ids(self, ids: Iterable[Any]) -> "Population":
        """The same agents under new ids, in their order."""
        return self.chosen(np.arange(len(self)), list(ids))

    def chosen(self, index: np.ndarray, ids: Labels) -> "Population":
        """The agents at these places, under these ids."""
        names = as_labels("group", self.group_names, len(self.group_names))
        other = self._made_by(_Chosen(self, index), names[self.group.cpu().numpy()[index]], ids)
        other.dropped = dict(self.dropped)
        other._limit_of = self._limit_of
        other._origins = self.origins
        return other

    def __len__(self) -> int:
        return self._size

    def _along_agents(self, values: Tensor) -> Tensor:
        return values if values.shape[-1:] == (len(self),) else values.expand(*values.shape[:-1], len(self))

    @property
    def rho(self) -> Tensor:
        return self._along_agents(self._agents.forward()[0])

    @property
    def phi(self) -> Tensor:
        return self._along_agents(self._agents.forward()[1])

    @property
    def weight(self) -> Tensor:
        """Each agent's share of the population; the shares sum to 1."""
        _, phi, weight = self._agents.forward()
        weight = phi.new_ones(()) if weight is None else weight
        if weight.shape[-1:] == (len(self),):
            return normalised(weight)
        return self._along_agents(weight / (weight * len(self)))

    @property
    def group(self) -> Tensor:
        """Each agent's place `[N]` in `group_names`."""
        return self._along_agents(self._group)

    @property
    def ids(self) -> np.ndarray:
        return np.arange(len(self)) if self._ids is None else self._ids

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
        trained = _distributions_parameters(self._agents)
        return {name: trained.get(name, value) for name, value in self._origins.items()}

    @property
    def wording(self) -> list[tuple[str, str | None, str | None]]:
        """For each of a survey's two questions, its name and the labels of its ends. Otherwise empty."""
        return self._wording

    @wording.setter
    def wording(self, wording: list[tuple[str, str | None, str | None]]) -> None:
        self._wording = wording

    def mean(self, x: Tensor) -> Tensor:
        """The weighted mean of x `[..., N]` over the agents."""
        weight = self.weight
        x = x if isinstance(x, Tensor) else torch.as_tensor(x, device=weight.device)
        return (weight * x).sum(-1)

    def group_sums(self, x: Tensor) -> Tensor:
        """Σ w x over each group, `[..., G]`. For phasors it is W z: a group's weight times its own z."""
        if len(self.group_names) == 1:
            return self.mean(x)[..., None]
        return sum_by_group(self.weight * x, self.group)

    def group_weights(self) -> Tensor:
        """W: each group's share of the population, `[..., G]`."""
        one = self.phi.new_ones(1)
        return one if len(self.group_names) == 1 else self.group_sums(one)

    def as_heard_through(self, matrix: Tensor) -> "Population":
        """The population whose groups are the blocks of `matrix`. One of 1 × 1 takes all groups as one."""
        if matrix.shape[-1] == len(self.group_names):
            return self
        other = shallow_copy(self)
        other.group_names = [0]
        other._group = self._group.new_zeros(1)
        return other

    def with_numbers(self, rho: Tensor, phi: Tensor, weight: Tensor | None) -> "Population":
        """The same people with other numbers, unchecked and not copied."""
        other = shallow_copy(self)
        other._agents = GivenAgents(rho, phi, weight)
        shapes = [values.shape[:-1] for values in (rho, phi, weight) if values is not None]
        other.batch_shape = torch.Size(np.broadcast_shapes(*shapes))
        return other

    def with_convictions(self, rho: Tensor) -> "Population":
        _, phi, weight = self._agents()
        return self.with_numbers(rho, phi, weight)

    def frozen(self) -> "Population":
        """With its agents computed once, and not at each use. Gradients still flow."""
        if isinstance(self._agents, GivenAgents):
            return self
        other = self.with_numbers(*self._agents())
        other._origins = self.origins
        return other

    def select_members(self, pick: Pick) -> "Population":
        """The populations of those members of the batch that `pick` chooses."""
        if not self.batch_shape:
            return self
        rho, phi, weight = self._agents()
        other = self.with_numbers(pick(rho, 1), pick(phi, 1), None if weight is None else pick(weight, 1))
        other._origins = {}
        return other

    def extra_repr(self) -> str:
        return f"N={len(self)}, groups={len(self.group_names)}, batch_shape={tuple(self.batch_shape)}"


class GivenAgents(nn.Module):
    """Agents given by their own numbers."""

    def __init__(self, rho: Tensor, phi: Tensor, weight: Any) -> None:
        super().__init__()
        for name, values in {"rho": rho, "phi": phi, "weight": weight}.items():
            store(self, name, values)

    def forward(self) -> tuple[Any, Any, Any]:
        return self.rho, self.phi, self.weight

    def extra_repr(self) -> str:
        return describe(self)


class _Opinions(nn.Module):
    """Agents given by their two opinions."""

    x: Tensor
    y: Tensor

    def __init__(self, x: Tensor, y: Tensor, weight: Tensor) -> None:
        super().__init__()
        for name, values in {"x": x, "y": y, "weight": weight}.items():
            store(self, name, values)

    def forward(self) -> tuple[Tensor, Tensor, Any]:
        return torch.hypot(self.x, self.y), torch.atan2(self.y, self.x), self.weight


class _Joined(nn.Module):
    """The agents of several populations, one after another."""

    shares: Tensor

    def __init__(self, populations: Sequence[Population], shares: Tensor) -> None:
        super().__init__()
        self.parts = nn.ModuleList(populations)
        like = populations[0].phi
        store(self, "shares", shares if isinstance(shares, nn.Parameter) else shares.to(like))

    def forward(self) -> tuple[Tensor, ...]:
        parts = [part for part in self.parts if isinstance(part, Population)]
        weights = [share * part.weight for part, share in zip(parts, self.shares.split(1, -1), strict=True)]
        columns = [part.rho for part in parts], [part.phi for part in parts], weights
        batches = (common_shape({f"part {i}": x.shape[:-1] for i, x in enumerate(xs)}) for xs in columns)
        return tuple(
            torch.cat([x.expand(*batch, -1) for x in xs], -1)
            for xs, batch in zip(columns, batches, strict=True)
        )


class _Chosen(nn.Module):
    """Some of the agents of a population."""

    def __init__(self, population: Population, index: np.ndarray) -> None:
        super().__init__()
        self.whole, self.index = population, index

    def forward(self) -> tuple[Tensor, ...]:
        return tuple(x[..., self.index] for x in (self.whole.rho, self.whole.phi, self.whole.weight))


def batch_of(orientation: Orientation, conviction: Conviction) -> torch.Size:
    """The batch that two distributions make, after checking that they are of the right kinds."""
    for name, value, kind in (
        ("orientation", orientation, Orientation),
        ("conviction", conviction, Conviction),
    ):
        if not isinstance(value, kind):
            raise InputError(f"{name}={value!r} is not allowed. Give a distribution from sctorch.{name}.")
    return common_shape({"orientation": orientation.batch_shape, "conviction": conviction.batch_shape})


def _distributions_parameters(agents: nn.Module) -> dict[str, Tensor]:
    """Those that are one number for each member, as they are now."""
    found = {}
    for name, parameter in all_parameters(agents).items():
        if not parameter.event_axes:
            plain_name = name.replace("parts.", "").replace("whole.", "").replace("_agents.", "")
            found[plain_name] = parameter.value.detach().cpu().clone()
    return found
