"""Convictions that follow the opinions which people come to hold."""

from typing import Any

import torch
from torch import Tensor

from sctorch.core.parameters import Parameter
from sctorch.core.timed import Varying
from sctorch.core.topics import as_vectors
from sctorch.core.variables import Variable
from sctorch.errors import InputError, advice
from sctorch.population import Population


class DriftingAnchors(Variable):
    """da/dt = ε((1 − γ)a₀ + γρ₀u − a) for each agent's anchor a, which starts at a₀ = ρ₀n.

    People take on a share γ of their present opinion u. Their conviction |a| erodes while opinion and anchor
    disagree, and recovers as the two meet. Opinions rest where they would with the fixed convictions
    (1 − γ)ρ₀, so K_c and every fold are 1 − γ times as large.

    Give it to any model as `anchors`. Its value is `[*batch, N, D]`.

    Args:
        share: γ, from 0 for anchors that stay to 1 for people who forget where they began.
        rate: ε, which is 0 or more. Like `share`, it can be a batch or a schedule.

    Example:
        >>> camps = sc.Population(rho=1, phi=[0, math.pi])
        >>> anchors = sc.DriftingAnchors(share=0.5, rate=2)
        >>> steady = sc.sweep(sc.AgentModel(camps, sc.GlobalCoupling(K=1), anchors=anchors))
        >>> round(steady.r.item(), 4)  # as with fixed anchors at K = 2
        0.866
    """

    share: Tensor
    rate: Tensor
    relaxes = True
    _bounds = {"share": {"at_least": 0, "at_most": 1}, "rate": {"at_least": 0}}

    def __init__(self, share: Varying, rate: Varying) -> None:
        super().__init__(share=share, rate=rate)

    def initial(self, population: Population) -> Tensor:
        """a₀, `[..., N, D]`."""
        return population.vectors

    def forward(self, t: Tensor, anchors: Tensor, phasors: Tensor, population: Population) -> Tensor:
        """da/dt, `[*batch, N, D]`."""
        opinions = population.rho[..., None] * as_vectors(phasors)
        target = torch.lerp(population.vectors, opinions, self.share[..., None, None])
        return self.rate[..., None, None] * (target - anchors)

    def eliminated_from(self, model: Any, parameter: Parameter) -> Any:
        """The share of an anchor that lies along the opinion does not turn it."""
        population = model.population
        lasting = (1 - self.share[..., None]) * population.rho
        return model.with_fixed_anchors(population.with_convictions(lasting))

    # Agents of one class who point different ways would soon have different anchors, and be no class at all.

    def check_model(self, model: Any) -> None:
        """Noise spreads every class."""
        if model.has_modes() and self.heeds_opinions().any():
            fix = advice(python="Use AgentModel with this temperature.", command="Use model=agents.")
            raise InputError(
                f"Under noise each agent's anchor drifts its own way, and {type(model).__name__} has one "
                f"anchor for a whole class. {fix}"
            )

    def check_start(self, model: Any, opinions: Tensor) -> None:
        """A class that starts without a spread never gets one."""
        self.check_model(model)  # the share may have been assigned since
        if not model.stands_for_spreads():
            return
        would_part = self.heeds_opinions()[..., None] & (model.population.rho > 0)
        on_circle = model.on_circle(opinions)
        if on_circle is not None:
            would_part = would_part & ~on_circle
        if would_part.any():
            fix = advice(
                python="Start from radius=1, or use agents.",
                command="Leave out initial.radius, or use model=agents.",
            )
            raise InputError(
                f"In a class with |α| < 1 each agent's anchor drifts its own way, and {type(model).__name__} "
                f"has one anchor for a whole class. {fix}"
            )
