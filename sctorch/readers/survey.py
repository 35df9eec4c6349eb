"""A population from the questions of a survey."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sctorch.errors import overheard
from sctorch.population import Population
from sctorch.readers.cells import NA, Column, fold
from sctorch.readers.example import EXAMPLE
from sctorch.readers.request import Request
from sctorch.readers.respondents import respondents
from sctorch.readers.tables.table import Source, columns_of, open_table

Name = str | int  # of a column


def read_survey(
    path_or_dataframe: Source,
    x: Name | Sequence[Name] | None = None,
    y: Name | Sequence[Name] | None = None,
    *,
    topics: Sequence[Name | Sequence[Name]] | None = None,
    scale: Iterable[object] | None = None,
    x_scale: Iterable[object] | None = None,
    y_scale: Iterable[object] | None = None,
    scales: Mapping[Any, Iterable[object]] | None = None,
    weight: Name | None = None,
    group: Name | None = None,
    id: Name | None = None,
    missing: Iterable[object] | Mapping[Any, object] = (),
    midpoint: str = "drop",
    where: Mapping[Any, object] | None = None,
    exclude: Mapping[Any, object] | None = None,
    merge: Mapping[Any, Mapping[Any, object]] | None = None,
    keep: Name | Iterable[Name] = (),
    strata: Name | None = None,
    cluster: Name | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Population:
    """The respondents of a survey, whose opinions give their conviction and orientation.

        ρe^{iφ} = x + iy,  where an answer a on the scale [first, last] is (2a − first − last)/(last − first)

    An answer is missing if it is empty, off the scale, in `missing`, or declared missing by the file. A row
    is left out if it fails a filter; if it lacks an answer, a weight above 0, a group, an id, a stratum or a
    cluster; or if all its opinions are at the midpoint, where φ has no meaning.

    Args:
        path_or_dataframe: A pandas DataFrame, or a file of delimited text, Excel, SPSS, Stata, SAS or
            Parquet, which may be compressed. The format is known by content, and not by the file's name.
            Or a NetworkX graph, or a file of GML, GraphML, GEXF or Pajek: its nodes are the rows and the ids,
            and their attributes the columns.
        x: The column of the first question. A number is a column's name too, and not its place. A list of
            columns is an index: the mean of their opinions, which is missing if any of them is.
        y: The same for the second question. Without one, φ is 0 or π.
        topics: In the place of `x` and `y`: D ≥ 2 columns or indices, whose opinions form the vector ρn. No
            column may stand in it twice. Two topics give just what `x` and `y` give. Among more, any that are
            nearly copies of each other draw an `AlikeItemsWarning`.
        scale: The scale of each item that has none of its own. It is never guessed, but draws a
            `ScaleWarning` if it does not fit. Give its two ends, which become −1 and +1, or all its answers
            in order, which are evenly spaced. Words match in any letter case, and match value labels too.
        x_scale: The scale of `x` alone.
        y_scale: The scale of `y` alone.
        scales: A scale for each of some columns, such as `{"tax": [1, 7], "trade": [5, 1]}`.
        weight: A column of weights, which are rescaled to sum to 1.
        group: A column of labels. Groups are numbered in the labels' sorted order.
        id: A column that names each respondent, by which networks and later waves are matched.
        missing: Codes or words in the items that are not answers, such as `[99, "Don't know"]`, or
            a list of them for each of some columns, such as `{"tax": [8, 9]}`.
        midpoint: "drop" or "keep". Kept people have ρ = 0, and first orientations that cancel in z.
        where: Keeps the rows that hold, in each of these columns, one of these codes or labels, as in
            `{"year": 2016, "party": ["D", "R"]}`. "" stands for an empty cell, and "18..30" or
            `range(18, 31)` for a range of numbers. Nothing is evaluated.
        exclude: Drops the rows that hold any of these, in the same form.
        merge: New names for some values of the group's column or of a kept one, as in
            `{"party": {"Other": ["Green", "Refused"]}}`.
        keep: Further columns of labels, for `analyse_survey(by=…)` and `to_frame`. Empty cells drop nobody.
        strata: The column of the strata within which the sample was drawn. The bootstrap follows it.
        cluster: The column of its primary sampling units, whose labels may start anew in each stratum.
        sheet: An Excel sheet's name, or its place counted from 0. By default, the first with these columns.
        encoding: The encoding of the file's text, such as "cp1251", if it is not recognised.

    Returns:
        A `Population` with one agent for each of the N usable rows, in the file's order, so that `rho` and
        `phi` are `[N]`, and `vectors` is `[N, D]`. Its `dropped` counts the other rows, each under the first
        reason that applies.

    Example:
        >>> import pandas as pd
        >>> poll = pd.DataFrame({"tax": [7, 4, 99], "climate": ["Agree", "Disagree", "Agree"]})
        >>> people = sc.read_survey(poll, "tax", "climate", x_scale=[1, 7], y_scale=["Disagree", "Agree"])
        >>> people.rho.round(decimals=3).tolist()
        [1.414, 1.0]
        >>> people.dropped
        {'missing answer': 1}
    """
    request = Request.parse(
        x=x,
        y=y,
        topics=topics,
        scale=scale,
        x_scale=x_scale,
        y_scale=y_scale,
        scales=scales,
        weight=weight,
        group=group,
        id=id,
        missing=missing,
        midpoint=midpoint,
        where=where,
        exclude=exclude,
        merge=merge,
        keep=keep,
        strata=strata,
        cluster=cluster,
        sheet=sheet,
        encoding=encoding,
    )
    table = _Table.read(path_or_dataframe, request, request.columns)
    return table.population(request, is_one_of_many=False)


def pair_reader(source: Source, request: Request, items: Sequence[str]) -> Callable[[str, str], Population]:
    """Internal: a function from any two of these items to their population. The file is parsed once."""
    names = [name for item in items for name in request.for_pair(item, item).columns]
    table = _Table.read(source, request, list(dict.fromkeys(names)))
    return lambda x, y: table.population(request.for_pair(x, y), is_one_of_many=True)


@dataclass(frozen=True)
class _Table:
    """Some columns of a file, with the warnings that parsing it gave."""

    columns: dict[str, Column]
    path: Path | None  # None for a DataFrame
    caveats: list[str]
    id_column: str | None  # the one that the format itself has for ids

    @classmethod
    def read(cls, source: Source, request: Request, names: Sequence[str]) -> "_Table":
        with overheard() as caveats:
            table = open_table(source, names, request.sheet, request.encoding)
            if request.lists_topics:
                request.refuse_repeated_items(table.header.places(request.items, table.name))
            request = request.with_default_id(table.header.id_column)
            names = list(dict.fromkeys([*names, *request.label_columns]))
            columns = columns_of(table, names, request.label_columns, request.columns_naming(NA))
        path = Path(source) if isinstance(source, str | os.PathLike) else None
        if path == EXAMPLE.path:
            columns = {name: _with_the_examples_words(column) for name, column in columns.items()}
        return cls(columns, path, caveats, table.header.id_column)

    def population(self, request: Request, is_one_of_many: bool) -> Population:
        """Among many pairs of items, an entry for another column is no sign of a mistake."""
        request = request.with_default_id(self.id_column).with_one_name_each(self.columns)
        is_example = self.path == EXAMPLE.path
        with overheard() as caveats:
            population, record = respondents(self.columns, request, groups_by_code=is_example)
            if not is_one_of_many:
                request.warn_of_idle_entries()
        population.survey = replace(
            record,
            source=self.path.name if self.path else "",
            source_title=EXAMPLE.title if is_example else "",
            caveats=(*self.caveats, *caveats),
        )
        return population


def _with_the_examples_words(column: Column) -> Column:
    name = next(name for name in EXAMPLE.titles if fold(name) in fold(column.name))
    return replace(
        column,
        cells=column.cells.astype(int),
        title=EXAMPLE.titles[name],
        value_labels=EXAMPLE.value_labels[name],
    )
