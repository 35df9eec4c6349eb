"""A fit as a page."""

from collections.abc import Sequence

from matplotlib.figure import Figure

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
    doubts = list(dict.fromkeys([*fit.notes, *caveats, *(record.caveats if record else ())]))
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
    if fit.is_panel:
        page.paragraph(f"{len(fit.table):,} people were compared between the waves.")
    else:
        page.paragraph(f"The model misses the {len(fit.table):,} observed values by {fit.rms:.2g} (rms).")
    page.figure(figure, _OF_A_PANEL if fit.is_panel else _OF_A_SERIES)

    page.heading("Doubts")
    for doubt in doubts:
        page.paragraph(doubt, alert=True)
    if not doubts:
        page.paragraph("No check found anything.")

    page.heading("What was assumed")
    for sentence in fit.assumptions:
        page.paragraph(sentence)
    return page


def _row(estimate: Estimate) -> list[str]:
    name, _, _ = estimate.label.partition("[")
    meaning = _MEANINGS.get(name, "")
    if estimate.is_undetermined:
        meaning += " Undetermined: quite different values fit as well."
    low, high = (f"{end:.3g}".replace("inf", "∞") for end in (estimate.low, estimate.high))
    return [estimate.label, f"{estimate.value:.3g}", f"{low}\u00a0to\u00a0{high}", meaning]
