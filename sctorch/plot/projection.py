"""Opinions on more than two topics, seen in one plane that the figure names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from numpy.typing import ArrayLike
from torch import Tensor
from xarray import Dataset

from sctorch.core.arguments import as_array
from sctorch.plot.fonts import runs_right_to_left
from sctorch.plot.marks import mark_unsettled
from sctorch.plot.style import COLORS, axis_label, kept_in_legend
from sctorch.plot.wrapping import wrapped_apart

_NO_DIRECTION = 1e-9  # a shorter vector points wherever rounding sends it
_VISIBLE = 0.01  # a shorter mean opinion is lost in the middle of a picture
_SAME_SHARE = 1e-6  # variances or loadings that agree this well are equal by symmetry
_MOST_LOADINGS = 3  # in a label
_LEAST_LOADING = 0.1  # a smaller one holds under 1% of its axis
_NAME_WIDTH = 24  # characters of a topic's name
_LABEL_WIDTH = 36  # characters on one line of a label
_CELLS = 41  # across the picture, within each of which a group is one disc. Odd, so that 0 is a middle.
_WHOLE_WIDTH = 0.19  # of the picture, for a disc that holds everyone
_LEAST_AREA = 1.5  # square points, of a disc that can still be seen
_POINTS_PER_INCH = 72
_MARGIN = 1.25  # times the longest opinion, so that a large disc fits
_MOST_NAMED = 5  # topics in a legend


@dataclass(frozen=True)
class Plane:
    """Two perpendicular directions among D topics.

    Attributes:
        basis: Their unit vectors, `[2, D]`: across, and then up.
        name: How they were chosen, in words.
        topics: The name of each topic. One that is only numbered has its number.

    Example:
        >>> from sctorch import plot
        >>> people = sc.Population.from_vectors([[1, 2, 0], [1, -2, 0], [-1, 0, 0.1]])
        >>> plane = plot.Plane.of(people, [0, 0, 0.5], "the final mean opinion")
        >>> plane.labels
        ('topic 2', 'topic 1')
        >>> plane.name
        'the final mean opinion, and the main remaining direction of the first opinions'
    """

    basis: np.ndarray
    name: str
    topics: tuple[Any, ...]

    @classmethod
    def of(cls, population: Any, direction: ArrayLike | None = None, called: str = "the mean") -> Plane:
        """The plane that holds one direction, and shows as much as it then can of the first opinions.

        Args:
            population: Of a batch, the last member counts.
            direction: `[D]`, which runs across. Without one, or if it is 0 or NaN, the plane is that of the
                two main directions of the first opinions.
            called: What that direction is, for the plane's name.

        Returns:
            The plane. Where several directions are equally good, it takes the nearest to one topic's own.
        """
        n_agents = len(population)
        opinions = _numbers(population.vectors).reshape(-1, n_agents, population.topics)[-1]
        weight = _numbers(population.weight).reshape(-1, n_agents)[-1]
        covariance = _covariance(opinions, weight)

        across = np.zeros(population.topics) if direction is None else _numbers(direction)
        length = np.linalg.norm(across)
        if length > _NO_DIRECTION:  # and not NaN
            across = across / length
            name = f"{called}, and the main remaining direction of the first opinions"
        else:
            across = _main_direction(covariance, np.zeros(population.topics))
            name = "the two main directions of the first opinions"
        basis = np.stack([across, _main_direction(covariance, across)])
        return cls(basis, name, tuple(population.topic_names))

    @classmethod
    def of_run(cls, population: Any, member: Dataset) -> Plane:
        """The plane that holds the mean opinion of one `member` of a run at one time, if that can be seen.

        Two topics are their own plane, which needs no name.
        """
        if population.topics == 2:
            return cls(np.eye(2), "", tuple(population.topic_names))
        mean = member["mean_opinion"].values if member["r"] > _VISIBLE else None
        return cls.of(population, mean, "the last mean opinion")

    @property
    def labels(self) -> tuple[str, str]:
        """Each axis by its largest loadings, such as `0.87 tax − 0.45 trade + …`."""
        across, up = self.basis
        names = _topic_labels(self.topics)
        return _label(across, names), _label(up, names)

    def project(self, vectors: ArrayLike) -> np.ndarray:
        """Their places in the plane `[…, 2]`, from `[…, D]`."""
        return _numbers(vectors) @ self.basis.T

    def share_of(self, vectors: ArrayLike, weight: ArrayLike) -> float:
        """The share that it shows of the variance of `vectors` `[N, D]`. It is NaN if they are all alike."""
        covariance = _covariance(_numbers(vectors), _numbers(weight))
        total = np.trace(covariance)
        if not total > _NO_DIRECTION**2:
            return math.nan
        return float(np.trace(self.basis @ covariance @ self.basis.T) / total)

    def label(self, axes: Axes) -> None:
        """Name the two axes of a picture in this plane, and give them one scale."""
        across, up = self.labels
        axes.set_xlabel(across, fontsize="small")
        axes.set_ylabel(up, fontsize="small")
        axes.set_aspect("equal")

    def draw(
        self, axes: Axes, vectors: ArrayLike, weight: ArrayLike, group: ArrayLike = 0, title: str = ""
    ) -> None:
        """People as discs whose areas are their shares, with the unit circle and an arrow to their mean.

        Args:
            axes: Where to draw.
            vectors: Each agent's opinion or orientation, `[N, D]`. Any that is not finite is left out.
            weight: Each agent's share, `[N]`.
            group: The index of each agent's group, `[N]`, which chooses its colour.
            title: The first line of the title. The second gives the share of the variance that is shown.
        """
        vectors = _numbers(vectors)
        known = np.isfinite(vectors).all(-1)
        vectors = vectors[known]
        weight = _numbers(weight)[known]
        color = np.minimum(np.broadcast_to(group, known.shape)[known], len(COLORS) - 1)
        places = self.project(vectors)
        reach = _MARGIN * abs(places).max(initial=1)

        axes.add_patch(Circle((0, 0), 1, fill=False, color="0.8", linewidth=0.8))
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
        axes.locator_params(nbins=3)
        self.label(axes)
        axes.set_title(title)
        if not known.any():
            return
        _draw_discs(axes, places, weight, color, reach)
        mean = np.average(places, axis=0, weights=weight)
        axes.quiver(0, 0, *mean, angles="xy", scale_units="xy", scale=1, width=0.012, zorder=3)
        if len(self.topics) == 2:  # nothing is hidden
            return
        share = self.share_of(vectors, weight)
        shown = "all are alike" if math.isnan(share) else f"{share:.0%} of the variance is shown"
        axes.set_title(f"{title}\n{shown}".strip())


def mean_against(axes: Axes, data: Dataset, name: str = "time", noise_floor: ArrayLike = 0) -> None:
    """The mean opinion on each topic. Those that end furthest from 0 are named, and the rest are grey.

    Args:
        axes: Where to draw.
        data: `mean_opinion`, over `topic` and one more axis.
        name: That of the axis, such as `time` or `K`.
        noise_floor: The length that noise alone can give the mean, or one for each value along the axis.
            A shorter mean is not drawn, and a grey band stands in its place.

    Example:
        >>> import xarray
        >>> from sctorch import plot
        >>> means = (("time", "topic"), [[0, 0, 0], [0.1, -0.8, 0.3]])
        >>> data = xarray.Dataset({"mean_opinion": means}, {"time": [0, 9], "topic": ["tax", "aid", "war"]})
        >>> axes = plot.new_figure().add_subplot()
        >>> plot.mean_against(axes, data)
        >>> axes.get_legend_handles_labels()[1]
        ['tax', 'aid', 'war']
    """
    data = data.assign(floor=(name, np.broadcast_to(noise_floor, data.sizes[name]))).sortby(name)
    x = data[name].values
    floor = data["floor"].values
    means = data["mean_opinion"].transpose(name, "topic").values
    is_noise = np.linalg.norm(means, axis=1) < floor
    means = np.where(is_noise[:, None], np.nan, means)
    marker = "." if floor.any() else ""  # or a point between two gaps would not show
    names = _topic_labels(data["topic"].values.tolist())
    order = _largest_first(np.nan_to_num(means[-1]))
    for color, index in zip(COLORS, sorted(order[:_MOST_NAMED]), strict=False):
        label = kept_in_legend(names[index])
        axes.plot(x, means[:, index], color=color, marker=marker, label=label, zorder=3)
    others = order[_MOST_NAMED:]
    if len(others):
        lines = axes.plot(x, means[:, others], color="0.75", marker=marker, linewidth=0.6)
        lines[0].set_label(f"{len(others)} more")
    if floor.any():
        axes.fill_between(x, -floor, floor, color="0.92", linewidth=0, label="Noise floor")
    if is_noise.any():
        axes.plot(x[is_noise], 0 * x[is_noise], ".", color="0.5", label="r below the floor")
    if "status" in data and name in data["status"].dims:
        _mark_on_largest(axes, x, means, data["status"].values)
    is_averaged = "r_error" in data
    label = "Average r, along the direction\nof the average opinion" if is_averaged else "Mean opinion"
    axes.set(xlabel=axis_label(name), ylabel=label)
    axes.margins(x=0 if name == "time" else None)


def _mark_on_largest(axes: Axes, x: np.ndarray, means: np.ndarray, status: np.ndarray) -> None:
    """A run that did not settle is marked once, on the topic that is furthest from 0."""
    means = np.nan_to_num(means)
    largest = means[np.arange(len(x)), abs(means).argmax(1)]
    mark_unsettled(axes, x, largest, status, size=36)


def _numbers(values: ArrayLike) -> np.ndarray:
    return as_array(values) if isinstance(values, Tensor) else np.asarray(values, float)


def _covariance(vectors: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.cov(vectors, rowvar=False, aweights=weight, ddof=0)


def _main_direction(covariance: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The unit vector of most variance that is perpendicular to `taken`, which is a unit vector or 0."""
    along_taken = np.outer(taken, taken)
    rest = np.eye(len(taken)) - along_taken
    scaled = covariance / (np.trace(covariance) or 1)
    variances, directions = np.linalg.eigh(rest @ scaled @ rest - along_taken)  # which puts `taken` last
    best = directions[:, variances >= variances[-1] - _SAME_SHARE]
    topic = _largest_first(np.linalg.norm(best, axis=1))[0]
    nearest = best @ best[topic]
    return nearest / np.linalg.norm(nearest)


def _largest_first(values: np.ndarray) -> np.ndarray:
    """Their places, by size. Those that differ only by rounding keep their order."""
    return np.argsort(-np.round(abs(values) / _SAME_SHARE), kind="stable")


def _topic_text(topics: Sequence[Any], index: int) -> str:
    name = topics[index]
    return name if isinstance(name, str) else f"topic {index}"


def _topic_labels(topics: Sequence[Any]) -> list[str]:
    texts = [_topic_text(topics, place) for place in range(len(topics))]
    numbered = [f"topic {place}" for place in range(len(topics))]
    return wrapped_apart(texts, _NAME_WIDTH, 1, numbered)


def combination(direction: np.ndarray, topics: Sequence[Any]) -> list[str]:
    """The largest terms of a unit vector, such as `0.87 tax`, `− 0.45 trade + …`."""
    largest, *others = _largest_first(direction)
    notable = [index for index in others if abs(direction[index]) >= _LEAST_LOADING]
    shown = [largest, *notable][:_MOST_LOADINGS]

    terms = []
    for index in shown:
        sign = "−" if direction[index] < 0 else "+"
        loading = f"{abs(direction[index]):.2f} ".removeprefix("1.00 ")
        terms.append(f"{sign} {loading}{_topic_text(topics, index)}")
    first = terms[0].removeprefix("+ ")
    terms[0] = first if direction[largest] > 0 else first.replace("− ", "−", 1)
    if np.linalg.norm(np.delete(direction, shown)) >= _LEAST_LOADING:
        terms[-1] += " + …"
    return terms


def _label(direction: np.ndarray, names: list[str]) -> str:
    terms = combination(direction, names)
    if any(map(runs_right_to_left, terms)):  # on one line, a loading would move to its neighbour's name
        return "\n".join(terms)
    lines = terms[:1]
    for term in terms[1:]:
        if len(lines[-1]) + len(term) < _LABEL_WIDTH:
            lines[-1] += f" {term}"
        else:
            lines.append(term)
    return "\n".join(lines)


def _draw_discs(axes: Axes, places: np.ndarray, weight: np.ndarray, color: np.ndarray, reach: float) -> None:
    """One for each colour in each cell of a grid, so that a million agents make a small picture."""
    column, row = np.floor((places / reach + 1) / 2 * _CELLS).astype(int).T
    cells, cell_of = np.unique((color * _CELLS + column) * _CELLS + row, return_inverse=True)
    shares = np.bincount(cell_of, weight)
    x, y = (np.bincount(cell_of, weight * along) for along in places.T)
    order = np.argsort(-shares)[: np.count_nonzero(shares)]  # so that a large disc hides no small one
    shares = shares[order]
    side = min(axes.bbox.size) * _POINTS_PER_INCH / axes.figure.dpi
    areas = np.maximum((_WHOLE_WIDTH * side) ** 2 * shares, _LEAST_AREA)
    colors = np.array(COLORS)[cells[order] // _CELLS**2]
    axes.scatter(x[order] / shares, y[order] / shares, areas, colors, alpha=0.7, linewidths=0, zorder=2)
