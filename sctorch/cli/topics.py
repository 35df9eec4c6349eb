"""How many topics a command has, and the models that go with more than two."""

from dataclasses import replace
from typing import Any

from sctorch.cli import values as v
from sctorch.cli.config import Config
from sctorch.cli.recipe import Recipe
from sctorch.errors import InputError

HYPERCUBE = "sctorch.orientation.Hypercube"
VON_MISES_FISHER = "sctorch.orientation.VonMisesFisher"
SPHERE_OTT_ANTONSEN = "sctorch.SphereOttAntonsen"

_ON_THE_SPHERE = {"sctorch.AgentModel": "sctorch.SphereModel", "sctorch.OttAntonsen": SPHERE_OTT_ANTONSEN}


def shapes_the_sphere(config: Config, key: str) -> bool:
    """Whether the key says how many topics there are. A list there is never an axis of the grid."""
    parent, _, name = key.rpartition(".")
    return (config.get(f"{parent}._target_"), name) in ((HYPERCUBE, "topics"), (VON_MISES_FISHER, "center"))


def checked_orientation(key: str, node: Any) -> Recipe:
    """The reader of an orientation. The number of topics of those on the sphere is checked at once."""
    if isinstance(node, dict) and node.get("_target_") == HYPERCUBE:
        node = node | {"topics": _number_of_topics(f"{key}.topics", node.get("topics"))}
    if isinstance(node, dict) and node.get("_target_") == VON_MISES_FISHER:
        _check_center(f"{key}.center", node.get("center"))
    return Recipe.read(key, node)


def _number_of_topics(key: str, value: Any) -> int:
    values = v.batch(key, value)
    if isinstance(values, list):
        jobs = ",".join(f"{each:g}" for each in values)
        raise InputError(
            f"{key} has several values, but one batch has one number of topics. "
            f"Use a multirun: -m {key}={jobs}"
        )
    read = v.bounded(lambda x: x.is_integer() and x >= 2, "a whole number, 2 or more")
    return int(read(key, value))


def _check_center(key: str, value: Any) -> None:
    if not isinstance(value, list) or len(value) < 2:
        raise InputError(
            f"{key}={value} is not a direction. Give a number for each of two or more topics, "
            f"as in '{key}=[0,0,1]'."
        )


def stated_topics(config: Config) -> int:
    """As far as the config itself tells. A user's class may turn out to have more."""
    if config.get("population.kind") in ("survey", "nodes"):
        return max(len(v.listed(config.get("population.topics"))), 2)
    group = "orientation" if config.get("population.kind") == "drawn" else "population"
    for key in config.names():
        if key.startswith(f"{group}.") and shapes_the_sphere(config, key):
            value = config.get(key)
            if key.endswith(".topics"):
                return _number_of_topics(key, value)
            _check_center(key, value)
            return len(value)
    return 2


def require_two(config: Config) -> None:
    if stated_topics(config) > 2:
        raise InputError(
            f"This experiment is for two topics, and the population has {stated_topics(config)}. "
            "For more, use experiment=simulate or sweep."
        )


def refuse_planar_keys(config: Config, topics: int) -> None:
    """Those of a model's that have a meaning only on the circle."""
    if topics == 2:
        return
    if config.get("model._target_") == "sctorch.FokkerPlanck":
        raise InputError(
            f"model=fokker_planck is for two topics, and this population has {topics}. "
            "For noise, use model=agents."
        )
    if config.get("initial.theta") is not None:
        raise InputError(
            f"initial.theta is an angle, which needs two topics, and this population has {topics}. Remove it."
        )


def fitting_model(recipe: Recipe, topics: int) -> Recipe:
    """`model=agents` and `model=ott_antonsen` name an equation, which has a class for more topics."""
    if topics == 2:
        return recipe
    return replace(recipe, target=_ON_THE_SPHERE.get(recipe.target, recipe.target))
