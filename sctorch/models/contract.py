"""Try a user's model, coupling and variables before a run, so that a mistake in them gets a short error."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from sctorch.core.members import Picking
from sctorch.core.modules import defined_by, is_ours, is_users
from sctorch.core.parameters import (
    Parameter,
    dynamic_parts,
    explaining_missing_parameters,
    holding,
    parameters_of,
    short_names,
)
from sctorch.core.topics import as_phasors, as_vectors
from sctorch.core.variables import require_arguments, variables_of
from sctorch.core.watching import Watched
from sctorch.coupling.base import couplings_in
from sctorch.errors import InputError, warn
from sctorch.models.base import Model
from sctorch.models.isotropy import require_isotropy, scattered_vectors
from sctorch.models.packing import at_start
from sctorch.models.trial_states import (
    scattered_angles,
    scattered_state,
    scattered_turns,
    state_at,
    trial_states,
)

_AGENT_AXIS = (
    "Pass each parameter to super().__init__, and give it an axis for the agents, as in self.K[..., None]."
)


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}. Give an AgentModel or another sctorch.Model.")
    if not hasattr(model, "conviction_factor"):
        raise InputError(f"{type(model).__name__}.__init__ must call super().__init__(population, coupling).")


def has_users_code(model: Model) -> bool:
    return any(is_users(part) for part in dynamic_parts(model))


def names_of_users_parts(model: Model) -> str:
    """For a message: the classes in which a fault may lie."""
    names = [type(part).__name__ for part in dynamic_parts(model) if is_users(part)]
    return " or ".join(dict.fromkeys(names))


def draws_random_numbers(model: Model, t: Tensor, state: Tensor) -> bool:
    return not _agree(model(t, state), model(t, state))


@torch.no_grad()
@explaining_missing_parameters()
def check_contract(model: Model) -> Model:
    """Raise unless each part returns what it should, and keeps the members of the batch apart.

    Returns the model, marked if its members cannot be run without the others.
    """
    if not has_users_code(model):
        return model
    held = at_start(model).model
    can_be_parted = _check_coupling(held)
    if is_users(model):
        _check_members(held)
    if is_users(model) or variables_of(model):
        can_be_parted &= _check_motion(model, names_of_users_parts(model))
    return model if can_be_parted else model.bound_to_its_batch()


def _check_coupling(model: Model) -> bool:
    for part in couplings_in(model):
        require_arguments(part.forward, f"{type(part).__name__}.forward", "t, phasors, population")
    name = type(model.coupling).__name__
    if model.population.topics > 2:
        return _check_coupling_of_vectors(model, name)
    shape = (*model.batch_shape, len(model.population))
    phasors = torch.exp(1j * scattered_angles(model)).expand(shape)

    def field(model: Model, phasors: Tensor) -> Tensor:
        return model.social_field(phasors.real.new_zeros(()), phasors.clone())  # it may write on them

    with _explaining_sizes(
        f"{name} must map phasors of shape {shape} to a field that broadcasts to them, but"
    ):
        field(model, phasors).expand(shape)
    return _check_batch(model, name, field, phasors, 1j * phasors)


def _check_coupling_of_vectors(model: Model, name: str) -> bool:
    vectors = scattered_vectors(model)
    shape = tuple(as_phasors(vectors).shape)

    def field(model: Model, vectors: Tensor) -> Tensor:
        return as_vectors(model.social_field(vectors.new_zeros(()), as_phasors(vectors).clone()))

    with _explaining_sizes(f"{name} must map vectors of shape {shape}, topics first, to such a field, but"):
        require_isotropy(model)
        field(model, vectors).expand(vectors.shape)
    return _check_batch(model, name, field, vectors, vectors.roll(1, -1))


def _check_members(model: Model) -> None:
    name = type(model).__name__
    state_shape = model.state_shape
    is_planar = model.population.topics == 2
    with _explaining_sizes(f"{name}.initial_state fails"):
        _require(f"{name}.initial_state", model.initial_state(), model.batch_shape, state_shape)
        state = scattered_state(model)
    if state.dtype != model.population.rho.dtype:
        raise InputError(
            f"{name}.initial_state is {state.dtype}, and the population {model.population.rho.dtype}. "
            "Make the state from self.first_angles(theta)."
        )
    with _explaining_sizes(f"{name}.phasors fails on a state of shape {tuple(state.shape)}"):
        phasors = model.phasors(state)
    _require(f"{name}.phasors", _topics_last(model, phasors), model.batch_shape, model.turn_shape, is_planar)
    with _explaining_sizes(f"{name}.phasors must index with `...`, since a run adds an axis of times"):
        in_time = model.phasors(state.expand(2, *state.shape))
    if as_vectors(in_time).shape != (2, *as_vectors(phasors).shape):
        raise InputError(f"{name}.phasors must index with `...`, since a run adds an axis of times.")
    with _explaining_sizes(f"{name}.turn fails on a state of shape {tuple(state.shape)}"):
        turned = model.turn(state.clone(), scattered_turns(model))
    _require(f"{name}.turn", turned, model.batch_shape, state_shape)
    if torch.equal(turned, state):
        raise InputError(f"{name}.turn changes nothing, so no kick would act. Return the turned state.")
    with _explaining_sizes(f"{name}.forward fails on a state of shape {tuple(state.shape)}"):
        velocity = model(state.new_zeros(()), state.clone())
    _require(f"{name}.forward", velocity, model.batch_shape, state_shape)
    if not is_ours(defined_by(model, "order_parameter") or Model):
        warn(f"{name}.order_parameter is not used: a result's z is always the weighted mean of the phasors.")


def _topics_last(model: Model, phasors: Tensor) -> Tensor:
    has_topics = model.population.topics > 2 and isinstance(phasors, Tensor) and not phasors.is_complex()
    return as_vectors(phasors) if has_topics else phasors


def _check_motion(model: Model, name: str) -> bool:
    def velocity(model: Model, state: Tensor) -> Tensor:
        return model(state.new_zeros(()), state)

    # Every entry is disturbed, or a term in a speed that starts at 0 would go unseen.
    state = _disturbed(scattered_state(model), 0.05)
    with _explaining_sizes(f"{name} fails on a batch of shape {tuple(model.batch_shape)}"):
        velocity(model, state).expand(state.shape)
    return _check_batch(
        model, name, velocity, state, _disturbed(state_at(model, 2 * scattered_angles(model) + 1), 0.3)
    )


def _disturbed(state: Tensor, size: float) -> Tensor:
    places = torch.arange(state.numel(), dtype=state.dtype, device=state.device).reshape(state.shape)
    return state + size * places.sin() ** 2


def _require(
    member: str,
    value: object,
    batch_shape: torch.Size,
    event_shape: tuple[int, ...],
    is_complex: bool = False,
) -> None:
    kind = "complex" if is_complex else "real"
    wanted = f"Return a {kind} tensor of shape {(*batch_shape, *event_shape)}."
    if not isinstance(value, Tensor):
        raise InputError(f"{member} returned a {type(value).__name__}. {wanted}")
    if not (value.is_complex() if is_complex else value.is_floating_point()):
        raise InputError(f"{member} returned {value.dtype}. {wanted}")
    own_batch = value.shape[: -len(event_shape)]
    if value.shape[-len(event_shape) :] != event_shape or not broadcasts_to(own_batch, batch_shape):
        raise InputError(f"{member} returned shape {tuple(value.shape)}. {wanted}")


def broadcasts_to(shape: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    sizes = zip(reversed(shape), reversed(whole), strict=False)
    return len(shape) <= len(whole) and all(size in (1, full) for size, full in sizes)


@contextmanager
def _explaining_sizes(what: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if "size" not in str(error) and "dimension" not in str(
            error
        ):  # torch has no class for a mismatch of shapes
            raise
        raise InputError(f"{what}: {error}.\n{_AGENT_AXIS}") from error


def _check_batch(
    model: Model, name: str, function: Callable[[Model, Tensor], Tensor], usual: Tensor, other: Tensor
) -> bool:
    """A member's answer must depend on its own input and parameters, and on nobody else's.

    Returns whether it also gives that answer outside the whole batch.
    """
    batch_shape = model.batch_shape
    n_members = batch_shape.numel()
    if not batch_shape:
        return True
    event_shape = usual.shape[len(batch_shape) :]

    def answers(inputs: Tensor) -> Tensor:
        return function(model, inputs).expand(usual.shape).reshape(n_members, *event_shape)

    expected = answers(usual)
    if not _agree(answers(usual), expected):
        return False  # it draws random numbers, so there is no telling

    changed = usual.clone(memory_format=torch.contiguous_format)
    changed.view(n_members, *event_shape)[0] = other.reshape(n_members, *event_shape)[0]
    if n_members > 1 and not _agree(answers(changed)[1:], expected[1:]):
        raise InputError(
            f"{name} lets the members of a batch hear each other. "
            "Work along the agents' axis only, as in phasors.roll(1, -1) or phasors.mean(-1, keepdim=True), "
            "and give a member's own numbers that axis, as in z[..., None]."
        )

    def agrees(model: Model, index: np.ndarray) -> bool:
        pick = Picking(batch_shape, index)
        inputs = pick(usual, len(event_shape))
        try:
            found = function(model.select_members(pick), inputs).expand(inputs.shape)
        except (RuntimeError, ValueError, IndexError):  # it holds batched tensors that are not parameters
            return False
        return _agree(found, pick(expected.view(usual.shape), len(event_shape)))

    last = np.array([n_members - 1])
    if agrees(model, last) and agrees(model, np.roll(np.arange(n_members), 1)):
        return True
    # Where two axes have the same length, a parameter can land on the wrong one without any error.
    if not agrees(model.bound_to_its_batch(), last):
        raise InputError(
            f"{name} gives a member of a batch another answer than it gives it alone. {_AGENT_AXIS}"
        )
    return False


def _agree(first: Tensor, second: Tensor) -> bool:
    """To half the digits, since sums over tensors of different shapes are rounded differently."""
    size = max(float(second.abs().nan_to_num(0, 0, 0).max()), 1.0)
    tolerance = size * torch.finfo(second.dtype).eps ** 0.5
    return torch.allclose(first, second, rtol=0, atol=tolerance, equal_nan=True)


@torch.no_grad()
def is_read(model: Model, parameter: Parameter, times: Iterable[float]) -> bool:
    """Whether anything uses a constant parameter, in a few states and at any of these times."""
    watched = Watched(parameter.value)
    model = holding(model, parameter, watched, parameter.event_axes)
    try:
        states = trial_states(model)
        model.phasors(model.turn(states[0].clone(), scattered_turns(model)))
        for t in times:
            if watched.was_read:
                break
            for state in states:
                model(state.new_tensor(t), state)
    except (AttributeError, InputError):  # it wants some parameter that it was not given
        pass
    except Exception:  # it has used the tensor in some way that only a real one allows
        return True
    return watched.was_read


def warn_of_idle_axes(model: Model, times: Iterable[float]) -> None:
    """A parameter that is swept, and that nothing uses, gives a flat curve that looks like a finding."""
    if not has_users_code(model):
        return
    parameters = parameters_of(model)
    swept = [name for name, each in parameters.items() if each.is_constant and each.batch_shape.numel() > 1]
    if model.has_temperature() and "temperature" in swept:
        swept.remove("temperature")  # which the solver reads, and not `forward`
    for name, short_name in short_names(swept).items():
        if not is_read(model, parameters[name], times):
            owner = type(parameters[name].owner).__name__
            warn(
                f"{short_name} has several values, but {owner} never uses it as it runs, so they may all "
                f"give the same result. Use self.{parameters[name].name} in forward."
            )
