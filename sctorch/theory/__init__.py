"""What the model does, without running it.

The functions take batches and carry gradients. A quantity that is infinite is `inf`, and one that does not
exist is NaN, with a warning.
"""

from sctorch.theory import hypercube as hypercube
from sctorch.theory.balanced import consensus_axis, critical_coupling, growth_rate, transition_order
from sctorch.theory.clusters import community_critical_coupling, community_polarization, self_consistent_r
from sctorch.theory.coevolution import (
    drifting_growth_rate,
    homophily_consensus,
    homophily_critical_coupling,
    homophily_fold,
)
from sctorch.theory.imbalance import imbalance_response, imbalance_singularities
from sctorch.theory.network import network_critical_coupling
from sctorch.theory.spectra import spectrum

__all__ = [
    "community_critical_coupling",
    "community_polarization",
    "consensus_axis",
    "critical_coupling",
    "drifting_growth_rate",
    "growth_rate",
    "homophily_consensus",
    "homophily_critical_coupling",
    "homophily_fold",
    "imbalance_response",
    "imbalance_singularities",
    "network_critical_coupling",
    "self_consistent_r",
    "spectrum",
    "transition_order",
]
