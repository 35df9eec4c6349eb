"""Which agents can share their ties under global or block coupling.

Identical agents who start together stay together, unless something in the model tells them apart. So C
classes of them need C² ties, whatever N is.
"""

from typing import Any

from torch import Tensor

from sctorch.core.modules import is_users
from sctorch.core.topics import as_phasors
from sctorch.core.variables import variables_of
from sctorch.coupling.base import couplings_in, topologies_in
from sctorch.errors import InputError, advice, warn
from sctorch.population import Population
from sctorch.population.agents import is_trainable
from sctorch.population.partition import Partition, kinds_if_shuffled, traits_of

MOST_CLASSES = 5000  # whose ties take 0.2 GB, and a run holds ten copies of them or more
_WORTH_A_WARNING = 100  # agents. The ties of fewer cost less than the rest of a small run.
_FIRST_LOOK = 4 * MOST_CLASSES  # agents. If too many of these differ, the others need not be sorted.


def classes_in(model: Any) -> Partition:
    """The classes of the model's agents, unless there are too many."""
    population = model.population
    if any(part.wants_each_agent() for part in couplings_in(model)):
        return _each_agent(population, "each_agent=True")
    culprit = what_tells_agents_apart(model)
    if culprit is None:
        classes = _alike(population)
        if len(classes) >= _WORTH_A_WARNING and (n_kinds := kinds_if_shuffled(population, _FIRST_LOOK)):
            warn(
                _of_orders(n_kinds, f"{len(classes):,} classes and {len(classes) ** 2:,} ties, which is slow")
            )
        return classes
    classes = _each_agent(population, culprit)
    if len(classes) < _WORTH_A_WARNING:
        return classes
    n_alike = kinds_if_shuffled(population, _FIRST_LOOK) or len(_alike(population))
    if n_alike <= len(classes) / 2:
        keyword = advice(python=" To say that you mean this, give each_agent=True.", command="")
        warn(
            f"With {culprit}, identical agents can part. So there are {len(classes) ** 2:,} ties, one for "
            f"each pair of agents, and not {n_alike**2:,} between {n_alike:,} classes.{keyword}"
        )
    return classes


def classes_of(population: Population, each_agent: bool) -> Partition:
    """Those that it carries. One that was not there when its model was made gets them now."""
    if population.partition is None:
        population.partition = (
            _each_agent(population, "each_agent=True") if each_agent else _alike(population)
        )
    return population.partition


def shared_classes(model: Any) -> Partition | None:
    """The classes of a model in which some agents share their ties. For any other it is None."""
    variables = [parameter.value for parameter in variables_of(model).values()]
    if not any(variable.is_shared_in(model.population) for variable in variables):
        return None
    return model.population.partition


def what_tells_agents_apart(model: Any) -> str | None:
    """The part of a model that may move identical agents differently, in words for a message."""
    if model.draws_noise():
        return "a temperature"
    if getattr(model.conviction_factor, "agent_axes", 0):
        return "a conviction_factor for each agent"
    for name, parameter in variables_of(model).items():
        is_the_models = not parameter.path
        if is_the_models and is_users(parameter.value) and parameter.value.shape_for(model.population):
            return f"{type(parameter.value).__name__} as {name}"
    for part in model, *couplings_in(model):
        if is_users(part):
            return type(part).__name__
    for part in topologies_in(model):
        if part.ties_between != "classes":
            return type(part).__name__
    return None


def _has_parted(classes: Partition, model: Any) -> bool:
    """Whether the model has been changed since it was made, so that these classes no longer hold."""
    population = model.population
    traits = (population.rho, as_phasors(population.directions))
    return any(map(classes.is_split_by, traits)) or what_tells_agents_apart(model) is not None


def require_whole_classes(classes: Partition, model: Any, phasors: Tensor) -> None:
    """Before a run of a model whose variables are held, from these phasors."""
    if not classes.merges:
        return
    population = model.population
    if _has_parted(classes, model):
        raise InputError(
            "Agents who were identical when the model was made share their ties, and it has since been "
            "changed so that they can part. Make the model again."
        )
    anchors = model.anchor_vectors(population.rho.new_zeros(()))
    if classes.is_split_by(phasors) or classes.is_split_by(as_phasors(anchors)):
        fix = "Start the agents of each class alike"
        if len(population) <= MOST_CLASSES:
            n_ties = len(population) ** 2
            fix += advice(
                python=f", or give AdaptiveCoupling each_agent=True for {n_ties:,} ties", command=""
            )
        raise InputError(
            f"initial parts agents who are otherwise identical, and who share their ties as one of "
            f"{len(classes):,} classes. {fix}."
        )
    if phasors.requires_grad and not is_trainable(population):
        warn(
            "Identical agents share their ties, so a gradient in initial is right only for what treats them "
            "alike, as r does. For one agent's own opinion, give AdaptiveCoupling each_agent=True."
        )


def _each_agent(population: Population, culprit: str) -> Partition:
    if len(population) > MOST_CLASSES:
        raise InputError(
            f"With {culprit}, each pair of the {len(population):,} agents needs a tie of its own, and the "
            f"limit is {MOST_CLASSES:,} agents. Use fewer, or a network."
        )
    return Partition.of_each(len(population))


def _alike(population: Population) -> Partition:
    if (
        population.limit_of
    ):  # its classes stay apart even where they coincide, since a parameter may part them
        classes = Partition.of_each(len(population))
    else:
        traits = traits_of(population)
        classes = Partition.by(traits[:, :_FIRST_LOOK])
        if len(classes) <= MOST_CLASSES and len(population) > _FIRST_LOOK:
            classes = Partition.by(traits)
    if len(classes) > MOST_CLASSES:
        n_kinds = kinds_if_shuffled(population, _FIRST_LOOK)
        if n_kinds and n_kinds <= MOST_CLASSES:
            raise InputError(_of_orders(n_kinds, f"more than the limit of {MOST_CLASSES:,} classes"))
        fix = "Give the quadrature fewer nodes." if population.limit_of else "Use fewer agents, or a network."
        raise InputError(
            f"Under global or block coupling there is a tie for each pair of distinct agents, and these "
            f"{len(population):,} hold more than the limit of {MOST_CLASSES:,} distinct ones. {fix}"
        )
    return classes


def _of_orders(n_kinds: int, outcome: str) -> str:
    fix = advice(
        python="Make a model for one seed at a time.",
        command="Run one seed at a time, or a multirun, as in -m seed=0,1,2.",
    )
    return (
        f"Each member of the batch has at most {n_kinds:,} distinct agents, but in a different order, as "
        "each seed shuffles them. Agents share their ties only if they are alike in every member, so there "
        f"are {outcome}. {fix}"
    )
