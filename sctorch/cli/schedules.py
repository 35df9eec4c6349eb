"""Schedules in the place of a number: `K='pulse(1.8,3,duration=5)'`, or a user's class by `_target_`."""

import ast
import re
from dataclasses import dataclass
from typing import Any

from sctorch.cli import coevolution
from sctorch.cli.config import Config
from sctorch.cli.recipe import Recipe
from sctorch.errors import InputError, choice

SCHEDULED_KEYS = ("K", "mu", "temperature", "conviction_factor", *coevolution.KEYS)
_START_OF_A_CALL = re.compile(r"\s*[A-Za-z_]+\s*\(")


@dataclass(frozen=True)
class _Shorthand:
    """A built-in schedule's class and signature, stated here because to import the class takes torch."""

    target: str
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.required + self.optional


_SHORTHANDS = {
    "ramp": _Shorthand("sctorch.schedule.Ramp", ("first", "last", "duration"), ("start",)),
    "pulse": _Shorthand("sctorch.schedule.Pulse", ("base", "peak", "duration"), ("start",)),
    "piecewise_linear": _Shorthand("sctorch.schedule.PiecewiseLinear", ("times", "values")),
}


def read_own_parameters(config: Config) -> dict[str, Recipe]:
    """Those given as a user's class. Only once it is built is it known for a schedule or a `Variable`."""
    recipes = {}
    for key in "K", "mu", "temperature", *coevolution.KEYS:
        value = config.get(key)
        if isinstance(value, dict):
            recipes[key] = Recipe.read(key, value)
    return {key: recipe for key, recipe in recipes.items() if not recipe.built_in}


def read_schedules(config: Config) -> dict[str, Recipe]:
    """The recipe of each key that is a class or a call, and not a number."""
    recipes = {}
    for key in SCHEDULED_KEYS:
        value = config.get(key)
        if isinstance(value, dict):
            recipes[key] = Recipe.read(key, value)
        elif isinstance(value, str) and _START_OF_A_CALL.match(value):
            recipes[key] = Recipe.read(key, _as_node(key, value))
        elif key == "conviction_factor" and value is not None:
            raise InputError(f"{key}={value} is not a schedule. Write one such as '{key}=ramp(1,0.5,20)'.")
    return recipes


def _as_node(key: str, call: str) -> dict[str, Any]:
    """The call as a `_target_` and its arguments."""
    name = call.partition("(")[0]
    shorthand = _SHORTHANDS[choice(key, name.strip(), _SHORTHANDS)]
    arguments = _arguments_of(call, shorthand)
    if arguments is None:
        raise InputError(f"Cannot read {key}={call}. Write {name}({', '.join(shorthand.names)}).")
    return {"_target_": shorthand.target, **arguments}


def _arguments_of(text: str, shorthand: _Shorthand) -> dict[str, Any] | None:
    """By name, or None if the text is not a call that fits the signature. Nothing is executed."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
    except SyntaxError:
        return None
    if not isinstance(call, ast.Call):
        return None

    nodes = dict(zip(shorthand.names, call.args, strict=False))
    nodes |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    if len(nodes) != len(call.args) + len(call.keywords):  # too many, or one is given twice
        return None
    if not set(shorthand.required) <= set(nodes) <= set(shorthand.names):
        return None
    return {name: _as_text(node) for name, node in nodes.items()}


def _as_text(node: ast.expr) -> Any:
    """An argument as it would stand in a config: text such as `pi/4`, or a list of that."""
    if isinstance(node, ast.List):
        return [_as_text(item) for item in node.elts]
    return ast.unparse(node)
