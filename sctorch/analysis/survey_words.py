"""The phrases that the parts of a survey's report share."""

import math
from collections.abc import Sequence

from sctorch.surveys.intervals import LEVEL
from sctorch.surveys.summary import Numbers, Summary, has_two_topics

_FEW_RESAMPLES = 0.05  # a share that may disagree with the rest on a jump, and leave no doubt
NEARLY_BALANCED = 0.05  # the r0 below which the transition is still sharp
ONE_TAIL = (1 - LEVEL) / 2  # if more resamples than this have the other sign, the interval holds 0


def number(value: float) -> str:
    return "undefined" if math.isnan(value) else f"{value:.3f}"


def interval(ends: Sequence[float]) -> str:
    low, high = ends
    return "undefined" if math.isnan(low) else f"{low:.3f} to {high:.3f}"


def percent(share: float) -> str:
    """Never 0% for some, nor 100% for most."""
    if math.isnan(share):
        return "undefined"
    text = f"{share:.0%}"
    if text == "0%" and share > 0:
        return "under 1%"
    if text == "100%" and share < 1:
        return "over 99%"
    return text


def manner(by_jump: bool | None) -> str:
    return "by a jump" if by_jump else "gradually"


def jump_is_in_doubt(found: Numbers) -> bool:
    agreeing = found.jump_share if found.K_half_by_jump else 1 - found.jump_share
    return agreeing < 1 - _FEW_RESAMPLES


def may_be_balanced(found: Summary) -> bool:
    """On two topics, the share of resamples on the other side tells as much."""
    return not has_two_topics(found) and bool(found.may_be_balanced)


def side_is_in_doubt(found: Summary) -> bool:
    return found.side_by_chance or found.other_side_share > ONE_TAIL or may_be_balanced(found)


def passage(found: Numbers) -> str:
    """Where and how r gets halfway, to end a sentence."""
    if math.isnan(found.K_half):
        return "at a K that could not be found"
    if found.K_half == 0:
        return "under any K above 0"
    words = f"at K = {number(found.K_half)}, {manner(found.K_half_by_jump)}"
    if jump_is_in_doubt(found):
        return f"{words} in this sample, though resamples differ"
    return words


def winning_side(found: Summary) -> str:
    """Which way consensus goes, as surely as the resamples allow."""
    if found.side_by_chance:
        return (
            "The survey leaves open which side wins: the answers are exactly symmetric, so chance decides "
            "between mirror images. This report follows one of them throughout. In that one, consensus at "
            f"K_half leans {found.leaning}."
        )
    if may_be_balanced(found):
        return (
            "The survey leaves open which side wins: chance alone could make a balanced public lean as much "
            f"as this sample does. In this sample, consensus at K_half leans {found.leaning}."
        )
    share = percent(found.other_side_share)
    if side_is_in_doubt(found):
        return (
            f"The survey leaves open which side wins: {share} of the resamples end on the other side. "
            f"In this sample, consensus at K_half leans {found.leaning}."
        )
    others = "No resample ends" if found.other_side_share == 0 else f"Of the resamples, {share} end"
    return f"Consensus at K_half leans {found.leaning}. {others} on the other side."
