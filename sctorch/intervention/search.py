"""The search for the least effort, such as a share or a cost, that reaches a target."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

Attempts = Callable[[float, np.ndarray], np.ndarray]  # (effort, options) → the r that lasts with each option

_RELATIVE_PRECISION = 5e-4  # of the effort, so that answers are good to about 0.1%
_ABSOLUTE_PRECISION = 1e-9  # ends the search where any effort at all will do
TIE_DIGITS = 9  # scores that agree to this many decimals tie, so that rounding does not choose among them


class Success(NamedTuple):
    """An effort that reaches the target, and the option, such as an angle or a rise, with which it does."""

    effort: float
    option: float


def least_effort(
    attempt: Attempts, target: float, ladder: Iterable[float], options: np.ndarray, whole: bool = False
) -> Success | None:
    """The least effort at which some option meets the target, or None if no rung of `ladder` does.

    More effort can do worse, so the search climbs `ladder` to the first success before it bisects.
    With `whole`, efforts are whole numbers.
    """
    low = 0.0
    for high in ladder:
        r = attempt(high, options)
        if (r >= target).any():
            break
        low = high
    else:
        return None

    while high - low > _precision(high, whole):
        # An option that fails is not tried again with less effort.
        succeeds = r >= target
        options = options[succeeds]
        r = r[succeeds]

        middle = (low + high) // 2 if whole else (low + high) / 2
        r_at_middle = attempt(middle, options)
        if (r_at_middle >= target).any():
            high = middle
            r = r_at_middle
        else:
            low = middle
    best = r.round(TIE_DIGITS).argmax()
    return Success(float(high), float(options[best]))


def _precision(effort: float, whole: bool) -> float:
    if whole:
        return 1
    return max(_RELATIVE_PRECISION * effort, _ABSOLUTE_PRECISION)
