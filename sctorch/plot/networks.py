"""A network whose nodes are coloured by their opinions, before a run and after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from scipy.sparse import csr_array
from xarray import Dataset

from sctorch.core.arguments import to_numpy
from sctorch.core.topics import as_vectors
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.plot.canvas import axes_for, shown_figure
from sctorch.plot.choosing import batch_axes, chosen, dataset_of
from sctorch.plot.fonts import add_fallback_fonts
from sctorch.plot.layouts import Layout, layout_of
from sctorch.plot.projection import Plane
from sctorch.population.labels import match_ids

AROUND_THE_COMPASS = LinearSegmentedColormap.from_list(
    "compass", ["#D55E00", "#CC79A7", "#0072B2", "#009E73", "#D55E00"]
)
_ALL_NODES = 4000  # square points
_NODE_AREAS = (4, 90)  # the least and the greatest
_EDGE_WIDTH = 0.6  # points, of an edge whose tie is 1
_AT_REST = ("settled", "stationary")


@dataclass(frozen=True)
class _Scale:
    """Colours for opinions: their angles on two topics, and on more their parts along one direction."""

    plane: Plane

    @property
    def is_planar(self) -> bool:
        return len(self.plane.topics) == 2

    @property
    def mapping(self) -> ScalarMappable:
        if self.is_planar:
            return ScalarMappable(Normalize(0, 2 * np.pi), AROUND_THE_COMPASS)
        return ScalarMappable(Normalize(-1, 1), "coolwarm")

    def colors(self, opinions: np.ndarray) -> np.ndarray:
        """RGBA for each of `[n, D]`. What diverged is hollow."""
        across, up = self.plane.project(opinions).T
        values = np.arctan2(up, across) % (2 * np.pi) if self.is_planar else across
        return self.mapping.to_rgba(values)

    def explain(self, beside: Axes) -> None:
        bar = beside.figure.colorbar(self.mapping, ax=beside, shrink=0.7)
        if self.is_planar:
            bar.set_ticks((np.arange(5) * np.pi / 2).tolist(), labels=["0", "π/2", "π", "3π/2", "2π"])
            bar.set_label("Orientation θ")
        else:
            bar.set_label(f"Orientation along\n{self.plane.labels[0]}")
        add_fallback_fonts(bar.ax)


def network(
    result: Any, model: Model, ax: Sequence[Axes] | None = None, *, seed: int = 0, **at: Any
) -> tuple[Axes, Axes]:
    """The model's network with each agent in the colour of its opinion, before and after.

    If the ties adapt, each edge of the second picture is as wide as its last tie. Of more than 2,000 agents
    or 6,000 edges a sample is drawn, and the picture says so.

    Args:
        result: What `simulate` or `sweep` returns. A Dataset must be of a run with `keep_states`.
        model: The one that was run, with a `NetworkCoupling`.
        ax: Two axes, for before and after. By default, those of a new figure.
        seed: For the places of the nodes.
        **at: Values that choose one member of a batch, as in `K=2`.

    Returns:
        The two axes.

    Example:
        >>> import networkx as nx
        >>> people = sc.Population(rho=1, phi=[0, 1, 2, 3])
        >>> model = sc.AgentModel(people, sc.NetworkCoupling(nx.cycle_graph(4), K=3))
        >>> before, after = sc.plot.network(sc.simulate(model, t_end=50), model)
        >>> before.get_title()
        'First opinions: r = 0.47'
    """
    if not isinstance(model, Model):
        raise InputError(f"A {type(model).__name__} is not a model. Give the model that was run.")
    if ax is not None and np.shape(np.array(ax, object)) != (2,):
        raise InputError("Give two axes, for before and after, as from `figure, ax = plt.subplots(1, 2)`.")
    data, label = chosen(_with_opinions(result, model), at)
    data = _only_member(data)
    layout = layout_of(model, seed)
    if layout is None:
        raise InputError("This model has no network. Use a NetworkCoupling, or draw the run with plot().")

    if ax is None:
        ax = shown_figure(8.6, 4.2).subplots(1, 2)
    before, after = (axes_for(axes) for axes in ax)
    last = data.isel(time=-1) if "time" in data.dims else data
    scale = _Scale(Plane.of_run(model.population, last))
    ties = _ties_of_edges(last, model, layout)
    _draw(before, layout, scale.colors(data["first_opinion"].values[layout.agents]), np.ones(1))
    _draw(
        after,
        layout,
        scale.colors(data["last_opinion"].values[layout.agents]),
        np.ones(1) if ties is None else ties,
    )
    scale.explain(after)

    first_r = np.linalg.norm(data["first_weight"].values @ data["first_opinion"].values)
    before.set_title(f"{data.attrs['start']}: r = {first_r:.2f}")
    after.set_title(_title_of_end(last))
    before.set_xlabel("; ".join(filter(None, [label, layout.note])), fontsize="small")
    after.set_xlabel("" if ties is None else "An edge is as wide as its tie", fontsize="small")
    add_fallback_fonts(before)
    return before, after


def _with_opinions(result: Any, model: Model) -> Dataset:
    """The result's Dataset, with each member's `first_opinion` and `last_opinion` over agents and topics."""
    data = dataset_of(result, "status", "what simulate or sweep returns")
    population = model.population
    members = data["status"].dims
    first = to_numpy(population.directions)
    start = "First opinions"  # a run without states does not say where it began
    if "u" in data or "theta" in data:
        first, last = _recorded_opinions(data.isel(time=[0, -1]))
        start = f"Before, t = {data['time'].values[0]:g}"
        n_agents = last.shape[-2]
    elif isinstance(result, Dataset):
        raise InputError("This Dataset holds no agents. Run it with keep_states, or give the result itself.")
    else:
        is_of_model = result.state.shape[result.status.ndim :] == tuple(model.state_shape)
        n_agents = len(population) if is_of_model else 0
        last = to_numpy(as_vectors(model.phasors(result.state))) if is_of_model else first
    if n_agents != len(population) or last.shape[-1] != population.topics:
        raise InputError("This result is not of this model's agents. Give the model that was run.")
    axes = (*members, "each_agent", "each_topic")
    return data.assign(
        first_opinion=(axes, np.broadcast_to(first, last.shape)),
        last_opinion=(axes, last),
        first_weight=(axes[:-1], np.broadcast_to(to_numpy(population.weight), last.shape[:-1])),
    ).assign_attrs(start=start)


def _recorded_opinions(data: Dataset) -> np.ndarray:
    """`[time, *batch, N, D]`. One that stands for a class of agents who differ is shorter than 1."""
    if "u" in data:
        return data["u"].values
    z = np.exp(1j * data["theta"].values)
    if "alpha" in data:
        z = data["alpha"].values.conj()
    elif "modes" in data:
        z = z * abs(data["modes"].values[..., 0])
    return np.stack([z.real, z.imag], -1)


def _only_member(data: Dataset) -> Dataset:
    names = batch_axes(data)
    several = [name for name in names if data.sizes[name] > 1]
    if several:
        example = ", ".join(f"{name}={data[name].values.tolist()[-1]!r}" for name in several)
        raise InputError(f"This result has {data['status'].size:,} members. Choose one, as in {example}.")
    return data.squeeze(names)


def _ties_of_edges(last: Dataset, model: Model, layout: Layout) -> np.ndarray | None:
    """The last tie of each edge that is shown, averaged over its two ways; or None if they do not adapt."""
    if "ties_last" not in last or last["ties_last"].dims != ("edge",) or not len(layout.edges):
        return None
    n_nodes = len(layout.agents)
    ends = np.concatenate([last["source"].values, last["target"].values])
    names, name_of_end = np.unique(ends, return_inverse=True)
    source, target = match_ids(names, model.population.ids[layout.agents])[name_of_end].reshape(2, -1)
    is_shown = (source >= 0) & (target >= 0)

    def totals(values: np.ndarray) -> np.ndarray:
        matrix = csr_array((values[is_shown], (source[is_shown], target[is_shown])), (n_nodes, n_nodes))
        return (matrix + matrix.T)[*layout.edges.T]

    counts = totals(np.ones(len(source)))
    # An edge of another network in a sum has no tie, and keeps its width.
    return np.where(counts > 0, totals(last["ties_last"].values) / np.maximum(counts, 1), 1)


def _draw(axes: Axes, layout: Layout, colors: np.ndarray, ties: np.ndarray) -> None:
    widths = _EDGE_WIDTH * abs(np.nan_to_num(ties))
    axes.add_collection(LineCollection(list(layout.segments), colors="0.65", linewidths=widths, zorder=1))
    area = np.clip(_ALL_NODES / len(layout.agents), *_NODE_AREAS)
    x, y = layout.places.T
    axes.scatter(x, y, area, facecolors=colors, edgecolors="0.3", linewidths=0.2, zorder=2)
    axes.set(xticks=[], yticks=[], aspect="equal", frame_on=False)


def _title_of_end(last: Dataset) -> str:
    when = f"After, t = {last['time'].item():g}" if "time" in last.coords else "After"
    status = last["status"].item()
    doubt = "" if status in _AT_REST else f" ({status})"
    # Under noise a sweep's r is an average, and its state is only the last moment.
    name = "average r" if "r_error" in last else "r"
    return f"{when}: {name} = {last['r'].item():.2f}{doubt}"
