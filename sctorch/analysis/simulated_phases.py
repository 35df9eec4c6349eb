"""The phases of two communities, found by running them."""

from typing import Any

import numpy as np
from xarray import Dataset

import sctorch as sc
from sctorch.analysis.four_clusters import SOME_CONSENSUS
from sctorch.errors import UnsettledWarning, UnstableWarning, quiet

_FAR_FROM_POLARISED = 0.5  # an r from which a run will not come back, wherever it goes on to


def phases_from_three_starts(model: sc.Model, solver: dict[str, Any]) -> Dataset:
    """Classify each point by runs from θ = φ, kicked, and from θ = π/2 and θ = 0, not kicked.

    Args:
        model: Two communities on the x axis, as a batch `[K, mu]`.
        solver: Keyword arguments for `sctorch.sweep`.

    Returns:
        `phase` (polarized, bistable, consensus or unresolved) and `real_z_stable`, both `[K, mu]`; and the
        `z` and `status` that decide them, `[start, K, mu]`.
    """
    model.require_no_noise("A phase diagram")
    unkicked: dict[str, Any] = solver | {"kick": 0}
    # The symmetric branch is wanted even where a nudge would leave it, and the phase marks the rest.
    with quiet(UnsettledWarning, UnstableWarning):
        runs = {
            "phi": sc.sweep(model, **solver),
            "pi/2": sc.sweep(model, initial=model.initial_state(np.pi / 2), **unkicked),
            "0": sc.sweep(model, initial=model.initial_state(0), **unkicked),
        }
    z = np.stack([run.z.cpu().numpy() for run in runs.values()])
    status = np.stack([run.status for run in runs.values()])
    real = abs(z.real) > SOME_CONSENSUS
    imaginary = abs(z.imag) > SOME_CONSENSUS
    settled = status == "settled"
    rested = settled | (status == "unstable")

    polarised, across, along = range(len(runs))  # the three starts
    has_left = real[polarised] | imaginary[polarised]
    is_lost = has_left & (rested[polarised] | (abs(z[polarised]) > _FAR_FROM_POLARISED))
    in_doubt = ~settled[polarised] | ~rested[across] | real[across]
    phase = np.select(
        [~rested[along], is_lost, in_doubt, imaginary[across]],
        ["unresolved", "consensus", "unresolved", "bistable"],
        "polarized",
    )
    plane = ("K", "mu")
    return Dataset(
        {
            "phase": (plane, phase),
            "real_z_stable": (plane, settled[along] & real[along] & ~imaginary[along]),
            "z": (("start", *plane), z),
            "status": (("start", *plane), status),
        },
        {"start": list(runs)},
    )
