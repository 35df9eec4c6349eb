"""What a user says about a network file, and how a message tells them to say it."""

from dataclasses import dataclass, fields
from numbers import Integral

from sctorch.errors import InputError, advice

ColumnChoice = str | int  # by name, or by place from 0


@dataclass(frozen=True)
class Options:
    """The arguments of `read_network` that describe the file. None leaves the matter to the reader."""

    directed: bool | None = None
    source: ColumnChoice | None = None
    target: ColumnChoice | None = None
    weight: ColumnChoice | bool | None = None
    header: bool | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        _check_column("source", self.source)
        _check_column("target", self.target)
        if not self.is_unweighted:
            _check_column("weight", self.weight)
        if (self.source is None) != (self.target is None):
            raise InputError(f"Give {key('source')} and {key('target')} together, or neither.")
        if self.header is False and self.column_names and not self.names_axes:
            raise InputError(
                f"With {setting(header=False)} no column is named {self.column_names[0]!r:.60}. "
                "Give its place, counted from 0."
            )

    @property
    def is_unweighted(self) -> bool:
        return self.weight is False

    @property
    def names_ends(self) -> bool:
        return self.source is not None

    @property
    def names_axes(self) -> bool:
        """Whether source and target are a matrix's rows and columns, in either order."""
        return {self.source, self.target} == {"rows", "columns"}

    @property
    def chooses_columns(self) -> bool:
        """Whether a column is given for the nodes or the weights."""
        return self.names_ends or not (self.weight is None or self.is_unweighted)

    @property
    def column_names(self) -> list[str]:
        """The columns that are given by name, and not by place."""
        return [column for column in (self.source, self.target, self.weight) if isinstance(column, str)]

    def allow_only(self, *allowed: str, name: str, kind: str) -> None:
        """Refuse the other arguments, which mean nothing in this `kind` of file."""
        allowed += ("directed",)
        if self.is_unweighted:  # as any network can be
            allowed += ("weight",)
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None and option.name not in allowed:
                given = setting(**{option.name: value})
                raise InputError(f"{given} has no effect, as {name} is {kind}. Leave it out.")


def as_flag(argument: str, value: object) -> bool | None:
    """0, 1 and NumPy's booleans pass too."""
    if value not in (None, True, False):
        raise InputError(f"{argument}={value!r:.60} is not allowed. Give True, False or None.")
    return None if value is None else bool(value)


def key(argument: str) -> str:
    """An argument's name, in the interface that the user is in."""
    return advice(python=argument, command=f"coupling.{argument}")


def setting(**values: object) -> str:
    """Arguments as the user would type them: `source=1, target=2`, or keys under `coupling`."""
    arguments = [f"{argument}={_in_python(value)}" for argument, value in values.items()]
    keys = [f"coupling.{argument}={_in_command(value)}" for argument, value in values.items()]
    return advice(python=", ".join(arguments), command=" ".join(keys))


def _in_python(value: object) -> str:
    return "…" if value is ... else f"{value!r:.60}"


def _in_command(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.isidentifier():
        return value[:60]
    if isinstance(value, str):
        return f"\"'{value[:60]}'\""  # one pair of quotes for the shell, and one for Hydra
    return _in_python(value)


def _check_column(argument: str, value: object) -> None:
    is_place = isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0
    if not (value is None or isinstance(value, str) or is_place):
        raise InputError(
            f"{setting(**{argument: value})} is not allowed. Give a column's name, or its place from 0."
        )
