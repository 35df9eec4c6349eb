"""The first orientations of communities 1 (blue) and 2 (tan), correlated (top) and uncorrelated (bottom)."""

import math
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.patches import Patch
from xarray import Dataset

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import Batch
from sctorch.errors import InputError
from sctorch.report import Check, Report

BLUE_AND_TAN = (plot.COLORS[0], "#D2A86A")


@dataclass(frozen=True)
class Options:
    phi0: Batch


def run(setup: Setup) -> Report:
    angles = analysis.distinct("phi0", setup.options(Options).phi0)
    sampler = analysis.Sampler.of(setup)
    if sampler.n % 2:
        raise InputError(f"N={sampler.n} does not split into two equal communities. Give an even N.")
    half = replace(sampler, n=sampler.n // 2)
    populations = [communities(phi0, half) for phi0 in angles]
    phi = np.stack([each.phi.numpy() for each in populations])
    group = populations[0].group.numpy()
    titles = [f"φ₀ = {plot.angle_label(phi0)}" for phi0 in angles]

    checks = []
    for phi0, row, title in zip(angles, phi, titles, strict=True):
        # Without coupling, the polarised state z₁ = −z₂ is where the agents start.
        r = float(sc.theory.community_polarization(phi0, K=0.0, mu=0.5))
        z1, z2 = (np.exp(1j * row[group == index]).mean() for index in (0, 1))
        checks += [
            Check(f"Re z₁, {title}", z1.real, r, half.tolerance()),
            Check(f"Re z₂, {title}", z2.real, -r, half.tolerance()),
            Check(f"r, {title}", abs(z1 + z2) / 2, 0, half.tolerance()),
        ]

    figure = plot.stacked_histograms(phi, titles, group, BLUE_AND_TAN)
    handles = [Patch(color=color, label=f"Community {i}") for i, color in enumerate(BLUE_AND_TAN, 1)]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    data = Dataset({"phi": (("phi0", "agent"), phi), "community": ("agent", group + 1)}, {"phi0": angles})
    return Report(
        summary={"phi0": angles},
        data=data,
        table=data.to_dataframe().reset_index(),
        figures={"fig5_communities": figure},
        lines=[f"Figure 5: {sampler}"],
        checks=checks,
    )


def communities(phi0: float, half: analysis.Sampler) -> sc.Population:
    """One community at ±φ₀ and one at π ± φ₀, each drawn from a seed of its own."""
    sides = []
    for index, center in enumerate((0, math.pi)):
        sampler = replace(half, seed=2 * half.seed + index)
        sides.append(sampler.draw(sc.orientation.Clusters([center + phi0, center - phi0])))
    return sc.Population.join(sides)
