"""A survey's questions cut to fit in a sentence, and directions on the compass in their words."""

import cmath
import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sctorch.population.questions import Item, Question

_NO_DIRECTION = 1e-9  # below this length, the angle of z is rounding error
# The lesser part of a unit vector, at about 9° and 33° from the nearer question.
_LITTLE_LEAN = 0.15
_EVEN_LEAN = 0.55

# Among more than two questions, the largest loadings are named until they make up this share of the whole.
_NAMED_SHARE = 0.9
_MOST_LOADINGS = 3

_LONGEST_WORDING = 100  # characters
_SHORTEST_STATEMENT = 30  # a shorter end, such as "Selected Choice", means nothing without its instruction
_SHORTEST_STEM = 30  # a shorter beginning that questions share costs little room


@dataclass(frozen=True)
class Phrase:
    """A question in brief, and the answers at the two ends of its scale."""

    name: str
    wording: str
    low: str
    high: str

    def towards(self, sign: float) -> str:
        return f"towards “{self.high if sign > 0 else self.low}” on “{self.wording}”"


def phrases_of(questions: Sequence[Question]) -> list[Phrase]:
    """Two that would read alike are told apart by their columns."""
    stem = shared_stem([question.items for question in questions])
    phrases = [_phrase(question, stem) for question in questions]
    if len({phrase.wording for phrase in phrases}) < len(phrases):
        return [replace(phrase, wording=f"{phrase.wording} ({phrase.name})") for phrase in phrases]
    return phrases


def shared_stem(topics: Sequence[Sequence[Item]]) -> str:
    """The long beginning that most of the items share, as in a battery, or "". Two topics keep theirs."""
    titles = [" ".join(item.title.split()) for items in topics for item in items]
    beginnings = Counter(title[:_SHORTEST_STEM] for title in titles if len(title) > _SHORTEST_STEM)
    if len(topics) <= 2 or not beginnings:
        return ""
    [(beginning, count)] = beginnings.most_common(1)
    shared = os.path.commonprefix([title for title in titles if title.startswith(beginning)])
    whole_words, _, _ = shared.rpartition(" ")
    return whole_words if count > len(titles) / 2 else ""


def _without(stem: str, wording: str) -> str:
    """An ellipsis stands for the stem."""
    wording = " ".join(wording.split())
    if stem and wording.startswith(f"{stem} "):
        return f"…{wording.removeprefix(stem)}"
    return wording


def _phrase(question: Question, stem: str) -> Phrase:
    first, *others = (brief(_without(stem, item.wording)) for item in question.items)
    named = question
    if not others:
        wording = first
    elif len(others) == 1:
        wording = f"Index of {first}; {others[0]}"
    else:
        wording = f"Index of {first}, and {len(others)} more items"
        named = Question(question.items[:1])
    return Phrase(question.name, wording, named.end(-1), named.end(1))


def lean(questions: Sequence[Question], z: complex) -> str:
    """The direction of z in words, such as: towards “Agree” on “Tax”, with little lean on “Trade”."""
    return leaning(phrases_of(questions), z)


def leaning(phrases: Sequence[Phrase], z: complex) -> str:
    """The same, for questions that are in brief already."""
    if cmath.isnan(z):
        return "in a direction that was not found"
    if abs(z) < _NO_DIRECTION:
        return "in no direction"
    unit = z / abs(z)
    if len(phrases) == 1:
        return _leaning_on_one(phrases[0], unit)

    parts = sorted(zip((unit.real, unit.imag), phrases, strict=True), key=lambda part: -abs(part[0]))
    main, other = (phrase.towards(size) for size, phrase in parts)
    minor, second = parts[1]
    if abs(minor) < _LITTLE_LEAN:
        return f"{main}, with little lean on “{second.wording}”"
    if abs(minor) > _EVEN_LEAN:
        return f"{main} and {other}"
    return f"mainly {main}, and somewhat {other}"


def _leaning_on_one(phrase: Phrase, unit: complex) -> str:
    """The model always has a second axis, along which opinion can move too."""
    across = "across the scale, in a direction that no question measures"
    if abs(unit.real) < _LITTLE_LEAN:
        return f"towards neither end of “{phrase.wording}”, but {across}"
    if abs(unit.imag) < _LITTLE_LEAN:
        return phrase.towards(unit.real)
    if abs(unit.real) > abs(unit.imag):
        return f"{phrase.towards(unit.real)}, and somewhat {across}"
    return f"somewhat {phrase.towards(unit.real)}, and mainly {across}"


def leaning_among(phrases: Sequence[Phrase], vector: Sequence[float], with_loadings: bool = False) -> str:
    """The same for a direction among more than two questions, by the few that count most in it."""
    length = math.hypot(*vector)
    if math.isnan(length):
        return "in a direction that was not found"
    if length < _NO_DIRECTION:
        return "in no direction"
    loadings = [part / length for part in vector]
    terms: list[str] = []
    share = 0.0
    for loading, phrase in sorted(zip(loadings, phrases, strict=True), key=lambda pair: -abs(pair[0])):
        if share >= _NAMED_SHARE or len(terms) == _MOST_LOADINGS:
            break
        size = f" ({abs(loading):.2f})" if with_loadings else ""
        terms.append(phrase.towards(loading) + size)
        share += loading**2

    named = in_a_row(terms)
    n_others = len(phrases) - len(terms)
    others = "the other question" if n_others == 1 else f"the other {n_others} questions"
    if not n_others:
        return named
    if share >= _NAMED_SHARE:
        return f"{named}, with little lean on {others}"
    if share > 1 / 2:
        return f"mainly {named}, and less on {others}"
    return f"on many questions at once, and most of all {named}"


def in_a_row(words: Sequence[str], at_most: int | None = None) -> str:
    """As in a sentence: a, b and c; or a, b and 5 more."""
    if at_most is not None and len(words) > at_most:
        words = [*words[: at_most - 1], f"{len(words) - at_most + 1} more"]
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def brief(wording: str) -> str:
    """Qualtrics writes the row of a grid as "instruction - statement", and the statement is what counts."""
    wording = " ".join(wording.split())
    _, _, statement = wording.partition(" - ")
    if len(wording) > _LONGEST_WORDING and len(statement) >= _SHORTEST_STATEMENT:
        wording = statement.removesuffix(".")
    return shortened(wording, _LONGEST_WORDING)


def shortened(text: str, length: int) -> str:
    """Cut in the middle, since labels that begin alike differ at their ends."""
    if len(text) <= length:
        return text
    half = (length - len(" … ")) // 2
    head = text[:half].rsplit(" ", 1)[0]
    tail = text[-half:].split(" ", 1)[-1]
    return f"{head} … {tail}"
