"""Share one command's overrides among the experiments that it runs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from sctorch.cli.config import Config, NoEffect
from sctorch.errors import InputError
from sctorch.store.overrides import key_of

Checked = TypeVar("Checked")


def delegate(config: Config, names: dict[str, str], check: Callable[[Config], Checked]) -> dict[str, Checked]:
    """Compose and `check` the config of each experiment in `names`, which maps a label to an experiment.

    `LABEL.key=value` goes to that experiment alone, which must honour it. Any other override that this
    run does not use itself goes to each experiment that can honour it, and there must be one.
    """
    own, shared = _addressed(config.unused_overrides(), names)
    checked = {}
    honoured = set()
    for label, name in names.items():
        # What is set for one experiment takes the place of what is set for all.
        specific = {key_of(override) for override in own[label]}
        offered = [override for override in shared if key_of(override) not in specific]
        with blamed_on(name):
            checked[label], taken = _take_what_applies(config, name, offered, own[label], check)
        honoured.update(taken)

    for override in shared:
        if override not in honoured:
            raise InputError(f"{key_of(override)} has no effect on any of {', '.join(names)}. Remove it.")
    return checked


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Say which experiment a mistake belongs to."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {name}: {error}") from error


def _addressed(overrides: list[str], labels: Iterable[str]) -> tuple[dict[str, list[str]], list[str]]:
    """Each experiment's own overrides, by its label and without it; and those that name no experiment."""
    own: dict[str, list[str]] = {label: [] for label in labels}
    shared = []
    for override in overrides:
        label, dot, _ = key_of(override).partition(".")
        if dot and label in own:
            own[label].append(override.partition(".")[2])
        else:
            shared.append(override)
    return own, shared


def _take_what_applies(
    config: Config, name: str, offered: list[str], required: list[str], check: Callable[[Config], Checked]
) -> tuple[Checked, list[str]]:
    """The checked config, and those of the `offered` overrides that it honours.

    One key can decide whether another has an effect, so the idle ones are dropped singly.
    """
    while True:
        try:
            composed = config.compose([f"experiment={name}", *offered, *required])
            return check(composed), offered
        except NoEffect as idle:
            if idle.key not in map(key_of, offered):
                raise
            offered = [override for override in offered if key_of(override) != idle.key]
