"""The interface of a coupling, and sums of couplings."""

from torch import Tensor, nn

from sctorch.core.arguments import common_shape
from sctorch.core.modules import defined_by, precision_of, walk
from sctorch.core.parameters import Dynamic
from sctorch.core.timed import Varying
from sctorch.coupling.linear import LinearField, for_each_group, linear_field_of
from sctorch.errors import InputError
from sctorch.population import Population


class Coupling(Dynamic):
    """What each agent hears from the others: the social field in H = ρe^{iφ} + field.

    A new topology is a subclass with one method, `forward`. Keep anything that is not batched, such as an
    adjacency matrix, with `register_buffer`. Couplings add: `first + second` is the sum of their fields.

    Args:
        K: The strength.
        **parameters: Any others, which become attributes as K does. Each is a number, a batch `[*batch]`,
            a function of time or a `Variable`, and within `forward` is a tensor with its present value.
            The keyword `breaks` is apart: it lists the times at which a `forward` that reads t jumps.

    Attributes:
        tells_topics_apart: On more than two topics, a field that does not turn with the opinions is taken for
            a mistake, unless a subclass sets this to True.

    Example:
        >>> class Ring(sc.Coupling):
        ...     def forward(self, t, phasors, population):
        ...         return self.K[..., None] * (phasors.roll(1, -1) + phasors.roll(-1, -1)) / 2
        >>> people = sc.Population(rho=1, phi=[0, 1, 2, 3])
        >>> sc.simulate(sc.AgentModel(people, Ring(K=[1, 2, 3])), t_end=1).r.shape
        torch.Size([201, 3])
    """

    K: Tensor
    ties_between: str | None = None  # internal: "edges" or "classes", if it has ties that can adapt
    tells_topics_apart = False

    def __init__(self, K: Varying = 1, **parameters: Varying) -> None:
        super().__init__(K=K, **parameters)

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        """The social field, K included.

        Args:
            t: The time. To read it makes the coupling a schedule.
            phasors: Each agent's e^{iθ}, or each class's mean of that: complex, `[*batch, N]`. On D > 2
                topics they are real vectors with the topics first, `[D, *batch, N]`.
            population: The agents, with their weights and groups.

        Returns:
            The field on each agent, in any shape that broadcasts to that of `phasors`.
        """
        raise InputError(f"{type(self).__name__} does not define forward(t, phasors, population). Add it.")

    def block_matrix(self, population: Population) -> Tensor | None:
        """The matrix M `[*batch, G, G]`, K included, if the field on group σ is Σ_τ M[σ, τ] W_τ z_τ.

        Offering it brings the fused engine. It must describe the same field as `forward`, at all times.
        Its entries may be complex.
        """
        return None

    def linear_field(self, population: Population) -> LinearField | None:
        """Internal: the structure of a built-in coupling. Ask for it through `linear_field_of`."""
        matrix = self.block_matrix(population)
        return None if matrix is None else LinearField(matrix)

    def tells_groups_apart(self) -> bool:
        """Internal: whether its own block matrix has a row for each group, and so takes room."""
        return defined_by(self, "block_matrix") is not Coupling

    def check_population(self, population: Population) -> None:
        """Internal: raise if this coupling has no meaning for `population`."""

    def unadapted(self) -> "Coupling | None":
        """Internal: if its ties adapt, the coupling that it is while they are all 1."""
        return None

    def wants_each_agent(self) -> bool:
        """Internal: whether even identical agents are to have ties of their own."""
        return False

    def __add__(self, other: "Coupling") -> "Coupling":
        if not isinstance(other, Coupling):
            return NotImplemented
        return CouplingSum(self, other)

    def __radd__(self, other: int) -> "Coupling":
        return self if other == 0 else NotImplemented  # so that `sum` works


class CouplingSum(Coupling):
    """Two fields added. Its own K, which is 1, scales the whole. The parts' are `first.K` and `second.K`."""

    def __init__(self, first: Coupling, second: Coupling) -> None:
        super().__init__()
        like = precision_of(first)
        self.to(like.device, like.dtype)
        common_shape({"one coupling": first.batch_shape, "the other": second.batch_shape})
        self.first = first
        self.second = second

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        return self.K[..., None] * (self.first(t, phasors, population) + self.second(t, phasors, population))

    def block_matrix(self, population: Population) -> Tensor | None:
        field = self.linear_field(population)
        if field is None or field.only_blocks is None:
            return None
        return for_each_group(field.only_blocks, population)

    def linear_field(self, population: Population) -> LinearField | None:
        first = linear_field_of(self.first, population)
        second = linear_field_of(self.second, population)
        if first is None or second is None:
            return None
        return (first + second).scaled(self.K)

    def tells_groups_apart(self) -> bool:
        return defined_by(self, "block_matrix") is not CouplingSum


def couplings_in(module: nn.Module) -> list[Coupling]:
    """The couplings within a model or a coupling, the outermost first."""
    return [part for _, part in walk(module) if isinstance(part, Coupling)]


def topologies_in(module: nn.Module) -> list[Coupling]:
    """Those of them that hold no others, as a sum does."""
    return [part for part in couplings_in(module) if len(couplings_in(part)) == 1]
