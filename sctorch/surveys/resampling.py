"""Ways to draw a sample again. Each gives batches `[B, A]` of weights for its A distinct anchors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sctorch.population.record import Design
from sctorch.surveys.sample import Sample

_AT_ONCE = 500_000  # resamples × things that are drawn


@dataclass(frozen=True)
class Strata:
    """The H strata and C clusters in which there are respondents.

    One cluster says nothing of how clusters differ. So strata that have only one are pooled, or, if there is
    just one such stratum, it joins the smallest other. What differs between them then counts as chance,
    which can only widen an interval, on average.

    Attributes:
        cluster: Each respondent's cluster, `[N]`. The clusters of a stratum are numbered in a row.
        n_occupied: How many of those each stratum has, `[H]`.
        n_drawn: How many clusters were drawn in each, with or without respondents, `[H]`.
        n_listed: The number of strata before pooling.
        n_lonely: How many of those had a single cluster.
    """

    cluster: np.ndarray
    n_occupied: np.ndarray
    n_drawn: np.ndarray
    n_listed: int
    n_lonely: int

    @classmethod
    def of(cls, design: Design) -> "Strata":
        occupied, cluster = np.unique(design.cluster, return_inverse=True)
        listed, stratum = np.unique(design.stratum_of_cluster[occupied], return_inverse=True)
        n_drawn = np.bincount(design.stratum_of_cluster)[listed]
        pool = _pools(n_drawn)
        stratum = pool[stratum]
        number_in_row = np.argsort(np.argsort(stratum, kind="stable"))
        return cls(
            cluster=number_in_row[cluster],
            n_occupied=np.bincount(stratum),
            n_drawn=np.bincount(pool, n_drawn).astype(int),
            n_listed=len(listed),
            n_lonely=int((n_drawn == 1).sum()),
        )

    @property
    def degrees_of_freedom(self) -> int:
        """Clusters less strata. An empty cluster adds none, but may be the one that its stratum loses."""
        within_strata = np.minimum(self.n_occupied, self.n_drawn - 1).sum()
        return int(min(within_strata, self.n_occupied.sum() - 1))


def _pools(n_drawn: np.ndarray) -> np.ndarray:
    """Each stratum's number, once those with a single cluster have been pooled."""
    joins = n_drawn == 1
    if joins.sum() == 1:
        joins[np.argsort(n_drawn, kind="stable")[:2]] = True
    pool = np.where(joins, -1, np.arange(len(n_drawn)))
    return np.unique(pool, return_inverse=True)[1]


def by_cluster(sample: Sample, strata: Strata, resamples: int, seed: int) -> Iterator[np.ndarray]:
    """Rao and Wu's rescaling: n − 1 of a stratum's n clusters are drawn, and each counts n/(n − 1) times."""
    n_clusters = strata.n_occupied.sum()
    n_anchors = len(sample.kinds.anchor)
    rescaling = np.repeat(strata.n_drawn / (strata.n_drawn - 1), strata.n_occupied)
    weight = sample.weight * rescaling[strata.cluster]
    totals = sparse.csr_array((weight, (sample.kinds.place, strata.cluster)), (n_anchors, n_clusters))
    first_cluster = strata.n_occupied.cumsum() - strata.n_occupied

    random = np.random.default_rng(seed)
    for size in _batch_sizes(resamples, max(n_clusters, n_anchors), sample.topics):
        # A draw of an empty cluster adds nothing, so only the others are made one by one.
        n_hits = random.binomial(
            strata.n_drawn - 1, strata.n_occupied / strata.n_drawn, (size, len(first_cluster))
        )
        first_cell = n_clusters * np.arange(size)[:, None] + first_cluster
        choices = np.broadcast_to(strata.n_occupied, n_hits.shape)
        cells = first_cell.repeat(n_hits.ravel()) + random.integers(choices.repeat(n_hits.ravel()))
        times_drawn = np.bincount(cells, minlength=size * n_clusters).reshape(size, n_clusters)
        yield np.ascontiguousarray((totals @ times_drawn.T).T)


def by_respondent(sample: Sample, resamples: int, seed: int) -> Iterator[np.ndarray]:
    """Respondents are drawn with equal chances, and keep their weights.

    Drawing them in proportion to their weights would hide the precision that unequal weights cost.
    """
    # Those with the same anchor and weight are alike. Complex numbers sort by the first, then the second.
    alike, counts = np.unique(sample.kinds.place + 1j * sample.weight, return_counts=True)
    starts = np.flatnonzero(np.diff(alike.real, prepend=-1))  # of each anchor's
    random = np.random.default_rng(seed)
    for size in _batch_sizes(resamples, len(alike), sample.topics):
        drawn = random.multinomial(len(sample), counts / len(sample), size)
        yield np.add.reduceat(drawn * alike.imag, starts, axis=1)


def at_random(sample: Sample, resamples: int, seed: int) -> Iterator[np.ndarray]:
    """Simple random samples of the same size, from the public that the weights describe."""
    weight = sample.kinds.weight
    random = np.random.default_rng(seed)
    for size in _batch_sizes(resamples, len(weight), sample.topics):
        yield random.multinomial(len(sample), weight / weight.sum(), size).astype(float)


def _batch_sizes(resamples: int, width: int, topics: int) -> list[int]:
    size = max(_AT_ONCE // width, 2)
    if topics > 2:
        # Each resample has matrices of D × D, and a product of matrices is slow with few rows.
        size = min(max(size, topics), max(_AT_ONCE // topics**2, 2))
    return [min(size, resamples - done) for done in range(0, resamples, size)]
