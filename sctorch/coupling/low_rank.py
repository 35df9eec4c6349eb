"""Couplings in which agents hear a few weighted means of everyone, at a cost of O(N × rank)."""

import torch
from torch import Tensor, nn

from sctorch.core.arguments import Numeric, as_real
from sctorch.core.modules import store
from sctorch.core.timed import Varying
from sctorch.coupling.base import Coupling
from sctorch.coupling.linear import LinearField, LowRankTerm
from sctorch.errors import InputError, choice
from sctorch.population import Population


class LowRankCoupling(Coupling):
    """Agents hear through a few channels: the field on agent n is K Σ_q U[n, q] y_q.

    Channel q carries y_q = Σ_m V[m, q] w_m e^{iθ_m}. With U = V = 1 this is global coupling.

    Args:
        U: How much each agent listens to each channel, `[N, rank]`, or `[N]` for one channel.
        V: How loudly each agent speaks on it, in the same shape. Either may be an `nn.Parameter`.
        K: The strength: a number, a batch `[*batch]`, a function of time or a `Variable`.

    Example:
        >>> people = sc.Population(rho=1, phi=[0, math.pi / 2])
        >>> second_hears_first = sc.LowRankCoupling(U=[[0], [1]], V=[[1], [0]], K=2)
        >>> sc.simulate(sc.AgentModel(people, second_hears_first), t_end=20).state.rad2deg().round().tolist()
        [0.0, 45.0]
    """

    U: Tensor
    V: Tensor
    _rows = "U"  # the argument to blame if it has the wrong length

    def __init__(self, U: Numeric, V: Numeric, K: Varying = 1) -> None:
        super().__init__(K)
        store(self, "U", _factor("U", U))
        store(self, "V", _factor("V", V))
        if _columns(self.U).shape != _columns(self.V).shape:
            raise InputError(
                f"U has shape {tuple(self.U.shape)} and V has {tuple(self.V.shape)}. "
                "Give both a row for each agent and a column for each channel."
            )
        if not isinstance(K, nn.Parameter):  # K goes to the device of the factors
            self._move("K", torch.zeros((), dtype=torch.float64, device=self.U.device))

    @staticmethod
    def from_degrees(degrees: Numeric, K: Varying = 1, normalize: str = "mean_degree") -> "LowRankCoupling":
        """The degree-based mean field: a random network in which only each agent's degree k matters.

        The field on agent n is K (k_n/c) Σ_m w_m k_m e^{iθ_m}/⟨k⟩, where ⟨k⟩ = Σ w k. It is close to a
        random graph with those degrees if the graph is dense. An agent may stand for a whole class.

        Args:
            degrees: Each agent's number of ties, `[N]`.
            K: The strength: a number, a batch `[*batch]`, a function of time or a `Variable`.
            normalize: Makes c the "mean_degree", each agent's own "degree", or 1 ("none").

        Returns:
            A coupling of rank one.

        Example:
            >>> camps = sc.Population(rho=1, phi=[0, 0, math.pi, math.pi])
            >>> hubs = sc.LowRankCoupling.from_degrees([1, 9, 1, 9], K=[0.5, 0.7])  # K_c = ⟨k⟩²/⟨k²⟩ = 0.61
            >>> (sc.sweep(sc.AgentModel(camps, hubs)).r > 0.1).tolist()
            [False, True]
        """
        return DegreeCoupling(degrees, K, normalize)

    def forward(self, t: Tensor, phasors: Tensor, population: Population) -> Tensor:
        term = self._term(population)
        channels = (population.weight * phasors) @ _columns(term.V).to(phasors.dtype)
        return (term.K[..., None] * channels) @ _columns(term.U).to(phasors.dtype).T

    def linear_field(self, population: Population) -> LinearField:
        K, U, V = self._term(population)
        return LinearField(low_rank=(LowRankTerm(K, _columns(U), _columns(V)),))

    def check_population(self, population: Population) -> None:
        if len(self.U) != len(population):
            raise InputError(
                f"{self._rows} has {len(self.U):,} rows for {len(population):,} agents. Give one for each."
            )

    def _term(self, population: Population) -> LowRankTerm:
        self.check_population(population)
        return LowRankTerm(self.K, self.U, self.V)


class DegreeCoupling(LowRankCoupling):
    """What `from_degrees` makes. It holds V = k, since ⟨k⟩ is known only with the population's weights."""

    _rows = "degrees"

    def __init__(self, degrees: Numeric, K: Varying = 1, normalize: str = "mean_degree") -> None:
        choice("normalize", normalize, ("mean_degree", "degree", "none"))
        k = as_real("degrees", degrees, at_least=0)
        if k.ndim != 1:
            raise InputError(f"degrees has shape {tuple(k.shape)}. Give one number for each agent.")
        if not k.any():
            raise InputError("degrees is 0 throughout. Give at least one agent a tie.")
        has_ties = (k > 0).to(k.dtype)
        super().__init__(has_ties if normalize == "degree" else k, k, K)
        self.normalize = normalize

    def _term(self, population: Population) -> LowRankTerm:
        K, U, V = super()._term(population)
        mean_degree = population.mean(_columns(V)[:, 0])
        divisor = mean_degree**2 if self.normalize == "mean_degree" else mean_degree
        return LowRankTerm(K / divisor.where(divisor > 0, 1), U, V)


def _factor(name: str, value: Numeric) -> Tensor:
    factor = as_real(name, value)
    if factor.ndim not in (1, 2):
        raise InputError(
            f"{name} has shape {tuple(factor.shape)}. "
            "Give a row for each agent and a column for each channel."
        )
    return factor if isinstance(factor, nn.Parameter) else _columns(factor)


def _columns(factor: Tensor) -> Tensor:
    """`[N, rank]`. An `nn.Parameter` keeps the shape in which it was given, which may be `[N]`."""
    return factor.reshape(len(factor), -1)
