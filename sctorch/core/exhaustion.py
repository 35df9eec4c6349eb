"""A short error for work whose need of memory could not be foreseen, such as a user's `forward`."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import torch

from sctorch.errors import InputError, is_out_of_memory

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class OutOfMemory(InputError, MemoryError, torch.OutOfMemoryError):
    """A program may catch it as a bad request, or as the error of NumPy's or torch's that it stands for."""


def explaining_exhaustion(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    @wraps(function)
    def explaining(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        try:
            return function(*arguments, **options)
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            message = f"{function.__name__} ran out of memory. Use fewer agents, or a smaller batch."
            raise OutOfMemory(message) from error

    return explaining
