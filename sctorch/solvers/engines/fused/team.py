"""How threads share one population.

The agents are sorted by group and cut into segments. Each thread of a team runs the same code on its own
segments, and meets the others only to add up the segments' sums. The cut and the order of that addition do
not depend on the number of threads, so neither does the result.
"""

from typing import NamedTuple

from numpy import ndarray

from sctorch.solvers.engines.fused.intrinsics import Row, give_way, increment, inlined, kernel, read, row_of

LINE = 16  # counters stand a cache line apart
STOP, NEXT_MEMBER, ARRIVALS = 0, LINE, 2 * LINE


class Team(NamedTuple):
    """One thread's view of its team."""

    rank: int
    size: int
    first: int  # this thread has the segments first … last − 1
    last: int
    edges: ndarray  # [S + 1]: where the segments start
    groups: ndarray  # [S]: the group of each
    posts: ndarray  # [2, 2 S]: two numbers from each segment, in two halves that are used in turn
    counters: ndarray


@inlined
def stopped(team: Team) -> bool:
    return read(team.counters, STOP) != 0


@inlined
def my_posts(team: Team) -> Row:
    """Where to write for the next meeting. A slower thread may still be reading the other half."""
    return row_of(team.posts, team.counters[ARRIVALS + LINE * team.rank] & 1)


@inlined
def meet(team: Team) -> None:
    """Wait until every thread has posted."""
    if team.size > 1:
        _wait(team.counters, team.rank, team.size)


@kernel
def _wait(counters: ndarray, rank: int, size: int) -> None:
    meetings = increment(counters, ARRIVALS + LINE * rank) + 1
    for other in range(size):
        spins = 0
        while read(counters, ARRIVALS + LINE * other) < meetings and read(counters, STOP) == 0:
            spins += 1
            if spins > 4000:  # the other thread has no core
                give_way()


@inlined
def add_posts(team: Team, posts: Row, sums: ndarray) -> None:
    """Set `sums` `[G, 2]` to each group's total."""
    meet(team)
    x = y = 0.0
    for segment in range(len(team.groups)):
        x, y = x + posts[2 * segment], y + posts[2 * segment + 1]
        group = team.groups[segment]
        if segment + 1 == len(team.groups) or team.groups[segment + 1] != group:
            sums[group, 0], sums[group, 1] = x, y
            x = y = 0.0


@inlined
def largest_of(team: Team, mine: float) -> float:
    """The largest of the threads' numbers."""
    if team.size == 1:
        return mine
    posts = my_posts(team)
    posts[team.rank] = mine
    meet(team)
    for other in range(team.size):
        mine = max(mine, posts[other])
    return mine
