"""The arguments of `read_survey`, checked and in one form."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sctorch.errors import InputError, ScaleWarning, advice, choice, warn
from sctorch.readers.categories import Merges
from sctorch.readers.cells import Column, fold
from sctorch.readers.missing import Missing
from sctorch.readers.scales import Answer, Scale
from sctorch.readers.wording import describe_columns

ROLES = ("weight", "group", "id", "strata", "cluster")


@dataclass(frozen=True)
class Axis:
    """One opinion: the argument that gave it, its items' columns, and any scale given for it alone."""

    name: str
    columns: list[str]
    scale: Scale | None = None


@dataclass(frozen=True)
class Request:
    """What to make of a table. `roles` has the column for each of `ROLES` that has one."""

    axes: list[Axis]
    scale: Scale | None
    scales: dict[str, Scale]
    missing: Missing
    keeps_midpoint: bool
    roles: dict[str, str]
    where: dict[str, list[object]]
    exclude: dict[str, list[object]]
    merge: dict[str, Merges]
    keep: list[str]
    sheet: str | int | None
    encoding: str | None

    @classmethod
    def parse(cls, **given: Any) -> "Request":
        """From the arguments of `read_survey` that follow the file. Only `x` or `topics` is needed."""
        roles = {role: _column(role, given[role]) for role in ROLES if given.get(role) is not None}
        scales = _by_column("scales", given.get("scales"), "[1, 7]")
        merge = _by_column("merge", given.get("merge"), "{NEW: [OLD, OLD]}")
        keep = [_column("keep", name) for name in _listed(given.get("keep"))]
        # A merge in any other column than the group's can only be meant for keeping.
        keep += [name for name in merge if _spelling_among(name, [*keep, roles.get("group", "")]) is None]
        axes = _axes(given)
        items = [name for axis in axes for name in axis.columns]
        request = cls(
            axes=axes,
            scale=_scale("scale", given),
            scales={name: Scale.parse(f"scales[{name!r}]", scale) for name, scale in scales.items()},
            missing=Missing.parse(given.get("missing"), items),
            keeps_midpoint=choice("midpoint", given.get("midpoint", "drop"), ["drop", "keep"]) == "keep",
            roles=roles,
            where=_conditions("where", given.get("where")),
            exclude=_conditions("exclude", given.get("exclude")),
            merge={name: _merges(name, merges) for name, merges in merge.items()},
            keep=list(dict.fromkeys(keep)),
            sheet=given.get("sheet"),
            encoding=given.get("encoding"),
        )
        _refuse_idle_scales(request)
        return request

    @property
    def items(self) -> list[str]:
        return [name for axis in self.axes for name in axis.columns]

    @property
    def lists_topics(self) -> bool:
        """Whether `topics` stands in the place of x and y."""
        return self.axes[0].name == "topics"

    @property
    def label_columns(self) -> list[str]:
        """Those whose cells stay as they are written."""
        of_roles = [name for role, name in self.roles.items() if role != "weight"]
        return [*of_roles, *self.where, *self.exclude, *self.keep]

    @property
    def columns(self) -> list[str]:
        """All that must be read."""
        names = [*self.items, *self.roles.values(), *self.label_columns]
        # `scales` and `missing` may serve more columns than these. But a misspelt one must not leave its item
        # without its entry, in silence, so then the file has to have them all.
        for entries in self.scales, self.missing.by_column:
            if self._items_without(entries):
                names += [name for name in entries if _spelling_among(name, names) is None]
        return list(dict.fromkeys(names))

    def own_scale(self, column: str) -> Scale | None:
        name = _spelling_among(column, self.scales)
        return None if name is None else self.scales[name]

    def missing_in(self, column: str) -> frozenset[Answer]:
        name = _spelling_among(column, self.missing.by_column)
        return self.missing.everywhere if name is None else self.missing.by_column[name]

    def warn_of_idle_entries(self) -> None:
        """An entry for a column that is no item may have been meant for an item that has none."""
        opinions = "topics" if self.lists_topics else "x or y"
        idle = self._other_columns_in(self.scales)
        lacking = self._items_without(self.scales)
        if idle and lacking:
            warn(
                f"scales names {idle[0]!r}, which is not in {opinions}, and so has no effect. "
                f"{lacking[0]!r} has no entry there, and takes the general scale. Correct the name, or give "
                "each item an entry.",
                ScaleWarning,
            )
        idle = self._other_columns_in(self.missing.by_column)
        lacking = self._items_without(self.missing.by_column)
        if idle and lacking:
            warn(
                f"missing names {idle[0]!r}, which is not in {opinions}, and so has no effect. Correct the "
                f"name, or give each item an entry, such as [] for {lacking[0]!r}. To drop rows, use exclude."
            )

    def refuse_repeated_items(self, places: Mapping[str, int]) -> None:
        """`places` has each item's place in the header, where two spellings or a question may find one."""
        first_names: dict[int, str] = {}
        for name in self.items:
            if places[name] in first_names:
                first = first_names[places[name]]
                spelling = "" if name == first else f", the second time as {name!r}"
                raise InputError(
                    f"topics has the item {first!r} twice{spelling}. Name each once: a copy would make K_c "
                    "describe the questionnaire, and not the people."
                )
            first_names[places[name]] = name

    def _items_without(self, entries: Mapping[str, object]) -> list[str]:
        return [name for name in self.items if _spelling_among(name, entries) is None]

    def _other_columns_in(self, entries: Mapping[str, object]) -> list[str]:
        return [name for name in entries if _spelling_among(name, self.items) is None]

    def with_default_id(self, column: str | None) -> "Request":
        return self if column is None else replace(self, roles={"id": column} | self.roles)

    def columns_naming(self, value: str) -> list[str]:
        """Those whose filters or merges mention this value."""
        mentions: list[tuple[str, Sequence[object]]] = [*self.where.items(), *self.exclude.items()]
        mentions += [(name, olds) for name, merges in self.merge.items() for olds in merges.values()]
        return [name for name, values in mentions if fold(value) in map(fold, values)]

    def merges_in(self, column: str) -> Merges:
        name = _spelling_among(column, self.merge)
        return {} if name is None else self.merge[name]

    def with_one_name_each(self, columns: Mapping[str, Column]) -> "Request":
        """A column is found by its name or by its question, so a dictionary's key may be the other one."""

        def name_in_use(key: str, names: Iterable[str]) -> str:
            same = (name for name in names if key in columns and _are_one(columns[key], columns[name]))
            return next(same, key)

        group = [self.roles["group"]] if "group" in self.roles else []
        missing = {name_in_use(key, self.items): codes for key, codes in self.missing.by_column.items()}
        return replace(
            self,
            missing=replace(self.missing, by_column=missing),
            scales={name_in_use(key, self.items): scale for key, scale in self.scales.items()},
            merge={name_in_use(key, [*group, *self.keep]): merges for key, merges in self.merge.items()},
        )

    def for_pair(self, x: str, y: str) -> "Request":
        """With two other items. The scale of an axis stays with that axis's columns."""
        of_axes = {name: axis.scale for axis in self.axes for name in axis.columns}
        return replace(self, axes=[Axis("x", [x], of_axes.get(x)), Axis("y", [y], of_axes.get(y))])

    def scale_of(self, axis: Axis, column: str) -> Scale | None:
        return self.own_scale(column) or axis.scale or self.scale

    def require_scales(self, columns: Mapping[str, Column]) -> None:
        """A scale is never guessed, because nothing in a file says whether 99 is an answer."""
        lacking = {
            name: axis for axis in self.axes for name in axis.columns if self.scale_of(axis, name) is None
        }
        if not lacking:
            return
        first, axis = next(iter(lacking.items()))
        if len(lacking) == len(set(self.items)):
            python = "scale=[LOW, HIGH]"
            command = "scale=[LOW,HIGH]"
        elif self.scales or self.lists_topics:
            python = f"scales={{{first!r}: [LOW, HIGH]}}"
            command = f"scales={{{first}:[LOW,HIGH]}}"
        else:
            python = f"{axis.name}_scale=[LOW, HIGH]"
            command = f"{axis.name}_scale=[LOW,HIGH]"
        others = "scales" if self.lists_topics else "x_scale, y_scale or scales"
        aside = f" ({others} where the items differ)" if len(lacking) > 1 else ""
        found = describe_columns([columns[name] for name in lacking])
        raise InputError(
            f"The scale is needed, and is never guessed.\n{found}\nGive its ends, or its words in order: "
            f"{python} in Python, or 'population.{command}' on the command line{aside}."
        )


def _spelling_among(column: str, names: Iterable[str]) -> str | None:
    """As in a header, a name is found as it is spelt or, failing that, in any letter case."""
    alike = [name for name in names if fold(name) == fold(column)]
    if column in alike:
        return column
    return alike[0] if alike else None


def _are_one(first: Column, second: Column) -> bool:
    """Whether one column was asked for both by its name and by its question."""
    title = fold(first.title)
    return bool(title) and title == fold(second.title) and title in (fold(first.name), fold(second.name))


def _listed(values: object) -> list[Any]:
    """One value may be given without a list."""
    if values is None:
        return []
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [values]
    return list(values)


def _column(argument: str, name: object) -> str:
    if name is None or isinstance(name, list | dict | set):
        raise InputError(f"{argument}={name!r:.60} must be the name of one column.")
    return str(name)


def _scale(argument: str, given: Mapping[str, Any]) -> Scale | None:
    scale = given.get(argument)
    return None if scale is None else Scale.parse(argument, scale)


def _axes(given: Mapping[str, Any]) -> list[Axis]:
    if given.get("topics") is not None:
        return _topics(given)
    if given.get("x") is None:
        raise InputError("No question is named. Give the columns x and y, or a list of them as topics.")
    has_y = given.get("y") is not None
    if not has_y and given.get("y_scale") is not None:
        raise InputError("y_scale has no effect without y. Name that column, or leave it out.")
    axes = []
    for name in ("x", "y") if has_y else ("x",):
        columns = [_column(name, column) for column in _listed(given[name])]
        if not columns or len(set(columns)) < len(columns):
            raise InputError(f"{name}={given[name]!r:.60} must be a column, or a list of different ones.")
        axes.append(Axis(name, columns, _scale(f"{name}_scale", given)))
    return axes


def _topics(given: Mapping[str, Any]) -> list[Axis]:
    for name in "x", "y":
        if given.get(name) is not None:
            raise InputError(f"topics stands in the place of x and y, but {name} is given too. Remove one.")
        if given.get(f"{name}_scale") is not None:
            raise InputError(f"{name}_scale has no effect with topics. Use scale, or scales for each column.")
    if isinstance(given["topics"], set | frozenset | Mapping):
        raise InputError("topics must be a list of columns, in order. Their scales go in scales.")
    entries = _listed(given["topics"])
    if len(entries) < 2:
        example = advice(python="['tax', 'trade', 'climate']", command="[tax,trade,climate]")
        raise InputError(f"topics={given['topics']!r:.60} has fewer than two topics. List them: {example}.")
    axes = [Axis("topics", [_column("topics", name) for name in _listed(entry)]) for entry in entries]
    if not all(axis.columns for axis in axes):
        raise InputError("topics has an empty entry. Each is a column, or a list of them for an index.")
    return axes


def _refuse_idle_scales(request: Request) -> None:
    if request.scale and all(axis.scale for axis in request.axes):
        given = "x_scale and y_scale are both" if len(request.axes) == 2 else "x_scale is"
        raise InputError(f"scale has no effect when {given} given. Leave it out.")
    for axis in request.axes:
        own = [request.own_scale(name) for name in axis.columns]
        if axis.scale and all(own) and axis.scale not in own:
            raise InputError(
                f"{axis.name}_scale has no effect, as scales gives {axis.columns[0]!r} another. Drop one."
            )


def _by_column(argument: str, given: object, entry: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{argument}={given!r:.60} must be a dictionary, as in {{COLUMN: {entry}}}.")
    return {str(name): value for name, value in given.items()}


def _conditions(argument: str, given: object) -> dict[str, list[object]]:
    conditions = _by_column(argument, given, "[VALUE, VALUE]")
    return {name: _values(argument, name, values) for name, values in conditions.items()}


def _values(argument: str, column: str, given: object) -> list[object]:
    values = [given] if isinstance(given, range) else _listed(given)
    if isinstance(given, Mapping) or not values or not all(map(_is_value_or_range, values)):
        raise InputError(
            f"{argument} has {given!r:.60} for column {column!r}. Give a value or a list of them, "
            'where "" stands for an empty cell, and 18..30 for a range.'
        )
    return values


def _is_value_or_range(value: object) -> bool:
    if isinstance(value, range):
        return bool(value)
    return value is not None and not callable(value) and _listed(value) == [value]


def _merges(column: str, given: object) -> Merges:
    has_names = isinstance(given, Mapping) and all(new is not None and str(new).strip() for new in given)
    if not (isinstance(given, Mapping) and has_names):
        form = advice(
            python=f"{{{column!r}: {{NEW: [OLD, OLD]}}}}", command=f"{{{column}:{{NEW:[OLD,OLD]}}}}"
        )
        raise InputError(f"merge has {given!r:.60} for column {column!r}. Give each new name, as in {form}.")
    merges: dict[Any, Sequence[object]] = {new: _values("merge", column, old) for new, old in given.items()}
    return merges
