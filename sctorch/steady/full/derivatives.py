"""Refuse a `forward` whose derivative autograd gets wrong: the branches and their stability would be too."""

import numpy as np

from sctorch.errors import InputError, advice, ignoring
from sctorch.models.contract import has_users_code, names_of_users_parts
from sctorch.steady.full.flow import Flow, agree

_TRIALS = 5
_NUDGES = (1e-5, 1e-7)  # a difference may straddle a jump or a kink, but hardly at both lengths
_RELATIVE_ERROR = 1e-4  # far above that of a difference, and below the share of one agent among millions
_ROUNDING = 1e-14  # of a velocity

# What torch and NumPy say when a tensor that has a gradient leaves the graph.
_LEAVES_THE_GRAPH = ("requires grad", "require grad", "inplace operation", "not implemented", "differentiat")


def require_derivatives(flow: Flow, caller: str, parameter: str, by_products: bool = False) -> None:
    """Compare autograd with finite differences, in the state and in the parameter.

    `by_products` says that the Jacobian's products are wanted too, which go twice through the graph.
    """
    if not has_users_code(flow.variation.model):
        return
    name = names_of_users_parts(flow.variation.model)
    states, values = flow.trials(_TRIALS)
    velocity = flow.velocities(states, values)
    if not all(agree(flow.velocities(states, values), velocity) for _ in range(2)):
        fix = advice(
            python="use simulate with method='euler' and a step",
            command="use experiment=simulate with solver=euler",
        )
        raise InputError(
            f"{name} draws random numbers in forward, so it has no steady states for {caller} to find. "
            f"Draw them once, in __init__, or {fix}."
        )

    generator = np.random.default_rng(1)
    rows = generator.normal(size=states.shape)
    try:
        with ignoring(UserWarning, message="Converting a tensor with requires_grad"):
            _, derivative = flow.pulled_back(states, values, rows)
    except RuntimeError as error:
        if not any(words in str(error) for words in _LEAVES_THE_GRAPH):
            raise
        raise _refusal(name, caller, "") from error

    along_state = np.column_stack([generator.normal(size=states.shape), np.zeros(len(states))])
    along_value = np.zeros_like(along_state)
    along_value[:, -1] = flow.variation.high - flow.variation.low
    for direction, argument in ((along_state, "the state"), (along_value, parameter)):
        claimed = (derivative * direction).sum(-1)
        is_right = ~np.isfinite(velocity).all(-1)  # where there is nothing to compare
        for nudge in _NUDGES:
            step = nudge * direction
            after = flow.velocities(states + step[:, :-1], values + step[:, -1])
            before = flow.velocities(states - step[:, :-1], values - step[:, -1])
            terms = rows * (after - before) / (2 * nudge)
            allowed = _RELATIVE_ERROR * np.linalg.norm(terms, axis=-1)
            allowed += _ROUNDING * np.linalg.norm(velocity, axis=-1) / nudge
            is_right |= abs(terms.sum(-1) - claimed) <= allowed
        if not is_right.all():
            raise _refusal(name, caller, f" in {argument}")

    if by_products:
        try:
            flow.products(states[0], values[0]).times(rows[0])
        except RuntimeError as error:
            raise _refusal(name, caller, f" twice, as a large state needs ({error})") from error


def _refusal(name: str, caller: str, argument: str) -> InputError:
    fix = advice(python="use sweep", command="use experiment=sweep")
    return InputError(
        f"{caller} needs derivatives, and autograd cannot differentiate {name}{argument}. Write its forward "
        f"in torch and in float64, without NumPy, .detach() or .item(); or {fix}."
    )
