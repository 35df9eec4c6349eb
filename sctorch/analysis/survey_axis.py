"""What a survey's report says of more than two topics: which combination of them gives way first."""

import math

from matplotlib.figure import Figure

from sctorch.analysis.survey_words import NEARLY_BALANCED, interval, number, winning_side
from sctorch.errors import counted
from sctorch.page import Page
from sctorch.population.phrases import leaning_among
from sctorch.surveys.summary import Numbers, Summary, Topic
from sctorch.theory.ensemble import BALANCED_BELOW

_VAGUE = math.radians(45)  # further from the axis than this, a direction has less than half of it in common
_ALONG = math.radians(20)  # nearer than this, the same questions lead in both
_MOST_COMBINATIONS = 5  # that are put into words
_MOST_TIED = 3  # that still are


def first_to_give_way(found: Summary) -> str:
    """The axis in the questions' words, as surely as the resamples allow."""
    axis = f"{found.axis_leaning}; or the exact opposite"
    if found.n_tied == len(found.questions):
        return (
            "No combination of the questions stands out to give way first: all are tied, as far as the "
            "survey can tell."
        )
    if found.n_tied != 1:
        words = (
            f"The survey leaves open which combination of the questions gives way first: {found.n_tied} are "
            "nearly tied, and any blend of them may lead."
        )
        return words if _n_unnamed(found) else f"{words} In this sample the first points {axis}."
    words = f"The combination of the questions that gives way first points {axis}."
    if found.alike_topics:
        words += " It may reflect the questionnaire, and not the people: see the warning."
    return f"{words} {_sureness(found)}".strip()


def _n_unnamed(numbers: Numbers) -> int:
    """How many combinations, from the first on, are so widely tied that their words would be chance alone."""
    n_tied = numbers.n_tied or 0
    return n_tied if n_tied > _MOST_TIED or n_tied == len(numbers.spectrum) else 0


def _pointing(numbers: Numbers, place: int, topics: list[Topic]) -> str:
    if place < _n_unnamed(numbers):
        return "in a direction that the survey leaves open"
    return leaning_among(topics, numbers.spectrum_axes[place], with_loadings=True)


def _sureness(found: Numbers) -> str:
    if math.isnan(found.axis_doubt):
        return ""
    within = f"95% of the resamples keep it within {_degrees(found.axis_doubt)}"
    return f"That is uncertain: {within}, and no closer." if found.axis_doubt > _VAGUE else f"{within}."


def _degrees(angle: float) -> str:
    degrees = math.degrees(angle)
    return "1°" if degrees < 1 else f"{degrees:.0f}°"


def nominal(found: Summary) -> str:
    """How far K_c and its axis hold for these people, and where consensus really forms."""
    if found.midpoint.share:
        status = "K_c is 0, since those at the midpoint follow any coupling. The axis is that of the others."
    elif found.r0 < BALANCED_BELOW:
        status = "This public is balanced, so K_c is the true onset."
    elif found.may_be_balanced:
        status = (
            "K_c is nominal in this sample, which is not quite balanced. The public may be, and then the "
            "intervals of r0 and K_half are not to be trusted."
        )
    elif found.r0 < NEARLY_BALANCED:
        status = (
            f"K_c is exact only for a balanced public, and nominal here, though r0 is only {found.r0:.3f}."
        )
    else:
        status = (
            f"K_c is nominal: it is the onset for a balanced public, but this one leans already, with r0 = "
            f"{number(found.r0)}."
        )
    if math.isnan(found.angle_from_axis) or found.n_tied != 1:
        return status
    where = f"{_degrees(found.angle_from_axis)} away from the axis"
    if found.angle_from_axis < _ALONG:
        where = f"within {_degrees(found.angle_from_axis)} of the axis"
    return f"{status} Consensus really forms {where}, and is halfway at K_half = {number(found.K_half)}."


def in_brief(numbers: Numbers, topics: list[Topic]) -> tuple[str, str]:
    """For a table: how sure the axis is, and its words."""
    sureness = "unknown" if math.isnan(numbers.axis_doubt) else f"within {_degrees(numbers.axis_doubt)}"
    if numbers.n_tied != 1:
        sureness = f"{numbers.n_tied} are tied"
    return sureness, _pointing(numbers, 0, topics)


def section(page: Page, found: Summary, figures: dict[str, Figure]) -> None:
    page.heading("Which combination of the questions gives way first?")
    page.paragraph(
        "In the model, balanced camps do not win each other over. All turn sideways, along the combination "
        "of the questions on which they now hold the weakest views. That is the axis. The number beside a "
        "question is its loading, the part that it has in the axis; the squares of all add up to 1."
    )
    page.paragraph(first_to_give_way(found))
    page.paragraph(nominal(found))
    page.paragraph(winning_side(found))
    page.figure(
        figures["loadings"],
        "Each question's part in the axis, with its 95% interval, and in the direction that consensus really "
        "takes. A positive loading leans to the answer at +1.",
    )
    _loadings(page, found)
    _spectrum(page, found, figures["spectrum"])


def _loadings(page: Page, found: Summary) -> None:
    columns = zip(found.questions, found.axis, found.axis_interval, found.direction_half, strict=True)
    has_one_scale = len({(topic.low, topic.high) for topic in found.questions}) == 1
    if has_one_scale:
        first = found.questions[0]
        page.paragraph(f"On every question, −1 is “{first.low}” and +1 is “{first.high}”.")
    rows = []
    for topic, loading, ends, consensus in sorted(columns, key=lambda row: -abs(row[1])):
        answers = () if has_one_scale else (topic.low, topic.high)
        rows.append((topic.wording, *answers, number(loading), interval(ends), number(consensus)))
    answer_columns = () if has_one_scale else ("At −1", "At +1")
    page.table(("Question", *answer_columns, "Axis", "95% interval", "Consensus"), rows)


def _spectrum(page: Page, found: Summary, figure: Figure) -> None:
    page.heading("The spectrum")
    page.paragraph(
        "There are as many combinations as questions. Each has an eigenvalue λ of E[nnᵀ/ρ], which says how "
        "much of people's opinions lies along it, and would give way at K = 1/(E[1/ρ] − λ). The least λ "
        "decides K_c. A copy of a question would make it 0, whatever people think, and each further question "
        "changes everyone's conviction. So compare K_c only between like sets of questions."
    )
    page.figure(figure, "The eigenvalues. In any sample, chance spreads them out a little.")
    rows = []
    for place, K in enumerate(found.spectrum_K):
        pointing = _pointing(found, place, found.questions)
        onset = "never" if math.isinf(K) else number(K)
        rows.append((place + 1, f"{found.spectrum[place]:.4f}", onset, pointing))
    n_left_out = len(rows) - _MOST_COMBINATIONS
    if n_left_out > 0:
        del rows[_MOST_COMBINATIONS - 1 : -1]
    page.table(("Rank", "λ", "Gives way at K", "In this sample it points"), rows)
    words = (
        "The last is the line along which people differ most, or on which they already lean together. "
        "Where eigenvalues are close, chance decides how their combinations mix."
    )
    if n_left_out > 0:
        words += f" The table leaves out {counted(n_left_out, 'combination', 'combinations')}."
    page.paragraph(words)
