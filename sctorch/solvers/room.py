"""Let a model choose the size of its state for a run, and run again if that proves too small."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

from sctorch.core.arguments import as_number
from sctorch.models import Model
from sctorch.models.contract import require_model

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def with_room(solver: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For `simulate` and `sweep`, which both take a `model`, a `t_end` and an `initial` state."""
    parameters = signature(solver)

    @wraps(solver)
    def solve(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        try:
            call = parameters.bind(*arguments, **options)
        except TypeError as error:  # which would not say whose arguments they are
            raise TypeError(f"{solver.__name__}() {error}") from None
        call.apply_defaults()
        given = call.arguments

        def run(model: Model, initial: Any) -> _Result:
            given.update(model=model, initial=initial)
            return solver(*call.args, **call.kwargs)

        require_model(given["model"])
        t_end = 0.0 if given["t_end"] is None else as_number("t_end", given["t_end"], above=0)
        return given["model"].run_with_room(run, t_end, given["initial"])

    return solve
