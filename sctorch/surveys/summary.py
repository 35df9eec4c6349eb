"""All that a survey's report says, as plain numbers and words. The names are those of summary.json."""

import math
from dataclasses import dataclass, field
from typing import Any

from sctorch.population.phrases import Phrase
from sctorch.population.questions import Item

# Names that summary.json leaves out where they have no meaning.
ONLY_FOR_TWO_TOPICS = ("x", "y", "psi_half", "alignment")
ONLY_FOR_MORE_TOPICS = (
    *("axis_doubt", "n_tied", "spectrum", "spectrum_K", "spectrum_axes", "direction_half", "angle_from_axis"),
    *("may_be_balanced", "topics", "alike_topics", "last_direction"),
)


def _no_interval() -> list[float]:
    return [math.nan, math.nan]


@dataclass(frozen=True, kw_only=True)
class Numbers:
    """What some respondents say about consensus. The shares are those of the resamples."""

    n_used: int
    r0: float = math.nan
    r0_interval: list[float] = field(default_factory=_no_interval)
    K_c: float = math.nan
    K_c_interval: list[float] = field(default_factory=_no_interval)
    axis: Any = math.nan  # an angle for two topics, and else a loading for each
    axis_interval: list[Any] = field(default_factory=_no_interval)  # of the angle, or of each loading
    K_half: float = math.nan
    K_half_interval: list[float] = field(default_factory=_no_interval)
    K_half_by_jump: bool | None = None
    jump_share: float = math.nan
    psi_half: float = math.nan  # the direction of consensus at K_half
    leaning: str = ""  # the same in words
    other_side_share: float = math.nan
    side_by_chance: bool = False  # whether an exact symmetry makes a mirror image of the leaning as likely

    # For more than two topics.
    axis_doubt: float = math.nan  # the angle within which 95% of the resamples keep the axis
    n_tied: int | None = None  # the combinations that cannot be told from the axis, which counts too
    spectrum: list[float] = field(default_factory=list)  # the eigenvalues of E[nnᵀ/ρ], rising
    spectrum_K: list[float] = field(default_factory=list)  # where each would give way
    spectrum_axes: list[list[float]] = field(default_factory=list)
    direction_half: list[float] = field(default_factory=list)  # of consensus at K_half, as a unit vector
    angle_from_axis: float = math.nan  # of that, from the nearer end
    may_be_balanced: bool | None = None  # whether chance alone could give r0


@dataclass(frozen=True, kw_only=True)
class Part(Numbers):
    """The respondents who have one value in the column `by`."""

    value: Any
    note: str  # why its numbers are missing, or not to be trusted


@dataclass(frozen=True)
class Topic(Phrase):
    """A question, in words that are short enough for a sentence. Its items have the file's own."""

    items: list[Item]


@dataclass(frozen=True)
class Midpoint:
    """Those who gave the middle answer to every question, and so have no conviction."""

    n_dropped: int
    n_kept: int
    share: float  # of those kept, by weight
    r_above_0: float  # r as K leaves 0


@dataclass(frozen=True)
class SampleDesign:
    """The strata that hold respondents, with all their clusters."""

    n_strata: int
    n_clusters: int
    n_lonely_strata: int  # with a single cluster
    degrees_of_freedom: int
    widening: float  # of the intervals
    r0_effect: float
    K_half_effect: float


@dataclass(frozen=True)
class Group:
    name: Any
    n_used: int
    share: float
    r0: float
    leaning: str


@dataclass(frozen=True)
class Jump:
    direction: str  # "up" as K rises, or "down"
    K: float
    size: float  # how far z moves
    r_before: float
    r_after: float
    turn: float  # the angle between the two directions
    leaning_before: str
    leaning_after: str


@dataclass(frozen=True)
class Timing:
    K: float
    multiple: float  # of K_half
    time_to_halfway: float  # NaN if it takes longer than `t_end`


@dataclass(frozen=True)
class MapRow:
    mu: float
    K_halfway: float  # the first K of the map at which r is halfway, or NaN


@dataclass(frozen=True)
class Pair:
    x: str
    y: str
    x_wording: str
    y_wording: str
    n_used: int = 0
    r0: float = math.nan
    K_c: float = math.nan
    K_half: float = math.nan
    K_half_interval: list[float] = field(default_factory=_no_interval)
    by_jump: bool = False


@dataclass(frozen=True, kw_only=True)
class Summary(Numbers):
    """The whole report. Its page is made of nothing else, but for the pictures."""

    # What was read.
    x: str | None
    y: str | None
    questions: list[Topic]
    source: str
    columns: dict[str, str]
    filters: list[str]
    n_read: int
    dropped: dict[str, int]
    n_effective: float  # Kish's: the number of equal weights that would be as precise
    midpoint: Midpoint
    caveats: list[str]

    # The bootstrap.
    resamples: int
    seed: int
    design: SampleDesign | None
    reversed_shares: list[float]  # for each question

    # Today.
    alignment: float
    group_wording: str
    groups: list[Group]

    # As K changes.
    r_halfway: float
    r_half: float  # at K_half, which a jump takes beyond r_halfway
    axis_leaning: str
    K_range: list[float]
    last_leaning: str  # at the highest K
    last_side_by_chance: bool = False
    jumps: list[Jump]
    has_hysteresis: bool
    t_end: float
    times: list[Timing]
    has_kick: bool  # whether those runs had one
    map_rows: list[MapRow]

    # For each value of a column.
    by_column: str | None
    by_wording: str
    by: list[Part]
    n_without_by: int

    # With `population.items`.
    pairs: list[Pair]
    other_items: list[Item]  # those in the pairs alone

    # For more than two topics.
    topics: list[str] = field(default_factory=list)
    alike_topics: list[str] = field(default_factory=list)  # those of which an `AlikeItemsWarning` speaks
    last_direction: list[float] = field(default_factory=list)  # of consensus at the highest K


def has_two_topics(found: Summary) -> bool:
    """Or one question, which lies on the plane too."""
    return len(found.questions) <= 2
