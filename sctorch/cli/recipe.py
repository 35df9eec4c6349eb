"""A call that a config describes: checked at once, and made later, when torch is needed."""

import cmath
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from sctorch.cli import user_code
from sctorch.cli.values import number, text
from sctorch.errors import InputError, suggestion
from sctorch.store.overrides import arithmetic

_MAY_BE_COMPLEX = re.compile(r"coupling\.(\w+\.)*matrix")  # the keys of built-in classes that may


def is_built_in(target: str) -> bool:
    return target.startswith("sctorch.")


@dataclass(frozen=True)
class Recipe:
    """`target(**arguments)`, as written at the config's `key`. An argument may be a recipe itself."""

    key: str
    target: str
    arguments: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, key: str, node: Any) -> "Recipe":
        """From `{_target_: module.Class, argument: value, …}`. A null leaves an argument at its default."""
        if not isinstance(node, dict) or "_target_" not in node:
            raise InputError(f"{key} must name a class. Set {key}._target_=module.Class.")
        target = text(f"{key}._target_", node["_target_"])
        arguments = {
            name: _read_argument(f"{key}.{name}", value, numbers_only=is_built_in(target))
            for name, value in node.items()
            if name != "_target_" and value is not None
        }
        return cls(key, target, arguments)

    @property
    def built_in(self) -> bool:
        return is_built_in(self.target)

    def with_values(self, values: Mapping[str, Any]) -> "Recipe":
        """With other values for the arguments, at any depth, whose dotted keys are among `values`."""
        arguments = {
            name: _with_values(f"{self.key}.{name}", argument, values)
            for name, argument in self.arguments.items()
        }
        return replace(self, arguments=arguments)

    def load(self) -> Callable[..., Any]:
        """Import the target, from the working folder if it is nowhere else."""
        if not self.built_in:
            user_code.watch(self.target)
        module, _, name = self.target.rpartition(".")
        try:
            found = getattr(import_module(module), name)
        except (ImportError, AttributeError, ValueError, SyntaxError) as error:
            raise InputError(
                f"{self.key}._target_={self.target} cannot be loaded: {error}.\n"
                "Write module.Class, for a module.py that is in this folder or installed."
            ) from error
        if not callable(found):
            raise InputError(f"{self.key}._target_={self.target} is not a class. Write module.Class.")
        return found

    def build(self, **supplied: Any) -> Any:
        """Make the call, adding the arguments that come from elsewhere in the config."""
        target = self.load()
        for name in self.arguments:
            if name in supplied:
                raise InputError(f"{self.key}.{name} is supplied by the run. Set {name} instead.")
        arguments = {name: _built(value) for name, value in self.arguments.items()} | supplied
        self._require_fit(inspect.signature(target), arguments)
        return target(**arguments)

    def _require_fit(self, signature: inspect.Signature, arguments: dict[str, Any]) -> None:
        """Apart from the call, so that a `TypeError` within a user's class keeps its traceback."""
        try:
            signature.bind(**arguments)
        except TypeError as error:
            unknown = [name for name in self.arguments if name not in signature.parameters]
            fix = f"Set it as {self.key}.NAME."
            if unknown:
                fix = suggestion(unknown[0], signature.parameters)
            raise InputError(f"{self.target} cannot be built: {error}. {fix}") from error


def _read_argument(key: str, value: Any, numbers_only: bool) -> Any:
    """Built-in classes take only numbers and other classes; a user's may take text and flags too."""
    if isinstance(value, list):
        items = []
        for place, item in enumerate(value):
            # A class in a list has keys of its own. For a number, an error names the whole list.
            item_key = f"{key}.{place}" if isinstance(item, dict) else key
            items.append(_read_argument(item_key, item, numbers_only))
        return items
    if isinstance(value, dict) and (numbers_only or "_target_" in value):
        return Recipe.read(key, value)
    if type(value) is int:  # it may be a count, so it does not become a float
        return value
    if numbers_only and arithmetic(value) is None and _MAY_BE_COMPLEX.fullmatch(key):
        return _complex_number(key, value)
    if numbers_only or arithmetic(value) is not None:
        return number(key, value)
    return value


def _complex_number(key: str, value: Any) -> complex:
    """As Python writes one, or with i for j."""
    spelt = re.sub(r"i(?=\)?$)", "j", str(value).replace(" ", "").replace("−", "-"))
    try:
        result = complex(spelt)
    except ValueError:
        raise InputError(
            f"{key} holds {value}, which is not a number. Write 1.5, pi/7 or 0.5+0.2j."
        ) from None
    if not cmath.isfinite(result):
        raise InputError(f"{key} holds {value}, which is not finite. Give a finite number.")
    return result


def _with_values(key: str, argument: Any, values: Mapping[str, Any]) -> Any:
    if key in values:
        return values[key]
    if isinstance(argument, list):
        return [_with_values(f"{key}.{place}", item, values) for place, item in enumerate(argument)]
    if isinstance(argument, Recipe):
        return argument.with_values(values)
    return argument


def _built(argument: Any) -> Any:
    if isinstance(argument, list):
        return [_built(item) for item in argument]
    if isinstance(argument, Recipe):
        return argument.build()
    return argument
