# The public names. Each loads on first use.

from . import conviction as conviction
from . import orientation as orientation
from . import plot as plot
from . import schedule as schedule
from . import theory as theory
from .core.variables import Variable as Variable
from .coupling.adaptive import AdaptiveCoupling as AdaptiveCoupling
from .coupling.base import Coupling as Coupling
from .coupling.block import BlockCoupling as BlockCoupling
from .coupling.block import GlobalCoupling as GlobalCoupling
from .coupling.block import TwoCommunityCoupling as TwoCommunityCoupling
from .coupling.low_rank import LowRankCoupling as LowRankCoupling
from .coupling.network import NetworkCoupling as NetworkCoupling
from .fitting.estimation import fit as fit
from .intervention.planning import intervene as intervene
from .models import AgentModel as AgentModel
from .models import DriftingAnchors as DriftingAnchors
from .models import FokkerPlanck as FokkerPlanck
from .models import Model as Model
from .models import OttAntonsen as OttAntonsen
from .models import SphereModel as SphereModel
from .models import SphereOttAntonsen as SphereOttAntonsen
from .population import Population as Population
from .readers.codebook import codebook as codebook
from .readers.networks.network import read_network as read_network
from .readers.survey import read_survey as read_survey
from .solvers.result import Result as Result
from .solvers.simulate import simulate as simulate
from .solvers.sweep import sweep as sweep
from .steady.diagram import continuation as continuation
from .steady.equilibria import equilibria as equilibria
from .store.open import open_results as open_results
from .surveys.analyse import analyse_survey as analyse_survey

__version__: str
