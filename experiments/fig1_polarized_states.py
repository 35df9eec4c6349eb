"""Polarised states: the first orientations of correlated (top) and uncorrelated (bottom) opinions."""

import math
from dataclasses import dataclass

import numpy as np
from xarray import Dataset

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import Batch
from sctorch.report import Check, Report


@dataclass(frozen=True)
class Options:
    phi0: Batch


def run(setup: Setup) -> Report:
    angles = analysis.distinct("phi0", setup.options(Options).phi0)
    sampler = analysis.Sampler.of(setup)
    phi = np.stack([sampler.draw(sc.orientation.Quadrimodal(phi0)).phi.numpy() for phi0 in angles])
    titles = [f"φ₀ = {plot.angle_label(phi0)}" for phi0 in angles]

    r = abs(np.exp(1j * phi).mean(-1))
    moment = np.exp(2j * phi).mean(-1)
    checks = []
    for i, (phi0, title) in enumerate(zip(angles, titles, strict=True)):
        checks += [
            Check(f"r, {title}", r[i], 0, sampler.tolerance()),
            Check(f"mean of cos 2φ, {title}", moment[i].real, math.cos(2 * phi0), sampler.tolerance(2)),
            Check(f"mean of sin 2φ, {title}", moment[i].imag, 0, sampler.tolerance(2)),
        ]
    data = Dataset({"phi": (("phi0", "agent"), phi)}, {"phi0": angles})
    return Report(
        summary={"phi0": angles, "r": r},
        data=data,
        table=data.to_dataframe().reset_index(),
        figures={"fig1_polarized_states": plot.stacked_histograms(phi, titles)},
        lines=[f"Figure 1: {sampler}"],
        checks=checks,
    )
