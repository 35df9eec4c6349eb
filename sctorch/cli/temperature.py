"""The key `temperature`: whether the experiment, the model and the solver of a command go with it."""

from sctorch.cli import values as v
from sctorch.cli.config import Config, NoEffect, Settings
from sctorch.cli.recipe import Recipe
from sctorch.cli.topics import SPHERE_OTT_ANTONSEN, stated_topics
from sctorch.errors import InputError

OTT_ANTONSEN = "sctorch.OttAntonsen"
FOKKER_PLANCK = "sctorch.FokkerPlanck"
REDUCTIONS = (OTT_ANTONSEN, SPHERE_OTT_ANTONSEN, FOKKER_PLANCK)  # whose agents are classes of infinitely many

NO_NOISE_HERE = (
    "in this experiment, which has no noise. Remove it, or use experiment=simulate or sweep; "
    "or experiment=theory, for K_c and the axis."
)


def advice_on_reduction(config: Config, settings: Settings, fix: str) -> str:
    """`fix`, with the option of `model` that takes the limit N → ∞ of these agents, if there is one."""
    if not settings.has_temperature:
        return fix.format("ott_antonsen")
    if stated_topics(config) > 2:
        return "Remove it."
    return fix.format("fokker_planck")


def refuse_an_ignored_temperature(config: Config, settings: Settings) -> None:
    """Other idle keys are refused only if they were typed, but this one also if a YAML file sets it."""
    is_passed_on = "temperature" in config.given  # or else it has been refused already
    if settings.has_temperature and not (config.is_used("temperature") or is_passed_on):
        raise InputError(f"temperature has no effect {NO_NOISE_HERE}")


def require_a_fitting_model(config: Config, settings: Settings, model: Recipe) -> None:
    """Of the built-in models. A user's own is looked at once it is built."""
    if not model.built_in:
        return
    if "temperature" in model.arguments:
        raise InputError("model.temperature is supplied by the run. Set temperature instead.")
    if model.target in (OTT_ANTONSEN, SPHERE_OTT_ANTONSEN) and settings.has_temperature:
        noisy = "fokker_planck" if stated_topics(config) == 2 else "agents"
        raise InputError(
            f"model=ott_antonsen holds only without noise. With a temperature, use model={noisy}."
        )
    if model.target != FOKKER_PLANCK:
        return
    if not config.is_used("temperature"):
        raise InputError(
            "model=fokker_planck needs a temperature, and this experiment has no noise. "
            "Use model=ott_antonsen."
        )
    if min(v.listed(settings.temperature)) == 0:
        fix = "Keep every value above 0" if settings.has_temperature else "Add one, as in temperature=0.2"
        raise InputError(
            f"model=fokker_planck needs a temperature above 0. {fix}, or use model=ott_antonsen for T = 0."
        )
    v.optional(v.whole(1))("model.modes", config.get("model.modes"))


def require_fixed_steps(config: Config, settings: Settings) -> None:
    """For agents with noise. Any other adaptive method is refused by the library, which knows them all."""
    solver = settings.solver
    if solver.method == "dopri5":
        other_model = ", or model=fokker_planck" if stated_topics(config) == 2 else ""
        raise InputError(
            "solver=dopri5 is adaptive, and agents with a temperature take fixed steps. "
            f"Use solver=auto or solver=euler{other_model}."
        )
    if solver.method == "auto" and (solver.rtol, solver.atol) != (None, None):
        key = "solver.atol" if solver.rtol is None else "solver.rtol"
        raise InputError(f"{key} has no effect on agents with a temperature. Set solver.step instead.")


def idle_step() -> NoEffect:
    """The error for a step that is given to `solver=auto`, where that is adaptive."""
    return NoEffect.of(
        "solver.step",
        "solver.step has no effect: solver=auto is adaptive here. It goes with solver=euler or "
        "solver=rk4, and with agents that have a temperature.",
    )
