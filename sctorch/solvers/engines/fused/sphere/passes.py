"""One pass over a thread's agents, who feel the H that was last listened for.

H is an agent's pull plus the field on its block. A pass that moves the agents leaves their new sums.
"""

import math
import sys
from typing import Any

from sctorch.solvers.engines.fused.intrinsics import Pointer, inlined, keep_loops_rolled, kernel, row_of
from sctorch.solvers.engines.fused.normals import horner
from sctorch.solvers.engines.fused.passes import LARGEST_SQUARE
from sctorch.solvers.engines.fused.sphere.bundles import (
    BUNDLE_SIZE,
    Bundle,
    Bundles,
    for_everyone,
    largest_of_vectors,
)
from sctorch.solvers.engines.fused.sphere.member import SLOPES, Member, bundles, row
from sctorch.solvers.engines.fused.sphere.sums import add_bundle, post
from sctorch.solvers.engines.fused.tableaus import TABLEAUS
from sctorch.solvers.engines.fused.team import largest_of
from sctorch.solvers.engines.fused.vectors import first_lane, largest_of_lanes, where

_SINH = (1 / 5040, 1 / 120, 1 / 6, 1.0)  # sinh(a)/a, in a², as in `engines.mobius`
_LAST_OF_DOPRI5 = len(TABLEAUS["dopri5"]) - 1
_LARGEST = sys.float_info.max


@inlined
def _field_on(member: Member, tile: int) -> Pointer:
    return row_of(member.space.fields, member.team.blocks[tile])


@inlined
def _velocity_terms(member: Member, field: Pointer, x: Bundles, first: int) -> tuple[Bundle, Bundle]:
    """c and H·x, for the velocity cH − (H·x)x. On the sphere c is |x|², and in the ball (1 + |x|²)/2."""
    keep_loops_rolled()
    pull = member.pull
    along = squared = for_everyone(0.0)
    for topic in range(member.n_topics):
        opinion = x[first + topic]
        along += (pull[first + topic] + field[topic]) * opinion
        squared += opinion * opinion
    return (0.5 + 0.5 * squared if member.in_ball else squared), along


@kernel
def measure(member: Member, source: int, target: int) -> None:
    """Copy a state, which may stay in its slot, and post its sums."""
    keep_loops_rolled()
    team = member.team
    n_topics = member.n_topics
    x = row(member, source)
    out = row(member, target)
    for tile in range(team.first_tile, team.end_tile):
        for bundle in bundles(team, tile, tile + 1):
            squared = for_everyone(0.0)
            for place in range(bundle * n_topics, (bundle + 1) * n_topics):
                out[place] = x[place]
                squared += x[place] * x[place]
            add_bundle(member, out, bundle, squared, for_everyone(1.0))
        post(member, tile)


@kernel
def runge_kutta_stage(
    member: Member, weights: Pointer, stage: int, h: float, slots: Any, is_last: bool
) -> None:
    """Take the slope of one stage, and make the next stage or, if this `is_last`, the end of the step.

    `slots` are those of the step's start, of this stage, and of the result.
    """
    keep_loops_rolled()
    team = member.team
    n_topics = member.n_topics
    pull = member.pull
    start = row(member, slots[0])
    x = row(member, slots[1])
    out = row(member, slots[2])
    slopes = row(member, SLOPES)
    stride = member.space.work.shape[1] // BUNDLE_SIZE
    own_weight = weights[stage]
    keeps_slope = not is_last or stage == _LAST_OF_DOPRI5  # whose error needs it

    for tile in range(team.first_tile, team.end_tile):
        field = _field_on(member, tile)
        for bundle in bundles(team, tile, tile + 1):
            first = bundle * n_topics
            c, along = _velocity_terms(member, field, x, first)
            squared = for_everyone(0.0)
            for topic in range(n_topics):
                place = first + topic
                slope = c * (pull[place] + field[topic]) - along * x[place]
                if keeps_slope:
                    slopes[stage * stride + place] = slope
                change = own_weight * slope
                for earlier in range(stage):
                    change += weights[earlier] * slopes[earlier * stride + place]
                opinion = start[place] + h * change
                out[place] = opinion
                squared += opinion * opinion
            scale = for_everyone(1.0)
            if is_last:
                scale = where(member.on_sphere[bundle] <= 0.0, 1.0, 1.0 / math.sqrt(squared))
            add_bundle(member, out, bundle, squared, scale)
        post(member, tile)


@kernel
def mobius(member: Member, h: float, source: int, target: int) -> None:
    """The exact step in a fixed H, as `core.ball.moved` with b = tanh(|H|h/2) H/|H|.

    Above and below the line that formula is multiplied by cosh²(|H|h/2), which spares a division.
    """
    keep_loops_rolled()
    team = member.team
    n_topics = member.n_topics
    pull = member.pull
    x = row(member, source)
    out = row(member, target)
    for tile in range(team.first_tile, team.end_tile):
        field = _field_on(member, tile)
        for bundle in bundles(team, tile, tile + 1):
            first = bundle * n_topics
            along = radius_squared = H_squared = for_everyone(0.0)
            for topic in range(n_topics):
                H = pull[first + topic] + field[topic]
                opinion = x[first + topic]
                along += H * opinion
                radius_squared += opinion * opinion
                H_squared += H * H

            # sinh(|H|h/2) H/|H| is `reach` × H.
            reach = (h / 2) * horner(_SINH, min((h * h / 4) * H_squared, float(LARGEST_SQUARE)))
            sinh_squared = reach * reach * H_squared
            cosh = math.sqrt(1.0 + sinh_squared)
            overlap = 2.0 * reach * along
            share_of_H = reach * (cosh + cosh * radius_squared + overlap)
            below = 1.0 + sinh_squared + cosh * overlap + sinh_squared * radius_squared

            squared = for_everyone(0.0)
            for topic in range(n_topics):
                above = x[first + topic] + share_of_H * (pull[first + topic] + field[topic])
                out[first + topic] = above
                squared += above * above
            scale = 1.0 / where(member.on_sphere[bundle] <= 0.0, below, math.sqrt(squared))
            add_bundle(member, out, bundle, squared, scale)
        post(member, tile)


@kernel
def largest_in_units(member: Member, slot: int, weights: Pointer, n_slopes: int, unit: Any) -> float:
    """The largest entry of a sum of slopes, over a + b|x| + cρ, where `unit` is (a, b, c).

    `weights` are those of the first `n_slopes` stages, and then that of the velocity of the state in `slot`.
    So this gives both a step's error and a state's speed. It is infinite if any entry is not finite.
    """
    keep_loops_rolled()
    team = member.team
    n_topics = member.n_topics
    pull = member.pull
    x = row(member, slot)
    slopes = row(member, SLOPES)
    stride = member.space.work.shape[1] // BUNDLE_SIZE
    own_weight = weights[n_slopes]
    largest = check = for_everyone(0.0)
    for tile in range(team.first_tile, team.end_tile):
        field = _field_on(member, tile)
        for bundle in bundles(team, tile, tile + 1):
            first = bundle * n_topics
            c, along = _velocity_terms(member, field, x, first)
            least_unit = unit[0] + unit[2] * member.rho[bundle]
            for topic in range(n_topics):
                place = first + topic
                total = own_weight * (c * (pull[place] + field[topic]) - along * x[place])
                for stage in range(n_slopes):
                    total += weights[stage] * slopes[stage * stride + place]
                largest = max(abs(total) / (least_unit + unit[1] * abs(x[place])), largest)
                check += total
    largest = where(abs(check) <= _LARGEST, largest, math.inf)
    return largest_of(team, first_lane(largest_of_lanes(largest_of_vectors(largest))))
