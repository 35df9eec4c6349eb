"""From the agents' opinions, and their sums, to the H that each of them feels."""

import numpy as np

from sctorch.solvers.engines.fused.clock import CONVICTION, STRENGTHS, is_scheduled, set_time
from sctorch.solvers.engines.fused.intrinsics import inlined, keep_loops_rolled, kernel, merged, row_of
from sctorch.solvers.engines.fused.sphere.bundles import BUNDLE_SIZE, as_bundles, sum_of_vectors
from sctorch.solvers.engines.fused.sphere.member import PULL, Member, bundles, row
from sctorch.solvers.engines.fused.sphere.sums import post
from sctorch.solvers.engines.fused.team import meet, next_posts
from sctorch.solvers.engines.fused.vectors import N_LANES, as_vectors, zeros


@inlined
def _rank(member: Member) -> int:
    """The number of channels."""
    return len(member.batch.ties.factors) >> 1


@inlined
def _speak_on_channels(member: Member, slot: int) -> None:
    """Post each channel's Σ V w u."""
    keep_loops_rolled()
    team = member.team
    n_topics = member.n_topics
    rank = _rank(member)
    x = row(member, slot)
    totals = member.totals
    for tile in range(team.first_tile, team.end_tile):
        for channel in range(rank):
            V = as_bundles(row_of(member.batch.ties.factors, rank + channel))
            for bundle in bundles(team, tile, tile + 1):
                loudness = V[bundle] * member.weight[bundle] * member.mean_gains[bundle]
                for topic in range(n_topics):
                    totals[topic] += sum_of_vectors(loudness * x[bundle * n_topics + topic])
            post(member, tile * rank + channel)


@inlined
def _speak_to_neighbours(member: Member, slot: int) -> None:
    """Put each agent's topics side by side, so that a neighbour reads eight from one cache line."""
    keep_loops_rolled()
    team = member.team
    n_topics = member.n_topics
    numbers = row_of(member.space.work, slot)
    mean_gains = row_of(member.space.mean_gains, 0)
    means = row_of(member.space.means, 0)
    width = member.space.means.shape[1]
    for bundle in bundles(team, team.first_tile, team.end_tile):
        for topic in range(n_topics):
            for lane in range(BUNDLE_SIZE):
                agent = bundle * BUNDLE_SIZE + lane
                opinion = numbers[(bundle * n_topics + topic) * BUNDLE_SIZE + lane]
                means[agent * width + topic] = mean_gains[agent] * opinion


@inlined
def _hear_network(member: Member, network: int, bundle: int) -> None:
    """Add K Σ A u/c to the pull. Here a vector holds eight topics of one agent, so an edge is one product."""
    keep_loops_rolled()
    ties = member.batch.ties
    n_topics = member.n_topics
    offsets = row_of(ties.offsets, network)
    source = row_of(ties.source, 0)
    weight = row_of(ties.weight, 0)
    K = member.clock.coefficients[STRENGTHS + network]
    means = as_vectors(row_of(member.space.means, 0))
    width = member.space.means.shape[1]
    n_parts = width // N_LANES
    pull = row_of(member.space.work, PULL)
    heard = row_of(member.space.scratch, 0)

    for part in range(n_parts):
        for lane in range(BUNDLE_SIZE):
            agent = bundle * BUNDLE_SIZE + lane
            total = zeros()
            for edge in range(offsets[agent], offsets[agent + 1]):
                total += weight[edge] * means[np.int64(source[edge]) * n_parts + part]
            as_vectors(heard)[lane * n_parts + part] = K * total
    for topic in range(n_topics):
        for lane in range(BUNDLE_SIZE):
            pull[(bundle * n_topics + topic) * BUNDLE_SIZE + lane] += heard[lane * width + topic]


@kernel
def _set_pull(member: Member, slot: int) -> None:
    """Set each agent's pull to its anchor, plus what it hears through its ties.

    Nobody can overwrite `means` while another thread reads it, because the team meets after the next pass.
    """
    keep_loops_rolled()
    team = member.team
    ties = member.batch.ties
    n_topics = member.n_topics
    n_networks = len(ties.offsets)
    rank = _rank(member)
    coefficients = member.clock.coefficients

    posts = next_posts(team)
    _speak_on_channels(member, slot)
    if n_networks:
        _speak_to_neighbours(member, slot)
    meet(team)

    carried = row_of(member.space.channels, 0)
    for channel in range(rank):
        for topic in range(n_topics):
            total = 0.0
            for tile in range(len(team.blocks)):
                total += posts[(tile * rank + channel) * n_topics + topic]
            carried[channel * n_topics + topic] = coefficients[STRENGTHS + n_networks + channel] * total

    anchors = member.anchors
    pull = member.pull
    factor = coefficients[CONVICTION]
    for bundle in bundles(team, team.first_tile, team.end_tile):
        first = bundle * n_topics
        for topic in range(n_topics):
            pull[first + topic] = factor * anchors[first + topic]
        for channel in range(rank):
            U = as_bundles(row_of(ties.factors, channel))[bundle]
            for topic in range(n_topics):
                pull[first + topic] += U * carried[channel * n_topics + topic]
        for network in range(n_networks):
            _hear_network(member, network, bundle)


@kernel
def _set_fields(member: Member) -> None:
    keep_loops_rolled()
    n_blocks, width = member.space.sums.shape
    n_parts = width // N_LANES
    sums = as_vectors(row_of(member.space.sums, 0))
    fields = as_vectors(row_of(member.space.fields, 0))
    coefficients = member.clock.coefficients
    matrix = STRENGTHS + len(member.batch.ties.offsets) + _rank(member)  # where it begins
    for block in range(n_blocks):
        for part in range(n_parts):
            field = zeros()
            for other in range(n_blocks):
                field += coefficients[matrix + block * n_blocks + other] * sums[other * n_parts + part]
            fields[block * n_parts + part] = field


@merged
def listen(member: Member, slot: int, t: float) -> None:
    """Find H at the time t, for the state in `slot`, which was the last summed."""
    if is_scheduled(member.clock):
        set_time(member.clock, t)
    _set_fields(member)
    if member.batch.pull_changes:
        _set_pull(member, slot)
