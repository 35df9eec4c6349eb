"""The types of settings. Each is a Python type, annotated with the reader that checks it.

A reader is a function of a key and of the value that the config holds there. It returns the checked value, or
raises an error that names the key. `setup.options(Schema)` fills a dataclass whose fields have these types:

    Number        a finite number, which may be written as `pi/4` or `1/1.3`
    Positive      a number above 0
    NonNegative   a number that is 0 or more
    Count         a whole number from 1
    Batch         a number, a list of them, or the range `start:stop:count`
    Flag          `true` or `false`
    Text          one name

For any other, annotate a type with a reader, as in `Annotated[int | None, optional(whole(0))]`.

Example:
    >>> from dataclasses import dataclass
    >>> from typing import Annotated
    >>> from sctorch.cli import values as v
    >>> from sctorch.cli.config import Config
    >>> @dataclass
    ... class Options:
    ...     threshold: v.Positive
    ...     tilts: v.Batch
    ...     side: Annotated[str, v.one_of("left", "right")]
    >>> config = Config({"threshold": "1/4", "tilts": "0:1:3", "side": "left"})
    >>> config.parse(Options)  # which is what setup.options(Options) does
    Options(threshold=0.25, tilts=[0.0, 0.5, 1.0], side='left')
"""

import re
from collections.abc import Callable
from typing import Annotated, Any

from sctorch.errors import InputError, choice
from sctorch.store.overrides import batch, number

Reader = Callable[[str, Any], Any]  # (key, raw value) → checked value

_LARGEST_WHOLE = 2**53 - 1  # numbers are read as float64, which cannot tell larger ones apart


def bounded(holds: Callable[[float], bool], requirement: str) -> Reader:
    """Make a reader of the numbers that meet a condition.

    Args:
        holds: Whether a number is allowed.
        requirement: The condition in words, to follow "It must be".

    Returns:
        A reader that gives a float.

    Example:
        >>> from sctorch.cli.values import bounded
        >>> share = bounded(lambda x: 0 <= x <= 1, "from 0 to 1")
        >>> share("c", "1/4")
        0.25
        >>> share("c", 2)
        Traceback (most recent call last):
        sctorch.errors.InputError: c=2 is out of range. It must be from 0 to 1.
    """

    def read(key: str, value: Any) -> float:
        result = number(key, value)
        if not holds(result):
            raise InputError(f"{key}={value} is out of range. It must be {requirement}.")
        return result

    return read


def whole(least: int, most: int = _LARGEST_WHOLE) -> Reader:
    """Make a reader of whole numbers, which may be written as `1e6`.

    Args:
        least: The smallest that is allowed.
        most: The largest.

    Returns:
        A reader that gives an int.

    Example:
        >>> from sctorch.cli.values import whole
        >>> whole(1)("N", "1e3")
        1000
    """

    def is_allowed(x: float) -> bool:
        return x.is_integer() and least <= x <= most

    read = bounded(is_allowed, f"a whole number from {least} to {most:,}")
    return lambda key, value: int(read(key, value))


def one_of(*options: str) -> Reader:
    """Make a reader of one word among several. Its error offers the nearest.

    Args:
        *options: The words that are allowed.

    Returns:
        A reader that gives the word.

    Example:
        >>> from sctorch.cli.values import one_of
        >>> one_of("up", "down")("direction", "dwon")
        Traceback (most recent call last):
        sctorch.errors.InputError: direction='dwon' is not known. Did you mean 'down'?
    """
    return lambda key, value: choice(key, value, options)


def optional(read: Reader) -> Reader:
    """Make a reader that also takes `null`.

    Args:
        read: The reader of any other value.

    Returns:
        A reader that gives None for `null`.

    Example:
        >>> from sctorch.cli.values import number, optional
        >>> [optional(number)("step", value) for value in (None, "1/8")]
        [None, 0.125]
    """
    return lambda key, value: None if value is None else read(key, value)


def flag(key: str, value: Any) -> bool:
    """Read `true` or `false`, and neither 1 nor `yes`.

    Args:
        key: The setting's name, for the error.
        value: What the config holds.

    Returns:
        The flag.

    Example:
        >>> from sctorch.cli.values import flag
        >>> flag("sweeps", 1)
        Traceback (most recent call last):
        sctorch.errors.InputError: sweeps=1 must be true or false.
    """
    if not isinstance(value, bool):
        raise InputError(f"{key}={value} must be true or false.")
    return value


def text(key: str, value: Any) -> str:
    """Read one name, such as that of a file or a column.

    Args:
        key: The setting's name, for the error.
        value: What the config holds.

    Returns:
        The name as text, even if it looks like a number.

    Example:
        >>> from sctorch.cli.values import text
        >>> text("population.x", 2016)
        '2016'
    """
    if value is None or isinstance(value, list | dict):
        raise InputError(f"{key}={value} must be one name.")
    return str(value)


def device(key: str, value: Any) -> str:
    """Read the name of a device, without asking torch whether the machine has it.

    Args:
        key: The setting's name, for the error.
        value: What the config holds.

    Returns:
        `cpu`, `cuda`, or a numbered GPU.

    Example:
        >>> from sctorch.cli.values import device
        >>> device("device", "cuda:1")
        'cuda:1'
    """
    if not re.fullmatch(r"cpu|cuda(:\d+)?", str(value)):
        raise InputError(f"{key}={value} is not known. Use cpu, cuda, or a numbered GPU such as cuda:1.")
    return value


def listed(value: Any) -> list[Any]:
    """The items of a setting that may be a list, one value or `null`.

    Args:
        value: What the config holds.

    Returns:
        The items, unchecked.

    Example:
        >>> from sctorch.cli.values import listed
        >>> listed([8, 9]), listed(9), listed(None)
        ([8, 9], [9], [])
    """
    if value is None:
        return []
    if isinstance(value, list):
        return value
    return [value]


positive = bounded(lambda x: x > 0, "above 0")
non_negative = bounded(lambda x: x >= 0, "0 or more")

Number = Annotated[float, number]
Positive = Annotated[float, positive]
NonNegative = Annotated[float, non_negative]
Count = Annotated[int, whole(1)]
Batch = Annotated[float | list[float], batch]
Flag = Annotated[bool, flag]
Text = Annotated[str, text]
