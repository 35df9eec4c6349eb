"""The names that people give to an edge's source, target and weight."""

import re

from sctorch.readers.cells import fold

# All are in the form that `as_word` gives.
_SOURCE = re.compile(r"(source|from|src|sender|ego)(node)?(id|name)?|(node|id|vertex|v)[1a]|u|i")
_TARGET = re.compile(
    r"(target|to|dst|dest|destination|receiver|alter)(node)?(id|name)?|(node|id|vertex|v)[2b]|v|j"
)
WEIGHTS = ("weight", "weights", "edgeweight", "w", "value", "strength", "count", "sign")  # the best first
INDEX = re.compile(r"|index|unnamed0")  # as pandas leaves it
# What Gephi, Cytoscape, NetworkX and pandas add to each edge.
BOOKKEEPING = re.compile(r"id|edgeid|suid|key|networkxkey|type|label|name|directed|indexlevel0")
TIME = re.compile(r"t|ts|time|timestamp|date|datetime|day|month|year|wave|period|start|end")


def as_word(name: object) -> str:
    """A name with nothing but its letters and digits, so that `Source_ID` is `sourceid`."""
    return re.sub(r"[\W_]", "", fold(name))


def named_ends(words: list[str]) -> tuple[int, int] | None:
    """Which of these are the source and the target. The longest name wins, so that `source` beats `i`."""
    sources = [n for n, word in enumerate(words) if _SOURCE.fullmatch(word)]
    targets = [n for n, word in enumerate(words) if _TARGET.fullmatch(word)]
    if not (sources and targets):
        return None
    source = max(sources, key=lambda n: len(words[n]))
    target = max(targets, key=lambda n: len(words[n]))
    return source, target
