"""How threads share one population.

The agents are sorted by block and cut into tiles. Each thread of a team runs the same code on its own
tiles, and meets the others only to add up the tiles' sums. The cut and the order of that addition do
not depend on the number of threads, so neither does the result.
"""

from typing import NamedTuple

from numpy import ndarray

from sctorch.solvers.engines.fused.intrinsics import (
    Pointer,
    give_way,
    increment,
    inlined,
    kernel,
    read,
    row_of,
)

CACHE_LINE = 16  # in numbers of 8 bytes. Threads that write to the same line keep taking it from each other.

# Places in `Team.counters`, each on a cache line of its own.
STOP = 0  # not 0 once the threads are to give up
NEXT_MEMBER = CACHE_LINE  # the first that no thread has taken
ARRIVALS = 2 * CACHE_LINE  # from here on, for each thread: how many meetings it has come to

_MOST_SPINS = 4000  # a thread that keeps the others waiting for longer probably has no core


class Team(NamedTuple):
    """One thread's view of its team. A thread that runs whole members is a team of one."""

    rank: int
    size: int
    first_tile: int  # this thread has the tiles first_tile … end_tile − 1
    end_tile: int
    bounds: ndarray  # [tiles + 1]: tile i has the agents bounds[i] … bounds[i + 1] − 1
    blocks: ndarray  # [tiles]: the block of each
    posts: ndarray  # [2, n]: two numbers from each tile, or each tile and channel, in halves that take turns
    counters: ndarray  # shared by the threads of all teams


@inlined
def my_agents(team: Team) -> tuple[int, int]:
    """`lo` and `hi`, where this thread has the agents lo … hi − 1."""
    return team.bounds[team.first_tile], team.bounds[team.end_tile]


@inlined
def stopped(team: Team) -> bool:
    return read(team.counters, STOP) != 0


@inlined
def next_task(team: Team, last: int) -> int:
    """A team takes every member in turn. A thread on its own takes the next that nobody has."""
    return last + 1 if team.size > 1 else increment(team.counters, NEXT_MEMBER)


@inlined
def next_posts(team: Team) -> Pointer:
    """Where to write for the next meeting. A slower thread may still be reading the other half."""
    n_meetings = team.counters[ARRIVALS + CACHE_LINE * team.rank]
    return row_of(team.posts, n_meetings & 1)


@inlined
def meet(team: Team) -> None:
    """Wait until every thread has posted."""
    if team.size > 1:
        _wait(team.counters, team.rank, team.size)


@kernel
def _wait(counters: ndarray, rank: int, size: int) -> None:
    """Spin, because the others are usually nearer than the system could wake a thread that slept."""
    n_meetings = increment(counters, ARRIVALS + CACHE_LINE * rank) + 1
    for other in range(size):
        n_spins = 0
        while read(counters, ARRIVALS + CACHE_LINE * other) < n_meetings and read(counters, STOP) == 0:
            n_spins += 1
            if n_spins > _MOST_SPINS:
                give_way()


@inlined
def add_posts(team: Team, posts: Pointer, sums: ndarray) -> None:
    """Set `sums` `[B, 2]` to each block's total. Every thread adds up all the posts for itself."""
    meet(team)
    x = y = 0.0
    for tile in range(len(team.blocks)):
        x += posts[2 * tile]
        y += posts[2 * tile + 1]
        block = team.blocks[tile]
        if tile + 1 == len(team.blocks) or team.blocks[tile + 1] != block:  # the block ends here
            sums[block, 0] = x
            sums[block, 1] = y
            x = y = 0.0


@inlined
def largest_of(team: Team, mine: float) -> float:
    """The largest of the threads' numbers."""
    if team.size == 1:
        return mine
    posts = next_posts(team)
    posts[team.rank] = mine
    meet(team)
    largest = mine
    for other in range(team.size):
        largest = max(largest, posts[other])
    return largest
