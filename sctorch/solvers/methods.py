"""The methods of integration, and their checked settings."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from sctorch.core.arguments import as_number
from sctorch.errors import InputError, choice

ON_THE_GRID = 1e-9  # of a step: a time this near to a multiple of the step is taken for that multiple
_ROUNDING = 1e-12  # of a time, after a great many steps


@dataclass(frozen=True)
class Method:
    adaptive: bool
    stable_to: float  # a mode that decays at rate λ needs a step under stable_to/λ
    order: int = 0  # if adaptive: the power of the step at which its estimate of the error grows
    fused: bool = False
    multistep: bool = False  # a step uses those before it


METHODS = {
    "dopri5": Method(adaptive=True, stable_to=3.3, order=5, fused=True),
    "dopri8": Method(adaptive=True, stable_to=5.1, order=8),
    "bosh3": Method(adaptive=True, stable_to=2.5, order=3),
    "fehlberg2": Method(adaptive=True, stable_to=2.0, order=2),
    "adaptive_heun": Method(adaptive=True, stable_to=2.0, order=2),
    "scipy_solver": Method(adaptive=True, stable_to=math.inf, order=5),
    "euler": Method(adaptive=False, stable_to=2.0, fused=True),
    "midpoint": Method(adaptive=False, stable_to=2.0),
    "heun2": Method(adaptive=False, stable_to=2.0),
    "heun3": Method(adaptive=False, stable_to=2.51),
    "rk4": Method(adaptive=False, stable_to=2.785, fused=True),
    "mobius": Method(adaptive=False, stable_to=1e12, fused=True),  # ours; the limit is that of overflow
    # torchdiffeq raises these to 11th and 12th order, where little of their stable range is left.
    "explicit_adams": Method(adaptive=False, stable_to=0.0033, multistep=True),
    "implicit_adams": Method(adaptive=False, stable_to=0.067, multistep=True),
    "fixed_adams": Method(adaptive=False, stable_to=0.067, multistep=True),
}


@dataclass(frozen=True)
class Solver:
    method: str
    step: float | None  # None if adaptive
    rtol: float
    atol: float
    is_default: bool = False  # no method was named, so an engine may use a better one for its model
    is_noisy: bool = False  # then each step has a random turn in it: see `noise.py`
    without_noise: "Solver | None" = None  # for the members of a noisy batch whose temperature is 0

    @classmethod
    def checked(
        cls, method: str, step: float | None, rtol: float | None, atol: float | None, dtype: torch.dtype
    ) -> "Solver":
        choice("method", method, ["auto", *METHODS])
        name = "dopri5" if method == "auto" else method
        if METHODS[name].adaptive and step is not None:
            raise InputError(
                f"step={step} has no effect: method={method!r} is adaptive. Use 'rk4' or 'euler'."
            )
        if not METHODS[name].adaptive and step is None:
            raise InputError(f"method={method!r} takes fixed steps. Give it one, such as step=0.05.")
        if not METHODS[name].adaptive and (rtol, atol) != (None, None):
            raise InputError(
                f"rtol and atol have no effect: method={method!r} takes fixed steps. Leave them out."
            )
        default = 1e-9 if dtype == torch.float64 else 1e-6
        rtol = default if rtol is None else as_number("rtol", rtol, at_least=0)
        atol = default if atol is None else as_number("atol", atol, above=0)
        if rtol + atol < torch.finfo(dtype).eps / 2:
            raise InputError(f"rtol={rtol:g} and atol={atol:g} are finer than {dtype} can hold. Raise them.")
        if step is not None:
            step = as_number("step", step, above=0)
        return cls(name, step, rtol, atol, is_default=method == "auto")

    def grid(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of whole steps before each time, and the time left over.

        A run keeps to multiples of its step whatever times are recorded. It reaches a time between two
        of them by a shorter step aside, so that a record is what a run to that time would give.
        """
        step = self.step or 1.0
        whole = np.floor(times / step * (1 + _ROUNDING) + ON_THE_GRID)
        left = times - whole * step
        return whole.astype(np.int64), np.where(left > ON_THE_GRID * step + _ROUNDING * times, left, 0.0)
