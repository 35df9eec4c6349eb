"""The numbers behind the pictures of a survey's report."""

from collections.abc import Sequence

import numpy as np
from xarray import Dataset

import sctorch as sc
from sctorch.core.arguments import as_array
from sctorch.population.classes import classes_by
from sctorch.population.neutral import cancelling_directions
from sctorch.steady.block.distinct_agents import anchors_of
from sctorch.steady.quasistatic import Leap, group_ramp
from sctorch.surveys.sample import Sample, angle_between, directions, lengths
from sctorch.surveys.spaces import space_of
from sctorch.surveys.summary import Jump, MapRow, Timing, Topic
from sctorch.surveys.wording import direction_in_words
from sctorch.theory.ensemble import BALANCED_BELOW

_MULTIPLES = (1.1, 1.5, 2.0, 3.0)  # of K_half, at which consensus is timed
_RECORDS = 501
_JUST_PAST = 1 + 1e-6  # times K_half: surely beyond a jump there, whose place is known to 1e-8
_KICK = 1e-3  # for a sample so symmetric that it could otherwise rest on an unstable state
_COMPASS_POINTS = 32  # over which those without conviction are spread, as if over the whole circle


def steady_curves(
    sample: Sample, K: np.ndarray, topics: Sequence[Topic], K_half: float, z_half: np.ndarray
) -> tuple[Dataset, list[Jump], np.ndarray]:
    """The steady state as K rises and falls back, the jumps on each way, and `z_half` on the same branch.

    Two ramps of a symmetric sample may take mirror images of a branch. So this one calls at K_half too.
    """
    space = space_of(sample)
    rising = K
    may_be_mirrored = K_half > 0 and space.is_symmetric()
    halfway = _JUST_PAST * K_half
    if may_be_mirrored and halfway < K[-1]:
        rising = np.union1d(K, [halfway])
    z, leaps = space.ramp(np.concatenate([rising, K[::-1]]))
    up = z[rising.searchsorted(K)]
    down = z[len(rising) :][::-1]
    if may_be_mirrored:
        path = z if halfway < K[-1] else space.ramp(np.append(K, halfway))[0]
        z_half = lengths(z_half) * directions(path[K.searchsorted(halfway)])

    data = Dataset({"r": ("K", lengths(up))}, {"K": K})
    if sample.topics == 2:
        data["psi"] = ("K", np.angle(up))
    else:
        data["topic"] = [topic.name for topic in topics]
        data["mean_opinion"] = (("K", "topic"), up)
    data["r_down"] = ("K", lengths(down))
    jumps = [_jump("up", leap, topics) for leap in leaps[: len(rising)] if leap]
    jumps += [_jump("down", leap, topics) for leap in leaps[len(rising) :] if leap]
    return data, jumps, z_half


def last_mean(curves: Dataset) -> np.ndarray:
    """At the highest K: z, or a vector."""
    last = curves.isel(K=-1)
    if "psi" in last:
        return last["r"].values * np.exp(1j * last["psi"].values)
    return last["mean_opinion"].values


def _jump(direction: str, leap: Leap, topics: Sequence[Topic]) -> Jump:
    before = np.asarray(leap.before)
    after = np.asarray(leap.after)
    r_before = float(lengths(before))
    r_after = float(lengths(after))
    return Jump(
        direction=direction,
        K=leap.K,
        size=float(lengths(after - before)),
        r_before=r_before,
        r_after=r_after,
        turn=0.0 if min(r_before, r_after) < BALANCED_BELOW else angle_between(before, after),
        leaning_before=direction_in_words(topics, before),
        leaning_after=direction_in_words(topics, after),
    )


def alignment(sample: Sample) -> float:
    """|E[exp(2iφ)]|, among those who have a direction."""
    convinced = sample.weight @ (sample.anchor != 0)
    return float(abs(sample.weight @ directions(sample.anchor) ** 2) / convinced)


def speeds(
    people: sc.Population, r0: float, K_half: float, t_end: float, seed: int
) -> tuple[Dataset, list[Timing]]:
    """r in time when a coupling is switched on at once, and when it first passes halfway."""
    K = K_half * np.array(_MULTIPLES)
    time = t_end * np.linspace(0, 1, _RECORDS) ** 2  # finest at the start, where the fast runs rise
    sample = Sample.of(people)
    kick = _KICK if space_of(sample).is_symmetric() else 0
    model: sc.Model
    if sample.topics == 2:
        model = sc.AgentModel(_at_the_start(people, sample), sc.GlobalCoupling(K))
    else:
        model = sc.SphereModel(_vectors_at_the_start(people, sample), sc.GlobalCoupling(K))
    run = sc.simulate(model, t_end, times=time, kick=kick, seed=seed)
    reached = np.nan_to_num(run.time_to((1 + r0) / 2).numpy(), nan=np.nan, posinf=np.nan)
    data = Dataset(
        {"r_in_time": (("time", "timed_K"), run.r.numpy()), "time_to_halfway": ("timed_K", reached)},
        {"time": time, "timed_K": K},
    )
    return data, list(map(Timing, K.tolist(), _MULTIPLES, reached.tolist()))


def _at_the_start(people: sc.Population, sample: Sample) -> sc.Population:
    """Those without conviction keep their own φ, as in any other run, provided that these cancel in z."""
    as_placed = Sample(anchors_of(people), sample.weight)
    excess = sample.weight @ (directions(as_placed.anchor) - directions(sample.anchor))
    return _classes(as_placed if abs(excess) < BALANCED_BELOW else sample, np.zeros(len(sample), int))


def _vectors_at_the_start(people: sc.Population, sample: Sample) -> sc.Population:
    """The same for more topics."""
    placed = as_array(people.directions)
    is_neutral = sample.is_neutral
    if lengths(sample.weight[is_neutral] @ placed[is_neutral]) >= BALANCED_BELOW:
        return _classes(sample, np.zeros(len(sample), int))
    return _on_the_sphere(lengths(sample.anchor), placed, sample.weight, group=None)


def _on_the_sphere(
    rho: np.ndarray, pointing: np.ndarray, weight: np.ndarray, group: np.ndarray | None
) -> sc.Population:
    """Unlike `from_vectors`, this lets those without conviction point somewhere."""
    unit = sc.Population.from_vectors(pointing, weight, group)
    return unit.with_convictions(unit.rho.new_tensor(rho))


def group_map(
    sample: Sample, group: np.ndarray, K: np.ndarray, mu: np.ndarray, r_halfway: float
) -> tuple[Dataset, list[MapRow]]:
    """The steady r over K and mu, as K rises and as it falls back; and where it first gets halfway."""
    up, down = group_ramp(_classes(sample, group), K, mu)
    data = Dataset({"map_r": (("K", "mu"), up), "map_r_down": (("K", "mu"), down)}, {"K": K, "mu": mu})
    is_there = up >= r_halfway
    first_K = np.where(is_there.any(0), K[is_there.argmax(0)], np.nan)
    return data, list(map(MapRow, mu.tolist(), first_K.tolist()))


def _classes(sample: Sample, group: np.ndarray) -> sc.Population:
    """One agent for all who are alike. In each group, those without conviction favour no direction."""
    classes = classes_by(group, sample.kinds.place)
    anchor = sample.anchor[classes.first]
    copies = np.where(lengths(anchor) == 0, _COMPASS_POINTS, 1)
    rho = lengths(anchor).repeat(copies)
    weight = (classes.total(sample.weight) / copies).repeat(copies)
    group = group[classes.first].repeat(copies)
    if sample.topics > 2:
        pointing = directions(anchor).repeat(copies, axis=0)
        if not rho.all():
            neutral = rho == 0
            pointing[neutral] = cancelling_directions(np.ones(neutral.sum()), group[neutral], sample.topics)
        return _on_the_sphere(rho, pointing, weight, group)
    # The copies stand in a row, so that counting them all off goes once round the compass in each group.
    compass_point = 2 * np.pi * ((rho == 0).cumsum() + 0.5) / _COMPASS_POINTS
    phi = np.where(rho == 0, compass_point, np.angle(anchor).repeat(copies))
    return sc.Population(rho, phi, weight, group)
