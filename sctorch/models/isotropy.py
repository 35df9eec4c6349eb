"""Whether a user's coupling keeps its meaning when its complex phasors become real vectors of D > 2 topics.

One that treats the two parts of a phasor differently does not, and may well run without any error: on real
numbers `conj` does nothing, and z² squares each topic by itself.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from sctorch.core.modules import is_users
from sctorch.core.topics import as_phasors, as_vectors
from sctorch.coupling.base import Coupling, couplings_in
from sctorch.errors import InputError
from sctorch.models.base import Model

_PLANAR_NAMES = ("real", "imag", "conj", "conj_physical", "angle", "view_as_real")
_PLANAR_FUNCTIONS = {getattr(torch, name): name for name in _PLANAR_NAMES}
_PLANAR_FUNCTIONS |= {getattr(Tensor, name): name for name in ("conj", "conj_physical", "angle")}
_PLANAR_FUNCTIONS |= {getattr(Tensor, name).__get__: name for name in ("real", "imag")}


def scattered_vectors(model: Model) -> Tensor:
    """Unit vectors `[*batch, N, D]` that lean towards one side, and are the same on every run."""
    population = model.population
    generator = torch.Generator().manual_seed(0)
    vectors = 0.5 + torch.randn(model.turn_shape, generator=generator, device="cpu")
    directions = torch.nn.functional.normalize(vectors.to(population.rho), dim=-1)
    return directions.expand(*model.batch_shape, *model.turn_shape)


def require_isotropy(model: Model) -> None:
    """Any variables must be held already."""
    for part in reversed(couplings_in(model)):  # the innermost first, so that the right one is named
        if is_users(part) and not part.tells_topics_apart:
            _require_of(part, model)


def _require_of(coupling: Coupling, model: Model) -> None:
    name = type(coupling).__name__
    topics = model.population.topics

    def field(vectors: Tensor) -> Tensor:
        phasors = as_phasors(vectors).clone()
        with _RefusingPlanarFunctions(name, topics):
            heard = coupling(vectors.new_zeros(()), phasors, model.population)
        if not isinstance(heard, Tensor) or heard.is_complex():
            return torch.zeros_like(vectors)  # `social_field` refuses these in words of its own
        return as_vectors(heard.expand(phasors.shape))

    vectors = scattered_vectors(model)
    plain = field(vectors)
    if not torch.equal(plain, field(vectors)):
        return  # it draws random numbers, so there is no telling
    rotation = _rotation(vectors)
    gap = field(vectors @ rotation) - plain @ rotation
    half_the_digits = torch.finfo(vectors.dtype).eps ** 0.5
    if gap.abs().max() > half_the_digits * plain.abs().max():
        raise InputError(
            f"{name}'s field does not turn with the opinions, so it treats some of the {topics} topics apart "
            "from the others, as powers and abs() of a phasor do on real vectors. Use two topics. If it is "
            "written for vectors, and this is meant, give the class tells_topics_apart = True."
        )


def _rotation(vectors: Tensor) -> Tensor:
    """One that leaves no topic in its place."""
    topics = vectors.shape[-1]
    generator = torch.Generator().manual_seed(1)
    generic = torch.randn(topics, topics, generator=generator, dtype=torch.float64, device="cpu")
    return torch.linalg.matrix_exp(generic - generic.T).to(vectors)


class _RefusingPlanarFunctions(TorchFunctionMode):
    def __init__(self, name: str, topics: int) -> None:
        super().__init__()
        self.name = name
        self.topics = topics

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        if function in _PLANAR_FUNCTIONS and arguments and arguments[0].shape[:1] == (self.topics,):
            raise InputError(
                f"{self.name} takes `{_PLANAR_FUNCTIONS[function]}` of a phasor, which has no meaning on "
                f"{self.topics} topics. Use two topics, or write it for real vectors [D, *batch, N]."
            )
        return function(*arguments, **(options or {}))
