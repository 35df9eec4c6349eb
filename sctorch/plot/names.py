"""A key and its value, as a reader would write them."""

import math

from sctorch.plot.compass import angle_label
from sctorch.plot.style import SYMBOLS
from sctorch.plot.wrapping import wrapped

_LINE_LENGTH = 44  # letters, which a panel's title or legend holds
_DIRECTIONS = {"up": "Swept up", "down": "Swept down", "independent": "Each run afresh"}
_ANGLES = {"phi0": "φ₀", "orientation.phi0": "φ₀"}


def named(key: str, value: object) -> str:
    """Such as `φ₀ = π/8`, for a legend or a title."""
    if key == "direction" and value in _DIRECTIONS:
        return _DIRECTIONS[str(value)]
    symbol = (SYMBOLS | _ANGLES).get(key, key)
    return wrapped(f"{symbol} = {value_label(value)}", _LINE_LENGTH, 2)


def value_label(value: object) -> str:
    """A number to six figures, unless it is a simple fraction of π."""
    if not isinstance(value, float):
        return str(value)
    return angle_label(value) if is_fraction_of_pi(value) else f"{value:.6g}"


def is_fraction_of_pi(value: float) -> bool:
    """Such as 3π/4. Zero is not one."""
    return math.isfinite(value) and "π" in angle_label(value)
