"""How the caller wants one result's curves to stand out from another's on the same axes."""

from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex

from sctorch.errors import InputError
from sctorch.plot.style import COLORS, kept_in_legend, literal

MOST_NAMED = 6  # curves in a legend


@dataclass(frozen=True)
class Look:
    """A `label` that begins each entry in the legend, and a `color`. None leaves either to the picture."""

    label: str | None = None
    color: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.label, str | None):
            raise InputError(f"label={self.label!r} is not text. Give one name for the whole result.")
        if self.color is not None and not is_color_like(self.color):
            raise InputError(f"color={self.color!r} is not a colour. Give one such as 'red' or '#0072B2'.")

    def named(self, *words: str) -> str:
        """An entry for the legend, from the picture's own `words` for a curve, which may be empty."""
        own = "" if self.label is None else kept_in_legend(literal(self.label))
        return ", ".join(filter(None, [own, *words]))

    def colored(self, default: str) -> str:
        return default if self.color is None else to_hex(self.color, keep_alpha=True)

    def is_alone_on(self, axes: Axes) -> bool:
        """If so, colours are free to tell its groups apart. Otherwise they must tell the results apart."""
        return self == PLAIN and not axes.lines

    def require_curves(self, n_members: int, example: str) -> None:
        """More than a few members are told apart by a scale of colours, and have no entries in the legend."""
        if n_members > MOST_NAMED and self != PLAIN:
            raise InputError(
                f"label and color are for up to {MOST_NAMED} curves, and this picture would have "
                f"{n_members:,}. Choose a value, as in {example}, or leave them out."
            )


PLAIN = Look()


def unused_colors(axes: Axes) -> list[str]:
    """All the colours, beginning with those that no curve on the axes has yet."""
    used = {to_hex(line.get_color()) for line in axes.lines}
    return sorted(COLORS, key=lambda color: to_hex(color) in used)
