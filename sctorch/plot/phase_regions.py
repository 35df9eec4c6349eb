"""The regions of two communities over K × mu, as in the paper's Figure 6."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from xarray import Dataset

from sctorch.plot.style import COLORS, LABELS, new_figure

PHASES = {
    "polarized": COLORS[5],
    "bistable": COLORS[7],
    "consensus": COLORS[1],
    "oscillating": COLORS[3],
    "unresolved": "black",
}
_HATCH = "////"
_OUTLINE_WIDTH = 0.5


def phase_patch(phase: str) -> Patch:
    """For a legend, which spells a phase as the manual does, and not as it is stored."""
    return Patch(color=PHASES[phase], label="Polarised" if phase == "polarized" else phase.capitalize())


def phase_panels(data: Dataset, titles: dict[str, str]) -> Figure:
    """A map of the phases for each model, with K_c(μ) dashed.

    Args:
        data: `phase` and `real_z_stable` `[model, K, mu]`, and `K_c` `[mu]`.
        titles: The title of each model's panel.

    Returns:
        A column of panels, above one legend.
    """
    figure = new_figure(4.8, 0.8 + 2.8 * len(titles))
    K = data["K"].values
    mu = data["mu"].values
    colors = ListedColormap(list(PHASES.values()))
    column = figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0]
    for axes, (model, title) in zip(column, titles.items(), strict=True):
        panel = data.sel(model=model).transpose("mu", "K", ...)
        index = np.argmax([panel["phase"].values == name for name in PHASES], 0)
        axes.pcolormesh(K, mu, index, cmap=colors, vmin=0, vmax=len(PHASES) - 1, rasterized=True)
        real_z = panel["real_z_stable"].values
        if real_z.any():
            axes.contourf(K, mu, real_z.astype(float), [0.5, 1.5], colors="none", hatches=[_HATCH])
        if real_z.any() and not real_z.all():
            # Stripes are fixed to the page, and hit or miss a narrow region by where its panel lies.
            axes.contour(K, mu, real_z.astype(float), [0.5], colors="black", linewidths=_OUTLINE_WIDTH)
        axes.plot(data["K_c"], mu, "k--", lw=1.8)
        axes.set(title=title, ylabel=LABELS["mu"], xlim=(K[0], K[-1]), ylim=(mu[0], mu[-1]))
    column[-1].set_xlabel(LABELS["K"])
    shown = [name for name in PHASES if (data["phase"] == name).any()]
    handles = [
        *map(phase_patch, shown),
        Patch(fill=False, linewidth=_OUTLINE_WIDTH, hatch=_HATCH, label="Real-z consensus stable"),
        Line2D([], [], color="black", ls="--", label="$K_c$(μ)"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure
