"""The few numbers by which variables describe themselves in a result."""

from torch import Tensor

from sctorch.core.legend import Legend
from sctorch.core.parameters import short_names
from sctorch.core.variables import variables_of
from sctorch.errors import InputError
from sctorch.models.base import Model
from sctorch.models.packing import Held


def summaries_of(model: Model, held: Held, opinions: Tensor) -> dict[str, Tensor]:
    """By their names, for the two parts of a state. Where two share a name, the second gets a dotted one."""
    if not held.values:
        return {}
    phasors = held.model.phasors(opinions)
    leading = opinions.shape[: -len(held.model.state_shape)]
    found: dict[str, Tensor] = {}
    for full_name, parameter in variables_of(model).items():
        summaries = parameter.value.summaries(held.values[full_name], phasors, model.population)
        if not isinstance(summaries, dict) or not all(_fits(each, leading) for each in summaries.values()):
            raise InputError(
                f"{type(parameter.value).__name__}.summaries must give names to real tensors of shape "
                f"{tuple(leading)}, as in {{'least': value.amin(-1)}}. Count the axes from the last."
            )
        found |= {f"{full_name}.{name}": values for name, values in summaries.items()}
    # A view would keep all the states.
    return {short: found[name].to(opinions.dtype, copy=True) for name, short in short_names(found).items()}


def _fits(summary: object, leading: tuple[int, ...]) -> bool:
    return isinstance(summary, Tensor) and not summary.is_complex() and summary.shape == leading


def legends_of(model: Model) -> dict[str, Legend]:
    """Of the variables that have one, by the names that a result knows them by."""
    variables = variables_of(model)
    legends = {}
    for full_name, name in short_names(variables).items():
        if legend := variables[full_name].value.legend(model.population):
            legends[name] = legend
        elif full_name == "anchors":
            legends[name] = Legend({"agent": {}, "topic": {}})
    return legends
