"""The arrays that the kernel takes, all in float64. A table with one row serves all M members."""

from typing import NamedTuple

from numpy import ndarray

# The rows of a thread's room, each as long as a state. The slopes come after these.
NOW = 0
TRIAL = 1
ASIDE = 2  # a state between two steps, or the error of one
FIRST_SLOPE = 3

GOING = -1  # the status of a member that has not finished


class Agents(NamedTuple):
    """Who they are, and how their anchors drift."""

    anchors: ndarray  # [M or 1, N, 2]: as they began
    conviction: ndarray  # [M or 1, N]
    weight: ndarray  # [M or 1, N]
    group: ndarray  # [N]

    first_anchor: int  # its place in a state, or 0 if they are fixed
    share: ndarray  # [M]
    rate: ndarray  # [M]


class Hearing(NamedTuple):
    """C_nm, which is K scale_n strength_l on a network and blocks[g_n, g_m] w_m otherwise; and its ties."""

    is_network: bool
    K: ndarray  # [M]
    listener: ndarray  # [L]: of each of the `Links`
    speaker: ndarray  # [L]
    strength: ndarray  # [L]
    is_mutual: bool  # whether each link acts both ways
    scale: ndarray  # [N]

    blocks: ndarray  # [M or 1, B, B]
    block: ndarray  # [N]: each agent's row in them

    first_tie: int  # its place in a state, or 0 if they are fixed
    homophily: ndarray  # [M]
    rate: ndarray  # [M]


class Society(NamedTuple):
    """The equations."""

    agents: Agents
    hearing: Hearing


class Plan(NamedTuple):
    """How to step, and when to record or to look for rest."""

    times: ndarray  # [T]
    until_rest: bool
    still: ndarray  # [M]: the speed up to which an entry of the state counts as still
    tableau: ndarray

    step: float  # 0 if adaptive
    whole_steps: ndarray  # [T]: before each time
    remainders: ndarray  # [T]

    rtol: float
    atol: float
    longest: ndarray  # [M]
    error_weights: ndarray  # [7]
    interpolation: ndarray  # [4, 7]


class Members(NamedTuple):
    """Where each member is, so that a call can go on from the last; and what it has recorded."""

    state: ndarray  # [M, size]
    t: ndarray  # [M]
    h: ndarray  # [M]: the adaptive step to try next
    taken: ndarray  # [M]: the number of fixed steps so far
    place: ndarray  # [M]: the first of the times that it has not reached
    status: ndarray  # [M]

    sums: ndarray  # [T or 1, M, G, 2]
    echo: ndarray  # [T or 1, M]
    states: ndarray  # [T or 0, M, size]


class Room(NamedTuple):
    """What a thread works in. The rooms of all the threads have one more axis, in front."""

    rows: ndarray  # [FIRST_SLOPE + slopes, size]
    parts: ndarray  # [4, N]: cos θ, sin θ, the torque of the social field, and one row of C
    pairs: ndarray  # [N, 2]: the first two again, so that a neighbour's come in one line of the cache
    fields: ndarray  # [2, B, 2]: each block's W z, and the field on it
    weights: ndarray  # [7]: of the slopes
