"""All the pairs of a survey's questions, in the order of their K_half."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

from sctorch.errors import NoUsableRows, quiet, warn
from sctorch.population import Population
from sctorch.population.questions import Item
from sctorch.surveys.bootstrap import estimate
from sctorch.surveys.findings import Findings
from sctorch.surveys.plan import Survey
from sctorch.surveys.sample import Sample
from sctorch.surveys.summary import Pair
from sctorch.surveys.wording import record_of, topics_of


def with_pairs(found: Findings, plan: Survey) -> Findings:
    """The easiest consensus first. Each pair keeps everyone who answered its own two questions."""
    read = plan.pair_reader()
    pairs = []
    items: dict[str, Item] = {}
    pairs_by_caveat = defaultdict(list)
    for x, y in itertools.combinations(plan.items, 2):
        with quiet() as caveats:
            try:
                people = read(x, y)
            except NoUsableRows as error:  # as when two questions are on separate ballots
                warn(f"They are not ranked. {error}")
                pairs.append(Pair(x, y, x_wording=x, y_wording=y))
            else:
                pairs.append(_pair(people, x, y, found.resamples, found.seed))
                items |= {each.name: each.items[0] for each in record_of(people).questions}
        for caveat in caveats:
            pairs_by_caveat[caveat].append(f"{x} and {y}")

    for caveat, names in pairs_by_caveat.items():
        if caveat not in found.caveats:
            which = f"the pair {names[0]}" if len(names) == 1 else f"{len(names)} pairs"
            warn(f"For {which}: {caveat}")
    pairs.sort(key=lambda pair: (math.isnan(pair.K_half), pair.K_half))
    shown = {item.column for topic in found.questions for item in topic.items}
    return replace(found, pairs=pairs, other_items=[items[name] for name in items if name not in shown])


def _pair(people: Population, x: str, y: str, resamples: int, seed: int) -> Pair:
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
