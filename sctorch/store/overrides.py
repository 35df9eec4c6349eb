"""The keys and numbers in overrides, as users type them and as a multirun records them."""

import ast
import math
import operator
import re
from collections.abc import Callable
from typing import Any

from sctorch.errors import InputError

MAX_RANGE = 1_000_000
_CONSTANTS = {"pi": math.pi, "π": math.pi, "nan": math.nan, "inf": math.inf}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def arithmetic(value: Any) -> float | None:
    """The value of a number or of text such as `-3*pi/4`, or None if it is neither. Nothing is executed."""
    try:
        return _evaluate(ast.parse(str(value).strip().replace("−", "-"), mode="eval").body)
    except (SyntaxError, ValueError, RecursionError):
        return None
    except ArithmeticError:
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
    result = arithmetic(value)
    if result is None:
        raise InputError(f"{key}={value} is not a number. Write one such as 1.5, pi/7 or 1/1.3.")
    if not math.isfinite(result):
        raise InputError(f"{key}={value} is not finite. Give a finite number.")
    return result


def batch(key: str, value: Any) -> float | list[float]:
    """A number, a list of them, or `start:stop:count` with both ends included."""
    if isinstance(value, list):
        if not value:
            raise InputError(f"{key}=[] is empty. Give at least one value.")
        return [number(key, item) for item in value]
    if isinstance(value, dict) or re.match(r"(ramp|pulse|piecewise_linear)\(", str(value)):
        raise InputError(f"{key}={value} is a schedule, which only experiment=simulate takes. Give numbers.")
    if not (isinstance(value, str) and ":" in value):
        return number(key, value)
    parts = value.split(":")
    count = arithmetic(parts[-1])
    if len(parts) != 3 or count is None or not count.is_integer() or not 2 <= count <= MAX_RANGE:
        raise InputError(
            f"{key}={value} is not a range. Write start:stop:count, as in {key}=0:3:151, "
            f"with a count from 2 to {MAX_RANGE:,}."
        )
    start, stop, last = number(key, parts[0]), number(key, parts[1]), int(count) - 1
    # Rounding makes 0:1:11 hold 0.3 itself, so that results can be selected by value.
    return [start, *(float(f"{start + (stop - start) * i / last:.15g}") for i in range(1, last)), stop]


def key_of(override: str) -> str:
    """`+a.b=1` gives `a.b`."""
    return override.partition("=")[0].lstrip("+~")
