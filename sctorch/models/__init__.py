"""Vector fields that `torchdiffeq.odeint` accepts, and what solvers ask of them."""

from sctorch.models.base import AgentModel, Model, OttAntonsen, Velocity

__all__ = ["AgentModel", "Model", "OttAntonsen", "Velocity"]
