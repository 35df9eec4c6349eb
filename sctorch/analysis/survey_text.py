"""The words of a survey's report, for a reader who knows surveys and not the model.

They are made from a `Summary` alone, so that summary.json holds all that the page says.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sctorch.analysis import survey_axis, survey_change, survey_sample
from sctorch.analysis.page_files import write_page
from sctorch.analysis.survey_words import (
    interval,
    manner,
    may_be_balanced,
    number,
    passage,
    percent,
    side_is_in_doubt,
    winning_side,
)
from sctorch.errors import counted
from sctorch.page import Page
from sctorch.plot.style import paper_style
from sctorch.plot.survey import draw_survey
from sctorch.population.phrases import shared_stem, shortened
from sctorch.report import text_table
from sctorch.surveys.bootstrap import FEW_PEOPLE
from sctorch.surveys.findings import Findings
from sctorch.surveys.parts import ESTIMATES, ESTIMATES_FOR_MORE
from sctorch.surveys.summary import Part, Summary, has_two_topics
from sctorch.surveys.wording import without_codes
from sctorch.theory.ensemble import BALANCED_BELOW

_LONGEST_IN_TITLE = 70  # characters for each question
_LONGEST_IN_TERMINAL = 45  # for each value of a column
_MOST_EIGENVALUES = 8  # on a line of the terminal


def describe_survey(found: Summary) -> list[str]:
    """The estimates in what `survey_findings` returns, as lines for a terminal."""
    lines = [
        f"{name} = {getattr(found, name):.6g}, 95% interval {interval(getattr(found, f'{name}_interval'))}"
        for name in (ESTIMATES if has_two_topics(found) else ESTIMATES_FOR_MORE)
    ]
    if not has_two_topics(found):
        lines += [_spectrum_in_brief(found), survey_axis.first_to_give_way(found), survey_axis.nominal(found)]
    lines += [f"As K rises, r passes halfway to consensus {passage(found)}.", winning_side(found)]
    if found.by:
        rows = [(shortened(str(part.value), _LONGEST_IN_TERMINAL), *_estimates_of(part)) for part in found.by]
        lines += text_table((str(found.by_column), "n_used", "r0", "K_half"), rows)
    if found.pairs:
        ranking = [(pair.x, pair.y, pair.n_used, pair.K_half) for pair in found.pairs]
        lines += text_table(("x", "y", "n_used", "K_half"), ranking)
    return lines


def _spectrum_in_brief(found: Summary) -> str:
    values = [f"{value:.4f}" for value in found.spectrum]
    if len(values) > _MOST_EIGENVALUES:
        values[_MOST_EIGENVALUES - 2 : -2] = ["…"]
    return f"spectrum = {', '.join(values)}"


def survey_page(found: Summary, figures: dict[str, Figure], caveats: Sequence[str] = ()) -> Page:
    """The report on a survey.

    Args:
        found: What `survey_findings` or `sc.analyse_survey` returns.
        figures: What `plot.draw_survey` makes of it.
        caveats: Warnings, to stand near the top beside its own.

    Returns:
        The page, to which more can be added.
    """
    topics = [f"“{shortened(topic.wording, _LONGEST_IN_TITLE)}”" for topic in found.questions]
    if not has_two_topics(found):
        topics[1:] = [f"{len(topics) - 1} more questions"]
    page = Page(f"Polarisation and consensus: {' and '.join(topics)}")
    _in_short(page, found)
    for caveat in dict.fromkeys([*found.caveats, *caveats]):
        page.paragraph(caveat, alert=True)
    if not has_two_topics(found):
        survey_axis.section(page, found, figures)
    if found.by:
        _by_value(page, found, figures["trend"])
    survey_sample.questions(page, found)
    survey_sample.respondents(page, found)
    _today(page, found, figures["compass"])
    survey_change.transition(page, found, figures["consensus"])
    survey_change.direction(page, found)
    if "speed" in figures:
        survey_change.speed(page, found, figures["speed"])
    if "groups" in figures:
        survey_change.groups_apart(page, found, figures["groups"])
    if found.pairs:
        _pairs(page, found)
    survey_sample.assumptions(page, found)
    return page


def write_survey_page(found: Findings, path: Path) -> None:
    with paper_style():
        page = survey_page(found, draw_survey(found))
    write_page(page, path)


def _in_short(page: Page, found: Summary) -> None:
    page.paragraph(
        "This report asks what the social compass model expects if these respondents began to influence one "
        "another. Consensus, r, runs from 0, where opinions cancel out, to 1, where all lean the same way. "
        "The coupling, K, is the strength of social influence; at K = 1, a unanimous public pulls as hard as "
        "one's own extreme answer to one question."
    )
    side = ""
    if found.side_by_chance:
        side = " Which side wins is open: the answers are exactly symmetric, so chance decides."
    elif may_be_balanced(found):
        side = " Which side wins is open, since today's lean may be chance."
    elif side_is_in_doubt(found):
        side = f" Which side wins is open: {percent(found.other_side_share)} of resamples disagree."
    page.paragraph(
        f"Today r is {number(found.r0)}. It gets halfway from there to full consensus {passage(found)}."
        f"{side} K is not measured by the survey: the results say what would happen at each K, and not "
        "which K holds."
    )
    if found.midpoint.share:
        page.paragraph(survey_change.without_conviction(found))
    meanings = {
        "r0": "Consensus today",
        "K_half": f"The coupling that brings r halfway to 1, to {found.r_halfway:.3f}",
        "K_c": "The coupling at which evenly balanced camps would give way",
        "axis": "The line along which they would give way, in radians",
    }
    if not has_two_topics(found):
        del meanings["axis"]
        if found.r0 >= BALANCED_BELOW:
            meanings["K_c"] += "; here it is nominal"
    rows = [
        (name, number(getattr(found, name)), interval(getattr(found, f"{name}_interval")), meaning)
        for name, meaning in meanings.items()
    ]
    page.table(("Name", "Estimate", "95% interval", "Meaning"), rows)
    stem = shared_stem([topic.items for topic in found.questions])
    if stem:
        page.paragraph(f"Where a question begins with “…”, that stands for “{stem}”.")


def _estimates_of(part: Part) -> tuple[int, str, str]:
    """The number of people, and r0 and K_half with their intervals."""
    if math.isnan(part.r0):
        return part.n_used, "none", "none"
    r0 = f"{number(part.r0)} ({interval(part.r0_interval)})"
    K_half = f"{number(part.K_half)} ({interval(part.K_half_interval)})"
    return part.n_used, r0, K_half


def _by_value(page: Page, found: Summary, figure: Figure) -> None:
    page.heading(f"By “{found.by_wording}”")
    words = (
        f"Each value of the column {found.by_column} is treated as a public of its own, whose members hear "
        "only each other. A value that none of those counted holds is not listed. r0 errs upwards where "
        "there are few people, so compare small parts with care."
    )
    if found.n_without_by:
        people = counted(found.n_without_by, "respondent has", "respondents have")
        words += f" {people} no value there. They count only in the other sections, which are about everyone."
    else:
        words += " The other sections are about everyone."
    page.paragraph(words)
    page.figure(
        figure,
        "Estimates with their 95% intervals. The dotted line is for everyone together, and a hollow dot has "
        "a note below.",
    )
    labels = without_codes([part.value for part in found.by])
    rows = []
    for label, part in zip(labels, found.by, strict=True):
        more = ("", "", "")
        if not math.isnan(part.r0):
            other_side = "left to chance" if part.side_by_chance else percent(part.other_side_share)
            more = (number(part.K_c), percent(part.jump_share), other_side)
        rows.append((label, *_estimates_of(part), *more))
    header = ("People", "r0 (95% interval)", "K_half (95% interval)", "K_c", "By a jump", "Other side")
    page.table(("Value", *header), rows)
    page.paragraph(
        "The last two columns are the shares of resamples that get halfway by a jump, and that end on the "
        "side opposite to the leaning below. Unless the second is small, that leaning may be chance."
    )
    for note, values in _sharing([part.note for part in found.by], labels).items():
        page.paragraph(f"{values}: {note}")
    leanings = _sharing([part.leaning for part in found.by], labels)
    if leanings:
        page.table(
            ("Values", "Leaning at K_half, in this sample"), zip(leanings.values(), leanings, strict=True)
        )
    if not has_two_topics(found):
        _axis_by_value(page, found, labels)


def _axis_by_value(page: Page, found: Summary, labels: list[str]) -> None:
    parts = [(label, part) for label, part in zip(labels, found.by, strict=True) if part.spectrum]
    balanced = [label for label, part in parts if part.may_be_balanced]
    if balanced:
        page.paragraph(f"{'; '.join(balanced)}: Chance alone could give r0, and with it the leaning.")
    if parts:
        rows = [(label, *survey_axis.in_brief(part, found.questions)) for label, part in parts]
        page.table(("Value", "In resamples", "What gives way first, in this sample"), rows)


def _sharing(texts: list[str], labels: list[str]) -> dict[str, str]:
    """For each distinct text, the labels that have it."""
    labels_by_text = defaultdict(list)
    for text, label in zip(texts, labels, strict=True):
        if text:
            labels_by_text[text].append(label)
    return {text: "; ".join(own) for text, own in labels_by_text.items()}


def _today(page: Page, found: Summary, figure: Figure) -> None:
    page.heading("How polarised they are now")
    if has_two_topics(found):
        _on_the_compass(page, found, figure)
    else:
        _in_two_planes(page, found, figure)
    if found.groups:
        _groups(page, found)


def _in_two_planes(page: Page, found: Summary, figure: Figure) -> None:
    page.paragraph(
        f"The answers place a person in a space of {len(found.questions)} dimensions. The direction from its "
        "centre is their orientation, and the distance is their conviction. A picture can show only a plane "
        "through it, and says what share of the differences between people that holds."
    )
    page.figure(
        figure,
        "Today's opinions, projected onto two planes. The first holds the axis, and the second the direction "
        "of consensus at K_half. Upwards, each has the line along which people then differ most. Each side "
        "is labelled with its largest loadings. The arrow is the mean opinion, which would reach the circle "
        "if it were as strong as one extreme answer.",
    )
    page.paragraph(f"Consensus is r0 = {number(found.r0)} (95% interval {interval(found.r0_interval)}).")


def _on_the_compass(page: Page, found: Summary, figure: Figure) -> None:
    answers = (
        "One answer places a person on the horizontal of"
        if found.y is None
        else "Two answers place a person on"
    )
    page.paragraph(
        f"{answers} a compass. The direction from its centre is their orientation, and the distance is "
        "their conviction."
    )
    page.figure(
        figure,
        "A disc's area is the share of people who gave those answers. The dashed line is the axis, and the "
        "arrow is the direction of this whole sample's consensus at K_half.",
    )
    words = f"Consensus is r0 = {number(found.r0)} (95% interval {interval(found.r0_interval)})."
    if found.y is not None:
        words += (
            " A low r0 may mean opposed camps or opinions scattered all round. Alignment tells them apart: "
            "it is 1 if everyone lies on one line through the centre, and 0 if no line is favoured. "
            f"Here it is {found.alignment:.2f}."
        )
    page.paragraph(words)


def _groups(page: Page, found: Summary) -> None:
    labels = without_codes([group.name for group in found.groups])
    rows = [
        (label, group.n_used, f"{group.share:.1%}", number(group.r0), group.leaning)
        for label, group in zip(labels, found.groups, strict=True)
    ]
    page.table(
        (found.group_wording, "People", "Weighted share", "Own consensus", "Leaning, in this sample"), rows
    )
    words = (
        f"The groups are those of the column {found.columns['group']}." if "group" in found.columns else ""
    )
    if any(each.n_used < FEW_PEOPLE for each in found.groups):
        words += f" With fewer than {FEW_PEOPLE} people, a group's consensus and leaning may be chance."
    if not has_two_topics(found):
        words += (
            " All hear all in this report: its map of groups that listen less is made for two topics only."
        )
    if words:
        page.paragraph(words.strip())


def _pairs(page: Page, found: Summary) -> None:
    page.heading("Which pair of questions comes to consensus most easily?")
    page.paragraph(
        "The lowest K_half comes first; where intervals overlap, the order is uncertain. Each pair counts "
        "those who answered both its questions. The rest of this report is about the questions in its title. "
        "For another pair, set population.x and population.y."
    )
    rows = []
    for pair in found.pairs:
        names = (_with_column(pair.x_wording, pair.x), _with_column(pair.y_wording, pair.y))
        numbers = map(number, (pair.r0, pair.K_c, pair.K_half))
        reached = manner(pair.by_jump) if pair.K_half > 0 else ""
        rows.append((*names, pair.n_used, *numbers, interval(pair.K_half_interval), reached))
    page.table(
        ("Question", "Question", "People", "r0", "K_c", "K_half", "95% interval", "Reached, in this sample"),
        rows,
        alerts=[i for i, pair in enumerate(found.pairs) if {pair.x, pair.y} == {found.x, found.y}],
    )


def _with_column(wording: str, column: str) -> str:
    return wording if column in wording else f"{wording} ({column})"
