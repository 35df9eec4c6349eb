"""The survey that ships with the package. Nothing here imports torch or pandas."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Example:
    """A survey file, and the arguments of `read_survey` that suit it."""

    path: Path
    x: str
    y: str
    x_scale: tuple[int, int]
    y_scale: tuple[int, int]
    group: str


# Ideology against party in the 1996 American National Election Study; anes96.txt gives the credit.
EXAMPLE = Example(
    path=Path(__file__).parent.parent / "data" / "anes96.csv",
    x="selfLR",
    y="PID",
    x_scale=(1, 7),
    y_scale=(0, 6),
    group="vote",
)
