"""Turn what people type into what Hydra's grammar accepts."""

import os
import re
from collections.abc import Callable

from sctorch.errors import InputError, optional_module, suggestion
from sctorch.store.overrides import key_of

_OPTIONS_WITH_VALUE = (
    *("--cfg", "-c", "--package", "-p", "--info", "-i"),
    *("--config-path", "-cp", "--config-name", "-cn", "--config-dir", "-cd"),
)
_SWITCHES = (
    *("--help", "-h", "--hydra-help", "--version", "--resolve"),
    *("--run", "-r", "--multirun", "-m", "--shell-completion", "-sc"),
)
_SPELLINGS = {"μ": "mu", "µ": "mu"}  # the Greek letter, and the micro sign that keyboards offer
_PATH_START = re.compile(r"(\\|[A-Za-z]:|\.\.?|~)\\")
_LAUNCHERS = {
    "joblib": "hydra_plugins.hydra_joblib_launcher",
    **dict.fromkeys(("slurm", "submitit_slurm", "submitit_local"), "hydra_plugins.hydra_submitit_launcher"),
}


def prepare(arguments: list[str], parses: Callable[[str], bool]) -> list[str]:
    """The same command with its overrides together and first, each in a form that `parses`."""
    options, overrides = [], []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if argument.startswith("-"):
            if (name := argument.partition("=")[0]) not in (known := _OPTIONS_WITH_VALUE + _SWITCHES):
                raise InputError(
                    f"{name} is not an option. Settings are written key=value, as in K=2."
                    f"\n{suggestion(name, [option for option in known if option[1] == '-'])}"
                )
            options.append(argument)
        elif before in _OPTIONS_WITH_VALUE and not (before in ("--info", "-i") and "=" in argument):
            options.append(argument)
        else:
            overrides.append(_readable(argument, parses))
    overrides = _spread(overrides, options)
    return [*map(_open_figure, _open_own_classes(overrides)), *options]


def option_value(arguments: list[str], *names: str) -> str | None:
    """What follows an option, as `--name value` or as `--name=value`."""
    for argument, following in zip(arguments, [*arguments[1:], None], strict=False):
        name, equals, value = argument.partition("=")
        if name in names:
            return value if equals else following
    return None


def _spread(overrides: list[str], options: list[str]) -> list[str]:
    """Check the launcher, and turn `split=8` into eight jobs."""
    given = {key_of(override): override.partition("=")[2] for override in overrides}
    launcher, split = given.get("hydra/launcher", "basic"), given.get("split", "1")
    if package := _LAUNCHERS.get(launcher):
        optional_module(package, "cluster", f"hydra/launcher={launcher}")
    # Hydra takes the plugin's name for itself, so our settings for it stand under another.
    overrides = [re.sub("^hydra/launcher=submitit_slurm$", "hydra/launcher=slurm", o) for o in overrides]
    if {"-m", "--multirun"} & set(options) or given.get("hydra.mode") == "MULTIRUN":
        if not split.isdecimal():
            raise InputError(f"split={split} must be one whole number: how many jobs share the grid.")
        return [*overrides, f"part=range({split})"] if int(split) > 1 and "part" not in given else overrides
    if launcher != "basic" and not {"--help", "-h", "--cfg", "-c", "--info", "-i"} & set(options):
        raise InputError(f"hydra/launcher={launcher} has no effect on a single run. Add -m.")
    return overrides


def _readable(override: str, parses: Callable[[str], bool]) -> str:
    """Quote what the grammar has no place for, such as accents, π or the brackets in `poll (1).csv`."""
    key, equals, value = override.partition("=")
    key = _SPELLINGS.get(key, key)
    if _is_windows_path(value):
        return f"{key}={_quoted_paths(value)}"
    candidates = [f"{key}{equals}{value}"]
    if key in ("K", "mu", "conviction_factor") and re.fullmatch(r"\w+\(.*\)", value):  # schedules, or one
        candidates.append(f"{key}=" + re.sub(r"\w+\(.*?\)(?=,\s*\w+\(|$)", r"'\g<0>'", value))
    if equals and value.count("[") == value.count("]"):
        items = re.sub(r"[^\[\],]+", lambda item: _quoted(item[0], parses), value)
        candidates += [f"{key}={items}", f"{key}={_quoted(value, parses)}"]
    for candidate in candidates:
        if parses(candidate):
            return candidate
    raise InputError(f"Cannot read {override!r}. Write key=value with no spaces, as in K=2 or 'K=[1,2]'.")


def _quoted(text: str, parses: Callable[[str], bool]) -> str:
    return text if parses(f"key={text}") else _in_quotes(text.strip())


def _in_quotes(text: str) -> str:
    """Within quotes, Hydra reads backslashes as escapes only before a quote, and OmegaConf before `${`."""
    text = re.sub(r"\\+(?='|\$\{|$)", lambda backslashes: 2 * backslashes[0], text)
    return "'" + text.replace("'", r"\'") + "'"


def _is_windows_path(value: str) -> bool:
    """Whether the backslashes part folders. Hydra would halve a pair, and drop one before a bracket."""
    if value.startswith(("'", '"', "[", "{", "\\" * 4)):  # quoted, or escaped for Hydra already
        return False
    return bool(_PATH_START.match(value)) or (os.name == "nt" and "\\" in value)


def _quoted_paths(value: str) -> str:
    """A comma parts the paths of a multirun, unless it is within a name, as in `Smith, J`."""
    pieces = re.split(r",(?! )", value)
    several = (
        all("\\" in piece for piece in pieces) and len({bool(_PATH_START.match(p)) for p in pieces}) == 1
    )
    return ",".join(map(_in_quotes, pieces if several else [value]))


def _open_figure(override: str) -> str:
    """`fig4.N=5000` names a key of that figure's own config, which is composed and checked later."""
    return f"++{override.lstrip('+')}" if re.match(r"\+*fig\d\.", override) else override


def _open_own_classes(overrides: list[str]) -> list[str]:
    """A user's class has arguments that no packaged file lists, so its group takes any key."""
    keys = map(key_of, overrides)
    groups = tuple(key.removesuffix("_target_") for key in keys if key.endswith("._target_"))
    return [f"++{item.lstrip('+')}" if item.lstrip("+").startswith(groups) else item for item in overrides]
