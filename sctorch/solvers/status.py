"""How each member of a run has ended."""

from enum import IntEnum

import numpy as np

from sctorch.errors import DivergedWarning, UnsettledWarning, UnstableWarning, warn


class Status(IntEnum):
    """Results hold these as words, in lower case."""

    UNSETTLED = 0  # it still moves
    SETTLED = 1
    DIVERGED = 2
    UNSTABLE = 3  # at rest, on a state that a nudge would leave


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
            f"{count} of {words.size} runs came to rest on an unstable state, as a symmetric start does. "
            "Give a kick, such as kick=1e-3, or a larger one.",
            UnstableWarning,
        )


def warn_of_unsteady(words: np.ndarray, t_end: float) -> None:
    """For runs that were meant to come to rest."""
    warn_of_trouble(words)
    if count := np.count_nonzero(words == "unsettled"):
        warn(
            f"{count} of {words.size} runs had not settled by t_end={t_end:g}, so their r is not "
            "steady. Runs are slow near a transition, and where K far outweighs the convictions: raise "
            "t_end. In float32, use float64 too.",
            UnsettledWarning,
        )
