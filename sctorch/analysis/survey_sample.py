"""The sections of a survey's report on its questions, its respondents and its method."""

import math

from sctorch.analysis.survey_words import number
from sctorch.errors import counted
from sctorch.page import Page
from sctorch.population.questions import Item
from sctorch.surveys.summary import SampleDesign, Summary, has_two_topics


def questions(page: Page, found: Summary) -> None:
    axes = ["x", "y"] if has_two_topics(found) else [str(place) for place in range(len(found.questions))]
    items = [(axis, item) for axis, topic in zip(axes, found.questions, strict=False) for item in topic.items]
    if not any(item.scale for _, item in items):
        return
    has_index = len(items) > len(found.questions)
    items += [("in pairs", item) for item in found.other_items]
    page.heading("The questions and their scales")
    words = "Each scale is laid from −1 to +1, in the order shown."
    owner = "axis" if has_two_topics(found) else "topic"
    if has_index:
        words += f" Several items on one {owner} form an index, which is their mean."
    page.paragraph(words)
    rows = [
        (axis, item.column, item.title or "No label", _scale(item), item.low, item.high)
        for axis, item in items
    ]
    page.table((owner.capitalize(), "Column", "Question", "Scale", "At −1", "At +1"), rows)

    dropped = [
        (item.column, answer.code, answer.label, answer.count, answer.reason)
        for _, item in items
        for answer in item.dropped
    ]
    if not dropped:
        page.paragraph("Every value in these columns counted as an answer.")
        return
    page.paragraph(
        "These values did not count as answers. If one of them is a real answer, the scale is wrong."
    )
    page.table(("Column", "Value", "Label", "Rows", "Why"), dropped)


def _scale(item: Item) -> str:
    points = [f"{point:g}" if isinstance(point, float) else str(point) for point in item.scale]
    if len(points) > 2:
        return "; ".join(points)
    steps = f" ({item.n_points} points)" if item.n_points else ""
    return " to ".join(points) + steps


def respondents(page: Page, found: Summary) -> None:
    page.heading("Who was counted")
    words = [f"The respondents come from {found.source}."] if found.source else []
    if found.filters:
        words.append(f"Rows were chosen by these filters: {'; '.join(found.filters)}.")
    words.append(_weighting(found))
    page.paragraph(" ".join(words))
    dropped = [(f"Dropped: {reason}", count) for reason, count in found.dropped.items()]
    rows = [("Read", found.n_read), *dropped, ("Counted", found.n_used)]
    page.table(("Rows", "Number", "Share"), [(name, n, f"{n / found.n_read:.1%}") for name, n in rows])
    if found.midpoint.n_dropped:
        people = counted(found.midpoint.n_dropped, "person was", "people were")
        page.paragraph(
            f"Someone at the very centre has no direction, so {people} dropped at the midpoint. To keep "
            'them, without conviction, set population.midpoint=keep, or midpoint="keep" in read_survey.'
        )
    if found.design is not None:
        page.paragraph(_design(found, found.design))


def _weighting(found: Summary) -> str:
    column = found.columns.get("weight")
    if not column and round(found.n_effective) == found.n_used:
        return "All count equally."
    by_column = f" by {column}" if column else ""
    precision = f"about the precision of {found.n_effective:,.0f} equal ones"
    return f"They are weighted{by_column}, which leaves {precision}."


def _design(found: Summary, design: SampleDesign) -> str:
    units = counted(design.n_clusters, "row", "rows") + ", one by one,"
    if "cluster" in found.columns:
        units = f"{design.n_clusters:,} clusters ({found.columns['cluster']})"
    strata = "without strata"
    if "strata" in found.columns:
        strata = f"within {counted(design.n_strata, 'stratum', 'strata')} ({found.columns['strata']})"
    degrees = counted(design.degrees_of_freedom, "degree", "degrees")
    effects = " and ".join(
        f"{'undefined' if math.isnan(effect) else f'{effect:.2f}'} for {name}"
        for name, effect in {"r0": design.r0_effect, "K_half": design.K_half_effect}.items()
    )
    return (
        f"The sample's design drew {units} {strata}, which leaves {degrees} of freedom. The design effect "
        f"is {effects}: that is each one's variance, over its variance in a simple random sample of as many "
        "people. It includes the effect of any weights."
    )


def assumptions(page: Page, found: Summary) -> None:
    page.heading("What the model assumes")
    topics = "the two topics" if has_two_topics(found) else "all the topics"
    page.paragraph(
        "Each person is pulled back towards their own answers, the harder the more extreme those are, and "
        "towards the average direction of everyone. Only direction changes, never conviction. Answers are "
        f"evenly spaced, a scale's midpoint is neutral, and {topics} matter equally. There are no "
        "media, leaders or events, and nobody is repelled by an opponent. One survey cannot test any of this."
    )
    resamples = f"{found.resamples:,} resamples (seed {found.seed})"
    if found.design is None:
        method = (
            f"The intervals hold the middle 95% of {resamples}. Respondents are drawn one by one, and keep "
            "their weights. No strata or clusters were given: if the survey was clustered, the intervals are "
            "probably too narrow."
        )
    else:
        method = (
            f"The intervals rest on {resamples}, which follow the design by Rao and Wu's rescaling: n − 1 of "
            "the n units in each stratum are drawn, even where only some hold the people studied. Each "
            "interval takes in both the middle 95% of the resamples and 1.96 standard errors on either side, "
            f"widened by Student's t. For everyone, that is a factor of {number(found.design.widening)}."
        )
    page.paragraph(
        f"{method} The intervals show sampling error only, and not non-response or doubt about the "
        "model. r0 cannot be negative, so it errs upwards in a small or balanced sample, and its interval "
        "can lie above 0 even for a balanced public. K_c gives most weight to those nearest the centre, and "
        "so depends on how fine the scales are."
    )
    if not has_two_topics(found):
        page.paragraph(
            "The least of many eigenvalues errs downwards, and K_c with it. So each resample keeps the "
            "sample's own axis for K_c, and the upper end of that interval is raised to allow for the error."
        )
