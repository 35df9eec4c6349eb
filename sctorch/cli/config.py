"""A composed config that remembers which keys were used, so that a setting with no effect can be refused."""

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import Annotated, Any, TypeVar, get_type_hints

from sctorch.cli import values as v
from sctorch.errors import InputError
from sctorch.solvers import engines
from sctorch.store.overrides import key_of, without_hydras_own

Schema = TypeVar("Schema")


def _temperatures(key: str, value: Any) -> float | list[float]:
    if value is None:  # a config of release 0.1 lacks it
        return 0.0
    temperatures = v.batch(key, value)
    if min(v.listed(temperatures)) < 0:
        raise InputError(f"{key}={value} is out of range. It must be 0 or more.")
    return temperatures


@dataclass(frozen=True)
class InitialSettings:
    """The `initial` group."""

    theta: Annotated[float | list[float] | None, v.optional(v.batch)]
    radius: Annotated[float, v.bounded(lambda x: 0 <= x <= 1, "from 0 to 1")]


@dataclass(frozen=True)
class SolverSettings:
    """The `solver` group. None leaves a value to the library."""

    method: v.Text
    step: Annotated[float | None, v.optional(v.positive)]
    rtol: Annotated[float | None, v.optional(v.positive)]
    atol: Annotated[float | None, v.optional(v.positive)]


@dataclass(frozen=True)
class Settings:
    """The keys that every run has, checked. docs/reference.md says what each means."""

    K: v.Batch
    mu: v.Batch
    temperature: Annotated[float | list[float], _temperatures]
    N: v.Count
    t_end: v.Positive
    kick: v.NonNegative
    seed: Annotated[int, v.whole(0)]
    engine: Annotated[str, v.one_of("auto", *engines.NAMES)]
    device: Annotated[str, v.device]
    dtype: Annotated[str, v.one_of("float64", "float32")]
    keep_states: v.Flag
    keep_agents: Annotated[bool | None, v.optional(v.flag)]  # a config of release 0.1 lacks it
    initial: InitialSettings
    solver: SolverSettings

    @property
    def has_temperature(self) -> bool:
        """Whether any member has one above 0, or one that follows a schedule."""
        return any(v.listed(self.temperature))

    def stepping(self, **changes: Any) -> dict[str, Any]:
        """The settings that `simulate` and `sweep` share.

        Args:
            **changes: Further keyword arguments, or other values for these.

        Returns:
            `method`, `step`, `rtol`, `atol`, `engine`, `kick` and `seed`, as keyword arguments.
        """
        keywords = asdict(self.solver)
        keywords |= {"engine": self.engine, "kick": self.kick, "seed": self.seed}
        return keywords | changes


class NoEffect(InputError):
    """The user set `key`, which this run does not have or does not use."""

    key = ""

    @classmethod
    def of(cls, key: str, message: str) -> "NoEffect":
        """The key is no argument of the constructor, which pickle calls with the message alone."""
        error = cls(message)
        error.key = key
        return error


class Config:
    """Plain nested `values`, the user's `overrides` that led to them, and a way to compose others."""

    def __init__(
        self,
        values: dict[str, Any],
        overrides: Iterable[str] = (),
        composer: Callable[[list[str]], "Config"] | None = None,
    ) -> None:
        self.values = values
        self.overrides = without_hydras_own(overrides)
        self._composer = composer
        self._used: set[str] = set()
        self._reasons: dict[str, str] = {}  # why a key has no effect, should the user set it

    @property
    def given(self) -> list[str]:
        """The dotted keys that the user set."""
        return [key_of(override) for override in self.overrides]

    def compose(self, overrides: list[str]) -> "Config":
        """The config that another command, with just these overrides, would have."""
        if self._composer is None:
            raise RuntimeError("Only a config from the command line can compose others.")
        return self._composer(overrides)

    def get(self, key: str) -> Any:
        """The raw value at a dotted key, or None."""
        node: Any = self.values
        for name in key.split("."):
            if isinstance(node, list) and name.isdigit() and int(name) < len(node):
                node = node[int(name)]
            elif isinstance(node, dict):
                node = node.get(name)
            else:
                return None
        return node

    def with_value(self, key: str, value: Any) -> "Config":
        """The same config, and the same record of what is used, with another value at one key."""
        other = copy.copy(self)
        other.values = copy.deepcopy(self.values)
        group, _, name = key.rpartition(".")
        parent = other.get(group) if group else other.values
        parent[name] = value
        return other

    def names(self) -> Iterator[str]:
        """Every dotted key, each group before its members."""
        return _keys_below(self.values, prefix="")

    def parse(self, schema: type[Schema], group: str = "") -> Schema:
        """Fill a dataclass from the keys of a group. Each field's annotation checks its value."""
        hints = get_type_hints(schema, include_extras=True)
        parsed = {}
        for field in fields(schema):  # type: ignore[arg-type]
            key = f"{group}.{field.name}" if group else field.name
            hint = hints[field.name]
            if isinstance(hint, type) and is_dataclass(hint):
                parsed[field.name] = self.parse(hint, key)
            else:
                reader = hint.__metadata__[0]  # as in Annotated[float, reader]
                parsed[field.name] = reader(key, self.get(key))
        return schema(**parsed)

    def use(self, *keys: str) -> None:
        """Note that these keys, and all below them, have an effect."""
        self._used.update(keys)

    def rule_out(self, *keys: str, reason: str) -> None:
        """Keep the end of the sentence "KEY has no effect …", for a user who sets one of these."""
        self._reasons.update(dict.fromkeys(keys, reason))

    def use_if(self, condition: bool, *keys: str, otherwise: str) -> None:
        """Use the keys, or rule them out."""
        if condition:
            self.use(*keys)
        else:
            self.rule_out(*keys, reason=otherwise)

    def read(self, key: str, reader: v.Reader) -> Any:
        """Use a key, and return its checked value."""
        self.use(key)
        return reader(key, self.get(key))

    def is_used(self, key: str) -> bool:
        return any(_overlap(key, used) for used in self._used)

    def unused_overrides(self) -> list[str]:
        """The overrides that nothing has used so far."""
        return [item for item in self.overrides if not self.is_used(key_of(item))]

    def refuse_unused(self) -> None:
        """Raise for the first key that the user set and that nothing uses."""
        unused = self.unused_overrides()
        if unused:
            key = key_of(unused[0])
            raise NoEffect.of(key, f"{key} has no effect {self._reason_for(key)}")

    def _reason_for(self, key: str) -> str:
        for ruled_out, reason in self._reasons.items():
            if _overlap(key, ruled_out):
                return reason
        return "in this experiment, with these choices. Remove it."


def _keys_below(group: dict[str, Any] | list[Any], prefix: str) -> Iterator[str]:
    members = group.items() if isinstance(group, dict) else enumerate(group)
    for name, value in members:
        yield f"{prefix}{name}"
        # A list of numbers is one value, but each of a list of communities has keys.
        lists_groups = isinstance(value, list) and value and isinstance(value[0], dict)
        if isinstance(value, dict) or lists_groups:
            yield from _keys_below(value, f"{prefix}{name}.")


def _overlap(first: str, second: str) -> bool:
    """Whether two keys are the same, or one lies below the other."""
    return f"{first}.".startswith(f"{second}.") or f"{second}.".startswith(f"{first}.")
