"""Signs that the second wave was misread: people's two answers to a question should go together."""

import math

import numpy as np

from sctorch.fitting.panel.answers import parts
from sctorch.fitting.panel.waves import Waves

_BY_CHANCE = 3  # standard errors of a correlation
_WEAK = 0.3  # a panel is too small to show that answers are unrelated if they may correlate by this much
_KEPT = 0.5  # influence that leaves opinions less correlated than this may be why the answers are not
_NO_SPREAD = 1e-9  # answers that differ by less differ only by rounding


def likely_mistake(waves: Waves, before: np.ndarray, after: np.ndarray) -> str | None:
    """What is wrong, if anything. The fitted model moves opinions `[..., N]` from `before` to `after`.

    Strong influence can itself undo a correlation, so only what that model does not explain counts.
    """
    observed = _correlations(waves.first, waves.second, waves.shares)
    fitted = _correlations(before, after, waves.shares)
    error = 1 / math.sqrt(waves.effective_size)
    by_chance = _BY_CHANCE * error

    if _crossing(observed) > max(_crossing(fitted), 0) + by_chance:
        return (
            "each question's first answers go with the other question's second answers, more than with its "
            "own. Check whether x and y are swapped in one wave"
        )

    own = observed.diagonal()
    is_reversed = own < np.minimum(fitted.diagonal(), 0) - by_chance
    if is_reversed.any():
        return (
            f"people's two answers correlate negatively, {_on_questions(waves, own, is_reversed)}. Check "
            "whether the scale is reversed in one wave"
        )

    is_unrelated = own < min(by_chance, _WEAK - 2 * error)
    if not is_unrelated.any():
        return None
    # However strong influence is, it keeps each person's conviction.
    of_conviction = _correlations(np.abs(waves.first), np.abs(waves.second), waves.shares)[0, 0]
    if is_unrelated.all() and of_conviction < by_chance:
        check = "an id means the same person"
    elif fitted.diagonal().min() > _KEPT:
        check = "a column holds the same question"
    else:
        return None
    return (
        f"people's two answers correlate only {_on_questions(waves, own, is_unrelated)}. Check that {check} "
        "in both waves. If it does, those answers are nearly all noise"
    )


def _correlations(first: np.ndarray, second: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Of the first x and y, in rows, with the second, in columns. NaN where everyone gives one answer."""
    weight = np.broadcast_to(shares, first.shape).ravel()
    covariance = np.cov([*parts(first.ravel()), *parts(second.ravel())], aweights=weight, ddof=0)
    spread = np.sqrt(covariance.diagonal())
    spread = np.where(spread > _NO_SPREAD, spread, np.nan)
    return np.asarray(covariance / np.outer(spread, spread))[:2, 2:]


def _crossing(correlations: np.ndarray) -> float:
    """By how much a question goes more with the other than with itself, on average."""
    sizes = np.abs(correlations)
    return float(np.fliplr(sizes).trace() - sizes.trace()) / 2


def _on_questions(waves: Waves, correlations: np.ndarray, chosen: np.ndarray) -> str:
    return " and ".join(
        f"by {correlations[axis]:.2f} on {waves.questions[axis].wording}" for axis in np.flatnonzero(chosen)
    )
