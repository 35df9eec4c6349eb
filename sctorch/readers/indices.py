"""An opinion that is the mean of several items."""

import math
from collections.abc import Sequence

import numpy as np

from sctorch.errors import ScaleWarning, warn
from sctorch.readers.answers import Answers
from sctorch.readers.scales import ROUNDING

# An item runs against the rest if Student's t of their correlation lies below this. Unrelated items do so
# about once in 700 times, and more often in a sample too small to judge.
_SURELY_NEGATIVE = -3.0
_FEWEST_TO_JUDGE = 6


def mean_opinion(items: Sequence[Answers]) -> np.ndarray:
    """For each row, NaN if any item is missing."""
    if len(items) == 1:
        return items[0].by_row
    mean = np.mean([item.by_row for item in items], axis=0)
    np.putmask(mean, np.abs(mean) < ROUNDING, 0.0)  # in floating point, 1/3 + 2/3 − 1 need not be 0
    return mean


def warn_of_reversed_items(items: Sequence[Answers], rows: np.ndarray) -> None:
    """Items that run against the rest cancel them. The mask `rows` has those who answered all."""
    n_rows = np.count_nonzero(rows)
    if len(items) == 1 or n_rows < _FEWEST_TO_JUDGE:
        return
    covariance = np.cov([item.by_row[rows] for item in items])
    threshold = _SURELY_NEGATIVE / math.sqrt(n_rows - 2 + _SURELY_NEGATIVE**2)  # that t, as a correlation

    # One reversed item can make its partners seem so too. So turn the worst, and look again.
    signs = np.ones(len(items))
    while True:
        correlations = _with_the_rest(covariance * np.outer(signs, signs))
        worst = correlations.argmin()
        if correlations[worst] > threshold:
            break
        signs[worst] *= -1

    # To turn the others would do as well. Name the fewer, or else those without the first item.
    if (signs.sum(), signs[0]) < (0, 0):
        signs = -signs
    names = [item.column.name for item in items]
    for item, sign in zip(items, signs, strict=True):
        if sign < 0:
            name = item.column.name
            reversed_scale = list(item.scale.given[::-1])
            warn(
                f"Column {name!r} runs against the rest of the index {' + '.join(names)}, so they cancel. "
                f"If it is worded the other way round, give it the scale {reversed_scale} in scales.",
                ScaleWarning,
            )


def _with_the_rest(covariance: np.ndarray) -> np.ndarray:
    """Each item's correlation with the sum of the others, or 0 where one of the two does not vary."""
    own = covariance.diagonal()
    shared = covariance.sum(1) - own
    of_the_rest = covariance.sum() - own - 2 * shared
    varies = (own > ROUNDING) & (of_the_rest > ROUNDING)
    correlations = np.zeros(len(own))
    correlations[varies] = shared[varies] / np.sqrt((own * of_the_rest)[varies])
    return correlations
