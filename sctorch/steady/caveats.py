"""What a search or a diagram says of its own limits."""

from sctorch.errors import BranchEndWarning, warn
from sctorch.steady.branch import SpecialPoint
from sctorch.steady.continuation.explore import BranchSet
from sctorch.steady.continuation.tracing import ENDS, SINGULAR, UNRESOLVED
from sctorch.steady.equations import Equations

_MOST_LISTED = 4  # places in a warning


def warn_if_negative(equations: Equations) -> None:
    """The block equations assume that every agent points along its H, as repulsion need not leave it."""
    if equations.negative and not equations.is_noisy:
        warn(
            "Some couplings are negative, so the search may miss more: a stable state can then have an agent "
            "that points against its H, or has H = 0. Check with sweep."
        )


def what_may_be_missed(spots: list[str]) -> str:
    """One sentence, from a phrase for each kind of state."""
    *others, last = spots
    listed = f"{'; '.join(others)}; and {last}" if others else last
    return f"The search can miss {listed}."


def what_a_diagram_may_miss(equations: Equations, branch_set: BranchSet) -> str:
    n_searched = len(equations.effort.fractions) + 1
    spots = [
        f"a branch that joins no other, unless a start leads to it at one of {n_searched} values",
        "two special points that cancel within one step",
        *equations.blind_spots(),
    ]
    if not (equations.gains_are_rates or equations.has_energy.all()):
        spots.append("Hopf points on branches that are unstable already")
    if branch_set.incomplete.any():
        spots.append(f"any state beyond its first {len(branch_set.ends)} branches, at which it stopped")
    return what_may_be_missed(spots)


def warn_of_branches(equations: Equations, branch_set: BranchSet) -> None:
    n_branches = len(branch_set.ends)
    warn_if_negative(equations)
    equations.warn_if_truncated(branch_set.points.y)
    if not n_branches:
        warn("No steady state was found. The model may oscillate throughout the range: look at sweep.")
    if equations.isotropic.any():
        warn(f"The population favours no direction, so each state with {equations.continuum}.")
    if branch_set.incomplete.any():
        warn(f"The diagram is incomplete: the search stopped after {n_branches} branches.")


def warn_of_points(parameter: str, oscillations: list[SpecialPoint], stops: list[SpecialPoint]) -> None:
    onsets = [point for point in oscillations if point.borders_stable]
    if onsets:
        warn(f"An oscillation sets in at {_places(parameter, onsets)}. A sweep measures the cycle.")

    singular = [point for point in stops if point.kind == ENDS[SINGULAR]]
    if singular:
        which = "Branches" if any(point.borders_stable for point in singular) else "Unstable branches"
        places = _places(parameter, singular)
        warn(f"{which} end where an agent's H passes through 0, at {places}.", BranchEndWarning)

    lost = [point for point in stops if point.kind == ENDS[UNRESOLVED]]
    if lost:
        places = _places(parameter, lost)
        warn(f"Some branches could not be followed beyond {places}, and are unresolved there.")


def _places(parameter: str, points: list[SpecialPoint]) -> str:
    """As in "K = 1, 2.5". Mirror images count once."""
    values = list(dict.fromkeys(f"{getattr(point, parameter):.4g}" for point in points))
    if len(values) > _MOST_LISTED:
        values = [*values[:_MOST_LISTED], "…"]
    return f"{parameter} = {', '.join(values)}"
