"""A survey's own words, cut to fit in a sentence."""

import cmath
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sctorch.population import Population
from sctorch.population.questions import Item, Question, lean
from sctorch.population.record import SurveyRecord
from sctorch.readers.wording import words_of
from sctorch.surveys.summary import Topic

_LONGEST_WORDING = 100  # characters
_SHORTEST_STATEMENT = 30  # a shorter end, such as "Selected Choice", means nothing without its instruction
_MOST_NAMED = 5


def record_of(population: Population) -> SurveyRecord:
    """For a population that was not read from a survey, one with two nameless questions."""
    if population.survey is not None:
        return population.survey
    items = [Item(name, "", (), low="negative", high="positive", ends=(-1.0, 1.0)) for name in "xy"]
    return SurveyRecord(tuple(Question((item,)) for item in items))


def group_labels(population: Population) -> list[Any]:
    """The groups' names, or the words for them where those are codes."""
    words = record_of(population).group_words
    return [words.get(name, name) for name in population.group_names]


def without_codes(labels: Sequence[object]) -> list[str]:
    """For a reader: "1. Democrat" as "Democrat", unless only their codes tell some apart."""
    words = [words_of(label) or str(label) for label in labels]
    return words if len(set(words)) == len(words) else [str(label) for label in labels]


def topics_of(questions: Sequence[Question]) -> list[Topic]:
    topics = [_topic(question) for question in questions]
    if len({topic.wording for topic in topics}) < len(topics):
        return [replace(topic, wording=f"{topic.wording} ({topic.name})") for topic in topics]
    return topics


def _topic(question: Question) -> Topic:
    first, *others = (brief(item.wording) for item in question.items)
    named = question
    if not others:
        wording = first
    elif len(others) == 1:
        wording = f"Index of {first}; {others[0]}"
    else:
        wording = f"Index of {first}, and {len(others)} more items"
        named = Question(question.items[:1])
    return Topic(question.name, wording, named.end(-1), named.end(1), list(question.items))


def leaning(topics: Sequence[Topic], z: complex) -> str:
    """The direction of z, with each question's words in quotation marks."""
    if cmath.isnan(z):
        return "in a direction that was not found"
    quoted = [
        replace(each.items[0], title=f"“{each.wording}”", low=each.low, high=each.high) for each in topics
    ]
    return lean([Question((item,)) for item in quoted], z)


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


def some_of(values: Sequence[object]) -> str:
    """The first few, for a message."""
    named = ", ".join(map(repr, values[:_MOST_NAMED]))
    if len(values) > _MOST_NAMED:
        return f"{named} and {len(values) - _MOST_NAMED} more"
    return named
