"""The pictures of a survey with more than two topics."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sctorch.plot.projection import Plane
from sctorch.plot.style import COLORS, DOTTED, new_figure
from sctorch.plot.wrapping import row_labels, wrapped
from sctorch.surveys.findings import Findings
from sctorch.surveys.sample import Sample
from sctorch.surveys.summary import Topic
from sctorch.surveys.wording import group_labels, without_codes

_MOST_ROWS = 16  # of the loadings. The page's table has them all.
_ROW_HEIGHT = 0.3  # inches
_MOST_TERMS = 3  # in the label of a plane's side
_LABEL_WIDTH = 52  # characters on a line
_LEAST_LOADING = 0.1  # a smaller one holds under 1% of its direction


def draw_planes(found: Findings) -> Figure:
    """Today's opinions in the plane of the axis, and in that of the consensus."""
    sample = Sample.of(found.people)
    group = found.people.group.cpu().numpy()
    has_legend = len(found.people.group_names) > 1
    figure = new_figure(8.4, 6.2 if has_legend else 5.2)
    for axes, (across, plane) in zip(figure.subplots(1, 2), _planes(found).items(), strict=True):
        plane.draw(axes, sample.anchor, sample.weight, group, title=f"Across: {across}")
        axes.set_xlabel(_in_words(plane.basis[0], found.questions), fontsize=7)
        axes.set_ylabel(_in_words(plane.basis[1], found.questions), fontsize=7)
    _name_groups(figure, found)
    return figure


def _planes(found: Findings) -> dict[str, Plane]:
    """By what runs across them. A camp that is at the top of the first is at the top of the second."""
    first = Plane.of(found.people, found.axis)
    second = Plane.of(found.people, found.direction_half)
    if first.basis[1] @ second.basis[1] < 0:
        second = replace(second, basis=second.basis * [[1], [-1]])
    axis = "the axis" if found.n_tied == 1 else f"one of {found.n_tied} tied axes"
    consensus = "consensus at K_half" if np.isfinite(found.direction_half).all() else "the widest spread"
    return {axis: first, consensus: second}


def _in_words(direction: np.ndarray, topics: list[Topic]) -> str:
    """A line for each of the largest loadings."""
    order = np.argsort(-abs(direction), kind="stable")
    notable = order[abs(direction[order]) >= _LEAST_LOADING]
    labels = _labels(topics, n_lines=1)
    lines = []
    for place in order[: np.clip(len(notable), 1, _MOST_TERMS)]:
        loading = f"{direction[place]:+.2f}".replace("-", "−")
        lines.append(f"{loading} {labels[place]}")
    if len(notable) > _MOST_TERMS:
        lines.append(f"and less on {len(topics) - _MOST_TERMS} more")
    return "\n".join(lines)


def _labels(topics: list[Topic], n_lines: int) -> list[str]:
    """If two questions read alike once they are cut, all go by their columns, or else by their places."""
    numbered = [f"topic {place}" for place in range(len(topics))]
    for texts in [topic.wording for topic in topics], [topic.name for topic in topics]:
        labels = [
            wrapped(text, _LABEL_WIDTH, n_lines, instead=[topic.name, number])
            for text, topic, number in zip(texts, topics, numbered, strict=True)
        ]
        if len(set(labels)) == len(labels):
            return labels
    return numbered


def _name_groups(figure: Figure, found: Findings) -> None:
    words = without_codes(group_labels(found.people))
    if len(words) == 1:
        return
    labels = row_labels(words, 24)
    if len(labels) > len(COLORS):
        labels[len(COLORS) - 1 :] = ["Other groups"]
    handles = [Line2D([], [], color=color, marker="o", ls="") for color in COLORS[: len(labels)]]
    title = wrapped(found.group_wording, 70, 1, instead=["Groups"])
    figure.legend(handles, labels, title=title, loc="outside lower center", ncols=4)


def draw_loadings(found: Findings) -> Figure:
    """A row for each of the questions that count most in the axis or in the consensus."""
    axis = np.array(found.axis)
    consensus = np.array(found.direction_half)
    chosen = np.argsort(-np.fmax(abs(axis), abs(consensus)), kind="stable")[:_MOST_ROWS]
    chosen = chosen[np.argsort(-abs(axis[chosen]), kind="stable")]
    rows = np.arange(len(chosen))

    figure = new_figure(8, 1.2 + _ROW_HEIGHT * len(rows))
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    left.barh(rows, axis[chosen], 0.6, color=COLORS[0])
    left.hlines(rows, *np.array(found.axis_interval)[chosen].T, color="black", lw=1)
    left.set_title("The axis" if found.n_tied == 1 else f"The axis, one of {found.n_tied} that are tied")
    right.barh(rows, consensus[chosen], 0.6, color=COLORS[1])
    right.set_title("Consensus at K_half")
    labels = _labels(found.questions, n_lines=2)
    left.set_yticks(rows, [labels[place] for place in chosen], fontsize=7.5)
    for axes in left, right:
        _frame_loadings(axes, len(rows))
    if len(chosen) < len(axis):
        figure.supxlabel(f"The {len(chosen)} of {len(axis)} questions that count most in either", fontsize=8)
    return figure


def _frame_loadings(axes: Axes, n_rows: int) -> None:
    axes.axvline(0, color="0.5", lw=0.8)
    axes.grid(axis="y", color="0.93")
    axes.set(xlim=(-1.05, 1.05), ylim=(n_rows - 0.5, -0.5), xlabel="Loading", axisbelow=True)


def draw_spectrum(found: Findings) -> Figure:
    """The eigenvalues, with those marked that may be the least."""
    values = np.array(found.spectrum)
    ranks = np.arange(1, len(values) + 1)
    figure = new_figure(6, 3.2)
    axes = figure.add_subplot()
    first = "Gives way first" if found.n_tied == 1 else "Nearly tied to give way first"
    axes.vlines(ranks, 0, values, color="0.75", lw=1)
    axes.plot(ranks, values, "o", color="0.45", ms=4, clip_on=False)
    axes.plot(ranks[: found.n_tied], values[: found.n_tied], "o", color=COLORS[0], clip_on=False, label=first)
    axes.axhline(values.mean(), label="If all were equal", **DOTTED)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Combination, in the order of giving way", ylabel="Eigenvalue λ")
    axes.set(xlim=(0.5, len(values) + 0.5), ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=2)
    return figure
