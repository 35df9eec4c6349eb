"""The words for a population's questions and groups, whether or not it was read from a survey."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sctorch.population import Population
from sctorch.population.phrases import leaning, leaning_among, phrases_of
from sctorch.population.questions import Item, Question
from sctorch.population.record import SurveyRecord
from sctorch.readers.wording import words_of
from sctorch.surveys.summary import Topic

_MOST_NAMED = 5


def record_of(population: Population) -> SurveyRecord:
    """For a population that was not read from a survey, one with nameless questions."""
    if population.survey is not None:
        return population.survey
    names = ["x", "y"] if population.topics == 2 else [f"topic {name}" for name in population.topic_names]
    items = [Item(name, "", (), low="negative", high="positive", ends=(-1.0, 1.0)) for name in names]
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
    pairs = zip(phrases_of(questions), questions, strict=True)
    return [Topic(**vars(phrase), items=list(question.items)) for phrase, question in pairs]


def direction_in_words(topics: Sequence[Topic], mean: Any) -> str:
    """That of a complex z, or of a vector."""
    if np.iscomplexobj(mean):
        return leaning(topics, complex(mean))
    return leaning_among(topics, mean.tolist())


def some_of(values: Sequence[object]) -> str:
    """The first few, for a message."""
    named = ", ".join(map(repr, values[:_MOST_NAMED]))
    if len(values) > _MOST_NAMED:
        return f"{named} and {len(values) - _MOST_NAMED} more"
    return named
