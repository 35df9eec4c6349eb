"""The cheapest temporary rise in K or μ that leaves a lasting consensus."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sctorch.core.parameters import with_parameters
from sctorch.core.timed import Varying
from sctorch.coupling.block import mu_of, with_mu
from sctorch.intervention.answers import Comparison, Rise
from sctorch.intervention.search import SLACK, Problem, least
from sctorch.models import Model
from sctorch.schedule import Pulse
from sctorch.solvers.simulate import simulate
from sctorch.steady.equilibria import equilibria

_PEAKS = 12
_MARGIN = 1.001  # the very cheapest pulse ends on the edge of a basin, where rounding would decide


def _dial(model: Model, name: str) -> tuple[float, Callable[[Varying], Model]] | None:
    """The parameter's value, and the model as a function of it."""
    if name == "K":
        return float(model.coupling.K), lambda K: with_parameters(model, {"coupling.K": K})
    mu = mu_of(model.coupling)
    return None if mu is None else (float(mu), partial(with_mu, model))


def cheapest_pulses(problem: Problem, caps: dict[str, float | None]) -> dict[str, Rise]:
    """A cap of None is three times the parameter's value."""
    refusal, answers = _refusal(problem), {}
    for name, cap in caps.items():
        if (dial := _dial(problem.model, name)) is None:
            answers[name] = Rise("undefined", "This coupling has no μ to raise.")
        else:
            answers[name] = refusal or _cheapest(problem, name, *dial, 3 * dial[0] if cap is None else cap)
    return answers


def _refusal(problem: Problem) -> Rise | None:
    if problem.is_met:
        return Rise("unneeded", "None is needed: the target is met without one.", cost=0.0)
    states = equilibria(problem.model)
    highest = max((float(state.r) for state in states if state.stable), default=None)
    if highest is None:
        return Rise("unreachable", "None can last: no stable state was found. The model may oscillate.")
    if highest >= problem.target:
        if problem.kick == 0 and problem.model.order_parameter(problem.start).abs() < 1e-12:
            return Rise("undefined", "A balanced population needs a kick, or rounding would set the cost.")
        return None
    doubt = " Runs from a few starts were searched, which can miss a state." * (problem.blocks is None)
    return Rise(
        "unreachable",
        f"None can last: once it is over, the highest stable state has r = {highest:.4f}, "
        f"below the target.{doubt}",
    )


def _cheapest(problem: Problem, name: str, base: float, at: Callable[[Varying], Model], cap: float) -> Rise:
    symbol = "μ" if name == "mu" else name
    if cap <= base:
        return Rise(
            "unreachable", f"{symbol} = {base:g} has no room under its cap, {cap:g}. Raise max_{name}."
        )

    def search(problem: Problem, rises: np.ndarray, first: float) -> tuple[float, float] | None:
        def trial(cost: float, rises: np.ndarray) -> np.ndarray:
            times, place = np.unique(np.minimum(cost / rises, problem.t_end), return_inverse=True)
            run = simulate(at(base + rises), times[-1], times=times, initial=problem.start, keep_states=True)
            assert run.states is not None
            return problem.kept(problem.model, run.states[place, np.arange(len(place))])

        most = rises.max() * problem.t_end
        ladder = np.geomspace(first, most, max(2, int(np.log2(most / first)) + 2))
        return least(trial, problem.target, ladder, rises)

    room = cap - base
    found = search(problem, room * np.arange(1, _PEAKS + 1) / _PEAKS, room * problem.t_end / 128)
    if found is None:
        return Rise(
            "unreachable",
            f"A consensus could last, but no rise to at most {symbol} = {cap:g}, for at most "
            f"t = {problem.t_end:g}, was found to lead to it. A higher max_{name} or t_end may help.",
        )
    near = np.unique(np.minimum(found[1] + room / _PEAKS * np.linspace(-0.8, 0.8, 9), room))
    cost, rise = min(found, search(problem, near, 0.9 * found[0]) or found, key=lambda each: each[0])
    duration = min(_MARGIN * cost / rise, problem.t_end)
    limit = "the cap" if np.isclose(rise, room) else f"the cap is {cap:g}"
    message = (
        f"Raise {symbol} from {base:g} to {base + rise:.4g} ({limit}) "
        f"until t = {duration:.4g}, at a cost (rise × duration) of {rise * duration:.4g}."
    )
    if duration > 0.95 * problem.t_end:
        message += " A longer rise may cost less: raise t_end."
    if problem.kick:
        gentler = search(replace(problem, kick=problem.kick / 10), np.array([rise]), cost / 2)
        if gentler is None or abs(gentler[0] / cost - 1) > 0.01:
            then = "falls short" if gentler is None else f"costs {_MARGIN * gentler[0]:.4g}"
            message += f" This depends on the kick, and so on the seed: with a tenth of it, the rise {then}."

    longer = min(10 * duration, max(2 * duration, problem.t_end / 2))
    times = problem.times(longer)
    plan = problem.follow(at(Pulse(base, base + rise, duration)), times)
    naive = problem.follow(at(Pulse(base, base + rise * duration / longer, longer)), times)
    nothing = problem.follow(problem.model, times)
    check = Comparison(times, plan, naive, nothing, f"the same cost spread until t = {longer:.3g}")
    confirmed = bool(plan[-1] >= problem.target - SLACK)
    return Rise("found", message, confirmed, check, base + rise, duration, rise * duration)
