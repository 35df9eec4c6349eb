"""The random turns of noise, with the numbers of `core.philox`."""

import math

from sctorch.solvers.engines.fused.clock import heat_of
from sctorch.solvers.engines.fused.draws import fill_draws
from sctorch.solvers.engines.fused.intrinsics import keep_loops_rolled, kernel, row_of
from sctorch.solvers.engines.fused.normals import phasor_of_turns
from sctorch.solvers.engines.fused.sphere.bundles import as_bundles, for_everyone, gathered, sum_of_vectors
from sctorch.solvers.engines.fused.sphere.member import SLOPES, Member, bundles, own_row, row
from sctorch.solvers.engines.fused.sphere.sums import post
from sctorch.solvers.engines.fused.vectors import N_LANES, as_vectors
from sctorch.solvers.engines.fused.words import as_words, in_every_word

NORMALS = SLOPES + 1  # the row of `work` that holds them. The methods for noise have at most one slope.

_LEAST_SQUARE = 1e-200  # of an arc, so that its sine can be divided by it


@kernel
def draw(member: Member, number: int) -> None:
    """Fill the row NORMALS for the step `number`."""
    keep_loops_rolled()
    bath = member.batch.bath
    draws = as_vectors(row_of(member.space.work, NORMALS))
    seed = in_every_word(bath.seeds[member.number])
    lanes = as_words(as_vectors(row_of(bath.lanes, 0))[0])
    fill_draws(member.team, bath, number, seed, lanes, N_LANES, draws)


@kernel
def turn(member: Member, slot: int, t: float, h: float) -> None:
    """Move each agent along a great circle, by the tangent part of the numbers that were last drawn."""
    keep_loops_rolled()
    team = member.team
    bath = member.batch.bath
    n_topics = member.n_topics
    x = row(member, slot)
    normals = row_of(member.space.work, NORMALS)
    places = row_of(bath.places, 0)
    xi = as_bundles(row_of(member.space.scratch, 0))
    totals = member.totals

    times = own_row(bath.times, member.number)
    heat = heat_of(times, own_row(bath.temperatures, member.number), bath.times.shape[1], t, h)
    spread = math.sqrt(2 * heat / (1 + (n_topics - 2) * heat / 3))  # as the model's `turn_variance`

    for tile in range(team.first_tile, team.end_tile):
        for bundle in bundles(team, tile, tile + 1):
            first = bundle * n_topics
            along = squared = for_everyone(0.0)
            for topic in range(n_topics):
                normal = gathered(normals, places, first + topic)
                xi[topic] = normal
                along += normal * x[first + topic]
                squared += normal * normal
            length = math.sqrt(max(squared - along * along, _LEAST_SQUARE))  # of the tangent part
            cos, sin = phasor_of_turns((spread / math.tau) * length)
            share_of_xi = sin / length
            share_of_x = cos - share_of_xi * along

            weight = member.weight[bundle]
            for topic in range(n_topics):
                opinion = share_of_x * x[first + topic] + share_of_xi * xi[topic]
                x[first + topic] = opinion
                totals[topic] += sum_of_vectors(weight * opinion)
        post(member, tile)
