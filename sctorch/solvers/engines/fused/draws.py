"""How the threads of a team share the drawing of one step's normal numbers."""

from typing import Any

from sctorch.solvers.engines.fused.intrinsics import inlined
from sctorch.solvers.engines.fused.normals import BITS, DRAWS_AT_ONCE, box_muller, scramble
from sctorch.solvers.engines.fused.team import Team, meet
from sctorch.solvers.engines.fused.vectors import Vectors
from sctorch.solvers.engines.fused.words import Words, in_every_word


@inlined
def fill_draws(
    team: Team, bath: Any, number: int, seeds: Words, quartets: Words, stride: int, draws: Vectors
) -> None:
    """Fill `draws` for the step `number`. A team shares this by draws, and not by its agents.

    `quartets` are the counters of the first draw's lanes, and each further draw's are `stride` higher.
    """
    step = in_every_word(bath.first_step + number)
    stream = in_every_word(bath.stream)
    lo = bath.n_draws * team.rank // team.size
    hi = bath.n_draws * (team.rank + 1) // team.size
    for first in range(lo, hi, DRAWS_AT_ONCE):
        end = min(first + DRAWS_AT_ONCE, hi)
        for n in range(first, end):
            scramble((quartets + n * stride, step, step >> BITS, stream), seeds, draws, n)
        box_muller(draws, first, end)
    meet(team)
