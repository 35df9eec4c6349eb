"""How each member of a run has ended."""

from enum import IntEnum

import numpy as np

from sctorch.errors import DivergedWarning, UnsettledWarning, UnstableWarning, warn


class Status(IntEnum):
    """Results hold these as words, in lower case."""

    UNSETTLED = 0  # it still moves
    SETTLED = 1
    DIVERGED = 2
    UNSTABLE = 3  # at rest, or on a cycle, that a nudge would leave
    OSCILLATING = 4  # on a limit cycle
    STATIONARY = 5  # it is noisy, and its statistics no longer change


CYCLE_FIELDS = ("period", "r_min", "r_max", "r_average")  # what a sweep says of a member that moves
NOISE_FIELDS = ("r_error", "susceptibility", "binder")  # and what more of one that is noisy

_INSIDE = 1e-3  # of the range of r: a drift can end this far from its extreme, by the errors of the steps
_WORDS = np.array([status.name.lower() for status in Status])


def in_words(status: np.ndarray) -> np.ndarray:
    return np.asarray(_WORDS[status])


def warn_of_trouble(words: np.ndarray) -> None:
    if count := np.count_nonzero(words == "diverged"):
        warn(
            f"{count} of {words.size} runs diverged, and end in NaN. Check the coupling and the step.",
            DivergedWarning,
        )
    if count := np.count_nonzero(words == "unstable"):
        warn(
            f"{count} of {words.size} runs came to rest on an unstable state, or stay on an unstable cycle, "
            "as a symmetric start does. Give a kick, such as kick=1e-3, or a larger one. A variable with a "
            "low rate may also need more time to leave it.",
            UnstableWarning,
        )


def warn_of_unsteady(
    words: np.ndarray,
    r: np.ndarray,
    r_min: np.ndarray,
    r_max: np.ndarray,
    t_end: float,
    step: float | None,
    r_error: np.ndarray | float = np.nan,
) -> None:
    """For the members of a sweep. More time is sure to help only if r drifts.

    The noisy members are those that have an `r_error`.
    """
    warn_of_trouble(words)
    is_noisy = ~np.isnan(r_error)
    if count := np.count_nonzero((words == "unsettled") & is_noisy):
        warn(
            f"{count} of {words.size} runs with noise were not stationary by t_end={t_end:g}, so their "
            "averages and errors are not to be trusted. Each still drifts, or jumped between states, or is "
            "shorter than a hundred of its correlation times, which are long near a transition and where a "
            "variable has a low rate: raise t_end. If r_min and r_max are far apart, look at r through time. "
            "A few in a thousand are so by chance.",
            UnsettledWarning,
        )
    is_unsettled = (words == "unsettled") & ~is_noisy
    count = np.count_nonzero(is_unsettled)
    if not count:
        return
    sentences = [
        f"{count} of {words.size} runs had not settled by t_end={t_end:g}, so their r is not steady."
    ]
    # An r that drifts one way ends on its least or its greatest value.
    margin = np.minimum(r - r_min, r_max - r)
    n_swinging = np.count_nonzero(is_unsettled & (margin > _INSIDE * (r_max - r_min) + np.finfo(r.dtype).eps))
    if n_swinging < count:
        sentences.append(
            "Runs are slow near a transition, where K far outweighs the convictions, and where a variable "
            "has a low rate: raise t_end."
        )
        if r.dtype == np.float32:
            sentences.append("Use float64 too.")
    if n_swinging:
        sentences.append(
            f"In {n_swinging}, r rises and falls but is on no cycle: see r_min, r_max and r_average. A slow "
            "spiral ends with a longer t_end; chaos and motion with two periods never do."
        )
        if step is not None:
            sentences.append(
                "A fixed step can keep up a swing that would die away: if the field is smooth, try the "
                "default method."
            )
    if step is not None:
        sentences.append("A field that is random, or has a jump that catches agents, never comes to rest.")
    warn(" ".join(sentences), UnsettledWarning)
