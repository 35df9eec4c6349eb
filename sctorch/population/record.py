"""What a population remembers of the survey from which it was read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sctorch.population.questions import Question

# Reasons in a population's `dropped` that other code looks for.
FILTERED_OUT = "filtered out"
# By the number of questions. The last serves for any more.
AT_THE_MIDPOINT = {
    1: "answer at the midpoint",
    2: "both answers at the midpoint",
    3: "all answers at the midpoint",
}


def midpoint_reason(n_questions: int) -> str:
    """That for which neutral people are dropped."""
    return AT_THE_MIDPOINT[min(n_questions, len(AT_THE_MIDPOINT))]


@dataclass(frozen=True)
class Categories:
    """A column of labels, for N respondents.

    Attributes:
        names: Its distinct labels, in the order of their codes, or else sorted.
        index: Each respondent's place in `names`, `[N]`, or −1 where the cell is empty.
        title: The column as the file words it, or "" if it does not.
    """

    names: list[Any]
    index: np.ndarray
    title: str = ""


@dataclass(frozen=True)
class Design:
    """How the sample was drawn: clusters were chosen within strata.

    It lists all C clusters of the file, even those in which nobody is left after filters and missing answers.
    That a cluster holds few of the people studied is itself a matter of chance.

    Attributes:
        cluster: Each respondent's cluster, `[N]`. Without a column of clusters, each row is its own.
        stratum_of_cluster: Each cluster's place in `stratum_names`, `[C]`.
        stratum_names: The strata's labels. Without a column of strata there is one.
    """

    cluster: np.ndarray
    stratum_of_cluster: np.ndarray
    stratum_names: list[Any]


@dataclass(frozen=True)
class SurveyRecord:
    """The questions, the sample and the reading of a survey.

    Attributes:
        questions: One for each opinion, in the order x, y or that of `topics`. Without y there is one.
        source: The file's name, or "" for a DataFrame.
        columns: The column given for each of "weight", "group", "id", "strata" and "cluster" that has one.
        group_title: The column of groups as the file words it, or "" if it does not.
        filters: In words, each condition by which rows were chosen.
        kept: Further columns, by name.
        design: None if respondents were drawn one by one.
        caveats: The warnings that were given when it was read.
        source_title: The survey's own name, or "" if it is not known.
        group_words: What the groups' names stand for, where those are codes whose meaning is known.
        neutral_ids: The ids of those who were dropped only for being at the midpoint.
        rows: Where there are no ids, each respondent's row of data, counted from 1, `[N]`.
    """

    questions: tuple[Question, ...]
    source: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    group_title: str = ""
    filters: tuple[str, ...] = ()
    kept: Mapping[str, Categories] = field(default_factory=dict)
    design: Design | None = None
    caveats: tuple[str, ...] = ()
    source_title: str = ""
    group_words: Mapping[Any, str] = field(default_factory=dict)
    neutral_ids: np.ndarray = field(default_factory=lambda: np.empty(0))
    rows: np.ndarray | None = None

    def chosen(self, index: np.ndarray) -> "SurveyRecord":
        """For the respondents at these places."""
        kept = {name: replace(column, index=column.index[index]) for name, column in self.kept.items()}
        design = self.design
        if design is not None:
            design = replace(design, cluster=design.cluster[index])
        rows = None if self.rows is None else self.rows[index]
        return replace(self, kept=kept, design=design, rows=rows)
