"""Turn what people type into the command that Hydra should run."""

import re

from sctorch.cli.quoting import readable
from sctorch.errors import InputError, optional_module, suggestion
from sctorch.store.overrides import key_of

# Hydra's own options. Each short form follows its long one.
_OPTIONS_WITH_VALUE = (
    *("--cfg", "-c", "--package", "-p", "--info", "-i"),
    *("--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd"),
)
_SWITCHES = (
    *("--help", "-h", "--hydra-help", "--version", "--resolve"),
    *("--run", "-r", "--multirun", "-m", "--shell-completion", "-sc"),
)
_MULTIRUN = {"--multirun", "-m"}
_RUN_NOTHING = {"--help", "-h", "--cfg", "-c", "--info", "-i"}

_LAUNCHER_PLUGINS = {
    "joblib": "hydra_plugins.hydra_joblib_launcher",
    "slurm": "hydra_plugins.hydra_submitit_launcher",
    "submitit_slurm": "hydra_plugins.hydra_submitit_launcher",
    "submitit_local": "hydra_plugins.hydra_submitit_launcher",
}

# Hydra takes the plugin's name for itself, so our settings for it stand under another.
_ALIASES = {"hydra/launcher=submitit_slurm": "hydra/launcher=slurm"}

# `fig4.N=5000` names a key of that figure's own config, which is composed and checked later.
_KEY_OF_A_FIGURE = re.compile(r"fig\d\.")
# `population.where.gndr=Female` names a column of the user's survey.
_KEY_OF_A_COLUMN = re.compile(r"population\.(where|exclude|merge|scales|missing)\.")


def prepare(arguments: list[str]) -> list[str]:
    """The same command with its overrides together and first, each in a form that Hydra reads."""
    options, overrides = _separate(arguments)
    given = {key_of(override): override.partition("=")[2] for override in overrides}
    is_multirun = not _MULTIRUN.isdisjoint(options) or given.get("hydra.mode") == "MULTIRUN"

    launcher = given.get("hydra/launcher", "basic")
    if launcher in _LAUNCHER_PLUGINS:
        optional_module(_LAUNCHER_PLUGINS[launcher], "cluster", f"hydra/launcher={launcher}")
    if launcher != "basic" and not is_multirun and _RUN_NOTHING.isdisjoint(options):
        raise InputError(f"hydra/launcher={launcher} has no effect on a single run. Add -m.")

    overrides = [_ALIASES.get(override, override) for override in overrides]
    if is_multirun:
        overrides += _jobs_of_split(given)
    return [*_allowing_new_keys(overrides), *options]


def option_value(arguments: list[str], *names: str) -> str | None:
    """What follows an option, as `--name value` or as `--name=value`."""
    remaining = iter(arguments)
    for argument in remaining:
        name, equals, value = argument.partition("=")
        if name in names:
            return value if equals else next(remaining, None)
    return None


def _separate(arguments: list[str]) -> tuple[list[str], list[str]]:
    """The options with their values, and the overrides. Hydra fails on an option between two overrides."""
    options = []
    overrides = []
    previous = ""
    for argument in arguments:
        if argument.startswith("-"):
            _require_option(argument.partition("=")[0])
            options.append(argument)
        elif _is_value_of(previous, argument):
            options.append(argument)
        else:
            overrides.append(readable(argument))
        previous = argument
    return options, overrides


def _require_option(name: str) -> None:
    known = _OPTIONS_WITH_VALUE + _SWITCHES
    if name not in known:
        long_forms = [option for option in known if option.startswith("--")]
        raise InputError(
            f"{name} is not an option. Settings are written key=value, as in K=2."
            f"\n{suggestion(name, long_forms)}"
        )


def _is_value_of(option: str, argument: str) -> bool:
    if option in ("--info", "-i"):  # which can also stand alone
        return "=" not in argument
    return option in _OPTIONS_WITH_VALUE


def _jobs_of_split(given: dict[str, str]) -> list[str]:
    """The override, if one is needed, that turns `split=8` into eight jobs."""
    split = given.get("split", "1")
    if not split.isdecimal():
        raise InputError(f"split={split} must be one whole number: how many jobs share the grid.")
    if int(split) > 1 and "part" not in given:
        return [f"part=range({split})"]
    return []


def _allowing_new_keys(overrides: list[str]) -> list[str]:
    """Put `++`, which sets a key whether or not it exists, before those that no packaged file can list.

    They are the keys of a figure, the columns of a survey, and any in a group that names a user's class.
    """
    keys = [key_of(override) for override in overrides]
    own_groups = tuple(key.removesuffix("_target_") for key in keys if key.endswith("._target_"))
    allowed = []
    for override in overrides:
        bare = override.lstrip("+")
        if bare.startswith(own_groups) or _KEY_OF_A_FIGURE.match(bare) or _KEY_OF_A_COLUMN.match(bare):
            allowed.append(f"++{bare}")
        else:
            allowed.append(override)
    return allowed
