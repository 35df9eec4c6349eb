"""The unknowns of a fit, and what the model predicts for a batch of their values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sctorch.core.arguments import as_real
from sctorch.core.parameters import scalars_of, with_parameters
from sctorch.coupling.block import matrix_parameter, mu_of, with_mu
from sctorch.coupling.linear import blocks_of
from sctorch.errors import InputError, ResultWarning, choice, quiet
from sctorch.fitting.observations import Observations
from sctorch.models import Model
from sctorch.models.timing import Timing
from sctorch.models.trial_states import state_at
from sctorch.population.classes import merged
from sctorch.solvers.simulate import simulate
from sctorch.solvers.start import kick_stream

_NUDGE = 1e-4  # of a central difference
_AT_ONCE = 4_000_000  # agents in one run


class Problem:
    """The search moves in u = asinh(value / knee): like a logarithm, but able to reach and cross 0."""

    def __init__(
        self,
        model: Model,
        seen: Observations,
        names: Sequence[str] | str | None,
        bounds: Mapping[str, Any],
        initial: Tensor | None,
        kick: float,
        seed: int,
    ) -> None:
        self.seen, self.kick = seen, kick
        known = _known(model, kick)
        self.names = _checked_names(model, names, known)
        self.shapes = [known[name].shape for name in self.names]
        groups = model.population.group_names
        entries = [f"matrix[{a}, {b}]" for a in groups for b in groups] if "matrix" in self.names else []
        self.labels = [label for name in self.names for label in (entries if name == "matrix" else [name])]
        for name in bounds:
            choice("bounds", name, self.names)
        rho = float(model.population.mean(model.population.rho)) or 1.0
        ranges = [_range(name, bounds.get(name), rho) for name in self.names]
        counts = torch.tensor([shape.numel() for shape in self.shapes])
        low, high, self.knee = torch.tensor(ranges, dtype=torch.float64).repeat_interleave(counts, 0).T
        self.unit = torch.tensor([rho if label == "K" else 1.0 for label in self.labels])
        self.low, self.high = self.coordinates(low), self.coordinates(high)
        guess = self.coordinates(torch.cat([known[name].flatten() for name in self.names]))
        self.guess = guess.clamp(self.low, self.high)

        # Identical agents that start together stay together, so one of each is enough.
        self.agent: Tensor | slice = slice(None)
        plain = model.fitting_kernel() and not Timing.of(model).varies
        blocks = plain and blocks_of(model.coupling, model.population) is not None
        if blocks and initial is None and not kick and "kick" not in self.names:
            population, classes = merged(model.population)
            model = model.with_population(population)
            self.agent = torch.from_numpy(classes.label)
        self.model, self.start = model, state_at(model) if initial is None else initial
        self.normals = torch.from_numpy(kick_stream(seed).normal(size=len(model.population)))

    def coordinates(self, values: Tensor) -> Tensor:
        return (values / self.knee).asinh()

    def values(self, u: Tensor) -> Tensor:
        return u.sinh() * self.knee

    def named(self, values: Tensor) -> dict[str, Tensor]:
        parts = values.split([shape.numel() for shape in self.shapes], -1)
        named = zip(self.names, parts, self.shapes, strict=True)
        return {name: part.reshape((*values.shape[:-1], *shape)) for name, part, shape in named}

    def at_edge(self, u: Tensor) -> Tensor:
        """Which entries are held by the range of the search. A floor of 0 is part of the model."""
        return (u >= self.high) | ((u <= self.low) & (self.low != 0))

    def series(self, u: Tensor, times: np.ndarray, silence: tuple[type[ResultWarning], ...] = ()) -> Tensor:
        """Every series `[time, B, series]` for the points u `[B, P]`, without the warnings in `silence`."""
        values = self.named(self.values(u))
        kick = values.get("kick", u.new_full((len(u),), self.kick))
        start = self.model.turn(
            self.start.expand(len(u), *self.start.shape).clone(), kick[:, None] * self.normals
        )
        model = with_values(self.model, values)
        with quiet(*silence):
            run = simulate(model, times[-1], times=times, initial=start, rtol=1e-9, atol=1e-9)
        if self.seen.kind == "panel":
            return model.angles(run.state)[None, :, self.agent]
        return run.r[..., None] if self.seen.kind == "r" else torch.view_as_real(run.z_groups).flatten(-2)

    def residuals(self, u: Tensor) -> Tensor:
        parts = u.split(max(1, _AT_ONCE // len(self.normals)))
        found = torch.cat([self.seen.residuals(self.series(part, self.seen.times)) for part in parts])
        return found.nan_to_num(1e3)  # a run that diverged fits worse than any other

    def linearised(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """The residuals `[B, n]` and their Jacobian `[B, n, P]`.

        For a few unknowns, differences in one batch on the fused engine cost far less than back-propagation.
        """
        size = u.shape[-1]
        steps = _NUDGE * torch.eye(size, dtype=u.dtype)
        points = u[:, None] + torch.cat([0 * steps[:1], steps, -steps])
        found = self.residuals(points.flatten(0, 1)).unflatten(0, points.shape[:2])
        change = found[:, 1 : size + 1] - found[:, size + 1 :]
        # Only an angle that wraps round changes by this much.
        return found[:, 0], change.where(change.abs() < 1, 0).mT / (2 * _NUDGE)


def with_values(model: Model, values: Mapping[str, Tensor]) -> Model:
    for name, value in values.items():
        if name == "conviction":
            rho = value[..., None] * model.population.rho
            model = model.with_population(model.population.with_convictions(rho))
        elif name == "mu":
            model = with_mu(model, value)
        elif name != "kick":
            model = with_parameters(model, {name: value})
    return model


def _known(model: Model, kick: float) -> dict[str, Tensor]:
    """Everything that can be fitted, with its present value."""
    known = {name: each.value for name, each in sorted(scalars_of(model).items()) if each.is_constant}
    if (matrix := matrix_parameter(model.coupling)) is not None:
        known["matrix"] = matrix
    if (mu := mu_of(model.coupling)) is not None:
        known["mu"] = mu
    like = model.population.phi
    return known | {"conviction": like.new_tensor(1), "kick": like.new_tensor(kick or 1e-3)}


def _checked_names(model: Model, names: Sequence[str] | str | None, known: Mapping[str, Tensor]) -> list[str]:
    if names is None:
        names = [name for name in ("K", "mu") if name in known]
    listed = [names] if isinstance(names, str) else names
    if "mu" not in known and {"mu", "μ"} & set(listed):
        raise InputError(f"parameters='mu' is not known to this coupling. Choose from {list(known)}.")
    chosen = [choice("parameters", "mu" if name == "μ" else name, known) for name in listed]
    if not chosen:
        raise InputError(f"There is nothing to fit. Give parameters, from {list(known)}.")
    if "matrix" in chosen and {"K", "mu"} & set(chosen):
        raise InputError("A fitted matrix already covers K and mu, as only K × matrix acts. Leave them out.")
    return list(dict.fromkeys(chosen))


def _range(name: str, given: Any, rho: float) -> tuple[float, float, float]:
    """The least and the greatest value to search, and the knee."""
    usual = {"K": (0, 50 * rho), "conviction": (0.01, 20), "kick": (1e-8, 1)}.get(name, (0, 10))
    ends = as_real(f"bounds of {name}", usual if given is None else given)
    if ends.shape != (2,) or ends[0] >= ends[1] or (name in ("conviction", "kick") and ends[0] <= 0):
        raise InputError(
            f"The bounds of {name} are {given!r}. Give [low, high], above 0 for conviction and kick."
        )
    low, high = ends.tolist()
    return low, high, low if low > 0 else max(-low, high) / 200
