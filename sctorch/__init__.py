"""The social compass model: how a population polarised on two topics reaches consensus, or fails to.

Names load on first use, so that the command line can answer without importing torch.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# In a checkout, conf/ and experiments/ stand beside this package; an install puts them inside it.
_root = Path(__file__).parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "conf").is_dir():
    __path__.append(str(_root))

if TYPE_CHECKING:
    from sctorch import conviction as conviction
    from sctorch import orientation as orientation
    from sctorch import schedule as schedule
    from sctorch import theory as theory
    from sctorch.coupling.base import Coupling as Coupling
    from sctorch.coupling.block import BlockCoupling as BlockCoupling
    from sctorch.coupling.block import GlobalCoupling as GlobalCoupling
    from sctorch.coupling.block import TwoCommunityCoupling as TwoCommunityCoupling
    from sctorch.coupling.network import NetworkCoupling as NetworkCoupling
    from sctorch.fitting.estimation import fit as fit
    from sctorch.intervention.planning import intervene as intervene
    from sctorch.models import AgentModel as AgentModel
    from sctorch.models import OttAntonsen as OttAntonsen
    from sctorch.population import Population as Population
    from sctorch.readers.network import read_network as read_network
    from sctorch.readers.survey import read_survey as read_survey
    from sctorch.results import open_results as open_results
    from sctorch.solvers.result import Result as Result
    from sctorch.solvers.simulation import simulate as simulate
    from sctorch.solvers.sweeping import sweep as sweep
    from sctorch.steady.diagram import continuation as continuation
    from sctorch.steady.states import equilibria as equilibria

_MODULES = ("conviction", "orientation", "schedule", "theory")
_HOMES = {
    "AgentModel": "models",
    "BlockCoupling": "coupling.block",
    "Coupling": "coupling.base",
    "GlobalCoupling": "coupling.block",
    "NetworkCoupling": "coupling.network",
    "OttAntonsen": "models",
    "Population": "population",
    "Result": "solvers.result",
    "TwoCommunityCoupling": "coupling.block",
    "continuation": "steady.diagram",
    "equilibria": "steady.states",
    "fit": "fitting.estimation",
    "intervene": "intervention.planning",
    "open_results": "results",
    "read_network": "readers.network",
    "read_survey": "readers.survey",
    "simulate": "solvers.simulation",
    "sweep": "solvers.sweeping",
}
__all__ = [*_MODULES, *_HOMES]


def __dir__() -> list[str]:
    return sorted(__all__)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"sctorch.{name}")
        if name in _HOMES:
            return getattr(import_module(f"sctorch.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'sctorch' has no attribute {name!r}")
