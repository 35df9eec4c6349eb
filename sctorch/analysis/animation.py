"""The animation of `experiment=simulate`."""

import math

import numpy as np

import sctorch as sc
from sctorch import plot
from sctorch.cli.setup import Setup
from sctorch.plot.animation_frames import MOST_FRAMES
from sctorch.plot.names import named
from sctorch.report import Report

_KEPT_BYTES = 2**29  # of states, which is 67 frames of a million angles
_FEWEST_FRAMES = 11


def add_animation(report: Report, setup: Setup) -> None:
    """Add animation.gif to a report. Of a grid, it shows the last member.

    That member is run once more, alone and with the same seed, so that no other member's states are kept.
    A large one gets fewer frames.

    Args:
        report: To which it is added, with a line that names it.
        setup: The run.
    """
    last = {key: values[-1] for key, values in setup.grid.items()}
    member = setup.at(last) if last else setup
    model = member.model
    state_bytes = math.prod(model.state_shape) * model.population.rho.element_size()
    n_frames = int(np.clip(_KEPT_BYTES // state_bytes, _FEWEST_FRAMES, MOST_FRAMES))
    t_end = member.settings.t_end
    times = np.linspace(0, t_end, n_frames)
    result = sc.simulate(model, t_end, times=times, keep_states=True, **member.solver(model))

    label = ", ".join(named(key, value) for key, value in last.items())
    report.animations["animation"] = plot.animate(result, model, title=label)
    report.lines.append(f"animation.gif shows the run{f' with {label}' if label else ''}.")
