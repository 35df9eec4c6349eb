"""A sample of the bimodal wrapped Cauchy distribution, which the bottom row of Figure 2 starts from."""

from dataclasses import dataclass

import numpy as np
from xarray import Dataset

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import Batch, Number
from sctorch.errors import InputError
from sctorch.report import Check, Report


@dataclass(frozen=True)
class Options:
    v: Number
    centers: Batch


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    sampler = analysis.Sampler.of(setup)
    v = options.v
    centers = np.atleast_1d(options.centers)
    if len(centers) != 2:
        raise InputError(f"centers={options.centers} must hold two angles, as in 'centers=[0,pi]'.")
    phi = sampler.draw(sc.orientation.BimodalCauchy(v, centers)).phi.numpy()

    checks = []
    for k, angle in ((1, "φ"), (2, "2φ"), (4, "4φ")):
        measured = np.exp(1j * k * phi).mean()
        exact = v**k * np.exp(1j * k * centers).mean()  # rounded below, so that a zero is shown as 0
        checks += [
            Check(f"mean of cos {angle}", measured.real, round(exact.real, 15), sampler.tolerance(k)),
            Check(f"mean of sin {angle}", measured.imag, round(exact.imag, 15), sampler.tolerance(k)),
        ]
    title = (
        f"v = {v:.4g}, μ₁ = {plot.angle_label(centers[0])}, μ₂ = {plot.angle_label(centers[1])}\n{sampler}"
    )
    data = Dataset({"phi": ("agent", phi)})
    return Report(
        summary={"v": v, "centers": centers},
        data=data,
        table=data.to_dataframe().reset_index(),
        figures={"fig7_cauchy": plot.stacked_histograms(phi[None], [title])},
        lines=[f"Figure 7: {sampler}"],
        checks=checks,
    )
