"""A whole picture of a population, a run or a diagram. Each takes the caller's axes, or makes its own."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from xarray import Dataset

from sctorch.core.arguments import as_array
from sctorch.errors import InputError
from sctorch.plot.branches import (
    draw_branches,
    draw_phases,
    draw_simulated,
    mark_special_points,
    with_special_points,
)
from sctorch.plot.canvas import add_legend, axes_for
from sctorch.plot.choosing import batch_axes, check_groups, check_quantity, choice_of, chosen, dataset_of
from sctorch.plot.compass import group_legend, polar_histogram
from sctorch.plot.consensus import against_time, mark_endings
from sctorch.plot.fonts import add_fallback_fonts
from sctorch.plot.looks import Look
from sctorch.plot.projection import Plane
from sctorch.population import Population


def population(people: Population, ax: Axes | None = None, *, member: int = -1) -> Axes:
    """The first opinions of a population, coloured by group.

    Args:
        people: The population.
        ax: Polar axes get a histogram of the orientations. Ordinary axes get the opinions as discs, which
            shows the convictions too. By default the axes are new, and polar if there are two topics.
        member: Which population of a batch, counted as if the batch were flat.

    Returns:
        The axes.

    Example:
        >>> sc.plot.population(sc.Population(rho=1, phi=[0, math.pi])).get_xlabel()
        'ring: 50% of the population'
    """
    if not isinstance(people, Population):
        raise InputError(
            f"A {type(people).__name__} is not a population. Give a Population, such as model.population. "
            "A result does not hold one."
        )
    n_members = people.batch_shape.numel()
    if not isinstance(member, int | np.integer) or not -n_members <= member < n_members:
        raise InputError(f"member={member!r} is not in the batch. Give a number from 0 to {n_members - 1}.")
    title = f"Member {member % n_members} of a batch of {n_members:,}" if n_members > 1 else ""
    index = np.unravel_index(member % n_members, people.batch_shape)
    shape = (*people.batch_shape, len(people))
    weight = np.broadcast_to(as_array(people.weight), shape)[index]
    group = people.group.cpu().numpy()

    is_planar = people.topics == 2
    axes = axes_for(ax, 5.6, 4.8, "polar" if is_planar else None)
    if axes.name == "polar":
        people.require_two_topics("A polar histogram", "Give ordinary axes, or none.")
        polar_histogram(axes, np.broadcast_to(as_array(people.phi), shape)[index], weight, group)
        axes.set_title(title)
    else:
        vectors = np.broadcast_to(as_array(people.vectors), (*shape, people.topics))[index]
        plane = Plane(np.eye(2), "", tuple(people.topic_names)) if is_planar else Plane.of(people)
        plane.draw(axes, vectors, weight, group, title)
    if len(people.group_names) > 1:
        add_legend(axes, group_legend(people.group_names), below=True)
    add_fallback_fonts(axes)
    return axes


def run(
    result: Any,
    ax: Axes | None = None,
    *,
    y: str = "r",
    groups: bool = True,
    label: str | None = None,
    color: str | None = None,
    **at: Any,
) -> Axes:
    """r against time, for everyone and for each group, with a mark at the end of what did not settle.

    Args:
        result: What `simulate` returns, or its Dataset, or what `open_results` gives of a simulation.
        ax: Where to draw. By default, a new figure.
        y: Another quantity in the place of r, such as `echo_chambers` or a record.
        groups: Whether curves of r have each group's own beside them.
        label: A name for this run in the legend, where several share the axes.
        color: One matplotlib colour for its curves.
        **at: Values that choose members of a batch, as in `K=2`.

    Returns:
        The axes.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi], group=["left", "right"])
        >>> result = sc.simulate(sc.AgentModel(camps, sc.GlobalCoupling(2)), t_end=90, kick=0.1)
        >>> sc.plot.run(result).get_legend_handles_labels()[1]
        ['Everyone', 'left', 'right']
    """
    data = dataset_of(result, "r", "what simulate returns, or a stored simulation from open_results")
    if "time" not in data["r"].dims:
        raise InputError("This result has no r through time. Use sc.plot.sweep, or sc.plot.diagram.")
    data, title = chosen(data, at)
    check_quantity(data, y)
    data = data.transpose("time", ...)
    check_groups(groups)
    look = Look(label, color)
    if batch_axes(data):
        longest = max(batch_axes(data), key=data.sizes.__getitem__)
        look.require_curves(data["status"].size, choice_of(data, longest))

    axes = axes_for(ax)
    against_time(axes, data, y, groups, look)
    mark_endings(axes, data, y)
    if title:
        axes.set_title(", ".join(filter(None, [title, axes.get_title()])))
    add_legend(axes, below=True)
    add_fallback_fonts(axes)
    return axes


def diagram(result: Any, ax: Axes | None = None, *, steady: Any = None) -> Axes:
    """A bifurcation diagram: the stable and unstable branches, their special points, and any cycles.

    Args:
        result: What `continuation` returns, or what `open_results` gives of `experiment=bifurcation`.
        ax: Where to draw. By default, a new figure.
        steady: A sweep over the same parameter, to draw as points over the branches.

    Returns:
        The axes.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> found = sc.continuation(sc.AgentModel(camps, sc.GlobalCoupling()), K=(0.2, 2))
        >>> sc.plot.diagram(found).get_legend_handles_labels()[1]
        ['Stable', 'Unstable', 'Branch point', 'H = 0']
    """
    if hasattr(result, "branch_points"):
        result = with_special_points(result)
    data = dataset_of(
        result, "branch", "what continuation returns, or an experiment=bifurcation from open_results"
    )
    name = _parameter_of(data)
    if steady is not None:
        steady = dataset_of(steady, "status", "as steady what sweep returns")
    elif "sweep_r" in data:
        steady = Dataset({"r": data["sweep_r"], "status": data["sweep_status"]})
        steady = steady.rename({f"sweep_{name}": name})

    axes = axes_for(ax, height=4.4)
    draw_branches(axes, data, name)
    if steady is not None:
        draw_simulated(axes, steady, data, name)
    mark_special_points(axes, data, name)
    add_legend(axes, below=True)
    add_fallback_fonts(axes)
    return axes


def _parameter_of(data: Dataset) -> str:
    """A diagram's Dataset has it just after `branch`."""
    names = [str(name) for name in data.data_vars]
    return names[names.index("branch") + 1]


def phase_diagram(result: Any, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Which kinds of state are stable, over two parameters.

    Args:
        result: What `open_results` gives of `experiment=phase_diagram`.
        ax: Where to draw. By default, a new figure.
        label: For the axis that runs up, if sctorch has no words of its own for that parameter.

    Returns:
        The axes.

    Example:
        >>> import contextlib, io
        >>> from sctorch.cli.main import main
        >>> with contextlib.redirect_stdout(io.StringIO()):
        ...     exit_status = main("experiment=phase_diagram K=1:3:5 mu=0.5:1:2 hydra.run.dir=plane".split())
        >>> sc.plot.phase_diagram(sc.open_results("plane")).get_xlabel()
        'Coupling K'
    """
    data = dataset_of(
        result, "span_phase", "an experiment=phase_diagram from open_results, or use sc.plot.sweep"
    )
    up = str(data["phase"].dims[1])
    axes = axes_for(ax, height=4.4)
    handles = draw_phases(axes, data, up, label or up)
    # The lowest and the highest over the rows, or one if they read the same.
    levels = dict.fromkeys(f"{level:.3g}" for level in np.sort(data["threshold"])[[0, -1]])
    axes.set_title(f"Stable states, with consensus at r > {' to '.join(levels)}")
    add_legend(axes, handles, below=True)
    add_fallback_fonts(axes)
    return axes
