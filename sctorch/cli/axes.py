"""Which keys, besides K, mu and temperature, have a list or a range in the place of one number."""

import re
from typing import Any

from sctorch.cli import coevolution
from sctorch.cli import values as v
from sctorch.cli.config import Config
from sctorch.cli.schedules import SCHEDULED_KEYS
from sctorch.cli.topics import shapes_the_sphere
from sctorch.errors import InputError
from sctorch.store.overrides import arithmetic, batch

Axes = dict[str, list[Any]]  # the values along each axis of a grid, by key

_OF_THE_RUN = ("N", "seed", "kick", "initial.radius", "solver.step", "solver.rtol", "solver.atol")
_OF_A_DISTRIBUTION = re.compile(r"(orientation|conviction)\.|population\.(phi0|communities\.)")
_OF_A_PART = re.compile(r"population\.nodes|coupling\.(degree|m|ratio|seed)")
_GROUPS = ("orientation", "conviction", "population", "coupling", "model", "ties", "anchors", *SCHEDULED_KEYS)
_LISTS = ("angles", "centers", "components", "values", "weights", "_target_")  # of built-in distributions


def certain_axes(config: Config) -> Axes:
    """Those that need no look at a user's class: our own keys that take one number, and any range."""
    axes = {}
    for key in config.names():
        value = config.get(key)
        if _is_users(config, key):
            is_axis = _is_range(value)
        else:
            is_axis = _takes_one_number(config, key) and _has_several(value)
        if is_axis:
            axes[key] = _values(key, value)
    return axes


def users_lists(config: Config) -> Axes:
    """The lists of numbers that are given to a user's class. Each may be an axis, or be meant as a list."""
    lists = {}
    for key in config.names():
        value = config.get(key)
        is_flat = value and isinstance(value, list) and all(map(_is_number, value))
        if is_flat and _is_users(config, key):
            lists[key] = _values(key, value)
    return lists


def find_range(config: Config) -> tuple[str, list[float]] | None:
    """The one parameter of a distribution that has several values, for an experiment that allows no more."""
    parameters = [key for key in config.names() if _is_of_a_distribution(config, key)]
    keys = [key for key in parameters if _has_several(config.get(key))]
    if len(keys) > 1:
        raise InputError(f"{keys[0]} and {keys[1]} both have ranges. Give one of them a single value.")
    return (keys[0], v.listed(batch(keys[0], config.get(keys[0])))) if keys else None


def refuse_users_ranges(config: Config) -> None:
    """For an experiment whose only axes are K and mu."""
    for key in config.names():
        if _is_users(config, key) and _is_range(config.get(key)) and config.is_used(key):
            raise InputError(
                f"{key} is a range, but in this experiment only K and mu can have several values. "
                f"Use a multirun, as in: -m {key}=1,2"
            )


def is_discrete(key: str) -> bool:
    """Whether one of our own keys counts something, or chooses a draw."""
    return key in ("N", "seed") or bool(_OF_A_PART.fullmatch(key))


def _takes_one_number(config: Config, key: str) -> bool:
    is_listed = key in _OF_THE_RUN or key in coevolution.KEYS
    return is_listed or bool(_OF_A_PART.fullmatch(key)) or _is_of_a_distribution(config, key)


def _is_of_a_distribution(config: Config, key: str) -> bool:
    if not _OF_A_DISTRIBUTION.match(key):
        return False
    return key.rpartition(".")[2] not in _LISTS and not shapes_the_sphere(config, key)


def _is_users(config: Config, key: str) -> bool:
    """Whether the key is an argument of a user's own class, within some part of the model."""
    parent, _, name = key.rpartition(".")
    if key.partition(".")[0] not in _GROUPS or not parent or name == "_target_":
        return False
    target = config.get(f"{parent}._target_")
    return target is not None and not str(target).startswith("sctorch.")


def _has_several(value: Any) -> bool:
    return isinstance(value, list) or (isinstance(value, str) and ":" in value)


def _is_number(value: Any) -> bool:
    return not isinstance(value, list | dict) and arithmetic(value) is not None


def _is_range(value: Any) -> bool:
    """A user's class may take text, so a colon alone does not make a range."""
    parts = value.split(":") if isinstance(value, str) else []
    return len(parts) == 3 and all(map(_is_number, parts))


def _values(key: str, value: Any) -> list[Any]:
    """Whole numbers become integers, as a count or a seed must be."""
    numbers = v.listed(batch(key, value))
    if key == "seed":
        return [v.whole(0)(key, number) for number in numbers]
    if all(number.is_integer() and abs(number) < 2**53 for number in numbers):
        return [int(number) for number in numbers]
    return numbers
