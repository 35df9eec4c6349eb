"""Vector fields that `torchdiffeq.odeint` accepts, and what solvers ask of them."""

from sctorch.models.agents import AgentModel
from sctorch.models.anchors import DriftingAnchors
from sctorch.models.base import Model, Velocity
from sctorch.models.fokker_planck import FokkerPlanck
from sctorch.models.ott_antonsen import OttAntonsen
from sctorch.models.sphere import SphereModel, SphereOttAntonsen

__all__ = [
    "AgentModel",
    "DriftingAnchors",
    "FokkerPlanck",
    "Model",
    "OttAntonsen",
    "SphereModel",
    "SphereOttAntonsen",
    "Velocity",
]
