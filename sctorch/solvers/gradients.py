"""Gradients through a run, by checkpoints.

The forward pass keeps only the state at the start of each segment. The backward pass runs each segment again,
last first, and differentiates its very steps. The adjoint method would instead run the flow backwards, which
this one, contracting strongly, does not survive.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from sctorch.core.arguments import leaves_of
from sctorch.core.modules import tensors_of, with_tensors
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.models.timing import Timing
from sctorch.models.trial_states import state_at

# (model, number of the segment, state) → (what the segment records, the next state)
Advance = Callable[[Model, int, Tensor], tuple[dict[Any, Tensor], Tensor]]


def _probe(model: Model, t_end: float) -> Tensor:
    """A number that depends on everything that a run does."""
    state = state_at(model)
    times = Timing.of(model).telling_times(t_end)
    return sum(
        (model(state.new_tensor(t), state).sum() for t in times), model.order_parameter(state).real.sum()
    )


def require_gradients(model: Model, t_end: float = 1.0) -> None:
    """Raise for a tensor that wants a gradient, and that the run does not depend on smoothly."""
    wanted = {name: tensor for name, tensor in tensors_of(model).items() if tensor.requires_grad}
    probe = _probe(model, t_end) if wanted else None
    found: Any = [None] * len(wanted)
    if probe is not None and probe.requires_grad:
        found = torch.autograd.grad(probe, list(wanted.values()), allow_unused=True, retain_graph=True)
    for name, gradient in zip(wanted, found, strict=True):
        if gradient is None:
            raise InputError(
                f"{name.replace('._agents', '').replace('.inner', '')} cannot get a gradient: the model does "
                "not use it, or only to make jumps. For clusters' shares use Population.quadrature, and "
                "for the times of a pulse PiecewiseLinear; or call requires_grad_(False) on it."
            )


def checkpointed(
    advance: Advance, segments: int, model: Model, state: Tensor, t_end: float
) -> tuple[dict[Any, Tensor], Tensor]:
    """What the segments record, joined, and the last state."""
    held: dict[int, Tensor] = {}

    def note(tensor: Tensor) -> Tensor:
        if tensor.requires_grad:
            held[id(tensor)] = tensor
        return tensor.detach()

    # A user's function may also use tensors that the model does not hold.
    hidden = leaves_of(_probe(with_tensors(model, note), t_end))
    keys: list[Any] = []

    def advance_by_place(model: Model, number: int, state: Tensor) -> tuple[list[Tensor], Tensor]:
        """Autograd follows only tensors that are handed over one by one."""
        recorded, state = advance(model, number, state)
        keys[:] = recorded
        return list(recorded.values()), state

    *joined, state = _Run.apply(advance_by_place, segments, model, list(held), state, *held.values(), *hidden)
    return dict(zip(keys, joined, strict=True)), state


class _Run(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, advance: Any, segments: int, model: Model, ids: list[int], state: Tensor, *inputs: Tensor
    ) -> Any:
        starts, records = [], []
        for number in range(segments):
            starts.append(state)
            recorded, state = advance(model, number, state)
            records.append(recorded)
            state = state.clone()  # a view would keep the whole segment
        ctx.save_for_backward(*inputs)  # torch then refuses a backward pass after they have been changed
        ctx.run = advance, with_tensors(model, lambda x: x), ids, starts, [len(each[0]) for each in records]
        return (*map(torch.cat, zip(*records, strict=True)), state.clone())

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *arriving: Tensor) -> Any:
        (advance, model, ids, starts, counts), inputs = ctx.run, list(ctx.saved_tensors)
        inputs[: len(ids)] = [tensor.detach().requires_grad_() for tensor in inputs[: len(ids)]]
        fresh = dict(zip(ids, inputs, strict=False))
        model = with_tensors(model, lambda tensor: fresh.get(id(tensor), tensor))
        totals: list[Any] = [None] * len(inputs)
        by_segment, carried = (
            list(zip(*(each.split(counts) for each in arriving[:-1]), strict=True)),
            arriving[-1],
        )
        for number in reversed(range(len(starts))):
            with torch.enable_grad():
                recorded, end = advance(model, number, start := starts[number].detach().requires_grad_())
            carried, *found = torch.autograd.grad(
                [*recorded, end],
                [start, *inputs],
                [*by_segment[number], carried],
                retain_graph=True,
                allow_unused=True,
            )
            totals = [
                a if b is None else b if a is None else a + b for a, b in zip(totals, found, strict=True)
            ]
            del recorded, end  # or two segments' graphs would be held at once
        return None, None, None, None, carried, *totals
