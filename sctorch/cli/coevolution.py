"""The groups `ties` and `anchors`. Each is off until one of its keys has a value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sctorch.cli import values as v
from sctorch.cli.config import Config
from sctorch.cli.recipe import Recipe
from sctorch.errors import InputError

DEFAULT_RATE = 0.1  # ten times slower than an agent with a conviction of 1 turns

_LEVELS = ("first", "last", "base", "peak", "values")  # of a built-in schedule, which stays between them
_fraction = v.bounded(lambda x: 0 <= x <= 1, "from 0 to 1")


@dataclass(frozen=True)
class Process:
    """A slow change with a strength from 0 to 1, and a `rate`.

    Attributes:
        group: The name of its group of keys.
        strength: The name of the other key in that group.
        target: The class that takes the two.
    """

    group: str
    strength: str
    target: str

    @property
    def readers(self) -> dict[str, v.Reader]:
        return {f"{self.group}.{self.strength}": _fraction, f"{self.group}.rate": v.non_negative}

    def keys_set_in(self, config: Config) -> list[str]:
        """Those that have a value, from the command or from a file."""
        node = config.get(self.group)
        if node is None:  # a config of release 0.1 lacks it
            return []
        if not isinstance(node, dict):
            raise InputError(
                f"{self.group}={node} is not allowed. Write, say, {self.group}.{self.strength}=0.5."
            )
        return [f"{self.group}.{name}" for name, value in node.items() if value is not None]


TIES = Process("ties", "homophily", "sctorch.AdaptiveCoupling")
ANCHORS = Process("anchors", "share", "sctorch.DriftingAnchors")
PROCESSES = (TIES, ANCHORS)
KEYS = (*TIES.readers, *ANCHORS.readers)


def read_ties(config: Config, axes: Mapping[str, list[Any]], schedules: dict[str, Recipe]) -> Recipe | None:
    """The recipe that makes a coupling adapt, or None. `config` has one number for each axis and schedule."""
    return _read_built_in(TIES, config, axes, schedules)


def read_anchors(
    config: Config, axes: Mapping[str, list[Any]], schedules: dict[str, Recipe]
) -> Recipe | None:
    """The recipe of the `Variable` that is a model's `anchors`, or None."""
    if config.get("anchors._target_") in (None, ANCHORS.target):
        return _read_built_in(ANCHORS, config, axes, schedules)
    own = config.read("anchors", Recipe.read)
    scheduled = {key.removeprefix("anchors."): schedules[key] for key in ANCHORS.readers if key in schedules}
    return replace(own, arguments=own.arguments | scheduled)


def constants_of(recipe: Recipe | None) -> dict[str, Any]:
    """The arguments that are plain numbers, by their keys."""
    if recipe is None:
        return {}
    numbers = {name: value for name, value in recipe.arguments.items() if type(value) in (int, float)}
    return {f"{recipe.key}.{name}": value for name, value in numbers.items()}


def rule_out(config: Config) -> None:
    """Say why these keys are idle, in an experiment that turns out not to use them."""
    config.rule_out("ties._target_", reason="here. Give a coupling of your own as coupling._target_.")
    for process in PROCESSES:
        config.rule_out(process.group, reason=_not_here(process))


def refuse_if_ignored(config: Config) -> None:
    """Other idle keys are refused only if they were typed, but these also if a YAML file sets them."""
    for process in PROCESSES:
        for key in process.keys_set_in(config):
            is_passed_on = key in config.given  # or else it has been refused already
            if not (config.is_used(key) or is_passed_on):
                raise InputError(f"{key} has no effect {_not_here(process)}")


def _not_here(process: Process) -> str:
    return (
        f"in this experiment, whose {process.group} do not change. "
        "Remove it, or use experiment=simulate or sweep."
    )


def _read_built_in(
    process: Process, config: Config, axes: Mapping[str, list[Any]], schedules: dict[str, Recipe]
) -> Recipe | None:
    strength, rate = process.readers
    config.use(strength, rate)
    given = process.keys_set_in(config)
    if strength not in given:
        if rate in given:
            raise InputError(f"{rate} has no effect alone. Add {strength}, as in {strength}=0.5.")
        return None

    arguments: dict[str, Any] = {process.strength: None, "rate": DEFAULT_RATE}
    for key, read in process.readers.items():
        name = key.partition(".")[2]
        if key in schedules:
            _check_levels(schedules[key], read)
            arguments[name] = schedules[key]
        elif key in given:
            arguments[name] = _one_number(key, config.get(key), read)
            for value in axes.get(key, ()):
                read(key, value)
    return Recipe(process.group, process.target, arguments)


def _one_number(key: str, value: Any, read: v.Reader) -> float:
    if isinstance(v.batch(key, value), list):
        raise InputError(f"{key} must be one number here. For several, write: -m {key}=0.2,0.6")
    return read(key, value)


def _check_levels(schedule: Recipe, read: v.Reader) -> None:
    if not schedule.built_in:
        return
    for name in _LEVELS:
        for level in v.listed(schedule.arguments.get(name)):
            read(schedule.key, level)
