"""The words of a survey's report, for a reader who knows surveys and not the model."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sctorch.page import Page
from sctorch.readers.example import EXAMPLE
from sctorch.report import text_table
from sctorch.steady.quasistatic import LEAST_JUMP
from sctorch.surveys.bootstrap import Estimate, Estimates
from sctorch.surveys.findings import Findings

_NEARLY_BALANCED = 0.05  # the r0 below which the transition is still sharp
_MOST_GROUP_ROWS = 30
_NO_DIRECTION = 1e-9  # below this r, the angle of z is rounding error
# The lesser part of a unit vector, at about 9° and 33° from the nearer question.
_LITTLE_LEAN = 0.15
_EVEN_LEAN = 0.55


def describe_survey(found: Findings) -> list[str]:
    """The estimates in what `survey_findings` returns, as lines for a terminal."""
    best = found.estimates
    lines = [
        f"{name} = {each.value:.6g}, 95% interval {_interval(each)}" for name, each in best.by_name().items()
    ]
    lines.append(f"As K rises, r passes halfway to consensus {_manner_and_doubt(best)}.")
    if found.pairs:
        rows = [(pair.x, pair.y, pair.n_used, pair.K_half.value) for pair in found.pairs]
        lines += text_table(("x", "y", "n_used", "K_half"), rows)
    return lines


def survey_page(found: Findings, figures: dict[str, Figure], caveats: list[str]) -> Page:
    """The report on a survey.

    Args:
        found: What `survey_findings` returns.
        figures: What `plot.draw_survey` makes of it.
        caveats: Warnings, to stand near the top.

    Returns:
        The page, to which more can be added.
    """
    page = Page(f"Polarisation and consensus: {found.x.name} and {found.y.name}")
    if found.x.title != found.x.name:
        page.paragraph(f"The questions are “{found.x.title}” and “{found.y.title}”.")
    _in_short(page, found)
    for caveat in caveats:
        page.paragraph(caveat, alert=True)
    _counted(page, found)
    _today(page, found, figures["compass"])
    _transition(page, found, figures["consensus"])
    _direction(page, found)
    if "speed" in figures:
        _speed(page, found, figures["speed"])
    if "groups" in figures:
        _groups(page, found, figures["groups"])
    if found.pairs:
        _pairs(page, found)
    _assumptions(page, found)
    return page


def _number(value: float) -> str:
    return "undefined" if math.isnan(value) else f"{value:.3f}"


def _interval(each: Estimate) -> str:
    return "undefined" if math.isnan(each.low) else f"{each.low:.3f} to {each.high:.3f}"


def _manner(by_jump: bool) -> str:
    return "by a jump" if by_jump else "gradually"


def _manner_and_doubt(best: Estimates) -> str:
    if best.jump_is_in_doubt:
        return f"{_manner(best.by_jump)} in this sample, though resamples differ"
    return _manner(best.by_jump)


def _in_short(page: Page, found: Findings) -> None:
    best = found.estimates
    page.paragraph(
        "This report asks what the social compass model expects if these respondents began to influence one "
        "another. Consensus, r, runs from 0, where opinions cancel out, to 1, where all lean the same way. "
        "The coupling, K, is the strength of social influence; at K = 1, a unanimous public pulls as hard as "
        "one's own extreme answer to one question."
    )
    page.paragraph(
        f"Today r is {_number(best.r0.value)}. It gets halfway from there to full consensus at "
        f"K = {_number(best.K_half.value)}, {_manner_and_doubt(best)}. "
        "K is not measured by the survey: the results say what would happen at each K, not which K holds."
    )
    rows = (
        ("r0", "Consensus today", best.r0),
        ("K_half", f"The coupling that brings r halfway to 1, to {found.halfway:.3f}", best.K_half),
        ("K_c", "The coupling at which evenly balanced camps would give way", best.K_c),
        ("axis", "The line along which they would give way, in radians", best.axis),
    )
    page.table(
        ("Name", "Meaning", "Estimate", "95% interval"),
        [(name, meaning, _number(each.value), _interval(each)) for name, meaning, each in rows],
    )


def _counted(page: Page, found: Findings) -> None:
    people = found.people
    page.heading("Who was counted")
    source = Path(found.plan.path).name
    if found.plan.path == EXAMPLE.path:
        source = (
            "the 1996 American National Election Study, where selfLR runs from 1 (extremely liberal) to 7 "
            "(extremely conservative), PID from 0 (strong Democrat) to 6 (strong Republican), and vote is 0 "
            "for Clinton and 1 for Dole"
        )
    column = found.plan.arguments.get("weight")
    weighting = "All count equally."
    if column:
        effective = 1 / float(people.weight.square().sum())
        weighting = (
            f"They are weighted by {column}, which leaves the precision of {effective:,.0f} equal ones."
        )
    page.paragraph(f"The respondents come from {source}. {weighting}")
    total = len(people) + sum(people.dropped.values())
    dropped = [(f"Dropped: {reason}", count) for reason, count in people.dropped.items()]
    rows = [("Read", total), *dropped, ("Counted", len(people))]
    page.table(("Rows", "Number", "Share"), [(name, count, f"{count / total:.1%}") for name, count in rows])


def _today(page: Page, found: Findings, figure: Figure) -> None:
    people = found.people
    r0 = found.estimates.r0
    page.heading("How polarised they are now")
    page.paragraph(
        "Two answers place a person on a compass. The direction from its centre is their orientation, and "
        "the distance is their conviction. Someone at the very centre has no direction, and is left out."
    )
    page.figure(
        figure,
        "A disc's area is the share of people who gave those answers. The dashed line is the axis, and the "
        "arrow is the direction of the whole population's consensus at K_half.",
    )
    phi = people.phi.numpy()
    weight = people.weight.numpy()
    group = people.group.numpy()
    page.paragraph(
        f"Consensus is r0 = {_number(r0.value)} (95% interval {_interval(r0)}). A low r0 may mean opposed "
        "camps or opinions scattered all round. Alignment tells them apart: it is 1 if everyone lies on one "
        f"line through the centre, and 0 if no line is favoured. Here it is "
        f"{abs(weight @ np.exp(2j * phi)):.2f}."
    )
    if 1 < len(people.group_names) <= _MOST_GROUP_ROWS:
        rows = []
        for index, name in enumerate(people.group_names):
            own = group == index
            z = np.average(np.exp(1j * phi[own]), weights=weight[own])
            rows.append((str(name), own.sum(), f"{weight[own].sum():.1%}", f"{abs(z):.3f}", _lean(found, z)))
        name = f"Group ({found.plan.arguments['group']})"
        page.table((name, "People", "Weighted share", "Own consensus", "Leaning"), rows)


def _lean(found: Findings, z: complex) -> str:
    """A direction in terms of the two questions."""
    if abs(z) < _NO_DIRECTION:
        return "in no direction"
    parts = sorted([(z.real / abs(z), found.x), (z.imag / abs(z), found.y)], key=lambda part: -abs(part[0]))
    minor, second = parts[1]
    main, other = (f"towards “{each.end(size)}” on {each.name}" for size, each in parts)
    if abs(minor) < _LITTLE_LEAN:
        return f"{main}, with little lean on {second.name}"
    if abs(minor) > _EVEN_LEAN:
        return f"{main} and {other}"
    return f"mainly {main}, and somewhat {other}"


def _transition(page: Page, found: Findings, figure: Figure) -> None:
    best = found.estimates
    K = found.data["K"].values
    page.heading("Does consensus come gradually or by a jump?")
    page.figure(figure, "Where r comes to rest as the coupling is raised slowly, and then lowered again.")
    words = []
    for verb, leaps in ("rises", found.up), ("falls back", found.down):
        if leaps:
            leap = max(leaps, key=lambda leap: abs(leap.after - leap.before))
            which = "a jump" if len(leaps) == 1 else "several jumps. The largest is"
            words.append(
                f"As K {verb}, opinion makes {which} at K = {leap.K:.3f}, where r goes from "
                f"{leap.before:.3f} to {leap.after:.3f}."
            )
        else:
            words.append(f"As K {verb}, opinion changes gradually.")
    if (abs(found.data["r_down"] - found.data["r"]) > LEAST_JUMP).any():
        words.append("Where the two curves part, r depends on the way that K came.")
    page.paragraph(f"{' '.join(words)} This covers K up to {K[-1]:g}, and jumps of more than {LEAST_JUMP}.")

    doubt = ", so the survey leaves open which way it is" if best.jump_is_in_doubt else ""
    page.paragraph(
        f"r passes halfway {_manner(best.by_jump)}, at K_half = "
        f"{_number(best.K_half.value)} (95% interval {_interval(best.K_half)}). It does so by a jump in "
        f"{best.jump_share:.0%} of the resamples{doubt}."
    )

    if best.r0.value < _NEARLY_BALANCED:
        advice = "they are a fair guide to where it starts"
    else:
        advice = "take them as rough guides, and quote K_half"
    page.paragraph(
        f"K_c = {_number(best.K_c.value)} and the axis describe a sharp transition only when r0 is near 0. "
        f"Here r0 is {_number(best.r0.value)}, so {advice}."
    )


def _direction(page: Page, found: Findings) -> None:
    best = found.estimates
    axis = best.axis
    page.heading("What would they agree on?")
    page.paragraph(f"At K_half, the population as a whole leans {_lean(found, best.z_half)}.")
    if math.isnan(axis.value):
        page.paragraph("There is no axis: opinions are spread so evenly that no line is favoured.")
        return
    along = np.exp(1j * axis.value)
    along *= math.copysign(1, (best.z_half / along).real)  # the end that is nearer to the arrow
    page.paragraph(
        "In the model, balanced camps do not win each other over: both turn sideways, along the axis. "
        f"Here the axis points {_lean(found, along)}; or the exact opposite. It lies at "
        f"{math.degrees(axis.value):.0f}° anticlockwise from the horizontal (95% interval "
        f"{math.degrees(axis.low):.0f}° to {math.degrees(axis.high):.0f}°; angles 180° apart are the same "
        "line). Where the arrow departs from the axis, today's majority is pulling it."
    )


def _speed(page: Page, found: Findings, figure: Figure) -> None:
    data = found.data
    page.heading("How fast does it come?")
    page.paragraph(
        "Here the coupling is switched on at once. One unit of time is about how long someone with "
        "conviction 1 takes to return to their own view after a nudge. The survey cannot turn that into "
        "days or years, so compare these times only with each other."
    )
    page.figure(figure, "Consensus over time, starting from today's opinions.")
    never = f"more than {data['time'].values[-1]:g}"
    rows = [
        (f"{K:.3f}", f"{K / found.estimates.K_half.value:.2g} × K_half", never if np.isnan(t) else f"{t:.3g}")
        for K, t in zip(data["timed_K"].values, data["time_to_halfway"].values, strict=True)
    ]
    page.table(("Coupling K", "Which is", "Time to get halfway"), rows)


def _groups(page: Page, found: Findings, figure: Figure) -> None:
    page.heading("What if groups listen less to each other?")
    page.paragraph(
        "μ is how much people hear other groups, relative to their own. At μ = 1 everyone hears everyone "
        "alike, as in the rest of this report. At μ = 0 each group hears only itself. The survey does not "
        "measure μ either."
    )
    page.figure(figure, "The whole population's consensus, with K raised step by step at each μ.")
    K = found.data["K"].values
    words = []
    for index in (0, -1):
        passed = K[found.data["map_r"].values[:, index] >= found.halfway]
        where = f"has got halfway by K = {passed[0]:g}" if passed.size else "stays below halfway on this map"
        words.append(f"At μ = {found.data['mu'].values[index]:g}, r {where}.")
    page.paragraph(" ".join(words))


def _pairs(page: Page, found: Findings) -> None:
    page.heading("Which pair of questions comes to consensus most easily?")
    page.paragraph(
        "The lowest K_half comes first; where intervals overlap, the order is uncertain. Each pair counts "
        "those who answered both its questions. The rest of this report is about "
        f"{found.x.name} and {found.y.name}. For another pair, set population.x and population.y."
    )
    rows = []
    for pair in found.pairs:
        numbers = map(_number, (pair.r0, pair.K_c, pair.K_half.value))
        reached = _manner(pair.by_jump) if pair.n_used else ""
        rows.append((pair.x, pair.y, pair.n_used, *numbers, _interval(pair.K_half), reached))
    page.table(
        ("Question", "Question", "People", "r0", "K_c", "K_half", "95% interval", "Reached"),
        rows,
        alerts=[i for i, pair in enumerate(found.pairs) if {pair.x, pair.y} == {found.x.name, found.y.name}],
    )


def _assumptions(page: Page, found: Findings) -> None:
    page.heading("What the model assumes")
    page.paragraph(
        "Each person is pulled back towards their own answers, the harder the more extreme those are, and "
        "towards the average direction of everyone. Only direction changes, never conviction. Answers are "
        "evenly spaced, a scale's midpoint is neutral, and the two questions matter equally. There are no "
        "media, leaders or events, and nobody is repelled by an opponent. One survey cannot test any of this."
    )
    page.paragraph(
        f"The intervals hold the middle 95% of {found.resamples:,} resamples of the respondents, who keep "
        f"their weights (seed {found.seed}). They show sampling error only: not clustering or strata in the "
        "survey's design, non-response, or doubt about the model. r0 cannot be negative, so its interval "
        "lies above 0 even for a balanced public. K_c gives most weight to those nearest the centre, and so "
        "depends on how fine the scales are."
    )
