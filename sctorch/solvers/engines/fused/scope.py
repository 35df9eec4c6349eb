"""What the compiled kernels can run."""

from sctorch.core.variables import variables_of
from sctorch.models.timetable import Timetable, temperature_knots
from sctorch.solvers.engines.fused.coevolving import scope as coevolving
from sctorch.solvers.methods import METHODS
from sctorch.solvers.problem import Problem

_METHODS_WITH_NOISE = ("mobius", "euler")


def obstacle(problem: Problem) -> str | None:
    model = problem.model
    if problem.grad:
        return "it gives no gradients"
    if model.population.rho.device.type != "cpu":
        return "it runs on the CPU only"
    if not METHODS[problem.solver.method].fused:
        return f"it does not have method={problem.solver.method!r}"
    if variables_of(model):
        return coevolving.obstacle(problem)
    if model.fitting_kernel() is None:
        return f"{type(model).__name__} changes the equations"
    if problem.closed_form is None:
        return _why_no_closed_form(problem)
    if model.population.topics > 2 and _has_phase_lag(problem.closed_form):
        return "a phase lag has no meaning on more than two topics"
    if problem.noise and problem.solver.method not in _METHODS_WITH_NOISE:
        return f"it does not have method={problem.solver.method!r} with a temperature"
    if problem.noise and temperature_knots(model) is None:
        return "it takes no schedules but a Ramp, Pulse or PiecewiseLinear for the temperature"
    if problem.record:
        return "record needs every state at once from it, and these are too large"
    return None


def _has_phase_lag(timetable: Timetable) -> bool:
    return any(field.blocks is not None and field.blocks.is_complex() for field, _ in timetable.terms)


def _why_no_closed_form(problem: Problem) -> str:
    if problem.timing.varies:
        return (
            "it takes no forward that reads t, and no schedules but a Ramp, Pulse or PiecewiseLinear for the "
            "K or mu of a built-in coupling, or for a conviction_factor that all agents share"
        )
    return f"{type(problem.model.coupling).__name__} has no block matrix for its forward, and is not built in"
