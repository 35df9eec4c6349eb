"""The survey that ships with the package. Nothing here imports torch or pandas."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Example:
    """A survey file, the arguments of `read_survey` that suit it, and the words that CSV cannot hold."""

    path: Path
    x: str
    y: str
    x_scale: tuple[int, int]
    y_scale: tuple[int, int]
    group: str
    group_scale: tuple[int, int]  # for use as a third topic
    title: str
    titles: Mapping[str, str]  # by column
    value_labels: Mapping[str, Mapping[int, str]]

    @property
    def scales(self) -> dict[str, tuple[int, int]]:
        """By column."""
        return {self.x: self.x_scale, self.y: self.y_scale, self.group: self.group_scale}


# Ideology against party in the 1996 American National Election Study; anes96.txt gives the credit.
EXAMPLE = Example(
    path=Path(__file__).parent.parent / "data" / "anes96.csv",
    x="selfLR",
    y="PID",
    x_scale=(1, 7),
    y_scale=(0, 6),
    group="vote",
    group_scale=(0, 1),
    title="the 1996 American National Election Study",
    titles={"selfLR": "Ideology", "PID": "Party identification", "vote": "Expected vote"},
    value_labels={
        "selfLR": {1: "Extremely liberal", 7: "Extremely conservative"},
        "PID": {0: "Strong Democrat", 6: "Strong Republican"},
        "vote": {0: "Clinton", 1: "Dole"},
    },
)
