"""Built-in models whose only variables are adaptive ties and drifting anchors. Much is known of them."""

from typing import Any, NamedTuple

import numpy as np

from sctorch.core.arguments import as_array
from sctorch.core.variables import variables_of
from sctorch.coupling.linear import LinearField, linear_field_of
from sctorch.models.base import Model
from sctorch.models.contract import has_users_code

TIES = "coupling.ties"
ANCHORS = "anchors"


class Coevolving(NamedTuple):
    """Its parts. Either of the two variables may be None."""

    field: LinearField  # with every tie at 1. Ties only weaken it.
    ties: Any
    anchors: Any

    def fastest_rate(self, of_opinions: np.ndarray, conviction: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """A bound, from the fastest rate, the largest conviction and the strongest field without variables.

        A turn changes a tie at up to εη, and that changes the torque by up to `gain`. The geometric mean of
        the two is the most that they add to a rate. For an anchor, the two are εγρ and 1.
        """
        fastest = of_opinions
        feedback = np.zeros(())
        if self.ties is not None:
            fastest = np.maximum(fastest, as_array(self.ties.rate))
            feedback = feedback + as_array(self.ties.rate * self.ties.homophily) * gain
        if self.anchors is not None:
            fastest = np.maximum(fastest, as_array(self.anchors.rate))
            feedback = feedback + as_array(self.anchors.rate * self.anchors.share) * conviction
        return fastest + np.sqrt(feedback)


def as_coevolving(model: Model) -> Coevolving | None:
    """None if it has any other variable, or a schedule, or if only a part of its coupling adapts."""
    variables = {name: parameter.value for name, parameter in variables_of(model).items()}
    if not variables or not variables.keys() <= {TIES, ANCHORS}:
        return None
    if model.listed_schedules() or model.has_modes() or has_users_code(model):
        return None
    field = linear_field_of(model.coupling.unadapted() or model.coupling, model.population)
    return None if field is None else Coevolving(field, variables.get(TIES), variables.get(ANCHORS))
