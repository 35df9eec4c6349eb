"""All the pairs of a survey's questions, in the order of their K_half."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable

from sctorch.errors import NoUsableRows, quiet, warn
from sctorch.population import Population
from sctorch.surveys.bootstrap import estimate
from sctorch.surveys.plan import Survey
from sctorch.surveys.sample import Sample
from sctorch.surveys.summary import Pair
from sctorch.surveys.wording import record_of, topics_of


def rank_pairs(plan: Survey, resamples: int, seed: int, known_caveats: list[str]) -> list[Pair]:
    """The easiest consensus first. Each pair keeps everyone who answered its own two questions."""
    read = plan.pair_reader()
    pairs = []
    pairs_by_caveat = defaultdict(list)
    for x, y in itertools.combinations(plan.items, 2):
        with quiet() as caveats:
            pairs.append(_pair(read, x, y, resamples, seed))
        for caveat in caveats:
            pairs_by_caveat[caveat].append(f"{x} and {y}")

    for caveat, names in pairs_by_caveat.items():
        if caveat not in known_caveats:
            which = f"the pair {names[0]}" if len(names) == 1 else f"{len(names)} pairs"
            warn(f"For {which}: {caveat}")
    return sorted(pairs, key=lambda pair: (math.isnan(pair.K_half), pair.K_half))


def _pair(read: Callable[[str, str], Population], x: str, y: str, resamples: int, seed: int) -> Pair:
    try:
        people = read(x, y)
    except NoUsableRows as error:  # as when two questions are on separate ballots
        warn(f"They are not ranked. {error}")
        return Pair(x, y, x_wording=x, y_wording=y)
    x_topic, y_topic = topics_of(record_of(people).questions)
    found = estimate(Sample.of(people), resamples, seed)
    return Pair(
        x,
        y,
        x_topic.wording,
        y_topic.wording,
        n_used=len(people),
        r0=found.r0.value,
        K_c=found.K_c.value,
        K_half=found.K_half.value,
        K_half_interval=found.K_half.interval,
        by_jump=found.by_jump,
    )
