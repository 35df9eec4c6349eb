"""What more topics, adaptive ties and drifting anchors add to the report of a run or a sweep."""

from typing import Any

import numpy as np
from xarray import DataArray, Dataset

import sctorch as sc
from sctorch import plot
from sctorch.cli.setup import Setup
from sctorch.core.arguments import to_numpy
from sctorch.models.packing import at_start
from sctorch.plot.projection import Plane, combination
from sctorch.plot.slow_changes import draw_anchors, draw_ties
from sctorch.report import Report

_SOME_CONSENSUS = 0.01  # the direction of a shorter mean opinion is not worth naming
# In units of 1/√N. Without consensus, noise keeps r near 1 of these, and higher as K nears K_c.
_NOISE_FLOOR = 3
_HIGHEST_FLOOR = 0.5  # or a few agents could never show a consensus


def add_topics(report: Report, across: str, setup: Setup | None = None) -> None:
    """With more than two topics: the last `mean_opinion`, in numbers and words, and the figure `topics`.

    Args:
        report: That of a run or a sweep. It is changed in place.
        across: The axis of its data along which the figure runs, such as `time` or `K`.
        setup: The command. With it, a sweep's averages that noise alone could give are not shown as opinions.
    """
    data = report.data
    if "mean_opinion" not in data:
        return
    last = _at_the_end(data)
    topics = data["topic"].values.tolist()
    report.summary |= {"topic": topics, "mean_opinion": last["mean_opinion"].values}
    report.reasons["mean_opinion"] = "the run diverged"
    floor = _noise_floor(last, setup)
    report.lines += _describe_direction(last, topics, floor)
    if data.sizes.get(across, 1) > 1:
        report.figures["topics"] = _draw_topics(data.assign(noise_floor=floor), across)


def _noise_floor(data: Dataset, setup: Setup | None) -> DataArray:
    """The average r that noise can give agents who have no consensus. It is 0 for any other run."""
    if setup is None or "r_error" not in data:
        return DataArray(0.0)
    if "N" in data.dims:
        n_effective = data["N"]
    else:
        last_member = setup.at({key: values[-1] for key, values in setup.grid.items()})
        weight = _of_last_member(last_member.population.weight, 1)
        n_effective = DataArray(1 / (weight @ weight))
    is_noisy = data["temperature"] > 0 if "temperature" in data.dims else True
    return is_noisy * (_NOISE_FLOOR / n_effective**0.5).clip(max=_HIGHEST_FLOOR)


def _describe_direction(last: Dataset, topics: list[Any], floor: DataArray) -> list[str]:
    r = last["r"].where(last["r"] >= floor, 0)
    strongest = last.isel(dict(zip(r.dims, np.unravel_index(r.values.argmax(), r.shape), strict=True)))
    if not r.max() > _SOME_CONSENSUS:
        return []
    direction = " ".join(combination(strongest["mean_opinion"].values / strongest["r"].item(), topics))
    where = ", where r is greatest" if r.size > 1 else ""
    return [f"Direction of the mean opinion on {len(topics)} topics{where}: {direction}"]


def _draw_topics(data: Dataset, across: str) -> Any:
    """Of a grid, the last value of each other key."""
    others = [dim for dim in data["r"].dims if dim not in (across, "direction")]
    data = data.isel(dict.fromkeys(others, -1))
    label = plot.member_label(data.drop_vars(across))
    curves = {label: data}
    if "direction" in data.dims:
        ways = data["direction"].values
        curves = {f"Swept {way}\n{label}".strip(): data.sel(direction=way) for way in ways}
    figure = plot.new_figure(4.5 * len(curves), 3.4)
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    for axes, (title, curve) in zip(panels, curves.items(), strict=True):
        plot.mean_against(axes, curve, across, curve["noise_floor"].values)
        plot.legend(axes, below=True)
        axes.set_title(title)
    return figure


def add_echo_chambers(report: Report, across: str) -> None:
    """With adaptive ties: the last `echo_chambers`, in numbers and words, its column, and a sweep's figure.

    Args:
        report: That of a run or a sweep. It is changed in place.
        across: The axis of its data along which the figure runs. `add_last_variables` draws that of a run.
    """
    data = report.data
    if "echo_chambers" not in data:
        return
    last = _at_the_end(data)["echo_chambers"]
    report.summary["echo_chambers"] = last.values
    report.reasons["echo_chambers"] = "the run diverged"
    report.table["echo_chambers"] = data["echo_chambers"].transpose(*data["r"].dims).values.ravel()
    report.lines.append(
        f"Echo chambers: {_span(last.values)}. People agree that much more along the ties as they are "
        "than at full strength."
    )
    if "time" not in data.dims and last.size > 1:
        report.figures["echo_chambers"] = plot.draw_overview(data, "echo_chambers", across)


def add_last_variables(report: Report, model: sc.Model, data: Dataset) -> None:
    """The last ties and anchors of a run, in words, and the figures `echo_chambers` and `anchors`.

    Args:
        report: That of a run. It is changed in place.
        model: The one that ran, or that of the last batch.
        data: What `to_xarray` gives of that model's run. Of a grid, the last member is shown.
    """
    population = model.population
    member = data.isel(dict.fromkeys(data["r"].dims, -1))
    label = plot.member_label(member.drop_vars("time"))
    where = f" for {label}" if report.data["status"].size > 1 else ""
    title = f"t = {member['time'].item():g}{where}"
    weight = _of_last_member(population.weight, 1)

    if "ties_last" in member and "echo_chambers" in report.data:
        ties = member["ties_last"]
        report.lines += _describe_ties(ties, len(population), where)
        figure = draw_ties(report.data, ties.values, _counts(ties), f"Ties at {title}")
        report.figures["echo_chambers"] = figure

    if "anchors_last" in member:
        first = _of_last_member(at_start(model).values["anchors"], 2)
        last = member["anchors_last"].values
        before, after = (np.linalg.norm(anchors, axis=-1) @ weight for anchors in (first, last))
        report.lines.append(f"The anchors' mean conviction{where} went from {before:.4g} to {after:.4g}.")
        plane = Plane.of_run(population, member)
        anchors = {"First anchors": first, f"Anchors at {title}": last}
        group = to_numpy(population.group)
        report.figures["anchors"] = draw_anchors(plane, anchors, weight, group, population.group_names)


def _describe_ties(ties: DataArray, n_agents: int, where: str) -> list[str]:
    if not ties.size:
        return []
    lines = [f"The ties{where} began at 1, and end at {_span(ties.values)}."]
    n_classes = ties.sizes.get("listener", n_agents)
    if n_classes < n_agents:
        lines.append(f"They run between {n_classes:,} classes of identical agents. Each class moves as one.")
    return lines


def _counts(ties: DataArray) -> np.ndarray:
    """How many ties between two agents each entry stands for."""
    if "listener" in ties.dims:
        return np.outer(ties["listener_size"], ties["speaker_size"])
    return np.ones(ties.shape)


def _at_the_end(data: Dataset) -> Dataset:
    return data.isel(time=-1, drop=True) if "time" in data.dims else data


def _of_last_member(values: Any, own_axes: int) -> np.ndarray:
    array = to_numpy(values)
    return array[(-1,) * (array.ndim - own_axes)]


def _span(values: np.ndarray) -> str:
    """One number, or the least and the greatest."""
    known = values[np.isfinite(values)].round(4) + 0.0  # never −0
    if not known.size:
        return "nan"
    return " to ".join(dict.fromkeys([f"{known.min():.4f}", f"{known.max():.4f}"]))
