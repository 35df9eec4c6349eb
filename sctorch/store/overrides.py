"""The keys and numbers in overrides, as users type them and as a multirun records them."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterable
from typing import Any

from sctorch.errors import InputError

_LONGEST_RANGE = 1_000_000
# float64 holds 15 decimal digits exactly. Rounding to them makes 0:1:11 hold 0.3 itself, and not its
# neighbour, so that results can be selected by value.
_RANGE_DIGITS = 15

_SCHEDULE = re.compile(r"(ramp|pulse|piecewise_linear)\(")
_CONSTANTS = {"pi": math.pi, "π": math.pi, "nan": math.nan, "inf": math.inf}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def key_of(override: str) -> str:
    """`+a.b=1` gives `a.b`."""
    return override.partition("=")[0].lstrip("+~")


def without_hydras_own(overrides: Iterable[str]) -> list[str]:
    """Those that say what is run, and not where or by which launcher."""
    return [override for override in overrides if not key_of(override).startswith(("hydra.", "hydra/"))]


def arithmetic(value: Any) -> float | None:
    """The value of a number or of text such as `-3*pi/4`, or None if it is neither. Nothing is executed."""
    text = str(value).strip().replace("−", "-")  # the minus sign, as it is copied from a paper
    try:
        return _evaluate(ast.parse(text, mode="eval").body)
    except (SyntaxError, ValueError, RecursionError):
        return None
    except ArithmeticError:  # such as 1/0
        return math.nan


def _evaluate(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(operand))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(left), _evaluate(right))
    raise ValueError


def number(key: str, value: Any) -> float:
    """Read a finite number, which may be written with +, -, *, / and pi.

    Args:
        key: The setting's name, for the error.
        value: What the config holds.

    Returns:
        The number.

    Example:
        >>> from sctorch.cli.values import number
        >>> round(number("phi0", "pi/4"), 4)
        0.7854
    """
    result = arithmetic(value)
    if result is None:
        raise InputError(f"{key}={value} is not a number. Write one such as 1.5, pi/7 or 1/1.3.")
    if not math.isfinite(result):
        raise InputError(f"{key}={value} is not finite. Give a finite number.")
    return result


def batch(key: str, value: Any) -> float | list[float]:
    """Read a number, a list of them, or the range `start:stop:count` with both ends included.

    Args:
        key: The setting's name, for the error.
        value: What the config holds.

    Returns:
        One number for a number, and otherwise a list.

    Example:
        >>> from sctorch.cli.values import batch
        >>> batch("K", "0:1:5")
        [0.0, 0.25, 0.5, 0.75, 1.0]
    """
    if isinstance(value, list):
        if not value:
            raise InputError(f"{key}=[] is empty. Give at least one value.")
        return [number(key, item) for item in value]
    if isinstance(value, dict) or _SCHEDULE.match(str(value)):
        raise InputError(f"{key}={value} is a schedule, which only experiment=simulate takes. Give numbers.")
    if isinstance(value, str) and ":" in value:
        return _range(key, value)
    return number(key, value)


def _range(key: str, text: str) -> list[float]:
    parts = text.split(":")
    count = arithmetic(parts[-1])
    if len(parts) != 3 or count is None or not count.is_integer() or not 2 <= count <= _LONGEST_RANGE:
        raise InputError(
            f"{key}={text} is not a range. Write start:stop:count, as in {key}=0:3:151, "
            f"with a count from 2 to {_LONGEST_RANGE:,}."
        )
    start = number(key, parts[0])
    stop = number(key, parts[1])
    n_steps = int(count) - 1
    between = (start + (stop - start) * step / n_steps for step in range(1, n_steps))
    rounded = (float(f"{value:.{_RANGE_DIGITS}g}") for value in between)
    return [start, *rounded, stop]
