"""At rest, the classes of an Ott–Antonsen model have no spread, and are agents."""

from torch import Tensor

from sctorch.core.topics import as_vectors
from sctorch.models import AgentModel, Model, SphereModel


def as_agents(model: Model) -> Model:
    """The agents of a built-in model without noise, with its variables. On two topics they are angles."""
    return model.as_kind(AgentModel if model.population.topics == 2 else SphereModel)


def state_along(model: Model, phasors: Tensor) -> Tensor:
    """The state of a built-in model in which each agent or class has its unit phasor."""
    return model.initial_state(phasors.angle() if phasors.is_complex() else as_vectors(phasors))
