"""The further rows of header that Qualtrics and SurveyMonkey put under the first."""

import re
from collections.abc import Sequence

from sctorch.readers.cells import fold, is_number
from sctorch.readers.tables.headers import Header, Row, bare

_QUALTRICS_IMPORT_ID = re.compile(r"""\{\s*["']ImportId""")
# Columns that Qualtrics adds, each with what stands under it in the row of questions.
_QUALTRICS_COLUMNS = {
    ("StartDate", "Start Date"),
    ("ResponseId", "Response ID"),
    ("ResponseID", "ResponseID"),
    ("V1", "ResponseID"),
}

_SURVEYMONKEY_ID = re.compile(r"respondent[ _]?id")
# What stands under a question that has only one column.
_SURVEYMONKEY_FILLERS = frozenset(["response", "open-ended response"])


def header_over(first_row: Row, rows_below: Sequence[Row]) -> Header:
    """The header that begins at `first_row`, with the questions' wording if the next row has it."""
    names = [bare(cell) for cell in first_row]
    if not rows_below:
        return Header(names)
    second_row = [bare(cell) for cell in rows_below[0]]

    if _has_import_ids(rows_below[0]):
        return Header(names, n_rows=2)
    if any(map(_has_import_ids, rows_below[1:2])):
        return Header(names, titles=second_row, n_rows=3)
    # Qualtrics' Excel export, and its oldest CSV, have the questions only.
    if not _QUALTRICS_COLUMNS.isdisjoint(zip(names, second_row, strict=False)):
        return Header(names, titles=second_row, n_rows=2)
    if _is_from_surveymonkey(names, second_row, rows_below[1:]):
        return _surveymonkey_header(names, second_row)
    return Header(names)


def _has_import_ids(row: Row) -> bool:
    return any(_QUALTRICS_IMPORT_ID.match(str(cell)) for cell in row)


def _is_from_surveymonkey(questions: list[str], parts: list[str], rows_below: Sequence[Row]) -> bool:
    """Known by its fillers or, if every question is a matrix, by a first respondent who has no id."""
    pairs = list(zip(questions, parts, strict=False))
    has_no_id = any(not part and _SURVEYMONKEY_ID.fullmatch(question.lower()) for question, part in pairs)
    has_part_without_question = any(part and not question for question, part in pairs)
    if has_no_id and has_part_without_question:
        return True

    fillers = [
        place
        for place, (question, part) in enumerate(pairs)
        if question and part.lower() in _SURVEYMONKEY_FILLERS
    ]
    if not fillers:
        return False
    # "Response" could be an answer. Then it recurs, or stands beside numbers.
    recurs = any(
        fold(row[fillers[0]]) in _SURVEYMONKEY_FILLERS for row in rows_below if fillers[0] < len(row)
    )
    return has_no_id or not (recurs or any(map(is_number, parts)))


def _surveymonkey_header(questions: list[str], parts: list[str]) -> Header:
    """A question stands over the first of its columns only. The parts of a matrix name their columns."""
    width = max(len(questions), len(parts))
    questions = questions + [""] * (width - len(questions))
    parts = parts + [""] * (width - len(parts))

    names = []
    titles = []
    current_question = ""
    for question, part in zip(questions, parts, strict=True):
        current_question = question or current_question
        if part and part.lower() not in _SURVEYMONKEY_FILLERS:
            names.append(part)
            titles.append(f"{current_question} - {part}")
        else:
            names.append(question)
            titles.append(question)
    return Header(names, titles=titles, n_rows=2)
