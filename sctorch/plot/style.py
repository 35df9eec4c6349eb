"""The look that all figures share. They are drawn without pyplot, so they need no display and no closing."""

from __future__ import annotations

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
COLOR_MAP = "viridis"
# Plain characters: typesetting mathematics would add a third of a second to every run.
SYMBOLS = {"K": "K", "mu": "μ"}
LABELS = {
    "K": "Coupling K",
    "mu": "Coupling between groups μ",
    "r": "Consensus r",
    "time": "Time t",
    "phi0": "Angle of the clusters φ₀",
}

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": f"cycler(color={list(COLORS)})",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals ask for TrueType
}


def paper_style() -> AbstractContextManager[None]:
    """Draw and save figures inside this context."""
    import matplotlib

    return matplotlib.rc_context(_STYLE)


def new_figure(width: float = 4.5, height: float = 3.2) -> Figure:
    """An empty figure, with its size in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def legend(axes: Axes, below: bool = False) -> None:
    """A legend, if anything is labelled. It goes `below` a picture that fills the axes."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(**{"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 3} if below else {})


def literal(text: object) -> str:
    """A user's text as a label, where a pair of dollar signs would otherwise start a formula."""
    return str(text).replace("$", r"\$")


def save_figure(figure: Figure, stem: Path) -> None:
    """Write STEM.png and STEM.pdf."""
    if (layout := figure.get_layout_engine()) is not None:
        layout.execute(figure)
        figure.set_layout_engine(None)  # or each file would lay the figure out again, and draw it twice
    figure.savefig(f"{stem}.png")
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
