"""The codes and words that a user lists as no answers: for every item, or for each column."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from sctorch.errors import InputError, advice
from sctorch.readers.cells import fold, is_number
from sctorch.readers.ranges import NumberRange
from sctorch.readers.scales import Answer, as_answer


@dataclass(frozen=True)
class Missing:
    """One of the two is empty."""

    everywhere: frozenset[Answer] = frozenset()
    by_column: dict[str, frozenset[Answer]] = field(default_factory=dict)

    @classmethod
    def parse(cls, given: object, items: Collection[str]) -> "Missing":
        """A dictionary is the codebook's `{code: label}`, or else `{column: values}`."""
        if not isinstance(given, Mapping):
            return cls(everywhere=_answers(given, whole=given))
        names = set(map(fold, items))
        are_labels = [_is_label(value) and fold(key) not in names for key, value in given.items()]
        if all(are_labels):
            return cls(everywhere=_answers(given, whole=given))
        if any(are_labels) or any(value is None for value in given.values()):
            raise _not_understood(given)
        return cls(by_column={str(name): _answers(values, whole=given) for name, values in given.items()})


def _is_label(value: object) -> bool:
    return isinstance(value, str) and not is_number(fold(value)) and NumberRange.of(value) is None


def _is_one_value(value: object) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable)


def _answers(given: object, whole: object) -> frozenset[Answer]:
    """Of one value, a list of them, or the codebook's dictionary."""
    if given is None:
        return frozenset()
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(map(_is_one_value, values)):
        raise _not_understood(whole)
    ranges = [value for value in values if NumberRange.of(value)]
    if ranges:
        raise InputError(f"missing has the range {ranges[0]}, but takes single codes. List each of them.")
    return frozenset(map(as_answer, values))


def _not_understood(given: object) -> InputError:
    forms = advice(
        python="[98, 99], or a list for each column, as in {'tax': [98, 99]}",
        command="[98,99], or a list for each column, as in {tax:[98,99]}",
    )
    return InputError(f"missing={given!r:.60} is not allowed. Give a list such as {forms}.")
