"""The four Ott–Antonsen phases η mod π (top), which the symmetry map folds onto two curves (bottom).

With α_n = r_n e^{iη_n}, the mirror symmetry of the quadrimodal population conserves η₁ + η₄ and η₂ + η₃.
"""

import math

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from xarray import Dataset

import sctorch as sc
from sctorch import plot
from sctorch.cli import values as v
from sctorch.cli.setup import Setup
from sctorch.errors import InputError
from sctorch.report import Check, Report

RECORDS = 501
TOLERANCE = 1e-6  # of what holds exactly, whatever the step
POLAR_TOLERANCE = 1e-3  # the unstable start magnifies the errors of both solvers
CLEARLY_ABOVE = 1.001  # K/K_c, from which a kick grows in the time of a sweep


def first_phases(phi: np.ndarray) -> np.ndarray:
    """η(0) = −φ, because it is ᾱ that points along the orientation."""
    return -phi


def polar_rate(radius: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """dr_n/dt + i r_n dη_n/dt, where `pull` is (a_n + Kz) e^{iη_n}."""
    return -(pull * radius**2 - pull.conj()) / 2


def run(setup: Setup) -> Report:
    settings = setup.settings
    K = settings.K
    if setup.value("orientation._target_") != "sctorch.orientation.Quadrimodal":
        raise InputError("Figure 8 needs orientation=quadrimodal. Change orientation.phi0 instead.")
    if setup.value("conviction._target_") != "sctorch.conviction.Constant":
        raise InputError("Figure 8 needs conviction=constant. Change conviction.rho instead.")
    if isinstance(K, list) or K < 0:
        raise InputError("Figure 8 needs one K, 0 or more. For several, use a multirun: -m K=2,3")
    phi0 = setup.value("orientation.phi0", v.bounded(lambda x: 0 <= x <= math.pi / 4, "from 0 to pi/4"))
    rho = setup.value("conviction.rho", v.positive)
    phi = np.array([phi0, phi0 - np.pi, -phi0, np.pi - phi0])
    model = sc.OttAntonsen(sc.Population(rho, phi), sc.GlobalCoupling(K))
    model.to(setup.model.population.phi.device)
    solver = settings.stepping(kick=0)

    # The start is an equilibrium, so it needs a kick. A mirrored one leaves the sums as they were.
    first, third = np.random.default_rng(settings.seed).normal(0, settings.kick, 2)
    kick = np.array([first, -third, third, -first])
    time = np.linspace(0, settings.t_end, RECORDS)
    start = model.initial_state(phi + kick)
    result = sc.simulate(model, settings.t_end, times=time, initial=start, keep_states=True, **solver)
    eta = -result.to_xarray()["theta"].values
    mapped = np.stack([eta[:, 0], -np.pi - eta[:, 1], eta[:, 2], np.pi - eta[:, 3]], -1)
    data = Dataset(
        {
            "eta": (("time", "cluster"), eta % np.pi),
            "eta_mapped": (("time", "cluster"), mapped % np.pi),
            "r": ("time", result.r.cpu().numpy()),
        },
        {"time": time, "cluster": [1, 2, 3, 4]},
    )

    # Up to K_c the run stays at r = 0, and only a start in consensus can find the largest root.
    leaves = CLEARLY_ABOVE * float(sc.theory.critical_coupling(sc.Population(rho, phi))) < K
    steady = sc.sweep(model, initial=result.state if leaves else model.initial_state(np.pi / 2), **solver)
    root = float(sc.theory.self_consistent_r(phi0, K, rho))
    polar = polar_phases(rho * np.exp(1j * phi), K, first_phases(phi) - kick, time)
    step_error = (settings.solver.step or 0) * (K + rho)
    return Report(
        summary={"r": float(result.r[-1]), "status": result.status, "self_consistent_r": root},
        data=data,
        table=data.to_dataframe().reset_index(),
        figures={"fig8_symmetry": draw(data)},
        lines=[
            f"At t = {settings.t_end:g}: r = {float(result.r[-1]):.8f}, {result.status}",
            f"Steady r, {'running on' if leaves else 'from a start in consensus'}: {float(steady.r):.8f}",
        ],
        checks=[
            Check(
                "η₁ + η₄, largest drift from π", largest_angle(eta[:, 0] + eta[:, 3] - np.pi), 0, TOLERANCE
            ),
            Check(
                "η₂ + η₃, largest drift from −π", largest_angle(eta[:, 1] + eta[:, 2] + np.pi), 0, TOLERANCE
            ),
            Check(
                "η against the polar equations, largest gap",
                largest_angle(eta - polar),
                0,
                POLAR_TOLERANCE + step_error,
            ),
            Check("Steady r against the self-consistent equation", float(steady.r), root, TOLERANCE),
        ],
    )


def polar_phases(anchor: np.ndarray, K: float, eta: np.ndarray, time: np.ndarray) -> np.ndarray:
    """η `[time, 4]` from Appendix B's equations for r_n and η_n, solved apart from the model."""

    def rates(t: float, state: np.ndarray) -> np.ndarray:
        radius = state[:4]
        turn = np.exp(1j * state[4:])
        rate = polar_rate(radius, (anchor + K * (radius / turn).mean()) * turn)
        return np.append(rate.real, rate.imag / radius)

    start = np.append(np.ones(4), eta)
    solution = solve_ivp(rates, (0, time[-1]), start, "DOP853", time, rtol=1e-11, atol=1e-11)
    return solution.y[4:].T if solution.success else np.full((len(time), 4), np.nan)


def largest_angle(angles: np.ndarray) -> float:
    return float(abs(np.angle(np.exp(1j * angles))).max())


def draw(data: Dataset) -> Figure:
    figure = plot.new_figure(4.5, 4.4)
    panels = {
        "eta": ("Phases", ["η₁", "η₂", "η₃", "η₄"]),
        "eta_mapped": ("After the symmetry map", ["η₁", "−π − η₂", "η₃", "π − η₄"]),
    }
    for axes, (name, (title, labels)) in zip(figure.subplots(2, sharex=True), panels.items(), strict=True):
        for index, (eta, label) in enumerate(zip(data[name].values.T, labels, strict=True)):
            wraps = abs(np.diff(eta, prepend=eta[0])) > np.pi / 2
            # The two of each pair coincide after the map, so a thin dashed line lies on a thick one.
            line, width = ("--", 1.4) if index % 2 else ("-", 2.6)
            color = plot.COLORS[(5, 0, 4, 6)[index]]
            curve = np.where(wraps, np.nan, eta)
            axes.plot(data["time"], curve, line, lw=width, color=color, label=label, zorder=2 + index % 2)
        axes.set(title=title, ylabel="η mod π", xlim=(0, float(data["time"][-1])), ylim=(-0.05, np.pi + 0.05))
        axes.set_yticks([0, np.pi / 2, np.pi], ["0", "π/2", "π"])
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes.set_xlabel(plot.LABELS["time"])
    return figure
