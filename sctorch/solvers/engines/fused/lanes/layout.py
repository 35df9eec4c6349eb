"""The arrays that the kernel works on.

The N agents are sorted by block into S seats. A member that has one lane keeps a seat in each vector of a
row. A member that fills all the lanes keeps eight in each, and weightless copies fill up each of its blocks.
"""

from typing import NamedTuple

from numpy import ndarray

ANGLES = 1  # the width of the agent model's state; classes have the two parts of u = ᾱ

# The rows of `Lanes.rows`. The first three are also those of `Batch.agents`.
ANCHOR_X = 0  # ρe^{iφ}
ANCHOR_Y = 1
WEIGHT = 2
PER_PULL = 3  # one over the most that the agent can be pulled
ON_CIRCLE = 4  # 1 for a class that stays on the unit circle
COS = 5  # an agent's phasor
SIN = 6
# From here on, each name is a slot of two rows, of which angles use the first.
STATE = 7
TRIAL = 9  # a stage of a step, and then its end
SLOPES = 11  # the state's velocity; that of each stage follows it
N_STAGES = 6
N_ROWS = SLOPES + 2 * (N_STAGES + 1)

# The rows of `Lanes.gauges`, each of one vector.
TIME = 0
STEP = 1  # the one to try next
LONGEST_STEP = 2
STOP = 3  # the time that no step may pass: that of the next record
SPEED = 4  # of the fastest agent, as a share of the most that it can be pulled
NEXT_TRY = 5  # the speed below which Newton's method is tried
N_GAUGES = 6

IDLE = -1  # in `Lanes.members`


class Batch(NamedTuple):
    """M members, in and out. They have P distinct populations, G groups, B blocks and T records."""

    agents: ndarray  # [P, 3, S]
    population: ndarray  # [M]: which of them each member has
    seated: ndarray  # [S]: the agent in each seat
    group: ndarray  # [S]
    bounds: ndarray  # [B + 1]: the first seat of each block, and then S
    on_circle: ndarray  # [M, N]; or empty
    matrix: ndarray  # [M, B, B]
    gain: ndarray  # [M]: the strongest social field
    hearing: ndarray  # [M]: the c of `newton`
    longest_step: ndarray  # [M]
    state: ndarray  # [M, N, width]: the first on entry, and the last on return
    sums: ndarray  # [T, M, G, 2]
    status: ndarray  # [M]
    is_proven: ndarray  # [M]: whether `newton` has shown it to be at a stable state
    compliance: ndarray  # [M, B, 3], for the other members at rest: see `newton.set_compliance`
    n_taken: ndarray  # [1]: how often a thread has asked for the next member


class Limits(NamedTuple):
    """When to stop, which is the same for every member."""

    records: ndarray  # [T]: when to keep the sums; the last ends this run
    looks: ndarray  # when a member that is still is taken to be at rest; the last is the same
    deadline: float  # one that is sure to be still by then may be put at rest now; 0 if none may
    rtol: float
    atol: float
    rest: float  # the speed below which a member is still


class Lanes(NamedTuple):
    """A thread's members, in tables of vectors."""

    width: int  # of the state
    span: int  # the lanes that a member takes: one, or all
    bounds: ndarray  # [B + 1]: the first vector of each block, and then their number
    rows: ndarray  # [N_ROWS, vectors]
    gauges: ndarray  # [N_GAUGES, 1]
    matrix: ndarray  # [B, B]
    sums: ndarray  # [B, 2]: W z for each block, at the state last measured
    members: ndarray  # the place in the batch of each, or IDLE
    n_records: ndarray  # how many each has had
    n_looks: ndarray


class Scratch(NamedTuple):
    """A thread's memory for looking at one member."""

    phasors: ndarray  # [2, S]
    root: ndarray  # [2, S]: the phasors of a steady state
    sums: ndarray  # [2 B]: the two parts of each block's W z
    compliance: ndarray  # [B, 3]
    system: ndarray  # [2 B, 2 B + 1]: linear equations, with their right-hand side
