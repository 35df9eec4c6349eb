"""The look that all figures share. They are drawn without pyplot, so they need no display and no closing."""

from __future__ import annotations

from collections.abc import Sequence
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
SYMBOLS = {
    "K": "K",
    "mu": "μ",
    "temperature": "T",
    "ties.homophily": "η",
    "ties.rate": "ε of ties",
    "anchors.share": "γ",
    "anchors.rate": "ε of anchors",
}
LABELS = {
    "K": "Coupling K",
    "mu": "Coupling between groups μ",
    "temperature": "Temperature T",
    "r": "Consensus r",
    "r_mean": "Mean consensus ⟨r⟩",
    "time": "Time t",
    "time_mean": "Mean time of first passage",
    "T_tricritical": "Tricritical temperature",
    "ties.homophily": "Homophily η",
    "ties.rate": "Rate of the ties ε",
    "anchors.share": "Share that anchors take on γ",
    "anchors.rate": "Rate of the anchors ε",
    "echo_chambers": "Echo chambers",
    "orientation.topics": "Number of topics D",
    "phi0": "Angle of the clusters φ₀",
    "orientation.phi0": "Angle of the clusters φ₀",
}

R_LIMITS = (-0.03, 1.03)  # so that a curve along 0 or 1 is clear of the frame
DASHED: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}  # for what theory says
DOTTED: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1}

_LEGEND_COLUMNS = 3
_MOST_COLUMNS = 4  # across a whole figure
BELOW_LABEL = 4  # lines of the legend, which clear the ticks and the label of the axis
_LEGEND_ROW = 0.17  # inches
_LEGEND_KEY = 0.5  # inches, of a line or a patch with the gaps around it
_LETTER_WIDTH = 0.068  # inches, in a legend, with a fair share of capitals
_NARROW_PANEL = 2.8  # inches, as for one of three in a row
_NARROW_LEGEND = 4.2  # inches, which such a panel has with its margins
_LEGEND_WIDTH = 55  # characters; a wider legend squeezes the picture above it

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
    # Hinting makes a text's width depend on the resolution, so a long label could outgrow its place.
    "text.hinting": "no_hinting",
    "pdf.fonttype": 42,  # journals ask for TrueType
}


def paper_style() -> AbstractContextManager[None]:
    """Draw and save figures inside this context."""
    import matplotlib

    return matplotlib.rc_context(_STYLE)


def new_figure(width: float = 4.5, height: float = 3.2) -> Figure:
    """An empty figure that lays itself out, `width` by `height` inches.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure(4, 3).add_subplot()
        >>> axes.set_xlabel(plot.LABELS["K"]).get_text()
        'Coupling K'
    """
    from matplotlib.figure import Figure

    from sctorch.plot.fonts import LayoutWithFonts

    return Figure(figsize=(width, height), layout=LayoutWithFonts())


def legend(axes: Axes, below: bool = False) -> None:
    """A legend, if anything is labelled. It goes `below` a picture that fills the axes.

    Example:
        >>> from sctorch import plot
        >>> axes = plot.new_figure().add_subplot()
        >>> plot.legend(axes)
        >>> axes.get_legend() is None
        True
    """
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return
    if below:
        longest = max(map(len, labels))
        columns = min(max(_LEGEND_WIDTH // longest, 1), _LEGEND_COLUMNS)
        if axes.bbox.width < _NARROW_PANEL * axes.figure.dpi:
            columns = min(columns, columns_for(labels, _NARROW_LEGEND))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=BELOW_LABEL, ncols=columns)
        if columns < _LEGEND_COLUMNS:  # the figure grows, so that the picture need not shrink
            figure: Any = axes.figure
            figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * (len(labels) // columns))
    else:
        axes.legend()


def columns_for(labels: Sequence[str], inches: float) -> int:
    """How many columns of a legend fit across a width.

    Args:
        labels: Those of the legend.
        inches: The width.

    Returns:
        From 1 to 4.

    Example:
        >>> from sctorch import plot
        >>> plot.columns_for(["Left", "Right"], 7), plot.columns_for(["No preference (in person only)"], 7)
        (4, 2)
    """
    longest = max(len(line) for label in labels for line in label.split("\n"))
    fitting = int(inches / (_LEGEND_KEY + _LETTER_WIDTH * longest))
    return min(max(fitting, 1), _MOST_COLUMNS)


def axis_label(key: str) -> str:
    """Our words for a quantity that we know, and otherwise the user's key."""
    return LABELS.get(key, literal(key))


def literal(text: object) -> str:
    """A user's text as a label, where a pair of dollar signs would otherwise start a formula."""
    from sctorch.plot.fonts import drawable

    return drawable(str(text)).replace("$", r"\$")


def once(axes: Axes, label: str) -> str:
    """The label, unless the legend has it already."""
    return "" if label in axes.get_legend_handles_labels()[1] else label


def kept_in_legend(label: str) -> str:
    """Matplotlib leaves out a label that begins with an underscore, so that one gets a space before it."""
    return f" {label}" if label.startswith("_") else label


def save_figure(figure: Figure, stem: Path) -> None:
    """Write STEM.png and STEM.pdf."""
    from sctorch.plot.fonts import add_fallback_fonts

    add_fallback_fonts(figure)  # a user's experiment may have made it without `new_figure`
    layout = figure.get_layout_engine()
    if layout is not None:
        layout.execute(figure)
        figure.set_layout_engine(None)  # or each file would lay the figure out again, and draw it twice
    figure.savefig(f"{stem}.png")
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
