"""Schedules in the place of a number: `K='pulse(1.8,3,duration=5)'`, or a user's class by `_target_`."""

import ast
import re
from typing import Any

from sctorch.cli.config import Config
from sctorch.cli.recipe import Recipe
from sctorch.errors import InputError, choice

KEYS = ("K", "mu", "conviction_factor")
_BUILT_IN = {
    "ramp": ("Ramp", ("first", "last", "duration", "start")),
    "pulse": ("Pulse", ("base", "peak", "duration", "start")),
    "piecewise_linear": ("PiecewiseLinear", ("times", "values")),
}


def read_own_parameters(config: Config) -> dict[str, Recipe]:
    """K or mu as a user's class. Only once it is built is it known for a schedule or for a `Variable`."""
    recipes = {
        key: Recipe.read(key, config.get(key)) for key in ("K", "mu") if isinstance(config.get(key), dict)
    }
    return {key: recipe for key, recipe in recipes.items() if not recipe.built_in}


def read_schedules(config: Config) -> dict[str, Recipe]:
    found = {}
    for key in KEYS:
        value = config.get(key)
        if isinstance(value, dict):
            found[key] = Recipe.read(key, value)
        elif isinstance(value, str) and re.match(r"\s*[A-Za-z_]+\s*\(", value):
            found[key] = Recipe.read(key, _call(key, value))
        elif key == "conviction_factor" and value is not None:
            raise InputError(f"{key}={value} is not a schedule. Write one such as '{key}=ramp(1,0.5,20)'.")
    return found


def _call(key: str, text: str) -> dict[str, Any]:
    """The call as a `_target_` and its arguments. Nothing is executed."""
    kind, names = _BUILT_IN[choice(key, text.partition("(")[0].strip(), _BUILT_IN)]
    try:
        call = ast.parse(text.strip(), mode="eval").body
    except SyntaxError:
        call = None
    if isinstance(call, ast.Call):
        given = [
            *zip(names, call.args, strict=False),
            *((str(each.arg), each.value) for each in call.keywords),
        ]
        arguments = {name: _plain(node) for name, node in given}
        complete = set(names) - {"start"} <= set(arguments) <= set(names)
        if complete and len(arguments) == len(call.args) + len(call.keywords):
            return {"_target_": f"sctorch.schedule.{kind}", **arguments}
    raise InputError(f"Cannot read {key}={text}. Write {text.partition('(')[0]}({', '.join(names)}).")


def _plain(node: ast.expr) -> Any:
    return [_plain(item) for item in node.elts] if isinstance(node, ast.List) else ast.unparse(node)
