"""The page of `intervene`, for a reader who knows the data and not the model."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from sctorch.intervention.answers import CAVEAT, Interventions, Ranking
from sctorch.page import Page

_MOST_ROWS = 30

_MEANINGS = {
    "Committed minority": (
        "The fewest people who, by holding one view for good, would bring everyone to the target. "
        "They are heard as before, and count in r."
    ),
    "Temporary rise in K": (
        "The cheapest spell of stronger social influence after which the consensus would last. "
        "Its cost is the rise times its duration."
    ),
    "Temporary rise in μ": "The same for a spell in which groups listen more to each other.",
    "Whose conviction matters": (
        "Conviction, ρ, is how far from neutral someone is. ∂r/∂ρ is how the consensus would change if it "
        "grew a little: below 0, firmer views lower the consensus."
    ),
}


def intervention_page(answers: Interventions, figure: Figure, caveats: Sequence[str] = ()) -> Page:
    """The report on what would bring a population to consensus.

    Args:
        answers: What `sctorch.intervene` returns.
        figure: What `plot.draw_interventions` makes of the answers.
        caveats: Warnings, to stand near the top.

    Returns:
        The page, to which more can be added.

    Example:
        >>> from sctorch import analysis, plot
        >>> agreed = sc.Population(rho=1, phi=[0, 0.5])
        >>> answers = sc.intervene(sc.AgentModel(agreed, sc.GlobalCoupling(K=1)))
        >>> page = analysis.intervention_page(answers, plot.draw_interventions(answers))
        >>> "All this assumes K = 1." in page.html()
        True
    """
    page = Page("What would bring consensus?")
    page.paragraph(
        "Consensus, r, runs from 0, where opinions cancel out, to 1, where all lean the same way. The "
        f"coupling, K, is the strength of social influence. Doing nothing leads to r = {answers.r:.4f}, and "
        f"the target is r = {answers.target:g}. {CAVEAT}"
    )
    for caveat in filter(None, [answers.assumption, *caveats]):
        page.paragraph(caveat, alert=True)
    if answers.questions:
        page.paragraph(answers.respondents)
        page.table(["The questions"], [[question] for question in answers.questions])

    for title, answer in answers.by_title().items():
        page.heading(title)
        page.paragraph(_MEANINGS[title])
        page.paragraph(str(answer), alert=answer.confirmed is False)
    if answers.ranking.status == "found":
        _ranking_table(page, answers.ranking)

    page.heading("The plans, simulated")
    page.figure(
        figure, "Consensus over time under each plan, under a naive one of the same cost, and with none."
    )
    return page


def _ranking_table(page: Page, ranking: Ranking) -> None:
    columns = zip(ranking.names, ranking.share, ranking.gradient, ranking.per_person, strict=True)
    rows = [
        (str(name), f"{share:.2%}", float(f"{total:.4g}"), float(f"{each:.4g}"))
        for name, share, total, each in columns
    ]
    page.table((ranking.unit.capitalize(), "Share", "∂r/∂ρ in all", "For each person"), rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        page.paragraph(f"These are the first {_MOST_ROWS} of {len(rows):,}.")
