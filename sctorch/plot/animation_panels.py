"""The panels of an animation. Each draws what stays, and has a `show` that moves the rest to a frame."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Circle, FancyArrowPatch, Polygon

from sctorch.plot.animation_frames import SECTORS, Frames
from sctorch.plot.groups import group_labels
from sctorch.plot.layouts import MOST_NODES, Layout
from sctorch.plot.networks import AROUND_THE_COMPASS
from sctorch.plot.style import COLORS, LABELS, R_LIMITS, columns_for
from sctorch.plot.wrapping import wrapped
from sctorch.population import Population

_UNDECIDED = (0.85, 0.85, 0.85, 1)  # the colour of an opinion of length 0
_BAND = (0.55, 0.95)  # the radii over which dots are spread, since many agents share an angle
_BAND_SEED = 7_340_033  # not a user's likely seed, or radii would follow what was drawn with it
_TALLEST_BAR = 0.3  # beyond the unit circle
_REACH = 1.35
_ALL_DOTS = 3000  # square points
_DOT_AREAS = (3, 120)  # the least and the greatest
_MOST_GROUPS = 6  # that have a colour and a curve of their own; the seventh colour is the black of r
_DASHES = ((4, 2), (1, 1.5), (6, 2, 1, 2), (10, 2), (1, 4), (4, 2, 1, 2, 1, 2))
_CAPTION_WIDTH = 44  # characters


def opinion_colors(opinions: np.ndarray) -> np.ndarray:
    """RGBA `[n, 4]` for `[n, 2]`: the hue is the direction, and a short or unknown opinion is grey."""
    x, y = np.nan_to_num(opinions).T
    hue = AROUND_THE_COMPASS(np.arctan2(y, x) / (2 * np.pi) % 1)
    length = np.hypot(x, y).clip(max=1)[:, None]
    return (length * hue + (1 - length) * np.array(_UNDECIDED)).clip(0, 1)


class CompassPanel:
    """The agents as dots, a histogram of everyone around them, and an arrow to their mean."""

    def __init__(self, axes: Axes, frames: Frames, population: Population, beside_network: bool) -> None:
        self._frames = frames
        self._beside_network = beside_network
        axes.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH), aspect="equal", xticks=[], yticks=[])
        axes.spines[:].set_visible(False)
        axes.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color="0.88", linewidth=0.8, zorder=0)
        frames.plane.label(axes)

        notes = []
        colors = opinion_colors(frames.opinions[0])
        if 1 < len(population.group_names) <= _MOST_GROUPS and not beside_network:
            colors = to_rgba_array(COLORS)[population.group.cpu().numpy()[frames.agents]]
            axes.add_patch(Circle((0, 0), 1, fill=False, color="0.7"))
        else:
            _draw_colored_rim(axes)
            if not beside_network:
                notes.append("colours: where each began")
        if len(population) > MOST_NODES:
            notes.append(f"dots: a sample of {len(frames.agents):,} of {len(population):,}")
        if population.topics > 2:
            notes.append(f"in the plane of {frames.plane.name}")
        elif frames.shares is None:
            notes.append("each dot is the mean of a class")
        _caption(axes, notes)

        self._radii = np.ones((len(frames.agents), 1))
        self._bars = Polygon(np.zeros((1, 2)), color="0.6", linewidth=0)
        axes.add_patch(self._bars)
        if frames.shares is not None:
            self._radii = np.random.default_rng(_BAND_SEED).uniform(*_BAND, self._radii.shape)
        areas = (_ALL_DOTS * frames.weight).clip(*_DOT_AREAS)
        x, y = np.zeros((2, len(areas)))
        self._dots = axes.scatter(x, y, s=areas, c=colors, linewidths=0)
        self._arrow = FancyArrowPatch((0, 0), (0, 0), arrowstyle="-|>", shrinkA=0, shrinkB=0, color="black")
        self._arrow.set_linewidth(1.6)
        axes.add_patch(self._arrow).set_zorder(3)

    def show(self, frame: int) -> list[Artist]:
        frames = self._frames
        self._dots.set_offsets(self._radii * frames.opinions[frame])
        if self._beside_network:
            self._dots.set_color(opinion_colors(frames.opinions[frame]))  # type: ignore[arg-type]
        if frames.shares is not None:
            self._bars.set_xy(_outline(_TALLEST_BAR * frames.shares[frame] / frames.shares.max()))

        mean = np.nan_to_num(frames.mean[frame])
        length = np.linalg.norm(mean)
        self._arrow.set_visible(bool(length > 0.01))  # a shorter one would be a speck
        self._arrow.set_positions((0, 0), tuple(mean))
        self._arrow.set_mutation_scale(np.clip(80 * length, 1, 14))  # the head never outgrows the arrow
        return [self._bars, self._dots, self._arrow]


class NetworkPanel:
    """The nodes in the colours that the compass's rim gives to their opinions."""

    def __init__(self, axes: Axes, frames: Frames, layout: Layout) -> None:
        self._opinions = frames.node_opinions
        axes.set(xlim=(-1.08, 1.08), ylim=(-1.08, 1.08), aspect="equal")
        axes.set_axis_off()
        axes.add_collection(LineCollection(list(layout.segments), colors="0.8", linewidths=0.4, zorder=0))
        area = np.clip(2 * _ALL_DOTS / len(layout.agents), *_DOT_AREAS)
        x, y = layout.places.T
        self._nodes = axes.scatter(x, y, s=area, linewidths=0)
        _caption(axes, [layout.note])

    def show(self, frame: int) -> list[Artist]:
        self._nodes.set_color(opinion_colors(self._opinions[frame]))  # type: ignore[arg-type]
        return [self._nodes]


class ConsensusPanel:
    """r(t) up to the frame's time, of everyone and of each of a few groups."""

    def __init__(
        self, axes: Axes, frames: Frames, r_groups: np.ndarray, names: Sequence[object], beside_network: bool
    ) -> None:
        self._records = frames.records
        self._t = frames.data["time"].values
        self._r = frames.data["r"].values
        axes.plot(self._t, self._r, color="0.88", zorder=0)
        axes.set(xlabel=LABELS["time"], ylabel=LABELS["r"], ylim=R_LIMITS)

        self._curves = []
        if 1 < len(names) <= _MOST_GROUPS:
            for index, label in enumerate(group_labels(names)):
                (line,) = axes.plot([], [], color=COLORS[index], linewidth=1.1, label=label)
                if beside_network:  # where colours mean opinions
                    line.set(color="0.4", dashes=_DASHES[index])
                self._curves.append((line, r_groups[:, index]))
        (line,) = axes.plot([], [], color="black", marker="o", markersize=4, markevery=[-1], label="Everyone")
        self._curves.append((line, self._r))
        if len(self._curves) > 1:
            n_columns = columns_for(group_labels(names), axes.figure.bbox.width / axes.figure.dpi)
            axes.figure.legend(loc="outside lower right", ncols=n_columns, fontsize="small")
        self._clock = axes.set_title(" ", loc="left")

    def show(self, frame: int) -> list[Artist]:
        record = self._records[frame]
        for line, r in self._curves:
            line.set_data(self._t[: record + 1], r[: record + 1])
        r_now = f"r = {self._r[record]:.2f}" if np.isfinite(self._r[record]) else "diverged"
        self._clock.set_text(f"{r_now}    t = {self._t[record]:.4g}")
        return [*(line for line, _ in self._curves), self._clock]


def _draw_colored_rim(axes: Axes) -> None:
    theta = np.linspace(0, 2 * np.pi, 2 * SECTORS + 1)
    points = np.stack([np.cos(theta), np.sin(theta)], -1)
    arcs = list(np.stack([points[:-1], points[1:]], 1))
    colors = opinion_colors(points[:-1])
    axes.add_collection(LineCollection(arcs, colors=colors, linewidths=2, capstyle="round"))


def _outline(heights: np.ndarray) -> np.ndarray:
    """The corners of bars that stand around the unit circle: along their tops, and back along their feet."""
    foot = 1.025  # clear of the rim
    theta = (np.arange(SECTORS)[:, None] + [-0.5, 0.5]).ravel() * 2 * np.pi / SECTORS
    directions = np.stack([np.cos(theta), np.sin(theta)], -1)
    tops = (foot + heights.repeat(2))[:, None] * directions
    return np.concatenate([tops, foot * directions[::-1]])


def _caption(axes: Axes, notes: list[str]) -> None:
    lines = [wrapped(note, _CAPTION_WIDTH, 3) for note in notes if note]
    axes.set_title("\n".join(lines), fontsize="small", color="0.35")
