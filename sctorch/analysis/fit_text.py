"""A fit as a page."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from sctorch.fitting.panel.account import scale_in_words
from sctorch.fitting.result import Estimate, Fit
from sctorch.page import Page

_MEANINGS = {
    "K": "The strength of influence, as a rate: how fast people turn towards those whom they hear.",
    "mu": "How much people hear other groups, where 1 is as much as their own.",
    "matrix": "How much the first of these groups hears the second.",
    "conviction": "A factor on everyone's conviction, which is the rate at which they return to their view.",
    "kick": "The size of the nudge to everyone's first orientation.",
}
_OF_A_PANEL = (
    "How answers changed, by the first answer. Noise alone draws extreme answers towards the mean, as the "
    "dashed line shows. The fitted line differs from it by the effect of influence."
)
_OF_A_SERIES = "The observations beside the fitted model, and what it leaves unexplained."


def fit_page(fit: Fit, figure: Figure, context: Sequence[str] = (), caveats: Sequence[str] = ()) -> Page:
    """What was estimated, what was assumed, and each doubt.

    Args:
        fit: What `sc.fit` returned.
        figure: Its `plot()`.
        context: Sentences on the data, and on what was held fixed.
        caveats: Warnings that were given on the way. The fit's own notes are shown in any case.

    Returns:
        The page.
    """
    record = fit.model.population.survey
    doubts = [*fit.notes, *caveats, *(record.caveats if record else ())]
    doubts += [caveat for wave in fit.waves for caveat in wave.caveats]
    page = Page("The model fitted to a panel" if fit.is_panel else "The model fitted to a series")
    for sentence in context:
        page.paragraph(sentence)
    if not fit.fits_well or not fit.converged:
        failure = "The search did not converge" if fit.fits_well else "The model fits badly"
        page.paragraph(f"{failure}, so do not rely on these estimates. See the doubts below.", alert=True)

    page.heading("What was estimated")
    estimates = fit.each_estimate()
    page.table(
        ["Parameter", "Estimate", "95% interval", "Meaning"],
        map(_row, estimates),
        alerts=[place for place, estimate in enumerate(estimates) if estimate.is_undetermined],
    )
    for sentence in fit.findings:
        page.paragraph(sentence)
    if fit.elapsed is not None:
        page.paragraph(
            f"The time between the waves was given as elapsed = {fit.elapsed:g}. K and conviction are rates "
            "in that unit of time."
        )
    if fit.is_panel:
        page.paragraph(f"{len(fit.table):,} people were compared between the waves.")
    else:
        page.paragraph(f"The model misses the {len(fit.table):,} observed values by {fit.rms:.2g} (rms).")
    page.figure(figure, _OF_A_PANEL if fit.is_panel else _OF_A_SERIES)

    page.heading("Doubts")
    for doubt in dict.fromkeys(doubts):
        page.paragraph(doubt, alert=True)
    if not doubts:
        page.paragraph("No check found anything.")

    if fit.waves:
        _what_was_fitted(page, fit)
        _who_was_compared(page, fit)

    page.heading("What was assumed")
    for sentence in fit.assumptions:
        page.paragraph(sentence)
    return page


def _what_was_fitted(page: Page, fit: Fit) -> None:
    page.heading("What was fitted")
    page.table(
        ["Wave", "File", "Rows chosen"],
        [(wave.name, wave.source or "No file", "; ".join(wave.filters) or "All") for wave in fit.waves],
    )
    items = [(wave.name, axis, item) for wave in fit.waves for axis, item in wave.items]
    if not items:
        return
    page.table(
        ["Wave", "Axis", "Column", "Question", "Scale", "At −1", "At +1"],
        [
            (name, axis, item.column, item.title or "No label", scale_in_words(item), item.low, item.high)
            for name, axis, item in items
        ],
    )
    dropped = [
        (name, item.column, answer.code, answer.label, answer.count, answer.reason)
        for name, _, item in items
        for answer in item.dropped
    ]
    if dropped:
        page.paragraph("These values did not count as answers.")
        page.table(["Wave", "Column", "Value", "Label", "Rows", "Why"], dropped)
    else:
        page.paragraph("No value in these columns was dropped.")


def _who_was_compared(page: Page, fit: Fit) -> None:
    page.heading("Who was compared")
    reasons = dict.fromkeys(reason for wave in fit.waves for reason in wave.not_compared)
    rows = [["Compared", *(wave.n_compared for wave in fit.waves)]]
    for reason in reasons:
        rows.append([f"Not compared: {reason}", *(wave.not_compared.get(reason, 0) for wave in fit.waves)])
    page.table(["Rows", "First wave", "Second wave"], rows)


def _row(estimate: Estimate) -> list[str]:
    name, _, _ = estimate.label.partition("[")
    meaning = _MEANINGS.get(name, "")
    if estimate.is_undetermined:
        meaning += " Undetermined: quite different values fit as well."
    low, high = (f"{end:.3g}".replace("inf", "∞") for end in (estimate.low, estimate.high))
    return [estimate.label, f"{estimate.value:.3g}", f"{low}\u00a0to\u00a0{high}", meaning]
