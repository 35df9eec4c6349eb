"""Equal clusters at the corners of a hypercube: the more topics, the smaller the jump to consensus.

From five topics up there is none. For each number of topics, continuation finds the branches and agents are
swept up and down in K. Both are checked against the theory of the consensus along one topic.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sctorch as sc
from sctorch import analysis, plot
from sctorch.cli.setup import Setup
from sctorch.cli.values import Batch, bounded, positive, whole
from sctorch.errors import BranchEndWarning, InputError, UnsettledWarning, quiet
from sctorch.report import Check, Report, text_table
from sctorch.theory import hypercube

MOST_TOPICS = 12  # up to which a quadrature has every corner
NEAREST = 0.004  # to K_c, relative. Four topics are bistable over 0.01, and nearer runs take long to settle.
AT_REST = 1e-4  # in r: so near K_c, what a settled run may still have to go
LOCATED_TO = 1e-6  # continuation finds a special point to 1e-8, but less well where several modes share it
JUMP_WITHIN = 5e-3  # continuation calls a smaller change of r gradual
COLUMNS = 3  # of the figure


@dataclass(frozen=True)
class Options:
    topics: Batch
    width: Annotated[float, bounded(lambda x: 0.01 <= x < 1, "from 0.01 up to 1")]
    points: Annotated[int, whole(2, 200)]


def run(setup: Setup) -> Report:
    options = setup.options(Options)
    rho = setup.value("conviction.rho", positive)
    counts = sorted(analysis.distinct("topics", options.topics))
    if not set(counts) <= set(range(2, MOST_TOPICS + 1)):
        raise InputError(
            f"topics must be whole numbers from 2 to {MOST_TOPICS}, as in 'topics=[3,5]'. For more, use "
            "experiment=bifurcation model=ott_antonsen orientation=hypercube orientation.topics=50."
        )
    offsets = np.geomspace(NEAREST, options.width, options.points)
    relative_K = np.concatenate([1 - offsets[::-1], 1 + offsets])

    studies = [study(setup, int(topics), rho, relative_K) for topics in counts]
    data = xr.concat([numbers for numbers, _ in studies], "topics")
    branches = xr.concat([points for _, points in studies], "point")
    data = data.merge(branches.rename({name: f"point_{name}" for name in branches}))

    landmarks = ["K_c", "K_fold", "jump", "K_onset_found", "K_fold_found", "jump_found"]
    gradual = data["topics"].where(data["jump_found"] == 0)
    runs = data[["K", "r", "r_theory", "status"]]
    return Report(
        summary={name: data[name].values for name in ["topics", *landmarks]}
        | {"first_gradual": float(gradual.min()), "n_unsettled": int((data["status"] != "settled").sum())},
        reasons={
            "K_fold": "a gradual onset has no fold",
            "K_fold_found": "there is no fold in this range",
            "first_gradual": "each of these numbers of topics has a jump",
        },
        data=data,
        table=runs.to_dataframe(["topics", "direction", "relative_K"]).reset_index(),
        figures={"topics": draw(data)},
        lines=describe(data),
        checks=[each for topics in data["topics"].values for each in check(data.sel(topics=topics))],
    )


def study(setup: Setup, topics: int, rho: float, relative_K: np.ndarray) -> tuple[xr.Dataset, xr.Dataset]:
    """For one number of topics: the theory, the runs and the special points; and then the branches."""
    corners = sc.Population.quadrature(sc.orientation.Hypercube(topics), sc.conviction.Constant(rho))
    K_c = sc.theory.critical_coupling(corners).item()
    K = K_c * relative_K
    with quiet(BranchEndWarning):  # it is about the saddles that point at a corner
        diagram = sc.continuation(sc.SphereModel(corners, sc.GlobalCoupling()), K=(K[0], K[-1]))

    model = sc.SphereModel(corners, sc.GlobalCoupling(K)).to(setup.settings.device)
    with quiet(UnsettledWarning):  # the report counts them, and their checks fail
        steady = sc.sweep(
            model, direction="both", **setup.settings.stepping(t_end=setup.settings.t_end / rho)
        )
    numbers = steady.to_xarray({"relative_K": relative_K})[["r", "status"]]
    numbers = numbers.assign(predicted(topics, rho, K_c, K) | found_by(diagram) | {"K": ("relative_K", K)})

    points = diagram.to_xarray()[["K", "r", "branch", "stable"]]
    points["topics"] = xr.full_like(points["branch"], topics)
    return numbers.expand_dims(topics=[topics]), points


def predicted(topics: int, rho: float, K_c: float, K: np.ndarray) -> dict[str, Any]:
    """A rise stays at r = 0 up to K_c, and a fall keeps its consensus for as long as there is one."""
    falling = hypercube.consensus(topics, K, rho).numpy()
    rising = np.where(K_c < K, falling, 0)
    fold = hypercube.fold(topics, rho)
    return {
        "r_theory": (("direction", "relative_K"), [rising, falling]),
        "K_c": K_c,
        "K_fold": fold.K.item() if fold else np.nan,
        "jump": jump_in_theory(topics),
    }


def jump_in_theory(topics: int) -> float:
    """The consensus at K_c, which does not depend on ρ."""
    has_fold = hypercube.fold(topics) is not None
    return hypercube.consensus(topics, K=topics / (topics - 1)).item() if has_fold else 0.0


def found_by(diagram: Any) -> dict[str, float]:
    """Where the stable states begin and end, and by how much r jumps on a slow rise."""
    onsets = [point.K for point in diagram.branch_points if point.borders_stable]
    folds = [point for point in diagram.folds if point.borders_stable]
    _, after = diagram.jump or (0, 0)
    return {
        "K_onset_found": min(onsets, default=np.nan),
        "K_fold_found": folds[0].K if folds else np.nan,
        "r_fold_found": folds[0].r.item() if folds else np.nan,
        "jump_found": float(np.linalg.norm(after)),
    }


def check(data: xr.Dataset) -> list[Check]:
    """For one number of topics."""
    title = f"D = {int(data['topics'])}"
    K_c = float(data["K_c"])
    gaps = abs(data["r"] - data["r_theory"]).where(data["status"] == "settled")
    checks = [
        Check(
            f"{title}: onset of the branches against K_c", float(data["K_onset_found"]), K_c, LOCATED_TO * K_c
        ),
        Check(f"{title}: jump of r there", float(data["jump_found"]), float(data["jump"]), JUMP_WITHIN),
        Check(f"{title}: simulated r against theory, largest gap", float(gaps.max(skipna=False)), 0, AT_REST),
    ]
    if data["K_fold"] > data["K"].min():
        found = float(data["K_fold_found"])
        checks.append(Check(f"{title}: fold", found, float(data["K_fold"]), LOCATED_TO * K_c))
    return checks


def describe(data: xr.Dataset) -> list[str]:
    def cell(value: float) -> str:
        return "none" if np.isnan(value) or not value else f"{value:.7g}"

    columns = [data[name].values for name in ("topics", "K_onset_found", "K_fold_found", "jump_found")]
    rows = [[cell(value) for value in row] for row in zip(*columns, strict=True)]
    lines = text_table(["Topics", "Onset K", "Fold K", "Jump of r"], rows)
    n_unsettled = int((data["status"] != "settled").sum())
    if n_unsettled:
        lines.append(f"{n_unsettled} of {data['status'].size} runs did not settle. Raise t_end.")
    return lines


def draw(data: xr.Dataset) -> Figure:
    n_panels = data.sizes["topics"] + 1
    n_columns = min(n_panels, COLUMNS)
    n_rows = math.ceil(n_panels / n_columns)
    figure = plot.new_figure(3.1 * n_columns, 2.6 * n_rows + 0.4)
    *panels, last = (figure.add_subplot(n_rows, n_columns, place + 1) for place in range(n_panels))
    for axes, topics in zip(panels, data["topics"].values, strict=True):
        draw_onset(axes, data.sel(topics=topics))
    draw_jumps(last, data)

    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        handles=list(entries.values()), loc="outside lower center", ncols=2 * n_columns, frameon=False
    )
    return figure


def draw_onset(axes: Axes, data: xr.Dataset) -> None:
    """The branches and the runs, for one number of topics."""
    own = data.isel(point=data["point_topics"] == data["topics"])
    branches = xr.Dataset({name: own[f"point_{name}"] for name in ("K", "r", "branch", "stable")})
    plot.draw_branches(axes, branches, "K")

    K = data["K"].values
    rising, falling = data["r"].values
    axes.plot(K, rising, "^", ms=4, mfc="none", color=plot.COLORS[1], label="Simulated, K rising", zorder=2.2)
    axes.plot(
        K, falling, "v", ms=4, mfc="none", color=plot.COLORS[2], label="Simulated, K falling", zorder=2.2
    )
    plot.mark_unsettled(axes, np.tile(K, (2, 1)), data["r"].fillna(0).values, data["status"].values, size=60)

    has_jump = bool(data["jump_found"] > 0)
    if has_jump:
        back = np.fmax(float(data["K_fold_found"]), K[0])
        axes.axvspan(back, float(data["K_onset_found"]), color="0.9", zorder=0, label="Bistable")
    axes.set_title(f"{int(data['topics'])} topics: {'a jump' if has_jump else 'gradual'}")


def draw_jumps(axes: Axes, data: xr.Dataset) -> None:
    """The consensus at K_c against the number of topics. A run measures it just below, as K falls."""
    counts = np.arange(2, max(int(data["topics"].max()), 6) + 1)
    jumps = [jump_in_theory(topics) for topics in counts.tolist()]
    just_below = data["r"].sel(direction="down").sel(relative_K=1, method="pad")
    axes.plot(counts, jumps, ".-", color=plot.COLORS[0], label="Theory, at $K_c$")
    axes.plot(
        data["topics"], just_below, "v", mfc="none", color=plot.COLORS[2], label="Simulated, just below"
    )
    axes.set(
        xlabel="Topics D", ylabel="Jump of r", ylim=(-0.03, 1.03), xticks=counts, title="The jump vanishes"
    )
    plot.legend(axes)
