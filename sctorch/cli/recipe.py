"""A call that a config describes: checked at once, and made later, when torch is needed."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from sctorch.cli import user_code
from sctorch.cli.values import number, text
from sctorch.errors import InputError, suggestion
from sctorch.store.overrides import arithmetic


@dataclass(frozen=True)
class Recipe:
    """`target(**arguments)`, as written at the config's `key`."""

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
            name: _argument(f"{key}.{name}", value, numeric=target.startswith("sctorch."))
            for name, value in node.items()
            if name != "_target_" and value is not None
        }
        return cls(key, target, arguments)

    @property
    def built_in(self) -> bool:
        return self.target.startswith("sctorch.")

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
            user_code.watch(self.target.partition(".")[0])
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
        for name in self.arguments.keys() & supplied.keys():
            raise InputError(f"{self.key}.{name} is supplied by the run. Set {name} instead.")
        arguments = {name: _built(value) for name, value in self.arguments.items()} | supplied
        signature = inspect.signature(target)
        try:
            signature.bind(**arguments)
        except TypeError as error:
            unknown = [name for name in self.arguments if name not in signature.parameters]
            fix = suggestion(unknown[0], signature.parameters) if unknown else f"Set it as {self.key}.NAME."
            raise InputError(f"{self.target} cannot be built: {error}. {fix}") from error
        return target(**arguments)


def _argument(key: str, value: Any, numeric: bool) -> Any:
    """Built-in classes take only numbers; a user's may take text and flags too."""
    if isinstance(value, list):
        return [
            _argument(f"{key}.{place}" if isinstance(item, dict) else key, item, numeric)
            for place, item in enumerate(value)
        ]
    if isinstance(value, dict) and (numeric or "_target_" in value):
        return Recipe.read(key, value)
    if type(value) is int or not (numeric or arithmetic(value) is not None):
        return value
    return number(key, value)


def _with_values(key: str, argument: Any, values: Mapping[str, Any]) -> Any:
    if key in values:
        return values[key]
    if isinstance(argument, list):
        return [_with_values(f"{key}.{place}", item, values) for place, item in enumerate(argument)]
    return argument.with_values(values) if isinstance(argument, Recipe) else argument


def _built(value: Any) -> Any:
    if isinstance(value, list):
        return [_built(item) for item in value]
    return value.build() if isinstance(value, Recipe) else value
