"""The sections of a survey's report on what coupling would do."""

import math

from matplotlib.figure import Figure

from sctorch.analysis.survey_words import (
    NEARLY_BALANCED,
    ONE_TAIL,
    interval,
    jump_is_in_doubt,
    manner,
    number,
    percent,
    side_is_in_doubt,
    winning_side,
)
from sctorch.errors import counted
from sctorch.page import Page
from sctorch.population.phrases import in_a_row
from sctorch.steady.quasistatic import LEAST_JUMP
from sctorch.surveys.summary import Jump, Summary, has_two_topics

_NEAR_ONSET = 0.25  # K_c is a fair guide if it is within this fraction of K_half
_SLIGHT_TURN = math.radians(10)  # beside a jump of r, a smaller turn is not worth a sentence
_VAGUE_AXIS = math.pi / 2  # an interval as wide as this holds half of all lines
_MOST_NAMED = 5  # questions in one sentence


def without_conviction(found: Summary) -> str:
    """What those who were kept at the midpoint do to the numbers."""
    midpoint = found.midpoint
    return (
        f"{counted(midpoint.n_kept, 'person', 'people')} at the midpoint, {midpoint.share:.1%} by weight, "
        "count as having no conviction. They add nothing to r today, but follow the others under any K "
        f"above 0, however weak. So K_c is 0, and r steps from {number(found.r0)} to "
        f"{number(midpoint.r_above_0)} as K leaves 0. That step wins over nobody who holds a view."
    )


def transition(page: Page, found: Summary, figure: Figure) -> None:
    page.heading("Does consensus come gradually or by a jump?")
    page.figure(figure, "Where r comes to rest as the coupling is raised slowly, and then lowered again.")
    if found.midpoint.share:
        page.paragraph(
            f"As K leaves 0, r steps to {number(found.midpoint.r_above_0)}, since those at the midpoint "
            "follow. Nothing turns them back when K returns to 0. What follows is about K above 0."
        )
    if found.jumps:
        page.paragraph(_jumps("rises", [jump for jump in found.jumps if jump.direction == "up"]))
        page.paragraph(_jumps("falls back", [jump for jump in found.jumps if jump.direction == "down"]))
    else:
        page.paragraph("In this sample, opinion changes gradually, both as K rises and as it falls back.")
    parting = "Where the two curves part, r depends on the way that K came. " if found.has_hysteresis else ""
    lowest, highest = found.K_range
    page.paragraph(
        f"{parting}This covers K rising to {highest:g} and falling back to {lowest:g}, and jumps of more "
        f"than {LEAST_JUMP}."
    )
    page.paragraph(_halfway(found))
    if not found.midpoint.share:
        page.paragraph(_onset(found))


def _jumps(verb: str, jumps: list[Jump]) -> str:
    if not jumps:
        return f"As K {verb}, opinion changes gradually."
    largest = max(jumps, key=lambda jump: jump.size)
    which = "a jump" if len(jumps) == 1 else "several jumps. The largest is"
    return f"As K {verb}, opinion makes {which} at K = {largest.K:.3f}. {_what_jumps(largest)}"


def _what_jumps(jump: Jump) -> str:
    turn = f"turns by {math.degrees(jump.turn):.0f}°"
    if jump.leaning_before == jump.leaning_after:
        turn += f", and still leans {jump.leaning_after}"
    else:
        turn += f". Before, it leans {jump.leaning_before}. After, it leans {jump.leaning_after}"

    change = abs(jump.r_after - jump.r_before)
    if change < LEAST_JUMP and change < jump.size / 2:
        return f"It is the direction that jumps, while r stays near {jump.r_after:.2f}: consensus {turn}."
    words = f"There r goes from {jump.r_before:.3f} to {jump.r_after:.3f}"
    return f"{words}." if jump.turn < _SLIGHT_TURN else f"{words}, and its direction {turn}."


def _halfway(found: Summary) -> str:
    ends = f"(95% interval {interval(found.K_half_interval)})"
    if found.K_half == 0:
        return f"r is halfway under any K above 0, so K_half is 0 {ends}."
    doubt = ", so the survey leaves open which way it is" if jump_is_in_doubt(found) else ""
    return (
        f"r passes halfway {manner(found.K_half_by_jump)}, at K_half = {number(found.K_half)} {ends}. It "
        f"does so by a jump in {percent(found.jump_share)} of the resamples{doubt}."
    )


def _onset(found: Summary) -> str:
    is_near = abs(found.K_c - found.K_half) < _NEAR_ONSET * found.K_half
    if found.r0 < NEARLY_BALANCED and is_near:
        advice = "so they are a fair guide to where it starts"
    else:
        advice = f"and K_half is {number(found.K_half)}. Take them as rough guides, and quote K_half"
    return (
        f"K_c = {number(found.K_c)} and the axis describe a sharp transition only when r0 is near 0. "
        f"Here r0 is {number(found.r0)}, {advice}."
    )


def direction(page: Page, found: Summary) -> None:
    page.heading("What would they agree on?")
    page.paragraph(winning_side(found))
    if not side_is_in_doubt(found):
        _open_questions(page, found)
    highest_K = found.K_range[-1]
    if highest_K > found.K_half and found.last_leaning != found.leaning:
        page.paragraph(
            f"It goes on turning as K rises. At K = {highest_K:g}, this sample leans {found.last_leaning}."
        )
    if found.last_side_by_chance and not found.side_by_chance:
        page.paragraph(
            "The answers are exactly symmetric, and beyond K_half consensus leaves that symmetry. Chance "
            "then decides between mirror images, of which this report follows one."
        )
    if not has_two_topics(found):
        return
    if found.y is None:
        page.paragraph(
            "With one question, everyone starts on one line. Opposed camps meet by turning off it, towards a "
            "second topic on which all are neutral today. Chance decides which way they turn."
        )
    elif math.isnan(found.axis):
        page.paragraph("There is no axis: opinions are spread so evenly that no line is favoured.")
    else:
        page.paragraph(_axis(found))


def _open_questions(page: Page, found: Summary) -> None:
    shares = zip(found.questions, found.reversed_shares, strict=True)
    in_doubt = {f"“{topic.wording}”": share for topic, share in shares if share > ONE_TAIL}
    if len(in_doubt) > 2:
        page.paragraph(f"The survey leaves open which way it leans on {in_a_row([*in_doubt], _MOST_NAMED)}.")
        return
    for wording, share in in_doubt.items():
        page.paragraph(
            f"On {wording}, the survey leaves open which way it leans: {percent(share)} of the resamples "
            "lean the other way."
        )


def _axis(found: Summary) -> str:
    low, high = found.axis_interval
    angle = (
        f"{math.degrees(found.axis):.0f}° anticlockwise from the horizontal (95% interval "
        f"{math.degrees(low):.0f}° to {math.degrees(high):.0f}°; angles 180° apart are the same line)"
    )
    words = "In the model, balanced camps do not win each other over: both turn sideways, along the axis."
    if high - low > _VAGUE_AXIS:
        return f"{words} The survey leaves open where that lies. In this sample it is at {angle}."
    return (
        f"{words} Here the axis points {found.axis_leaning}; or the exact opposite. It lies at {angle}. "
        "Consensus need not follow it, above all where opinion already leans one way."
    )


def speed(page: Page, found: Summary, figure: Figure) -> None:
    page.heading("How fast does it come?")
    page.paragraph(
        "Here the coupling is switched on at once. One unit of time is about how long someone with "
        "conviction 1 takes to return to their own view after a nudge. The survey cannot turn that into "
        "days or years, so compare these times only with each other."
    )
    page.figure(figure, "Consensus over time, starting from today's opinions.")
    rows = []
    for each in found.times:
        time = (
            f"more than {found.t_end:g}"
            if math.isnan(each.time_to_halfway)
            else f"{each.time_to_halfway:.3g}"
        )
        rows.append((f"{each.K:.3f}", f"{each.multiple:g} × K_half", time))
    page.table(("Coupling K", "Which is", "Time to get halfway"), rows)
    if found.has_kick:
        page.paragraph(
            "Opinions are exactly symmetric, so each run starts with a nudge. The times may depend on it."
        )


def groups_apart(page: Page, found: Summary, figure: Figure) -> None:
    page.heading("What if groups listen less to each other?")
    page.paragraph(
        "μ is how much people hear other groups, relative to their own. At μ = 1 everyone hears everyone "
        "alike, as in the rest of this report. At μ = 0 each group hears only itself. The survey does not "
        "measure μ either."
    )
    page.figure(figure, "The whole population's consensus, with K raised step by step at each μ.")
    words = []
    for row in (found.map_rows[0], found.map_rows[-1]):
        where = f"has got halfway by K = {row.K_halfway:g}"
        if math.isnan(row.K_halfway):
            where = "stays below halfway on this map"
        words.append(f"At μ = {row.mu:g}, r {where}.")
    page.paragraph(f"{' '.join(words)} The map is for this sample, and has no intervals.")
