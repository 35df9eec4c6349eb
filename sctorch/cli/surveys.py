"""The keys of a survey, checked without torch or pandas."""

import re
from typing import Any

import yaml

from sctorch.cli import values as v
from sctorch.cli.config import Config
from sctorch.errors import InputError
from sctorch.readers.example import EXAMPLE
from sctorch.surveys.plan import Survey

# A quoted text, which is passed over, or else the colon after a key.
_QUOTED_OR_COLON = re.compile(r"""(?<=[{\[,:])\s*('[^']*'|"[^"]*")|(?P<colon>:)""")


def _columns(key: str, value: Any) -> list[str]:
    return [v.text(key, name) for name in v.listed(value)]


def _column_or_index(key: str, value: Any) -> str | list[str]:
    return _columns(key, value) if isinstance(value, list) else v.text(key, value)


def _topics(key: str, value: Any) -> list[str | list[str]]:
    topics = [_column_or_index(key, entry) for entry in v.listed(value)]
    if len(topics) < 2:
        raise InputError(f"{key} has fewer than two topics. List them, as in '{key}=[tax,trade,climate]'.")
    return topics


def _by_column(key: str, value: Any) -> dict[str, Any]:
    """A column that is set to `null` is left out, so that a command can undo what a config file sets."""
    mapping = _as_mapping(value)
    if not isinstance(mapping, dict):
        raise InputError(
            f"{key}={value} must name its columns, as in '{key}={{COLUMN:…}}' or {key}.COLUMN=…."
        )
    return {str(name): _as_mapping(entry) for name, entry in mapping.items() if entry is not None}


def _by_dotted_column(key: str, value: Any) -> dict[str, Any]:
    """Hydra takes the column in `population.where.party.id=1` for a key within a key."""
    entries: dict[str, Any] = {}
    for name, entry in _by_column(key, value).items():
        if isinstance(entry, dict) and entry:
            entries |= {f"{name}.{rest}": inner for rest, inner in _by_dotted_column(key, entry).items()}
        else:
            entries[name] = entry
    return entries


def _missing(key: str, value: Any) -> Any:
    """A list for every item, or one for each column."""
    if isinstance(_as_mapping(value), dict):
        return _by_dotted_column(key, value)
    return v.listed(value)


def _as_mapping(value: Any) -> Any:
    """Hydra's grammar has no place for `{Região:São Paulo}`, which therefore comes as text."""
    if not (isinstance(value, str) and value.startswith("{")):
        return value
    spaced = _QUOTED_OR_COLON.sub(lambda match: ": " if match["colon"] else match[0], value)
    try:
        return yaml.load(spaced, yaml.BaseLoader)  # which makes nothing but texts, lists and dictionaries
    except yaml.YAMLError:
        raise InputError(
            f"Cannot read {value}. Close each bracket, and put double quotes round a name with , : [ or ?."
        ) from None


# The keys that are arguments of `read_survey`, which checks the scales and the sheet itself.
_READERS: dict[str, v.Reader] = {
    **dict.fromkeys(("weight", "group", "id", "strata", "cluster", "encoding"), v.text),
    **dict.fromkeys(("x", "y"), _column_or_index),
    **dict.fromkeys(("scale", "x_scale", "y_scale", "sheet"), lambda key, value: value),
    **dict.fromkeys(("scales", "where", "exclude"), _by_dotted_column),
    "topics": _topics,
    "merge": _by_column,
    "missing": _missing,
    "midpoint": v.one_of("drop", "keep"),
    "keep": _columns,
}


def survey_arguments(config: Config) -> dict[str, Any]:
    """Those arguments of `read_survey`, after the file, that have a value under `population`."""
    arguments = {}
    for name, reader in _READERS.items():
        value = config.read(f"population.{name}", v.optional(reader))
        if value is not None:
            arguments[name] = value
    return arguments


def read_survey_plan(config: Config) -> Survey:
    """The plan for `population=survey`."""
    path = config.read("population.path", v.optional(v.text))
    arguments = survey_arguments(config)
    if "by" in config.get("experiment.uses") and config.get("by") is not None:
        kept = [*arguments.get("keep", ()), config.read("by", v.text)]
        arguments["keep"] = list(dict.fromkeys(kept))

    items = _columns("population.items", config.get("population.items"))
    if items:
        _check_items(config, items, arguments)
        arguments = {"x": items[0], "y": items[1]} | arguments
        arguments |= _entries_for_the_axes(arguments, items)

    if path is None:
        return Survey(EXAMPLE.path, _for_the_example(config, arguments), items)
    if "topics" not in arguments and not ("x" in arguments and "y" in arguments):
        raise InputError(
            "A survey needs two columns. Add population.x=COLUMN population.y=COLUMN, "
            "or list more in population.topics."
        )
    return Survey(path, arguments, items)


def _check_items(config: Config, items: list[str], arguments: dict[str, Any]) -> None:
    compares_pairs = "pairs" in config.get("experiment.uses")
    config.use_if(compares_pairs, "population.items", otherwise="outside experiment=survey.")
    if "topics" in arguments:
        raise InputError(
            "population.items ranks pairs of questions, and population.topics takes them all at once. "
            "Remove one."
        )
    has_repeats = len(set(items)) < len(items)
    names_one_axis = ("x" in arguments) != ("y" in arguments)
    if len(items) < 2 or has_repeats or names_one_axis:
        raise InputError(
            "population.items must list two or more different columns. Give x and y both, or neither."
        )


def _entries_for_the_axes(arguments: dict[str, Any], items: list[str]) -> dict[str, Any]:
    """`read_survey` doubts an entry for a column outside x and y, unless those have entries of their own.

    One for another of the `items` is no mistake, so x and y get entries that change nothing.
    """
    columns = {axis: v.listed(arguments[axis]) for axis in ("x", "y")}
    known = {name.casefold() for name in [*items, *columns["x"], *columns["y"]]}
    filled = {}
    for argument in "scales", "missing":
        entries = arguments.get(argument)
        named = {name.casefold() for name in entries} if isinstance(entries, dict) else set()
        if not named or not named <= known:
            continue
        filled[argument] = dict(arguments[argument])
        for axis, names in columns.items():
            entry = [] if argument == "missing" else arguments.get(f"{axis}_scale", arguments.get("scale"))
            if entry is not None:
                filled[argument] |= {name: entry for name in names if name.casefold() not in named}
    return filled


def _for_the_example(config: Config, given: dict[str, Any]) -> dict[str, Any]:
    """With the columns and scales of the packaged survey, wherever the user has given none."""
    questions: dict[str, Any] = {} if "topics" in given else {"x": EXAMPLE.x, "y": EXAMPLE.y}
    arguments = questions | given
    topics = [name for entry in given.get("topics", ()) for name in v.listed(entry)]
    # population.group=null asks for one group, and a column that is a topic would sort people by answer.
    if "population.group" not in config.given and EXAMPLE.group not in topics:
        arguments.setdefault("group", EXAMPLE.group)
    if "scale" in arguments:
        return arguments

    scales = dict(arguments.get("scales", {}))
    named = {name.casefold() for name in scales}
    unscaled_axes = [axis for axis in ("x", "y") if f"{axis}_scale" not in arguments]
    columns = topics or [name for axis in unscaled_axes for name in v.listed(arguments[axis])]
    for name in columns:
        if name in EXAMPLE.scales and name.casefold() not in named:
            scales[name] = EXAMPLE.scales[name]
    return arguments | {"scales": scales}
