"""Vector fields that `torchdiffeq.odeint` accepts, and what solvers ask of them."""

from sctorch.models.agents import AgentModel
from sctorch.models.base import Model, Velocity
from sctorch.models.ott_antonsen import OttAntonsen

__all__ = ["AgentModel", "Model", "OttAntonsen", "Velocity"]
