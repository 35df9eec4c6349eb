"""Topics that are so alike, or vary so little, that K_c describes the questionnaire.

K_c = 1/(E[1/ρ] − λ), where λ is the least eigenvalue of E[nnᵀ/ρ]. A copy of an item makes λ = 0, whatever
people think, and the axis is then to agree with one copy and disagree with the other.

Two topics draw no warning: how closely those go together is what the model is about.
"""

from collections.abc import Sequence

import numpy as np

from sctorch.errors import AlikeItemsWarning, advice, warn
from sctorch.population.phrases import in_a_row

# Of the variance of an average topic. Two items that correlate by c leave 1 − c of it along their difference,
# so this is c = 0.9, near which survey research takes two items for one and a regression for collinear.
_LEAST_VARIANCE = 0.1
# With fewer respondents to a topic, chance alone can leave a direction all but empty.
FEWEST_PER_TOPIC = 3
_NAMED_SHARE = 0.95  # of the empty directions, which the topics that are named must make up
_MOST_NAMED = 8
_MOST_OF_THE_AXIS = 0.9  # of its squared loadings
_STRONG = 0.7  # two items that correlate so share half their variance
_FEWEST_FOR_CORRELATION = 30  # effective respondents, among whom chance seldom gives a strong one
_ROUNDING = 1e-9  # of an opinion, or of an eigenvalue relative to E[1/ρ]


def warn_of_alike_topics(opinions: np.ndarray, weight: np.ndarray, names: Sequence[str]) -> list[str]:
    """Warn of any among the topics of `opinions` `[N, D]`, and give their names."""
    rho = np.linalg.norm(opinions, axis=1)
    counts = (rho > 0) & (weight > 0)
    if len(names) <= 2 or counts.sum() < FEWEST_PER_TOPIC * len(names):
        return []
    opinions = opinions[counts]
    rho = rho[counts]
    empty = _empty_directions(opinions / rho[:, None], weight[counts] / rho)
    alike = _making_up(empty, _NAMED_SHARE)
    constant = np.flatnonzero(np.ptp(opinions, axis=0) < _ROUNDING).tolist()

    # A topic that is an empty direction by itself is like no other.
    is_lone = (empty**2).sum(1) > _NAMED_SHARE
    flat = sorted({*constant, *(topic for topic in alike if is_lone[topic])})
    alike = [topic for topic in alike if topic not in flat]
    if flat:
        _warn_of_flat([repr(names[topic]) for topic in flat])
    if len(alike) > 1:
        _warn_of_alike([repr(names[topic]) for topic in alike])
    else:
        alike = []  # one topic can be alike only to those just named
    return [names[topic] for topic in sorted(flat + alike)]


def warn_of_narrow_axis(opinions: np.ndarray, weight: np.ndarray, names: Sequence[str]) -> list[str]:
    """Warn if the axis is little more than a difference between strongly correlated topics, and name them."""
    rho = np.linalg.norm(opinions, axis=1)
    counts = (rho > 0) & (weight > 0)
    opinions = opinions[counts]
    weight = weight[counts]
    fewest = max(_FEWEST_FOR_CORRELATION, FEWEST_PER_TOPIC * len(names))
    if len(names) <= 2 or weight.sum() ** 2 <= fewest * (weight @ weight):
        return []
    axis = np.linalg.eigh((opinions.T * weight / rho[counts] ** 3) @ opinions)[1][:, :1]
    leading = _making_up(axis, _MOST_OF_THE_AXIS)
    if len(leading) < 2 or np.ptp(opinions[:, leading], axis=0).min() < _ROUNDING:
        return []

    covariance = np.cov(opinions[:, leading], rowvar=False, aweights=weight)
    deviation = np.sqrt(covariance.diagonal())
    weakest = abs(covariance / np.outer(deviation, deviation)).min()
    loadings = axis[leading, 0]
    is_difference = loadings @ covariance @ loadings < loadings**2 @ deviation**2
    if weakest < _STRONG or not is_difference:
        return []
    listed = in_a_row([repr(names[topic]) for topic in leading], _MOST_NAMED)
    strength = f"{weakest:.2f}" if len(leading) == 2 else f"{weakest:.2f} or more"
    warn(
        f"The axis is little more than the difference between the topics {listed}, whose answers go closely "
        f"together (a correlation of {strength} in size). So K_c and its axis reflect the questionnaire, "
        f"which asks much the same thing more than once. {_how_to_merge()}",
        AlikeItemsWarning,
    )
    return [names[topic] for topic in leading]


def _empty_directions(directions: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Those eigenvectors `[D, E]` of Σ weight nnᵀ along which next to nobody lies."""
    topics = directions.shape[1]
    weight = weight / weight.sum()
    n_effective = 1 / (weight @ weight)
    least = _ROUNDING  # where a few people outweigh the rest, only an exact copy can be told from chance
    if n_effective >= FEWEST_PER_TOPIC * topics:
        mean = weight @ directions
        variance = (1 - mean @ mean) / topics
        # Unrelated items reach down to this share of it by chance: the edge of Marchenko and Pastur's law.
        by_chance = (1 - np.sqrt(topics / n_effective)) ** 2
        least += _LEAST_VARIANCE * by_chance * variance
    values, axes = np.linalg.eigh((directions.T * weight) @ directions)
    return axes[:, values < least]


def _making_up(empty: np.ndarray, share: float) -> list[int]:
    """The fewest topics that hold this share of these directions."""
    shares = (empty**2).sum(1)
    order = np.argsort(-shares, kind="stable")
    before = shares[order].cumsum() - shares[order]
    return sorted(order[before < share * empty.shape[1]].tolist())


def _how_to_merge() -> str:
    index = advice(python="topics=[['a', 'b'], 'c', …]", command="population.topics=[[a,b],c,…]")
    return f"Leave one out, or join them in an index, as in {index}."


def _warn_of_alike(names: list[str]) -> None:
    warn(
        f"The topics {in_a_row(names, _MOST_NAMED)} are so alike that the answer to one all but follows from "
        "the rest. So K_c describes the questionnaire, and its axis is a view that next to nobody holds. "
        f"{_how_to_merge()}",
        AlikeItemsWarning,
    )


def _warn_of_flat(names: list[str]) -> None:
    topics, them = ("topic", "it") if len(names) == 1 else ("topics", "them")
    warn(
        f"Answers hardly vary on the {topics} {in_a_row(names, _MOST_NAMED)}. So K_c describes the "
        f"questionnaire as much as the people. Leave {them} out, or check the scale.",
        AlikeItemsWarning,
    )
