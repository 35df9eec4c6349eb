"""The types of settings. Each is a Python type, annotated with the function that reads and checks it."""

import re
from collections.abc import Callable
from typing import Annotated, Any

from sctorch.errors import InputError, choice
from sctorch.store.overrides import batch, number

Reader = Callable[[str, Any], Any]  # (key, raw value) → checked value


def bounded(holds: Callable[[float], bool], requirement: str) -> Reader:
    def read(key: str, value: Any) -> float:
        if not holds(result := number(key, value)):
            raise InputError(f"{key}={value} is out of range. It must be {requirement}.")
        return result

    return read


def whole(least: int, most: int = 2**53 - 1) -> Reader:
    check = bounded(
        lambda x: x.is_integer() and least <= x <= most, f"a whole number from {least} to {most:,}"
    )
    return lambda key, value: int(check(key, value))


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key}={value} must be true or false.")
    return value


def text(key: str, value: Any) -> str:
    if value is None or isinstance(value, list | dict):
        raise InputError(f"{key}={value} must be one name.")
    return str(value)


def one_of(*options: str) -> Reader:
    return lambda key, value: choice(key, value, options)


def optional(read: Reader) -> Reader:
    return lambda key, value: None if value is None else read(key, value)


def device(key: str, value: Any) -> str:
    if not re.fullmatch(r"cpu|cuda(:\d+)?", str(value)):
        raise InputError(f"{key}={value} is not known. Use cpu, cuda, or a numbered GPU such as cuda:1.")
    return value


positive = bounded(lambda x: x > 0, "above 0")

Number = Annotated[float, number]
Positive = Annotated[float, positive]
NonNegative = Annotated[float, bounded(lambda x: x >= 0, "0 or more")]
Count = Annotated[int, whole(1)]
Batch = Annotated[float | list[float], batch]
Flag = Annotated[bool, flag]
Text = Annotated[str, text]
