"""The averages over ρ and φ, or n, that the theory needs, from two distributions or from a population."""

import math
from abc import ABC, abstractmethod
from typing import cast

import torch
from torch import Tensor

from sctorch.conviction import Conviction
from sctorch.errors import InputError, warn
from sctorch.orientation import Orientation
from sctorch.orientation.sphere import SphereOrientation
from sctorch.population import Population, batch_of
from sctorch.theory.response import PlanarResponse, Response, SphereResponse

BALANCED_BELOW = 1e-6  # |z| at the start

# An average of order 1 that is below this counts as 0. It leaves room for long sums and for quadrature.
_ROUNDING_IN_FLOAT64 = 1e6 * torch.finfo(torch.float64).eps
_ROUNDING_IN_FLOAT32 = 1e-5


def ensemble_of(source: Orientation | Population, conviction: Conviction | None) -> "Ensemble":
    """Of an orientation and a conviction, or of a population alone."""
    if isinstance(source, Population) and conviction is None and _is_one_quadrature(source):
        source, conviction = source.limit_of[0]  # its nodes would give a diverging moment a finite value
    is_pair = isinstance(source, Orientation) and conviction is not None
    if not (is_pair or (isinstance(source, Population) and conviction is None)):
        raise InputError("Give an orientation and a conviction, or a population alone, and K by name.")
    kind = PlanarEnsemble if source.topics == 2 else SphereEnsemble
    return kind(source, conviction)


class Ensemble(ABC):
    """Convictions with their weights, and the first orientations at each of them.

    The alignment of an orientation is e^{2iφ} for two topics, and nnᵀ for more.

    Attributes:
        source: The distribution of orientations, or a population.
        conviction: The distribution of ρ, which is then independent of them; or None for a population.
        topics: D.
        rho: The agents' convictions, or the nodes of a quadrature, `[*batch, n]`.
        weight: Their weights `[*batch, n]`, which sum to 1.
        rounding: The size below which an average of order 1 counts as 0.
        has_atoms: Whether each of `rho` is held by some share of the people, and is no node of a rule.
        batch_shape: Of the population, or of the two distributions together.
        n_terms: How many numbers a sum over one member's people holds at once.
    """

    def __init__(self, source: Orientation | Population, conviction: Conviction | None) -> None:
        self.source = source
        self.conviction = conviction
        self.topics = source.topics
        if isinstance(source, Population):
            rho = source.rho
            weight = source.weight
            self.batch_shape = source.batch_shape
        else:
            conviction = cast(Conviction, conviction)
            self.batch_shape = torch.Size(batch_of(source, conviction))
            rho, weight = conviction.fine_rule()

        # A conviction that nobody holds is moved out of the way: it must not be the least, nor give 0/0.
        above_all = rho.detach().amax(-1, keepdim=True) + 1
        self.rho = torch.where(weight > 0, rho, above_all)
        self.weight = weight
        self.rounding = _ROUNDING_IN_FLOAT64 if rho.dtype == torch.float64 else _ROUNDING_IN_FLOAT32
        self.has_atoms = conviction is None or conviction.is_discrete
        self.n_terms = self.rho.shape[-1]

    @abstractmethod
    def net_length(self, terms: Tensor) -> Tensor:
        """|Σ terms · n|, from a term for each conviction."""

    @abstractmethod
    def alignments(self) -> Tensor:
        """The mean at each conviction, flattened: `[*batch, E, n]`, or `[*batch, E, 1]` for all."""

    @abstractmethod
    def aligned(self, terms: Tensor) -> Tensor:
        """Σ terms · alignment, flattened: `[*batch, E]`."""

    @abstractmethod
    def response_from(self, across: Tensor, difference: Tensor, aligned: Tensor) -> Response:
        """From E[χ⊥], E[χ⊥ − χ∥] and E[(χ⊥ − χ∥) · alignment]."""

    @abstractmethod
    def gain(self, terms: Tensor) -> Tensor:
        """The greatest eigenvalue of Σ terms · (I − nnᵀ)."""

    @abstractmethod
    def spread(self) -> Tensor:
        """E[nnᵀ/ρ] as a fraction of E[1/ρ], `[*batch, D, D]`."""

    @abstractmethod
    def response(self, power: int = 1) -> Response:
        """Without noise, where χ⊥ = 1/ρ^power and χ∥ = 0."""

    def lag(self) -> Response:
        """By how much the response falls with the rate, at λ = 0."""
        return self.response(power=2)

    def imbalance(self) -> Tensor:
        """r at the start."""
        return self.net_length(self.shares(0))

    def inverse_moment(self, power: int) -> Tensor:
        """M = E[1/ρ^power], which may be `inf`."""
        if self.conviction is not None:
            return self.conviction.moment(-power)
        return (self.weight / self.rho**power).sum(-1)

    def shares(self, power: int) -> Tensor:
        """How an average of orientations over ρ^power is shared out. They are finite though it may not be."""
        if self.conviction is not None:  # ρ cancels, and leaves only its batch axes
            return torch.ones_like(self.weight[..., :1])
        terms = self.weight / self.floored_rho() ** power
        return terms / terms.sum(-1, keepdim=True)

    def floored_rho(self) -> Tensor:
        """The convictions, but for any whose cube, the highest power in the theory, would underflow."""
        return self.rho.clamp(min=torch.finfo(self.rho.dtype).tiny ** 0.25)

    def warn_of_hidden_divergence(self) -> None:
        # E[1/ρ³] is the highest inverse moment that the theory uses, and so the first to diverge.
        limits = self.source.limit_of if isinstance(self.source, Population) else []
        if any(conviction.moment(-3).isinf().any() for _, conviction in limits):
            warn("A quadrature stands for convictions whose inverse moments diverge, and cannot show it.")

    def least_conviction(self) -> Tensor:
        """The lower end of the convictions, `[*batch]`."""
        least = self.rho.amin(-1)
        if self.conviction is None or self.conviction.is_discrete:
            return least
        # The nodes of a quadrature stop short of the end.
        end = self.conviction.quantile(self.rho.new_zeros(1))[..., 0]
        return torch.minimum(least, end.nan_to_num(math.inf)).detach()


class PlanarEnsemble(Ensemble):
    """Two topics, for which the harmonics of φ say everything."""

    def __init__(self, source: Orientation | Population, conviction: Conviction | None) -> None:
        super().__init__(source, conviction)
        self._second_phases = self.phases(2)

    def phases(self, k: int) -> Tensor:
        """The mean of e^{ikφ} at each conviction: `[*batch, n]`, or `[*batch, 1]` if it is one for all."""
        if isinstance(self.source, Population):
            return torch.exp(1j * k * self.source.phi)
        return self.source.moment(k)[..., None]

    def harmonic(self, k: int, power: int) -> Tensor:
        """E[e^{ikφ}/ρ^power] as a fraction of E[1/ρ^power], which keeps it finite."""
        return (self.shares(power) * self.phases(k)).sum(-1)

    def net_length(self, terms: Tensor) -> Tensor:
        return (terms * self.phases(1)).sum(-1).abs()

    def alignments(self) -> Tensor:
        return self._second_phases[..., None, :]

    def aligned(self, terms: Tensor) -> Tensor:
        return (terms * self._second_phases).sum(-1, keepdim=True)

    def response_from(self, across: Tensor, difference: Tensor, aligned: Tensor) -> PlanarResponse:
        total = 2 * across - difference
        return PlanarResponse(total, aligned[..., 0] / total)

    def gain(self, terms: Tensor) -> Tensor:
        if self.conviction is not None:  # φ does not depend on ρ, which spares a complex sum
            return terms.sum(-1) * (1 + self._second_phases[..., 0].abs()) / 2
        return (terms.sum(-1) + self.aligned(terms)[..., 0].abs()) / 2

    def spread(self) -> Tensor:
        m = self.response().m
        return torch.stack([1 + m.real, m.imag, m.imag, 1 - m.real], -1).unflatten(-1, (2, 2)) / 2

    def response(self, power: int = 1) -> PlanarResponse:
        return PlanarResponse(self.inverse_moment(power), self.aligned(self.shares(power))[..., 0])


class SphereEnsemble(Ensemble):
    """More topics. A population gives each agent's direction, and a distribution its moments.

    Attributes:
        directions: A population's `[*batch, n, D]`; or a distribution's mean, `[*batch, 1, D]`.
        moments: Those of a distribution, or None.
    """

    def __init__(self, source: Orientation | Population, conviction: Conviction | None) -> None:
        super().__init__(source, conviction)
        if isinstance(source, Population):
            self.moments = None
            self.directions = source.directions
            self.n_terms = (len(source) + self.topics) * self.topics
        else:
            self.moments = cast(SphereOrientation, source).direction_moments()
            self.directions = self.moments.mean[..., None, :]
            self._least_variance = torch.linalg.eigvalsh(self.moments.second)[..., 0]

    def net_length(self, terms: Tensor) -> Tensor:
        return (terms[..., None] * self.directions).sum(-2).norm(dim=-1)

    def alignments(self) -> Tensor:
        if self.moments is not None:
            return self.moments.second.flatten(-2)[..., None]
        components = self.directions.mT
        return (components[..., :, None, :] * components[..., None, :, :]).flatten(-3, -2)

    def aligned(self, terms: Tensor) -> Tensor:
        if self.moments is not None:
            return terms.sum(-1, keepdim=True) * self.moments.second.flatten(-2)
        weighted = terms[..., None] * self.directions
        return (weighted.mT @ self.directions.to(weighted)).flatten(-2)

    def _as_matrix(self, aligned: Tensor) -> Tensor:
        return aligned.unflatten(-1, (self.topics, self.topics))

    def response_from(self, across: Tensor, difference: Tensor, aligned: Tensor) -> SphereResponse:
        return SphereResponse(across, self._as_matrix(aligned / across[..., None]))

    def gain(self, terms: Tensor) -> Tensor:
        if self.moments is not None:  # n does not depend on ρ, which spares an eigensolver
            return terms.sum(-1) * (1 - self._least_variance)
        return terms.sum(-1) - torch.linalg.eigvalsh(self._as_matrix(self.aligned(terms)))[..., 0]

    def spread(self) -> Tensor:
        return self.response().spread

    def response(self, power: int = 1) -> SphereResponse:
        return SphereResponse(self.inverse_moment(power), self._as_matrix(self.aligned(self.shares(power))))


def _is_one_quadrature(population: Population) -> bool:
    """Whether it stands for a single pair of distributions."""
    return bool(population.limit_of) and len(population.group_names) == 1


def warn_of_imbalance(z: Tensor, when: str = "at the start") -> None:
    """Warn unless z, the order parameter with no coupling, is 0 for every member."""
    r = z.detach().abs().max().item()
    if r > BALANCED_BELOW:
        warn(
            f"The population is not balanced: r = {r:.3g} {when}. The theory describes a sharp "
            "transition only where that is near 0."
        )
