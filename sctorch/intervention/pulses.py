"""The cheapest temporary rise in K or μ that leaves a lasting consensus. Its cost is rise × duration."""

from dataclasses import dataclass, replace

import numpy as np

from sctorch.core.parameters import with_parameters
from sctorch.core.timed import Varying
from sctorch.coupling.block import mu_of, with_mu
from sctorch.intervention.answers import Comparison, Rise
from sctorch.intervention.goal import Goal
from sctorch.intervention.search import Success, least_effort
from sctorch.models import Model
from sctorch.schedule import Pulse
from sctorch.solvers.simulate import simulate
from sctorch.steady.equilibria import equilibria

_USUAL_CAP = 3  # times the parameter's value
_BALANCED = 1e-12  # an r below this at the start is rounding

# The first search tries rises evenly up to the cap, and costs that double up to the greatest possible.
_N_RISES = 12
_COST_RANGE = 128
# The second tries rises between the neighbours of the best, in units of their spacing, from a lower cost.
_REFINED_OFFSETS = np.linspace(-0.8, 0.8, 9)
_REFINED_FIRST_COST = 0.9

_MARGIN = 1.001  # the very cheapest pulse ends on the edge of a basin, where rounding would decide
_NEARLY_ALL = 0.95  # a pulse that takes this much of t_end may have been cut short by it
_SAME_COST = 0.01  # a relative change that is not worth a remark, though well above the search's error


@dataclass(frozen=True)
class _Dial:
    """A parameter that can be raised from its usual value, `base`, to at most `cap`."""

    model: Model
    name: str  # "K" or "mu"
    base: float
    cap: float

    @property
    def symbol(self) -> str:
        return "μ" if self.name == "mu" else self.name

    @property
    def room(self) -> float:
        return self.cap - self.base

    def at(self, value: Varying) -> Model:
        """The model with this value, batch of values or schedule."""
        if self.name == "mu":
            return with_mu(self.model, value)
        return with_parameters(self.model, {"coupling.K": value})

    def pulsed(self, rise: float, duration: float) -> Model:
        return self.at(Pulse(self.base, self.base + rise, duration))


def cheapest_pulses(goal: Goal, caps: dict[str, float | None]) -> dict[str, Rise]:
    """An answer for each of "K" and "mu" that `caps` names. A cap of None is three times the usual value."""
    refusal = _refusal(goal)
    coupling = goal.model.coupling
    answers = {}
    for name, cap in caps.items():
        value = mu_of(coupling) if name == "mu" else coupling.K
        if value is None:
            answers[name] = Rise("undefined", "This coupling has no μ to raise.")
        elif refusal is not None:
            answers[name] = refusal
        else:
            base = float(value)
            dial = _Dial(goal.model, name, base, cap=_USUAL_CAP * base if cap is None else cap)
            answers[name] = _cheapest(goal, dial)
    return answers


def _refusal(goal: Goal) -> Rise | None:
    """Why no pulse is worth a search, if none is. After one, the model must have a state to stay in."""
    if goal.is_met:
        return Rise("unneeded", "None is needed: the target is met without one.", cost=0.0)
    stable_r = [float(state.r) for state in equilibria(goal.model) if state.stable]
    highest = max(stable_r, default=0)
    if highest < goal.target and not goal.has_a_high_cycle():
        if not stable_r:
            message = "None can last: no stable state was found, and no cycle that stays above the target."
            return Rise("unreachable", message)
        message = (
            f"None can last: once it is over, the highest stable state has r = {highest:.4f}, "
            "below the target."
        )
        if goal.blocks is None:
            message += " Runs from a few starts were searched, which can miss a state."
        return Rise("unreachable", message)
    if goal.kick == 0 and goal.model.order_parameter(goal.start).abs() < _BALANCED:
        return Rise("undefined", "A balanced population needs a kick, or rounding would set the cost.")
    return None


def _cheapest(goal: Goal, dial: _Dial) -> Rise:
    if dial.room <= 0:
        return Rise(
            "unreachable",
            f"{dial.symbol} = {dial.base:g} has no room under its cap, {dial.cap:g}. Raise max_{dial.name}.",
        )
    rises = dial.room * np.arange(1, _N_RISES + 1) / _N_RISES
    best = _search(goal, dial, rises, first_cost=dial.room * goal.t_end / _COST_RANGE)
    if best is None:
        return Rise(
            "unreachable",
            f"A consensus could last, but no rise to at most {dial.symbol} = {dial.cap:g}, for at most "
            f"t = {goal.t_end:g}, was found to lead to it. A higher max_{dial.name} or t_end may help.",
        )

    nearby = best.option + dial.room / _N_RISES * _REFINED_OFFSETS
    nearby = np.unique(np.minimum(nearby, dial.room))
    refined = _search(goal, dial, nearby, first_cost=_REFINED_FIRST_COST * best.effort)
    if refined is not None and refined.effort < best.effort:
        best = refined
    return _checked_answer(goal, dial, cost=best.effort, rise=best.option)


def _search(goal: Goal, dial: _Dial, rises: np.ndarray, first_cost: float) -> Success | None:
    """The least cost at which one of the `rises` succeeds, and that rise."""

    def attempt(cost: float, rises: np.ndarray) -> np.ndarray:
        # All the rises run as one batch, and each is read off at the time when it has spent the cost.
        durations = np.minimum(cost / rises, goal.t_end)
        times, time_index = np.unique(durations, return_inverse=True)
        raised = dial.at(dial.base + rises)
        run = simulate(raised, times[-1], times=times, initial=goal.start, keep_states=True)
        assert run.states is not None
        after_pulse = run.states[time_index, np.arange(len(rises))]
        return goal.lasting_r(goal.model, after_pulse)

    greatest_cost = rises.max() * goal.t_end
    n_doublings = int(np.log2(greatest_cost / first_cost))
    ladder = np.geomspace(first_cost, greatest_cost, max(2, n_doublings + 2))
    return least_effort(attempt, goal.target, ladder, rises)


def _checked_answer(goal: Goal, dial: _Dial, cost: float, rise: float) -> Rise:
    peak = dial.base + rise
    duration = min(_MARGIN * cost / rise, goal.t_end)
    limit = "the cap" if np.isclose(rise, dial.room) else f"the cap is {dial.cap:g}"
    message = (
        f"Raise {dial.symbol} from {dial.base:g} to {peak:.4g} ({limit}) "
        f"until t = {duration:.4g}, at a cost (rise × duration) of {rise * duration:.4g}."
    )
    if duration > _NEARLY_ALL * goal.t_end:
        message += " A longer rise may cost less: raise t_end."
    if goal.kick:
        message += _remark_on_kick(goal, dial, cost, rise)

    # The naive plan lasts half of t_end, but from 2 to 10 times as long as the plan.
    longer = min(10 * duration, max(2 * duration, goal.t_end / 2))
    times = goal.check_times(delay=longer)
    check = Comparison(
        times,
        plan=goal.follow(dial.pulsed(rise, duration), times),
        naive=goal.follow(dial.pulsed(rise * duration / longer, longer), times),
        nothing=goal.follow(goal.model, times),
        naive_plan=f"the same cost spread until t = {longer:.3g}",
    )
    return Rise("found", message, goal.is_confirmed_by(check.plan), check, peak, duration, rise * duration)


def _remark_on_kick(goal: Goal, dial: _Dial, cost: float, rise: float) -> str:
    """A balanced population leaves r = 0 only by its kick, whose size then sets the cost."""
    gentler = replace(goal, kick=goal.kick / 10)
    found = _search(gentler, dial, np.array([rise]), first_cost=cost / 2)
    if found is None:
        outcome = "falls short"
    elif abs(found.effort / cost - 1) > _SAME_COST:
        outcome = f"costs {_MARGIN * found.effort:.4g}"
    else:
        return ""
    return f" This depends on the kick, and so on the seed: with a tenth of it, the rise {outcome}."
