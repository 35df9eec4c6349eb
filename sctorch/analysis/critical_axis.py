"""What more than two topics add to the report of `experiment=theory`: the axis, and the spectrum."""

from typing import Any

import numpy as np
from pandas import DataFrame

import sctorch as sc
from sctorch.plot.projection import combination
from sctorch.report import Report, text_table

_MOST_ROWS = 6  # of the spectrum, on the terminal


def add_axis_and_spectrum(report: Report, population: sc.Population) -> None:
    """With more than two topics: the `axis` and any `spectrum` of the summary, as data, columns and words.

    Args:
        report: One whose summary has what `closed_forms` gives. It is changed in place.
        population: Whose topics they are.
    """
    if population.topics == 2:
        return
    topics = population.topic_names
    report.summary["topic"] = topics
    _add_axis(report, topics)
    if "spectrum" in report.summary:
        _add_spectrum(report, topics)


def _add_axis(report: Report, topics: list[Any]) -> None:
    axis = report.summary["axis"]
    K_c = report.data["K_c"]
    # Under a name of its own, since a multirun may collect it beside the angle of two topics.
    report.data = report.data.assign(axis_loadings=((*K_c.dims, "topic"), axis)).assign_coords(topic=topics)
    on_every_row = report.data["axis_loadings"].broadcast_like(report.data["growth_rate"])
    rows = on_every_row.transpose(*report.data["growth_rate"].dims, "topic").values.reshape(-1, len(topics))
    report.table = report.table.join(DataFrame(rows, columns=[f"axis_{name}" for name in topics]))

    if np.isnan(axis).any():
        report.lines.append(f"There is no axis of consensus where {report.reasons['axis']}.")
    elif axis.ndim == 1:
        report.lines.append(f"Axis of the emerging consensus: {' '.join(combination(axis, topics))}")


def _add_spectrum(report: Report, topics: list[Any]) -> None:
    eigenvalues = report.summary["spectrum"]
    K = report.summary["spectrum_K"]
    axes = report.summary["spectrum_axes"]
    report.reasons |= {"spectrum": "E[1/ρ] diverges", "spectrum_K": "nobody can turn along that axis"}
    report.data = report.data.assign(
        spectrum=("combination", eigenvalues),
        spectrum_K=("combination", K),
        spectrum_axes=(("combination", "topic"), axes),
    ).assign_coords(combination=np.arange(len(topics)))
    loadings = DataFrame(axes, columns=[f"axis_{name}" for name in topics])
    report.tables["spectrum"] = DataFrame({"eigenvalue": eigenvalues, "K": K}).join(loadings)

    if not np.isfinite(eigenvalues).all():
        report.lines.append("There is no spectrum, since E[1/ρ] diverges.")
    elif np.allclose(eigenvalues, eigenvalues[0], atol=0):
        report.lines.append(f"All {len(topics)} eigenvalues of E[nnᵀ/ρ] are {eigenvalues[0]:.6g}.")
    else:
        words = [" ".join(combination(axis, topics)) for axis in axes]
        rows = list(zip(eigenvalues.tolist(), K.tolist(), words, strict=True))
        report.lines += text_table(["Spectrum of E[nnᵀ/ρ]", "Gives way at K", "Along"], rows[:_MOST_ROWS])
        if len(rows) > _MOST_ROWS:
            report.lines.append(f"The other {len(rows) - _MOST_ROWS} are in spectrum.csv.")
