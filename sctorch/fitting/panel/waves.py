"""A panel's two waves, matched person by person."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sctorch.errors import InputError
from sctorch.fitting.panel.answers import AnswerScale, parts
from sctorch.population import Population
from sctorch.population.labels import match_ids, warn_of_near_misses
from sctorch.population.questions import Item, Question
from sctorch.population.record import AT_THE_MIDPOINT, Design

_MIDPOINT_REASON = AT_THE_MIDPOINT[2]
_AT_MIDPOINT = 1e-9  # an answer this near 0 is 0 but for rounding
_UNCHANGED = 2e-3  # of the mean conviction, which allows for opinions that were saved with three decimals
_NEAR_MIDPOINT = 0.1  # the share of people, nearest the midpoint, whom those at it are taken to resemble

_UNNAMED_QUESTIONS = tuple(Question((Item(name, "", (-1, 1), "low", "high", (-1, 1)),)) for name in "xy")


@dataclass(frozen=True)
class Waves:
    """The N people of the first wave, with their answers x + iy in both.

    Attributes:
        first: The answers in the first wave, `[N]`.
        second: Those in the second, `[N]`. People who are not compared have their first again.
        compared: Who counts as having answered twice, `[N]`.
        weight: The weights of the first wave, `[N]`, which sum to 1.
        group: Each person's place among the first wave's groups, `[N]`.
        design: How they were sampled.
        scales: Those of x and y.
        questions: The same in words.
        elapsed: The time between the waves.
        lacks_midpoint: Whether whoever gave both answers at the midpoint, in either wave, is not compared.
        n_dropped_at_midpoint: How many such people the reader left out of the first wave.
        n_second_at_midpoint: How many of the N are such in the second, whether it left them out or not.
    """

    first: np.ndarray
    second: np.ndarray
    compared: np.ndarray
    weight: np.ndarray
    group: np.ndarray
    design: Design
    scales: tuple[AnswerScale, AnswerScale]
    questions: tuple[Question, ...]
    elapsed: float
    lacks_midpoint: bool
    n_dropped_at_midpoint: int
    n_second_at_midpoint: int

    @classmethod
    def matched(
        cls, first: Population, second: Population, place_in_first: np.ndarray, elapsed: float
    ) -> "Waves":
        """Weights, groups and the design are the first's."""
        questions = _shared_questions(first, second)
        in_both = place_in_first >= 0
        places = place_in_first[in_both]
        first_answers = answers_of(first)
        second_answers = first_answers.copy()
        second_answers[places] = answers_of(second)[in_both]

        weight = first.weight.numpy()
        compared = np.isin(np.arange(len(first)), places) & (weight > 0)
        given = np.append(first_answers, second_answers[compared])
        x_scale, y_scale = (
            AnswerScale.of(values, question)
            for values, question in zip(parts(given), questions or (None, None), strict=True)
        )
        design = first.survey.design if first.survey else None
        return cls(
            first_answers,
            second_answers,
            compared,
            weight,
            first.group.numpy(),
            design or Design(np.arange(len(first)), np.zeros(len(first), int), [0]),
            (x_scale, y_scale),
            questions or _UNNAMED_QUESTIONS,
            elapsed,
            lacks_midpoint=not (_count_at_midpoint(first) and _count_at_midpoint(second)),
            n_dropped_at_midpoint=first.dropped.get(_MIDPOINT_REASON, 0),
            n_second_at_midpoint=int(np.count_nonzero(match_ids(neutral_ids(second), first.ids) >= 0)),
        )

    def __len__(self) -> int:
        return len(self.first)

    @property
    def shares(self) -> np.ndarray:
        """Each person's weight among those who are compared, `[N]`."""
        weight = self.weight * self.compared
        return np.asarray(weight / weight.sum())

    @property
    def effective_size(self) -> float:
        """The number of equally weighted people that would say as much as those compared."""
        return float(1 / np.square(self.shares).sum())

    @property
    def is_rounded(self) -> bool:
        return all(scale.step for scale in self.scales)

    @property
    def gives_only_angles(self) -> bool:
        """Whether everyone has the same conviction in a wave, and not for want of other answers."""
        if all(scale.n_answers == 2 for scale in self.scales):
            return False
        return any(_is_constant(np.abs(wave[self.compared])) for wave in (self.first, self.second))

    @property
    def shows_no_noise(self) -> bool:
        """Whether convictions are as the model has them, unchanged, and rounding cannot be the cause."""
        if self.is_rounded and np.allclose(self.first, self.second):
            return False
        before = np.abs(self.first[self.compared])
        after = np.abs(self.second[self.compared])
        if _is_constant(before) or _is_constant(after):
            return self.gives_only_angles
        rescaled = before * after.mean() / before.mean()
        return bool(np.abs(after - rescaled).max() < _UNCHANGED * after.mean())

    def with_even_selection(self) -> "Waves":
        """If one wave lacks its midpoint answers, so must the other. Else the selection looks like change."""
        if not self.lacks_midpoint:
            return self
        compared = self.compared & ~is_at_midpoint(self.first) & ~is_at_midpoint(self.second)
        return replace(self, compared=compared, second=np.where(compared, self.second, self.first))

    def with_those_at_midpoint(self, random: np.random.Generator) -> "Waves":
        """With stand-ins, last, for those dropped from the first wave. They are heard, but not compared."""
        n_added = self.n_dropped_at_midpoint
        strength = np.abs(self.first)
        near = np.flatnonzero(strength <= np.quantile(strength, _NEAR_MIDPOINT))
        people = np.append(np.arange(len(self)), random.choice(near, n_added))
        weight = self.weight[people]
        return replace(
            self,
            first=np.append(self.first, np.zeros(n_added)),
            second=np.append(self.second, np.zeros(n_added)),
            compared=np.append(self.compared, np.zeros(n_added, bool)),
            weight=weight / weight.sum(),
            group=self.group[people],
            design=replace(self.design, cluster=self.design.cluster[people]),
        )


def is_at_midpoint(answers: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(answers) < _AT_MIDPOINT)


def answers_of(wave: Population) -> np.ndarray:
    rho = wave.rho.detach().cpu().double().numpy()
    phi = wave.phi.detach().cpu().double().numpy()
    return np.asarray(rho * np.exp(1j * phi))


def neutral_ids(wave: Population) -> list[Any]:
    """Of those with both answers at the midpoint, whether the reader dropped them or not."""
    dropped = wave.survey.neutral_ids.tolist() if wave.survey else []
    return [*dropped, *wave.ids[is_at_midpoint(answers_of(wave))].tolist()]


def _count_at_midpoint(wave: Population) -> int:
    return int(is_at_midpoint(answers_of(wave)).sum())


def _is_constant(values: np.ndarray) -> bool:
    return bool(np.ptp(values) <= _UNCHANGED * values.mean())


def _shared_questions(first: Population, second: Population) -> tuple[Question, ...]:
    record = first.survey or second.survey
    if record is None:
        return ()
    if len(record.questions) < 2:
        raise InputError(
            "A panel needs two questions: influence turns an opinion, and one question shows no turn. Give y."
        )
    return record.questions


def places_in_first(first: Population, second: Population) -> np.ndarray:
    """For each person in the second wave, their place in the first, or −1."""
    if first.given_ids is None or second.given_ids is None:
        raise InputError(
            "Waves are matched by id, and one of them has none. Name the column: id=COLUMN in read_survey, "
            "or population.id=COLUMN on the command line."
        )
    if second.batch_shape:
        raise InputError("The second wave is a batch of populations. Give one.")

    places = match_ids(second.ids, first.ids)
    if (places < 0).all():
        raise InputError(
            f"The waves have no id in common: the first's begin {first.ids[:3].tolist()}, and the second's "
            f"{second.ids[:3].tolist()}. Name a column that holds the same id for a person in both."
        )
    warn_of_near_misses(second.ids[places < 0], np.delete(first.ids, places[places >= 0]))
    return places
