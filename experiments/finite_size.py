"""What a finite number of agents does to the transition, over K and N: fluctuations, or escape times."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import Dataset

from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import bounded, optional
from sctorch.report import Report, text_table

STATISTICS = {"r_mean": "Mean consensus ⟨r⟩", "susceptibility": "N var(r)", "binder": "Binder cumulant"}
LIMIT: dict[str, Any] = {"color": "black", "lw": 1, "label": "N → ∞"}
MOST_ROWS = 12  # that are printed
MOST_TICKS = 6
HEADROOM = 1.3  # above the highest point. Theory's curves go on to infinity.


@dataclass(frozen=True)
class Options:
    time_to: Annotated[float | None, optional(bounded(lambda r: 0 < r < 1, "between 0 and 1"))]


def run(setup: Setup) -> Report:
    level = setup.options(Options).time_to
    if level is None:
        found = analysis.FiniteSize.averages(setup)
        lines = describe_averages(found.data)
        figure = draw_averages(found.data)
    else:
        found = analysis.FiniteSize.escapes(setup, level)
        lines = describe_escapes(setup, found.data, level)
        figure = draw_escapes(found.data, level)
    data = found.data
    temperature = setup.settings.temperature
    runs = f"{data.sizes['seed']} seeds, T = {temperature:g}"
    if data.attrs["sampling"] == "random":
        runs += ", each with its own random population"
    figure.suptitle(runs, fontsize="medium")

    over_the_plane = [str(name) for name in data if data[name].dims == ("K", "N")]
    return Report(
        summary={
            "K": data["K"].values,
            "N": data["N"].values,
            **{name: data[name].values for name in over_the_plane},
            "temperature": temperature,
            "seeds": data.sizes["seed"],
            "sampling": data.attrs["sampling"],
        },
        reasons=dict.fromkeys(over_the_plane, "a run diverged, or r is 0")
        | dict.fromkeys(["time_mean", "time_low", "time_high"], "too few runs escaped, or one diverged")
        | dict.fromkeys(["r_squared_exact", "binder_exact"], "the formula needs K ≥ 0")
        | dict.fromkeys(["time_eyring_kramers", "barrier"], "there is no one barrier on the way to this r"),
        data=data,
        table=data[over_the_plane].to_dataframe(["K", "N"]).reset_index(),
        figures={"finite_size": figure},
        lines=[f"{runs}.", *lines],
        checks=found.checks,
    )


def describe_averages(data: Dataset) -> list[str]:
    rows = []
    for column in range(data.sizes["N"]):
        curve = data.isel(N=column)
        peak = curve.isel(K=int(curve["susceptibility"].fillna(-1).argmax("K")))
        values = [f"{float(peak[name]):.4g} ± {float(peak[f'{name}_error']):.2g}" for name in STATISTICS]
        rows.append([int(peak["N"]), float(peak["K"]), *values])
    lines = ["Where the susceptibility is greatest:", *text_table(["N", "K", *STATISTICS], rows)]
    if "limit_r" not in data:
        return [
            *lines,
            "No limit N → ∞ is known for a network, ties, anchors, more topics or classes of your own.",
        ]
    K = data["K"].values[data["is_multistable"].values]
    if len(K):
        span = " to ".join(dict.fromkeys([f"{K.min():g}", f"{K.max():g}"]))
        lines.append(
            f"At K = {span}, several values of r are stable for N → ∞. A run may stay in the one that it "
            "found first, and look stationary there."
        )
    return lines


def describe_escapes(setup: Setup, data: Dataset, level: float) -> list[str]:
    n_escaped = int(data["n_escaped"].sum())
    n_runs = data["time_to"].size
    lines = [
        f"{n_escaped:,} of {n_runs:,} runs reached r = {level:g} by t_end={setup.settings.t_end:g}.",
        f"A time is that of the first passage from either side: here, a {data.attrs['passage']} of r.",
    ]
    if n_escaped < n_runs and setup.settings.temperature:
        lines.append(
            "The others count for the time that they lasted, as if the rate of escape were constant."
        )
    elif n_escaped < n_runs:
        lines.append("Without noise the others never will, so a mean is given only where all did.")
    if data["n_escaped"].size > MOST_ROWS:
        return lines
    names = ["n_escaped", "time_mean", "time_low", "time_high", "time_eyring_kramers"]
    table = data[[name for name in names if name in data]].to_dataframe(["K", "N"]).reset_index()
    return [*lines, *text_table(list(table), table.to_numpy().tolist())]


def curves_of(data: Dataset) -> tuple[str, list[tuple[Dataset, dict]]]:
    """The longer of K and N, which goes across; and the data and the style for each value of the other."""
    across, other = ("K", "N") if data.sizes["K"] > data.sizes["N"] else ("N", "K")
    curves = []
    for index in range(data.sizes[other]):
        curve = data.isel({other: index}).sortby(across)
        color = plot.COLORS[index % len(plot.COLORS)]
        curves.append((curve, {"color": color, "label": f"{other} = {float(curve[other]):g}"}))
    return across, curves


def label_across(axes: Axes, data: Dataset, across: str) -> None:
    axes.set_xlabel(plot.LABELS["K"] if across == "K" else "Agents N")
    if across == "N" and data.sizes["N"] <= MOST_TICKS:
        axes.set_xticks(data["N"].values, [f"{size:,}" for size in data["N"].values])
        axes.set_xticks([], minor=True)


def draw_averages(data: Dataset) -> Figure:
    figure = plot.new_figure(9, 3.4)
    panels = dict(zip(STATISTICS, figure.subplots(1, len(STATISTICS)), strict=True))
    across, curves = curves_of(data)
    for name, axes in panels.items():
        for curve, style in curves:
            x = curve[across].values
            axes.errorbar(x, curve[name], curve[f"{name}_error"], fmt="o", ms=2.5, lw=1, **style)
            if f"{name}_exact" in curve:
                axes.plot(x, curve[f"{name}_exact"], color=style["color"], lw=0.8)
            status = np.where(curve["is_trusted"], "", "unsettled")
            plot.mark_unsettled(axes, x, curve[name].values, status, size=45)
        axes.set(ylabel=STATISTICS[name], xscale="linear" if across == "K" else "log")
        label_across(axes, data, across)
    if "binder_exact" in data:
        panels["binder"].plot([], [], color="0.4", lw=0.8, label="Exact, for that N")
    highest = float((data["susceptibility"] + data["susceptibility_error"]).fillna(0).max())
    panels["susceptibility"].set_ylim(0, HEADROOM * highest or None)

    if "limit_r" in data and across == "K":
        draw_stable_branches(panels["r_mean"], data)
        if "limit_susceptibility" in data:
            panels["susceptibility"].plot(data["fine_K"], data["limit_susceptibility"], **LIMIT)
    elif "limit_r" in data:
        for r in np.unique([data["limit_r_least"], data["limit_r_greatest"]]):
            panels["r_mean"].axhline(r, **LIMIT)
    add_legend(figure)
    return figure


def draw_stable_branches(axes: Axes, data: Dataset) -> None:
    stable = data["limit_r"].where(data["limit_stable"]).values
    for branch in np.unique(data["limit_branch"]):
        on_it = data["limit_branch"].values == branch
        axes.plot(data["limit_K"].values[on_it], stable[on_it], **LIMIT)


def draw_escapes(data: Dataset, level: float) -> Figure:
    figure = plot.new_figure(5, 3.8)
    axes = figure.add_subplot(yscale="log", ylabel=f"Mean time to {data.attrs['passage']} to r = {level:g}")
    across, curves = curves_of(data)
    for curve, style in curves:
        x = curve[across].values
        mean = curve["time_mean"]
        interval = [mean - curve["time_low"], curve["time_high"] - mean]
        axes.errorbar(x, mean, interval, fmt="o", ms=3.5, lw=1, **style)
        bound = curve["time_low"].where(curve["n_escaped"] == 0)
        axes.plot(x, bound, "^", ms=4, mfc="none", color=style["color"])
    if data["time_low"].where(data["n_escaped"] == 0).notnull().any():
        axes.plot([], [], "^", ms=4, mfc="none", color="0.4", label="None escaped: a lower bound")
    axes.set_ylim(axes.get_ylim())  # the formula's times may be astronomical
    if "barrier" in data and data["barrier"].notnull().any():
        for curve, style in curves:
            axes.plot(curve[across], curve["time_eyring_kramers"], "_--", color=style["color"], lw=1)
        axes.plot([], [], "--", color="0.4", lw=1, label="Eyring–Kramers")
    label_across(axes, data, across)
    add_legend(figure)
    return figure


def add_legend(figure: Figure) -> None:
    """One for all the panels, with each label once."""
    handles: dict[str, Artist] = {}
    for axes in figure.axes:
        shapes, labels = axes.get_legend_handles_labels()
        handles.update(zip(labels, shapes, strict=True))
    columns = 3 * len(figure.axes)
    figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=columns)
