"""Gradients through a run, by checkpoints.

The forward pass keeps only the state at the start of each segment. The backward pass runs each segment again,
last first, and differentiates its very steps. The adjoint method would instead run the flow backwards, which
this one, contracting strongly, does not survive.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from sctorch.core.arguments import leaves_of
from sctorch.core.modules import tensors_of, with_tensors
from sctorch.errors import InputError
from sctorch.models import Model
from sctorch.models.packing import at_start
from sctorch.models.timing import Timing
from sctorch.models.trial_states import state_at

# (model, number of the segment, state) → (what the segment records, the next state)
Advance = Callable[[Model, int, Tensor], tuple[dict[Any, Tensor], Tensor]]


def _probe(model: Model, t_end: float) -> Tensor:
    """A number that depends on everything that a run does."""
    state = state_at(model)
    total = model.group_sums(state).sum()
    for t in Timing.of(model).telling_times(t_end):
        total = total + model(state.new_tensor(t), state).sum()
        if model.has_temperature():
            total = total + at_start(model).model.temperature_at(t).sum()
    return total


def require_gradients(model: Model, t_end: float = 1.0) -> None:
    """Raise for a tensor that wants a gradient, and that the run does not depend on smoothly."""
    if not model.noisy_members().all() and model.has_temperature() and model.temperature_at(0).requires_grad:
        raise InputError(
            "temperature cannot get a gradient where it is 0, since a path depends on its square root. "
            "Start it above 0, or call requires_grad_(False) on it."
        )
    wanted = {name: tensor for name, tensor in tensors_of(model).items() if tensor.requires_grad}
    if not wanted:
        return
    probe = _probe(model, t_end)
    gradients: Any = [None] * len(wanted)
    if probe.requires_grad:
        gradients = torch.autograd.grad(probe, list(wanted.values()), allow_unused=True, retain_graph=True)
    for name, gradient in zip(wanted, gradients, strict=True):
        if gradient is None:
            raise InputError(
                f"{name.replace('._agents', '').replace('.inner', '')} cannot get a gradient: the model does "
                "not use it, or only to make jumps. For clusters' shares use Population.quadrature, and "
                "for the times of a pulse PiecewiseLinear; or call requires_grad_(False) on it."
            )


def checkpointed(
    advance: Advance, n_segments: int, model: Model, state: Tensor, t_end: float
) -> tuple[dict[Any, Tensor], Tensor]:
    """What the segments record, joined, and the last state."""
    held: dict[int, Tensor] = {}

    def note(tensor: Tensor) -> Tensor:
        if tensor.requires_grad:
            held[id(tensor)] = tensor
        return tensor.detach()

    # A user's function may also use tensors that the model does not hold.
    hidden = leaves_of(_probe(with_tensors(model, note), t_end))
    tape = _Tape(advance, n_segments, with_tensors(model, lambda tensor: tensor), list(held))
    *joined, state = _Run.apply(tape, state, *held.values(), *hidden)
    return dict(zip(tape.keys, joined, strict=True)), state


@dataclass
class _Tape:
    """What the backward pass needs in order to run each segment again."""

    advance: Advance
    n_segments: int
    model: Model  # a copy, which later assignments to the user's do not reach
    ids: list[int]  # of the model's tensors that want a gradient
    keys: list[Any] = field(default_factory=list)  # of what is recorded
    starts: list[Tensor] = field(default_factory=list)  # the state at the start of each segment
    counts: list[int] = field(default_factory=list)  # the records in each segment


class _Run(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, tape: _Tape, state: Tensor, *inputs: Tensor) -> Any:
        pieces = []
        for number in range(tape.n_segments):
            tape.starts.append(state)
            recorded, state = tape.advance(tape.model, number, state)
            state = state.clone()  # a view would keep the whole segment
            tape.keys = list(recorded)
            tape.counts.append(len(recorded[tape.keys[0]]))
            pieces.append(recorded)
        ctx.save_for_backward(*inputs)  # torch then refuses a backward pass after they have been changed
        ctx.tape = tape
        joined = [torch.cat([piece[key] for piece in pieces]) for key in tape.keys]
        return (*joined, state.clone())

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *arriving: Tensor) -> Any:
        tape: _Tape = ctx.tape
        # The model's own tensors are cut from their past, so that a gradient stops at them.
        n_held = len(tape.ids)
        held = [tensor.detach().requires_grad_() for tensor in ctx.saved_tensors[:n_held]]
        inputs = [*held, *ctx.saved_tensors[n_held:]]
        fresh = dict(zip(tape.ids, held, strict=True))
        model = with_tensors(tape.model, lambda tensor: fresh.get(id(tensor), tensor))

        *of_records, of_state = arriving
        by_segment = [gradient.split(tape.counts) for gradient in of_records]
        totals: list[Tensor | None] = [None] * len(inputs)
        for number in reversed(range(tape.n_segments)):
            start = tape.starts[number].detach().requires_grad_()
            with torch.enable_grad():
                recorded, end = tape.advance(model, number, start)
            # A variable's summary, such as a count, may have no gradient.
            outputs = [*recorded.values(), end]
            gradients = [*(pieces[number] for pieces in by_segment), of_state]
            smooth = [place for place, output in enumerate(outputs) if output.requires_grad]
            of_state, *of_inputs = torch.autograd.grad(
                [outputs[place] for place in smooth],
                [start, *inputs],
                [gradients[place] for place in smooth],
                retain_graph=True,
                allow_unused=True,
            )
            totals = [_added(total, gradient) for total, gradient in zip(totals, of_inputs, strict=True)]
            del recorded, end, outputs  # or two segments' graphs would be held at once
        return None, of_state, *totals


def _added(total: Tensor | None, gradient: Tensor | None) -> Tensor | None:
    """None stands for a tensor that has played no part."""
    if total is None:
        return gradient
    if gradient is None:
        return total
    return total + gradient
