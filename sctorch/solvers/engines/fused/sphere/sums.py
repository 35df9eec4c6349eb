"""How a pass that moves the agents finds Σ w u of each block.

It adds each bundle to the member's totals, posts those at the end of each tile, and gathers the team's posts.
"""

import math
import sys

from sctorch.core.ball import RECURRENCE_FROM, SERIES_TERMS
from sctorch.solvers.engines.fused.intrinsics import inlined, keep_loops_rolled, kernel, row_of
from sctorch.solvers.engines.fused.normals import logarithm
from sctorch.solvers.engines.fused.sphere.bundles import (
    BUNDLE_SIZE,
    Bundle,
    Bundles,
    for_everyone,
    sum_of_vectors,
)
from sctorch.solvers.engines.fused.sphere.member import Member
from sctorch.solvers.engines.fused.team import meet, next_posts
from sctorch.solvers.engines.fused.vectors import (
    N_LANES,
    Vector,
    as_vectors,
    first_lane,
    holds_in_all,
    in_every_lane,
    sum_of_lanes,
    where,
    zeros,
)

_LEAST_SQUARED_GAP = sys.float_info.epsilon**2  # from the sphere, on which the logarithm would be infinite


@inlined
def _mean_gain(s: Vector, n_topics: int) -> Vector:
    """A class's mean of u over its α, where s = |α|². See `core.ball.mean_gain`."""
    keep_loops_rolled()
    half = n_topics / 2
    series = in_every_lane(1.0)
    if not holds_in_all(RECURRENCE_FROM - s <= 0.0):
        for k in range(SERIES_TERMS - 1, -1, -1):
            series = 1.0 + (1 - half + k) / (1 + half + k) * s * series

    outer = max(s, RECURRENCE_FROM)
    squared_gap = (1.0 - outer) * (1.0 - outer)
    integral = in_every_lane(1.0)
    if n_topics % 2:
        radius = math.sqrt(outer)
        above = (1.0 + radius) * (1.0 + radius)
        integral = logarithm(above * above / max(squared_gap, _LEAST_SQUARED_GAP)) / (radius + radius)
    inverse = 1.0 / outer
    for dimension in range(4 - n_topics % 2, n_topics + 1, 2):
        n = dimension / 2 - 1
        integral = (1.0 + outer - n * squared_gap * integral) * (1 / (4 * n + 2) * inverse)
    return where(s <= RECURRENCE_FROM, (n_topics - 1) / half * series, (n_topics - 1.0) * integral)


@kernel
def _set_mean_gains(member: Member, bundle: int) -> None:
    """They take the place of a bundle's |α|²."""
    keep_loops_rolled()
    vectors = as_vectors(row_of(member.space.mean_gains, 0))
    for n in range(bundle * BUNDLE_SIZE // N_LANES, (bundle + 1) * BUNDLE_SIZE // N_LANES):
        vectors[n] = _mean_gain(vectors[n], member.n_topics)


@inlined
def add_bundle(member: Member, x: Bundles, bundle: int, squared: Bundle, scale: Bundle) -> None:
    """Multiply a bundle's vectors by `scale`, and add their means to the totals. `squared` is |x|² before."""
    keep_loops_rolled()
    n_topics = member.n_topics
    totals = member.totals
    member.mean_gains[bundle] = scale * scale * squared if member.in_ball else for_everyone(1.0)
    if member.in_ball:
        _set_mean_gains(member, bundle)
    loudness = member.weight[bundle] * member.mean_gains[bundle]
    for topic in range(n_topics):
        opinion = scale * x[bundle * n_topics + topic]
        x[bundle * n_topics + topic] = opinion
        totals[topic] += sum_of_vectors(loudness * opinion)


@kernel
def post(member: Member, place: int) -> None:
    """Tell the team the totals, as the vector in ℝᴰ at this `place` among its posts, and clear them."""
    keep_loops_rolled()
    n_topics = member.n_topics
    totals = member.totals
    posts = next_posts(member.team)
    for topic in range(n_topics):
        posts[place * n_topics + topic] = first_lane(sum_of_lanes(totals[topic]))
        totals[topic] = zeros()


@kernel
def gather(member: Member) -> None:
    """Set each block's sum from its tiles' posts. Every thread adds them up for itself, in one order."""
    keep_loops_rolled()
    n_topics = member.n_topics
    blocks = member.team.blocks
    posts = next_posts(member.team)
    meet(member.team)
    for topic in range(n_topics):
        total = 0.0
        latest = -1
        for tile, block in enumerate(blocks):
            total = posts[tile * n_topics + topic] + (total if block == latest else 0.0)
            row_of(member.space.sums, block)[topic] = total
            latest = block
