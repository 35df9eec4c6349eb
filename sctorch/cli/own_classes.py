"""Checks on the classes that a config names with `_target_`."""

import inspect

import torch

from sctorch.cli.recipe import Recipe
from sctorch.core.modules import defined_by, is_ours
from sctorch.core.parameters import parameters_of
from sctorch.core.variables import Variable
from sctorch.errors import InputError, warn
from sctorch.models import AgentModel, FokkerPlanck, Model
from sctorch.models.contract import check_contract, has_users_code, is_read
from sctorch.models.packing import at_start
from sctorch.models.timing import Timing
from sctorch.models.trial_states import state_at


@torch.no_grad()
def try_out(model: Model) -> None:
    """Raise whatever the first step of a run would."""
    if model.has_modes() and not has_users_code(model):
        return  # it may be too cold to have a state, and its diagrams need none
    check_contract(model)
    state = state_at(model)
    model(state.new_zeros(()), state)


def require_one_constant_model(model: Model, caller: str) -> None:
    """For what looks at steady states without running the model."""
    if model.batch_shape:
        raise InputError(f"{caller} takes one value for each key of your class. For several, add -m.")
    try_out(model)
    Timing.of(model).require_constant(caller)


def _takes(recipe: Recipe, keyword: str) -> bool:
    try:
        inspect.signature(recipe.load()).bind_partial(**{keyword: None})
    except TypeError:
        return False
    return True


def require_taking_temperature(recipe: Recipe) -> None:
    """Before the model is built."""
    if not _takes(recipe, "temperature"):
        raise InputError(
            f"{recipe.target} takes no temperature. Make it a subclass of sctorch.AgentModel whose "
            "constructor passes temperature on, or remove the key."
        )


def require_having_temperature(recipe: Recipe, model: Model) -> None:
    """Any model takes the keyword as a parameter of its own, but only some classes make noise of it."""
    if not (model.has_temperature() or isinstance(model, AgentModel | FokkerPlanck)):
        raise InputError(
            f"{recipe.target} would get no noise from temperature. Make it a subclass of "
            "sctorch.AgentModel, or set a parameter of its own as model.temperature."
        )
    if "temperature" not in parameters_of(model):
        raise InputError(f"{recipe.target} drops the temperature. Pass it on to super().__init__.")


def built_anchors(recipe: Recipe) -> Variable:
    anchors = recipe.build()
    if not isinstance(anchors, Variable):
        raise InputError(f"{recipe.target} is not a variable. Make it a subclass of sctorch.Variable.")
    return anchors


def require_taking_anchors(recipe: Recipe) -> None:
    """Before the model is built."""
    if not _takes(recipe, "anchors"):
        raise InputError(
            f"{recipe.target} takes no anchors. Let its constructor pass anchors on to super().__init__, "
            "or remove those keys."
        )


def require_following_anchors(recipe: Recipe, model: Model) -> None:
    """A user's `forward` may take ρ and φ straight from the population, where they never change."""
    if "anchors" not in parameters_of(model):
        raise InputError(f"{recipe.target} drops the anchors. Pass them on to super().__init__.")
    held = at_start(model).model
    if not is_read(held, parameters_of(held)["anchors"], Timing.of(model).telling_times(1.0)):
        raise InputError(
            f"anchors have no effect: {recipe.target} never reads them. Take H from self.pull(t, phasors)."
        )


def refuse_unread_keys(model: Model, recipes: dict[str, Recipe], t_end: float) -> None:
    """A class with no constructor of its own takes any keyword as a parameter, even a misspelt one.

    `recipes` has the recipe of each part, by the part's dotted path within the model.
    """
    parameters = parameters_of(model)
    for path, recipe in recipes.items():
        for name in () if recipe.built_in else recipe.arguments:
            parameter = parameters.get(f"{path}.{name}".lstrip("."))
            if parameter is None or not parameter.is_constant:
                continue
            if not is_ours(defined_by(parameter.owner, "__init__")):
                continue
            timing = Timing.of(model)
            if is_read(model, parameter, timing.telling_times(t_end)):
                continue
            message = (
                f"{recipe.key}.{name} has no effect: {recipe.target} never reads it. Check its spelling."
            )
            if not timing.varies:
                raise InputError(message)
            warn(message)  # it may be read at some time that was not tried
