"""Whether a scale takes its answers in the order of their words. Some programs code them alphabetically."""

from collections.abc import Sequence

from sctorch.errors import ScaleWarning, warn
from sctorch.readers import likert
from sctorch.readers.answers import Answers
from sctorch.readers.cells import fold
from sctorch.readers.non_answers import is_non_answer
from sctorch.readers.scale_ends import Span
from sctorch.readers.wording import typed, words_of

_FEWEST_IN_DISORDER = 3  # two answers are in order one way or the other
# So many labels stand alphabetically by chance in 1 of 120 items. It tells where their words are unknown.
_FEWEST_ALPHABETICAL = 5


def check_order(answers: Answers, span: Span | None) -> None:
    """A list in an order of the user's own is trusted, unless it is alphabetical too."""
    codes = {} if span is None else _codes_by_label(span)
    labels = list(codes)
    if span is None:
        labels = [words_of(point) for point in answers.scale.given]
        if not (all(labels) and _are_alphabetical(labels)):
            return
    if len(labels) < _FEWEST_IN_DISORDER:
        return

    name = answers.column.name
    ordered = likert.in_order(labels)
    if ordered is None:
        if len(labels) >= _FEWEST_ALPHABETICAL and _are_alphabetical(labels):
            warn(
                f"The scale of column {name!r} takes its answers in alphabetical order: {typed(labels)}. "
                "Unless that is their true order, list them in that order as its scale.",
                ScaleWarning,
            )
        return

    as_read = [label for label in labels if label in ordered]
    as_worded = [label for label in ordered if label in labels]
    if as_read in (as_worded, as_worded[::-1]):
        return
    fix = typed(ordered)
    if all(label in codes for label in ordered):
        fix = f"{typed(codes[label] for label in ordered)}, which is {fix}"
    warn(
        f"The scale of column {name!r} takes its answers in the order {typed(labels)}, which is not that of "
        f"their words. If the codebook agrees, give it the scale {fix}.",
        ScaleWarning,
    )


def _codes_by_label(span: Span) -> dict[str, float]:
    """Of the answers on the scale, in the order of their codes."""
    missing = span.answers.missing
    return {
        label: code
        for code, label in sorted(span.labels.items())
        if span.low <= code <= span.high
        and not is_non_answer(label)
        and not missing.intersection([code, fold(label)])
    }


def _are_alphabetical(labels: Sequence[str]) -> bool:
    """Grades from A to E, and "1 day" to "5 days", are rightly so."""
    if any(len(label) <= 2 or any(map(str.isdigit, label)) for label in labels):
        return False
    return list(labels) in (sorted(labels), sorted(labels, key=fold))
