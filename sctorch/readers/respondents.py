"""From the columns of a survey to its population."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sctorch.core.spelling import differing_by_case
from sctorch.errors import InputError, advice, quiet, warn
from sctorch.population import Population
from sctorch.population.alike import warn_of_alike_topics
from sctorch.population.neutral import with_neutral_cancelled
from sctorch.population.questions import Question
from sctorch.population.record import SurveyRecord, midpoint_reason
from sctorch.readers.answers import Answers, read_answers
from sctorch.readers.categories import LabelColumn
from sctorch.readers.cells import Column
from sctorch.readers.indices import mean_opinion, warn_of_reversed_items
from sctorch.readers.items import item_of
from sctorch.readers.non_answers import are_abbreviations, is_non_answer
from sctorch.readers.request import Axis, Request
from sctorch.readers.rows import Filter, chosen_rows, design_of, usable_rows
from sctorch.readers.scale_checks import check_scale
from sctorch.readers.wording import MOST_DESCRIBED


def respondents(
    columns: Mapping[str, Column], request: Request, groups_by_code: bool
) -> tuple[Population, SurveyRecord]:
    """The population, and all of its record that the columns can tell.

    With `groups_by_code`, the groups' codes are their names, and their labels go to the record.
    """
    if columns[request.items[0]].cells.empty:
        raise InputError("The survey has column names but no rows. Check that it was saved in full.")
    request.require_scales(columns)
    reading = _Reading(columns, request, groups_by_code)
    return reading.population(), reading.record()


class _Reading:
    """The rows of one table that count. Arrays have an entry for each row of the file."""

    def __init__(self, columns: Mapping[str, Column], request: Request, groups_by_code: bool) -> None:
        self._request = request
        self._columns = columns
        self._roles = {role: columns[name] for role, name in request.roles.items()}
        self._labels = {
            name: LabelColumn(columns[name], request.merges_in(name)) for name in request.label_columns
        }
        self._group_labels = self._labels[request.roles["group"]] if "group" in request.roles else None
        self._group_words: Mapping[Any, str] = {}
        if groups_by_code and self._group_labels and not self._group_labels.merges:
            self._group_words = self._roles["group"].value_labels
            self._group_labels = LabelColumn(replace(self._roles["group"], value_labels={}))
        self._filters = [
            Filter(argument, self._labels[name], values)
            for argument, conditions in (("where", request.where), ("exclude", request.exclude))
            for name, values in conditions.items()
        ]
        self._chosen = chosen_rows(self._filters)
        self._answers = [self._answers_on(axis) for axis in request.axes]
        self._opinions = [mean_opinion(items) for items in self._answers]

        items = self._items_to_describe()
        self._kept, self._dropped = usable_rows(self._faults, self._chosen, items, self._costliest_topic())

    def population(self) -> Population:
        opinions = [torch.from_numpy(each[self._kept]) for each in self._opinions]
        weights = None if self._weights is None else self._weights[self._kept]
        groups, group_names = self._groups()
        population = _population_of(opinions, weights, groups, self._ids())
        population.group_names = group_names
        population.dropped = self._dropped

        for items in self._answers:
            for answers in items:
                check_scale(answers)
            warn_of_reversed_items(items, self._kept)
        if population.topics > 2:
            names = [question.name for question in self._questions]
            warn_of_alike_topics(population.vectors.numpy(), population.weight.numpy(), names)
        if self._request.keeps_midpoint:
            return with_neutral_cancelled(population)
        return population

    def record(self) -> SurveyRecord:
        roles = self._roles
        return SurveyRecord(
            questions=self._questions,
            columns=self._request.roles,
            group_title=roles["group"].title if "group" in roles else "",
            group_words=self._group_words,
            filters=tuple(each.in_words() for each in self._filters),
            kept={name: self._labels[name].categories(self._kept) for name in self._request.keep},
            design=design_of(roles.get("strata"), roles.get("cluster"), self._kept),
            neutral_ids=self._neutral_ids(),
            rows=None if "id" in roles else np.flatnonzero(self._kept) + 1,
        )

    @cached_property
    def _questions(self) -> tuple[Question, ...]:
        return tuple(Question(tuple(map(item_of, items))) for items in self._answers)

    def _items_to_describe(self) -> list[Column]:
        """If an error cannot show them all, those with the fewest answers come first."""
        items = [answers for question in self._answers for answers in question]
        if len(items) > MOST_DESCRIBED:
            items.sort(key=lambda answers: answers.n_answers)
        return list({answers.column.name: answers.column for answers in items}.values())

    def _costliest_topic(self) -> str:
        """Among more than two, a sentence on the one that is missing most often."""
        if len(self._opinions) <= 2:
            return ""
        rows = slice(None) if self._chosen is None else self._chosen
        n_missing = [int(np.isnan(each[rows]).sum()) for each in self._opinions]
        name = " + ".join(self._request.axes[np.argmax(n_missing)].columns)
        return f"The topic {name!r} is missing most often, in {max(n_missing)}." if any(n_missing) else ""

    def _neutral_ids(self) -> np.ndarray:
        """Of those who were dropped for no other reason."""
        faults = dict(self._faults)
        is_neutral = faults.pop(midpoint_reason(len(self._opinions)), None)
        if is_neutral is None or "id" not in self._roles:
            return np.empty(0)
        is_neutral = is_neutral & ~np.any(list(faults.values()), axis=0)
        if self._chosen is not None:
            is_neutral &= self._chosen
        return self._roles["id"].labels(is_neutral)

    def _answers_on(self, axis: Axis) -> list[Answers]:
        answers = []
        for name in axis.columns:
            scale = self._request.scale_of(axis, name)
            assert scale is not None
            missing = self._request.missing_in(name)
            answers.append(read_answers(self._columns[name], scale, missing, self._chosen))
        return answers

    @cached_property
    def _weights(self) -> np.ndarray | None:
        column = self._roles.get("weight")
        if column is None:
            return None
        weights = column.numbers()
        wrong = (weights < 0) | np.isinf(weights)
        if self._chosen is not None:
            wrong &= self._chosen
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"The weight {column.name!r} is {weights[row]:g} in data row {row + 1}, but a weight cannot "
                "be negative or infinite. Correct it, empty the cell, or list it in exclude to drop that row."
            )
        return weights

    @cached_property
    def _faults(self) -> dict[str, np.ndarray]:
        """The reasons to drop a row, in the order in which they count, each with the rows that it fits."""
        opinions = self._opinions
        faults = {"missing answer": np.any([np.isnan(each) for each in opinions], axis=0)}
        if self._weights is not None:
            faults["missing or zero weight"] = ~(self._weights > 0)  # which holds for NaN too
        if self._group_labels is not None:
            faults["no group"] = self._group_labels.blank
        for role, reason in {"id": "no id", "strata": "no stratum", "cluster": "no cluster"}.items():
            if role in self._roles:
                faults[reason] = self._roles[role].blank()
        if not self._request.keeps_midpoint:
            faults[midpoint_reason(len(opinions))] = np.all([each == 0 for each in opinions], axis=0)
        return faults

    def _groups(self) -> tuple[np.ndarray | None, list[Any]]:
        labels = self._group_labels
        if labels is None:
            return None, [0]
        groups, names = labels.groups(self._kept)
        own_names = [each for each in names if each not in labels.merges]  # the user has chosen the others
        _warn_of_non_answers(labels.column.name, own_names)
        return groups, names

    def _ids(self) -> np.ndarray | None:
        column = self._roles.get("id")
        if column is None:
            return None
        ids = column.labels(self._kept)
        if ids.dtype == object and len(set(map(str.casefold, ids))) == len(ids):
            return ids  # which one pass has cleared of both faults below
        repeated = ids[pd.Index(ids).duplicated()].tolist()
        if repeated:
            one_wave = advice(python="where={'wave': 1}", command="population.where.wave=1")
            raise InputError(
                f"The id {repeated[0]!r} stands in more than one row of column {column.name!r}. "
                "Give each row its own id, or name another column. "
                f"If a person has a row for each wave, choose one wave, as in {one_wave}."
            )
        alike = differing_by_case(ids) if ids.dtype == object else None
        if alike:
            warn(
                f"The ids {alike[0]!r} and {alike[1]!r} in column {column.name!r} differ only by case, "
                "and count as two people. If they are one, spell them alike."
            )
        return ids


def _population_of(
    opinions: list[Tensor], weights: np.ndarray | None, groups: np.ndarray | None, ids: np.ndarray | None
) -> Population:
    if len(opinions) > 2:
        with quiet():  # its neutral people are spread out afterwards
            return Population.from_vectors(torch.stack(opinions, -1), weights, groups, ids)
    x = opinions[0]
    y = opinions[1] if len(opinions) == 2 else torch.zeros_like(x)
    # `from_opinions` would check and copy all these numbers twice, which shows in a long file.
    return Population(torch.hypot(x, y), torch.atan2(y, x), weights, groups, ids)


def _warn_of_non_answers(column: str, names: Sequence[Any]) -> None:
    texts = [name for name in names if isinstance(name, str)]
    if are_abbreviations(texts):
        return
    found = [text for text in texts if is_non_answer(text)]
    if found:
        warn(
            f"In column {column!r}, those who gave no answer count as groups: {', '.join(map(repr, found))}. "
            "List these in exclude to drop them, or in merge to join them to another group."
        )
