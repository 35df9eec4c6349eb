"""What was read in each wave, who was compared, and why the others were not."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from sctorch.fitting.panel.waves import answers_of, is_at_midpoint, neutral_ids
from sctorch.population import Population
from sctorch.population.labels import match_ids
from sctorch.population.questions import Item, Question
from sctorch.population.record import AT_THE_MIDPOINT, FILTERED_OUT, SurveyRecord

_MIDPOINT_HERE = AT_THE_MIDPOINT[2]
_MIDPOINT_THERE = "at the midpoint in the other wave"
_ABSENT_THERE = "absent or dropped in the other wave"
_NO_WEIGHT = "no weight in the first wave"
_MOST_CODES = 4  # in a sentence. The page lists them all.


@dataclass(frozen=True)
class WaveAccount:
    """One wave of a panel that was fitted.

    Attributes:
        name: "first" or "second".
        source: The file's name, or "" if there was none.
        filters: In words, each condition by which rows were chosen.
        questions: Those of x and y, with their scales and dropped codes, if it was read as a survey.
        caveats: The warnings that were given when it was read.
        n_compared: How many people were compared.
        not_compared: How many of its other rows were not, by reason.
    """

    name: str
    source: str
    filters: tuple[str, ...]
    questions: tuple[Question, ...]
    caveats: tuple[str, ...]
    n_compared: int
    not_compared: dict[str, int]

    @classmethod
    def of(cls, name: str, wave: Population, other: Population, compared_ids: np.ndarray) -> "WaveAccount":
        left_out = match_ids(wave.ids, compared_ids) < 0
        conditions = {
            _MIDPOINT_THERE: match_ids(wave.ids, neutral_ids(other)) >= 0,
            _ABSENT_THERE: match_ids(wave.ids, other.ids) < 0,
            _MIDPOINT_HERE: is_at_midpoint(answers_of(wave)),
        }
        reasons = np.select(list(conditions.values()), list(conditions), _NO_WEIGHT)
        record = wave.survey or SurveyRecord(())
        return cls(
            name,
            record.source,
            record.filters,
            record.questions,
            record.caveats,
            n_compared=len(compared_ids),
            not_compared=dict(Counter(wave.dropped) + Counter(reasons[left_out].tolist())),
        )

    @property
    def items(self) -> list[tuple[str, Item]]:
        """Each column of answers, after its axis."""
        by_axis = zip("xy", self.questions, strict=False)
        return [(axis, item) for axis, question in by_axis for item in question.items]

    @property
    def n_chosen(self) -> int:
        """Its rows that pass the filters."""
        return self.n_compared + sum(self.not_compared.values()) - self.not_compared.get(FILTERED_OUT, 0)

    @property
    def unusable(self) -> dict[str, int]:
        """The rows that it lost by faults of its own, by reason."""
        others = (FILTERED_OUT, _MIDPOINT_HERE, _MIDPOINT_THERE, _ABSENT_THERE, _NO_WEIGHT)
        return {reason: count for reason, count in self.not_compared.items() if reason not in others}

    def __str__(self) -> str:
        reasons = {reason: count for reason, count in self.not_compared.items() if reason != FILTERED_OUT}
        if not reasons:
            return f"All {self.n_compared:,} people of the {self.name} wave were compared."
        return (
            f"Of the {self.n_chosen:,} people of the {self.name} wave, {self.n_compared:,} were compared. "
            f"The others: {_counts(reasons)}."
        )


def doubts_on_reading(first: WaveAccount, second: WaveAccount) -> list[str]:
    """Of real loss, which that at the midpoint is not, and of scales that differ."""
    doubts = [_loss(first, second)]
    # Those whom the first wave's filters leave out are not missing from it.
    if len(first.filters) <= len(second.filters):
        doubts.append(_loss(second, first))
    for axis, before, after in zip("xy", first.questions, second.questions, strict=False):
        scales = [" and ".join(map(scale_in_words, question.items)) for question in (before, after)]
        if scales[0] != scales[1]:
            doubts.append(
                f"The scale of {axis} was read as {scales[0]} in the first wave, but as {scales[1]} in the "
                "second. That is right only if the waves are coded differently, and then a change in the "
                "question can pass for influence."
            )
    return [doubt for doubt in doubts if doubt]


def scale_in_words(item: Item) -> str:
    points = [f"{point:g}" if isinstance(point, float) else str(point) for point in item.scale]
    return (" to " if len(points) == 2 else "; ").join(points)


def _loss(wave: WaveAccount, other: WaveAccount) -> str | None:
    n_lost = wave.not_compared.get(_ABSENT_THERE, 0)
    if not n_lost:
        return None
    loss = f"The {other.name} wave lacks {n_lost:,} of the {wave.n_chosen:,} people of the {wave.name}."
    if not other.unusable:
        return f"{loss} Their ids are not among the rows that were chosen for it."
    loss += f" Rows that were dropped from it: {_counts(other.unusable)}."
    codes = [
        f"{answer.code or 'an empty cell'} in {item.column!r} ({answer.count:,}, {answer.reason})"
        for _, item in other.items
        for answer in item.dropped
    ]
    if not codes:
        return loss
    more = "; and others" if len(codes) > _MOST_CODES else ""
    return f"{loss} These did not count as answers: {'; '.join(codes[:_MOST_CODES])}{more}."


def _counts(by_reason: dict[str, int]) -> str:
    return "; ".join(f"{reason} ({count:,})" for reason, count in by_reason.items())
